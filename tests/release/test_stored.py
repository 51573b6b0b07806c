"""What a release wrote opens, whole, in every later one. Only add to stored/; a new format adds a folder."""

import json
from pathlib import Path

import pytest
from google.protobuf import json_format

from gridrisk_client import read_case, read_result, read_study, v1
from tests.support.processes import metric
from tests.support.studies import answer

STORED = Path(__file__).with_name("stored")
UNCHANGED_SINCE_1 = ("wpcr", "ramps")


def each(pattern):
    paths = sorted(STORED.glob(pattern))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(STORED)))


def leaves(document, place=""):
    if isinstance(document, dict | list):
        items = document.items() if isinstance(document, dict) else enumerate(document)
        return {key: leaf for name, inner in items for key, leaf in leaves(inner, f"{place}/{name}").items()}
    return {place: document}


@each("**/case")
def test_case_folders(path):
    request = json_format.Parse((path.parent / "request.json").read_text(), v1.EvaluateRequest())
    case = read_case(path)
    assert (case.system, case.notes) == (request.study.system, ())
    assert read_case(path.parent / "request.json").system == case.system


@each("*/study.yaml")
def test_study_files(client, path):
    study, _ = read_study(path)
    assert (study.system.peak_load_mw, [each.generator for each in study.system.maintenance]) == (
        150,
        ["coal", "oil"],
    )
    result = client.evaluate(study).message
    assert (result.run.samples, result.run.seed) == (100, 1)
    assert [each.level for each in result.adequacy.yearly.loss_hours.quantiles] == [0.9]


@each("*/results/*.json")
def test_results(path):
    result = read_result(path)
    assert leaves(json.loads(path.read_text())).items() <= leaves(json.loads(result.to_json())).items()
    assert set(json.loads((path.parents[1] / "tables.json").read_text())[path.stem]) <= set(result.tables)


@each("*/tokens/*.json")
def test_resume_tokens(server, client, path):
    request = json_format.Parse(path.read_text(), v1.EvaluateRequest())
    figures, samples = [], []
    for token in (request.resume_token, b""):
        before = metric(server, "gridrisk_samples_total")
        figures.append(
            leaves(json_format.MessageToDict(answer(client.evaluate(request.study, resume_token=token))))
        )
        samples.append(metric(server, "gridrisk_samples_total") - before)
    # Another processor made the token's sums, and may round their last bits otherwise.
    assert figures[0] == {
        place: pytest.approx(leaf, rel=1e-6, abs=1e-9) if isinstance(leaf, float) else leaf
        for place, leaf in figures[1].items()
    }
    starts_again = path.parts[-3] in "12" and request.study.WhichOneof("kind") not in UNCHANGED_SINCE_1
    assert samples[0] == samples[1] if starts_again else samples[0] < samples[1]
