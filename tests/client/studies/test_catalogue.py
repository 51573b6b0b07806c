"""The table of studies, and the shape of their folders."""

import pkgutil
from importlib import import_module

import pytest

from gridrisk_client import read_result, studies, v1, write_report
from gridrisk_client.results.pictures import ask_for_pictures
from gridrisk_client.studies.catalogue import STUDIES
from tests.support.commands import ROOT

FUNCTIONS = {"text": "sections", "tables": "tables", "pictures": "pictures"}


def modules(package):
    return {each.name for each in pkgutil.iter_modules(package.__path__)}


def test_every_kind_of_study_is_in_the_table_and_has_a_folder():
    kinds = {field.name for field in v1.Study.DESCRIPTOR.oneofs_by_name["kind"].fields}
    assert set(STUDIES) == kinds == modules(studies) - {"catalogue"}


@pytest.mark.parametrize("kind", STUDIES)
def test_no_part_is_passed_over_for_a_wrong_name(kind):
    folder = import_module(f"{studies.__name__}.{kind}")
    for part in modules(folder) & FUNCTIONS.keys():
        assert callable(getattr(import_module(f"{folder.__name__}.{part}"), FUNCTIONS[part]))


def test_a_study_with_no_parts_of_its_own_gets_the_plain_ones(monkeypatch, tmp_path):
    monkeypatch.delitem(STUDIES, "capacity_value")
    result = read_result(ROOT / "tests/release/stored/1/results/capacity_value.json")
    assert set(result.tables) - {"warnings"} == {"run", "summary", "figures", "curve"}
    study = v1.Study(capacity_value={})
    ask_for_pictures(study)
    assert not study.capacity_value.include_curve
    write_report(study, result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<b>The capacity_value study</b>" in page
    assert '<img alt="elcc_mw"' in page
