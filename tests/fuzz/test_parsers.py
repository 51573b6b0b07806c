"""Damaged input for each parser of our own is read or refused, and nothing else. `make fuzz` runs many more."""

import os
import random
import re
import shutil
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest
from google.protobuf.message import DecodeError

from gridrisk import v1
from gridrisk.packing import is_repeated
from gridrisk.server import messages, resuming
from gridrisk_client import (
    InputError,
    InvalidStudyError,
    ServiceError,
    read_case,
    read_contingencies,
    read_monitor,
    read_offers,
    read_study,
)
from tests.client.cases.readers import test_check_lists, test_contab, test_psse_lists
from tests.client.cases.readers.test_matpower import CASE
from tests.client.cases.readers.test_psse import RAW
from tests.support.antares_studies import Antares
from tests.support.mutations import mutated_request
from tests.support.studies import sampled_studies

SCALE = int(os.environ.get("FUZZ_SCALE", 1))
STORED = Path(__file__).parents[1] / "release/stored"
WORDS = [
    "",
    "0",
    "-1",
    "1e999",
    "nan",
    "-inf",
    "1e-320",
    "9" * 30,
    "2.5",
    "x",
    "é",
    "\0",
    "2020-02-30",
    "true",
]
WORDS += [*"'\"[]{}();,:=%#/\\*&!\n\t", "...", "4294967296", "null", "[[", "1:3", "end", "Q"]
TOKEN = re.compile(r"[\w.+-]+|\s+|.", re.DOTALL)


def damaged(rng, text):
    tokens = TOKEN.findall(text) or [""]
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, span = rng.randrange(len(tokens)), rng.choice([1, 1, 3, 20])
        match rng.randrange(6):
            case 0:
                tokens[at : at + span] = [""]
            case 1:
                tokens[at:at] = tokens[at : at + span]
            case 2:
                tokens[at] = rng.choice(tokens)
            case 3 if rng.random() < 0.2:
                del tokens[at + 1 :]
            case _:
                tokens[at] = rng.choice(WORDS)
    return "".join(tokens)


def written(path, text):
    path.write_text(text)
    return path


def antares(folder):
    study = Antares(folder, "a", "b")
    study.series("load", "a", [0, 140, 0])
    study.ready_made("a", 100)
    study.generated("b", 2, 50, (1, 1, 0.1, 0, 0, 0))
    study.link("a", "b", [30], [20])
    study.hydro("a", (10, 24, 0, 24), [5])
    return study.write()


SAMPLES = {
    "MATPOWER": lambda folder: written(folder / "case.m", CASE),
    "PSS/E": lambda folder: written(folder / "case.raw", RAW),
    "case folder": lambda folder: shutil.copytree(STORED / "2/case", folder / "case"),
    "Antares": antares,
    "study file": lambda folder: (
        shutil.copytree(STORED / "1/case", folder / "case").parent
        / shutil.copy(STORED / "1/study.yaml", folder)
    ),
}


@pytest.mark.slow
@pytest.mark.timeout(300 * SCALE)
@pytest.mark.parametrize("name", SAMPLES)
def test_files(tmp_path, name):
    sample = Path(SAMPLES[name](tmp_path))
    read = read_study if name == "study file" else read_case
    files = sorted(each for each in [sample, *sample.rglob("*")] if each.is_file() and each.stat().st_size)
    assert_read_or_refused(lambda: read(sample), files)


LISTS = {
    "contingencies.csv": (read_contingencies, test_check_lists.CONTINGENCIES),
    "monitor.csv": (read_monitor, test_check_lists.MONITOR),
    "offers.csv": (read_offers, test_check_lists.OFFERS),
    "contab.m": (read_contingencies, test_contab.CONTAB),
    "list.con": (
        read_contingencies,
        "SINGLE TIE FROM SUBSYSTEM PART\nSKIP\n2 3\nEND\n" + test_psse_lists.CON,
    ),
    "list.mon": (read_monitor, test_psse_lists.MON),
}


@pytest.mark.slow
@pytest.mark.timeout(300 * SCALE)
@pytest.mark.parametrize("name", LISTS)
def test_the_lists_of_a_check(tmp_path, name):
    read, text = LISTS[name]
    files = [written(tmp_path / name, text)]
    if name.startswith("list"):
        files.append(written(tmp_path / "list.sub", test_psse_lists.SUB))
        network = partial(read_case, written(tmp_path / "grid.raw", test_psse_lists.RAW))
    elif name.endswith(".m"):
        network = partial(read_case, written(tmp_path / "case.m", test_contab.CASE))
    else:
        network = test_check_lists.grid
    assert_read_or_refused(lambda: read(files[0], network()), files)


def assert_read_or_refused(read, files):
    read()
    faults, refused = {}, 0
    for seed in range(100 * SCALE):
        rng = random.Random(seed)
        whole = (file := rng.choice(files)).read_text()
        file.write_text(damaged(rng, whole))
        try:
            read()
        except InputError:
            refused += 1
        except Exception as error:
            faults.setdefault(f"{type(error).__name__}: {error}"[:90], (seed, file.name))
        file.write_text(whole)
    assert faults == {}
    assert refused


def test_the_count_of_a_requests_items(monkeypatch):
    """Whatever the parser accepts, the count of its items is not too low."""

    def items(message):
        count = 0
        for field, value in message.ListFields():
            if field.message_type:
                count += sum(map(items, value if is_repeated(field) else [value]))
            if is_repeated(field) and field.type in (field.TYPE_MESSAGE, field.TYPE_STRING):
                count += len(value)
        return count

    for seed in range(0, 1000 * SCALE, 10):
        data = mutated_request(seed)
        try:
            count = items(v1.EvaluateRequest.FromString(data))
        except DecodeError:
            count = None
        monkeypatch.setattr(messages, "MAX_LIST_ITEMS", (count or 1) - 1)
        assert (
            messages.has_too_many_items(data, v1.EvaluateRequest.DESCRIPTOR)
            or not count
            or len(data) < 2 * count
        )


@pytest.mark.slow
@pytest.mark.timeout(300 * SCALE)
@pytest.mark.parametrize(
    "name", ["sequential", "zone years", "capacity value", "sweep", "portfolio", "outlook"]
)
def test_forged_resume_tokens(client, name):
    """Their checksums are right, so that the damage reaches the study."""
    study = sampled_studies(0.5)[name]
    study.settings.progress_interval_seconds = 0.01
    token = max((getattr(each, "resume_token", b"") for each in client.stream(study)), key=len)
    body, outcomes = zlib.decompress(token[17:]), set()
    for seed in range(6 * SCALE):
        rng, forged = random.Random(seed), bytearray(body)
        for _ in range(rng.choice([1, 3, 10])):
            forged[rng.randrange(34, len(forged))] = rng.choice([0, 0x7F, 0xFF, rng.randrange(256)])
        with suppress(DecodeError):
            state = v1.ResumeState.FromString(bytes(forged))
            try:
                list(client.stream(study, resume_token=resuming._packed(state), timeout_seconds=20))
                outcomes.add("answered")
            except InvalidStudyError:
                outcomes.add("refused")
            except ServiceError as error:
                outcomes.add("refused" if error.code.name == "ABORTED" else (seed, str(error)))
    assert outcomes <= {"answered", "refused"}
