import time

import pytest
from scipy.io import savemat

from gridrisk_client import read_case, read_contingencies, write_case
from tests.client.cases.readers.test_check_lists import assert_problems, problems, summary, written
from tests.client.cases.readers.test_own_dispatch import CASE
from tests.support.commands import write_folder
from tests.support.systems import MATPOWER

CONTAB = """function chgtab = mine  % it's a list
define_constants;
chgtab = [
  7 0.1 CT_TBRCH 2 BR_STATUS CT_REP 0;
  8, 0, 2, 3, 8, 1, 0
  7 0.1 CT_TBRCH 1 BR_STATUS CT_REP 1;  % closes it
  9 0 CT_TBRCH 5 BR_STATUS CT_REP 0;
  10 0 CT_TBUS 4 BUS_TYPE CT_REP NONE;
  11 0 CT_TBUS 2 QD CT_REP 0;
  11 0 CT_TBUS 2 PD ...
     CT_REL 0;
  12 0 CT_TLOAD 3 -CT_LOAD_ALL_PQ CT_REP 0;
  13 0 CT_TGEN 5 GEN_STATUS CT_REP 0;
];
end
"""


@pytest.fixture
def case(tmp_path):
    folder = write_folder(tmp_path / "case", generators="name,technology\nG1,coal")
    written(folder / "case.m", CASE)
    return read_case(folder).window(1, 2)


def test_every_change(tmp_path, case):
    """Buses 2 and 3 have pumps, whose draw is load in the case but is no part of PD."""
    assert summary(read_contingencies(written(tmp_path / "mine.m", CONTAB), case)) == {
        "7": ["branch L1-2_2", "close L1-2"],
        "8": ["generator G4"],
        "10": ["bus 4"],
        "11": ["shed 70 at 2"],
        "12": ["load 3", "generator G3", "shed 10 at 3"],
        "13": ["shed 5 at 3"],
    }


def test_a_stored_table(tmp_path, case):
    savemat(tmp_path / "mine.mat", {"chgtab": [[4, 0, 3, 3, 11, 1, 0]], "warnings": []})
    assert summary(read_contingencies(tmp_path / "mine.mat", case)) == {"4": ["branch L2-3"]}


def test_other_changes_are_refused_at_their_rows(tmp_path, case):
    rows = {
        "1 0 CT_TBRCH 2 RATE_A CT_REP 0": 'mine.m row 1: the change "CT_TBRCH 2 RATE_A CT_REP 0" is not read',
        "1 0 CT_TGEN 1 GEN_STATUS CT_REP 1": "is not read",
        "1 0 CT_TGEN 7 GEN_STATUS CT_REP 0": "row 7 of gen, which has rows 1 to 6",
        "1 0 CT_TBRCH 0 BR_STATUS CT_REP 0": "row 0 of branch",
        "1 0 CT_TBRCH 1": "it has 4 values",
        "1 0 CT_TBRCH 5 BR_STATUS CT_REP 1": "L4-5 cannot be closed",
        "1 0 CT_TBUS 2 QD CT_REP 0": "only together with its PD",
    }
    path = written(tmp_path / "mine.m", f"contab = [{';'.join(rows)}];")
    assert_problems(problems(read_contingencies, path, case), rows.values())
    written(path, CONTAB.replace("\nend", "\nchgtab(1, 4) = 3;"))
    assert_problems(problems(read_contingencies, path, case), ["no code is run"])


def test_a_converted_case_has_no_rows(tmp_path, case):
    write_case(case.system, tmp_path / "converted")
    found = problems(
        read_contingencies, written(tmp_path / "mine.m", CONTAB), read_case(tmp_path / "converted")
    )
    assert_problems(found, ["the case must be its MATPOWER file"])


@pytest.mark.parametrize("size", ["200", "500", "2000", "10k"])
def test_the_tables_that_come_with_matpower(size):
    case = read_case(MATPOWER / f"case_ACTIVSg{size}.m")
    path = MATPOWER / f"contab_ACTIVSg{size}.m"
    start = time.process_time()
    found = {each.name: each.elements[0].name for each in read_contingencies(path, case)}
    assert time.process_time() - start < 3
    # The service's problems are placed by the same rows.
    by_origin = {origin.split(" ", 1)[1].split(" (")[0]: key for key, origin in case.origins.items()}
    expected = {}
    for cells in (line.split() for line in path.read_text().splitlines() if "CT_REP" in line):
        table, components = {
            "CT_TBRCH": ("branch", case.system.branches),
            "CT_TGEN": ("gen", case.system.generators),
        }[cells[2]]
        if key := by_origin.get(f"{table} row {cells[3]}"):
            expected[cells[0]] = components[int(key.split("[")[1][:-1])].name
    assert found == expected
