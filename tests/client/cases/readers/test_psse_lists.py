"""PSS/E's .con, .mon and .sub files, on a network of two areas."""

import pytest

from gridrisk_client import read_case, read_contingencies, read_monitor, v1, write_case
from gridrisk_client.cases.readers.contingency_file import contingencies_in
from gridrisk_client.cases.readers.monitor_file import monitor_in
from gridrisk_client.files.report import Report
from tests.client.cases.readers.test_check_lists import (
    assert_problems,
    grid,
    problems,
    short,
    summary,
    written,
)
from tests.client.cases.readers.test_own_dispatch import CASE
from tests.client.cases.readers.test_psse_versions import line, machine, raw, star, winding

RAW = raw(
    33,
    buses=[
        "1,'A',230,3,1",
        "2,'B',230,2,1",
        "3,'C',230,1,2",
        "4,'D',230,1,2",
        "5,'E',230,1,2",
        "6,'F',230,4,2",
    ],
    loads=["3,'1',1,2,1,60,10", "3,'B',1,2,1,30,5", "4,'1',1,2,1,20,5", "4,'2',0,2,1,9,5"],
    machines=[machine(33), machine(33, 2, identifier="G2"), machine(33, 6)],
    lines=[
        *(line(33, ends) for ends in ("1,2", "3,2", "3,5", "5,4", "4,6")),
        line(33, "1,2", circuit="B"),
        line(33, "1,4", status=0),
    ],
    transformers=[*star(33, (0.3, 0.5, 0.4)), "2,4,0,'1'", "0,0.1", winding(33), "1,0"],
    dc=["'POLE 1',1,0,30,500", "1", "4"],
    multi_section=["3,4,'&1',1,5"],
)
CON = """/PSS(R)E 35
COM it's a list
CONTINGENCY 'O'Hare, both'  / a comment
  open line from bus 2 to bus 1
  TRIP BRANCH FROM BUS    1 TO BUS 2 CKT 'b '  /* another
  REMOVE MACHINE G2 FROM BUS 2
  CLOSE BRANCH FROM BUS 4 TO BUS 1 CIRCUIT 1
  DECREASE BUS 3 LOAD BY 10 PERCENT
  REDUCE BUS 3 LOAD BY 1.5 MW
END
CONTINGENCY GROUPS
  DISCONNECT BRANCH FROM BUS 3 TO BUS 1 TO BUS 2 CKT 1
  OPEN BRANCH FROM BUS 4 TO BUS 3 CKT &1
  OPEN BRANCH FROM BUS 1 TO BUS 4
END
CONTINGENCY "REST"
  DISCONNECT THREEWINDING AT BUS 2 TO BUS 3 TO BUS 1
  OPEN BRANCH FROM BUS 4 TO BUS 2
  DISCONNECT BUS 5
  BLOCK TWOTERMDC 'POLE 1'
  REMOVE LOAD 1 FROM BUS 4
END
END
"""
CON_SUMMARY = {
    "O'Hare, both": ["branch L1-2", "branch L1-2_B", "generator G2_G2", "close L1-4", "shed 10.5 at 3"],
    "GROUPS": ["branch T1-2-3", "branch L3-4_&1"],
    "REST": ["branch T1-2-3 winding 2", "branch T2-4", "bus 5", "branch POLE 1", "load 4"],
}
SUB = """SUBSYSTEM 'WEST END'
  BUSES 1 2
END
SUBSYSTEM PART
  JOIN 'G'
    AREAS 2 9
    BUSES 2 5
  END
  BUS 1
  SKIP BUS 5
END
SUBSYSTEM HIGH
  KVRANGE 100 500
END
END
"""
MON = """MONITOR BRANCHES IN SUBSYSTEM 'west end'
MONITOR BRANCHES
  4 2 1
  1 4
END
MONITOR LINE FROM BUS 3 TO BUS 4 CKT &1
MONITOR INTERFACE 'EAST IN' RATING 100 110 120 MW
  2 3 1
  MONITOR BRANCH FROM BUS 2 TO BUS 4
  3 1 2 1
END
MONITOR VOLTAGE RANGE AREA 1 0.92 1.06
MONITOR VOLTAGE RANGE BUS 2 0.95
MONITOR VOLTAGE LIMIT BUS 4
MONITOR VOLTAGE DEVIATION ALL BUSES 0.03 0.06
END
"""


@pytest.fixture
def case(tmp_path):
    written(tmp_path / "list.sub", SUB)
    return read_case(written(tmp_path / "grid.raw", RAW))


def read(tmp_path, case, text):
    report = Report()
    return summary(contingencies_in(written(tmp_path / "list.con", text), case, report)), " ".join(
        report.notes
    )


def test_every_event(tmp_path, case):
    found, notes = read(tmp_path, case, CON)
    assert found == CON_SUMMARY
    assert notes == "list.con: these are out of service, so naming them has no effect: L1-4."


def test_a_converted_case_knows_only_a_buss_whole_load(tmp_path, case):
    write_case(case.system, tmp_path / "folder")
    found, notes = read(tmp_path, read_case(tmp_path / "folder"), CON)
    assert found == CON_SUMMARY
    assert "all of it is lost at these: 4." in notes


def test_matpower_circuits_and_units_count_rows(tmp_path):
    case = read_case(written(tmp_path / "case.m", CASE))
    text = "CONTINGENCY A\nOPEN BRANCH FROM BUS 2 TO BUS 1 CKT 2\nREMOVE UNIT 2 FROM BUS 3\nEND"
    assert read(tmp_path, case, text)[0] == {"A": ["branch L1-2_2", "shed 5 at 3"]}


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ("REMOVE LOAD B FROM BUS 3", ["shed 30 at 3"]),
        ("REMOVE LOAD FROM BUS 3", ["load 3"]),
        ("REDUCE BUS 3 LOAD BY 100 PERCENT", ["load 3"]),
        ("SET BUS 3 LOAD TO 0 MW", ["load 3"]),
        ("SET BUS 3 LOAD TO 80 MW", ["shed 10 at 3"]),
        ("REMOVE LOAD 2 FROM BUS 4", None),
        ("REMOVE MACHINE 1 FROM BUS 6", None),
        ("OPEN LINE FROM BUS 6 TO BUS 4", None),
        ("DISCONNECT BUS 6", None),
        ("CLOSE LINE FROM BUS 1 TO BUS 2", None),
    ],
)
def test_loads_and_what_is_out_of_service(tmp_path, case, event, expected):
    found, notes = read(tmp_path, case, f"CONTINGENCY A\nTRIP BUS 1\nEND\nCONTINGENCY A\n{event}\nEND")
    assert found.get("A (2)") == expected
    assert ("are left out: A (2)." in notes) == (expected is None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("SINGLE BRANCH IN AREA 1", ["L1-2", "L1-2_B"]),
        ("SINGLE LINE IN AREA 2", ["L3-4_&1"]),
        ("SINGLE TIE FROM SUBSYSTEM 'WEST END'", ["L3-2", "T1-2-3", "T2-4"]),
        ("SINGLE TIE FROM AREA 1\nSINGLE TIE FROM AREA 2\nSKIP\n2 TO 3 CKT 1\nEND", ["T1-2-3", "T2-4"]),
        ("SINGLE MACHINE IN AREA 1", ["G1", "G2_G2"]),
        ("SINGLE BUS IN AREA 1", ["bus 1", "bus 2"]),
        ("SINGLE BUS IN SUBSYSTEM PART", ["bus 1", "bus 3", "bus 4"]),
    ],
)
def test_automatic_contingencies(tmp_path, case, text, expected):
    found, _ = read(tmp_path, case, text)
    assert list(found) == expected
    assert all(len(each) == 1 and each[0].endswith(name) for name, each in found.items())


def test_all_else_is_refused_at_its_line(tmp_path, case):
    lines = {
        "CONTINGENCY A": "",
        "OPEN LINE FROM BUS 1 TO BUS 2 CKT C": 'line 2: those buses have no circuit "C"; they have L1-2, L1-2_B',
        "OPEN LINE FROM BUS 1 TO BUS 22": 'the case has no branch "L1-22". Did you mean "L1-2"',
        "REMOVE LOAD 7 FROM BUS 3": 'no load "7"; it has 1, B',
        "DISCONNECT BUS 55": 'no bus "55"',
        "REMOVE SWSHUNT FROM BUS 3": 'line 6: "REMOVE SWSHUNT FROM BUS 3" is not a statement',
        "SET BUS 3 LOAD TO 95 MW": "it would add 5 MW",
        "CLOSE LINE FROM BUS 4 TO BUS 6": "L4-6 cannot be closed",
        "END": "",
        "DOUBLE BRANCH IN AREA 1": "is not a statement",
        "SINGLE BRANCH IN ZONE 1": "no zones",
        "SINGLE BRANCH IN AREA 3": "no area 3; it has 1, 2",
        "SINGLE BRANCH IN SUBSYSTEM HIGH": "list.sub line 13: the case has no zones, owners or base voltages",
        "SINGLE BRANCH IN SUBSYSTEM LOW": 'no subsystem "LOW"',
        "end": "line 15: this END closes the file",
        "CONTINGENCY B": "line 16: this block has no END",
    }
    found = problems(read_contingencies, written(tmp_path / "list.con", "\n".join(lines)), case)
    assert_problems(found, list(filter(None, lines.values())))


def test_what_the_files_need(tmp_path, case):
    path = written(tmp_path / "other.con", "SINGLE BUS IN SUBSYSTEM PART")
    assert_problems(problems(read_contingencies, path, case), ["other.sub, which is not beside"])
    assert_problems(problems(read_contingencies, path, grid()), ["it names buses by number"])


def test_every_monitored_element(tmp_path, case):
    report = Report()
    path = written(tmp_path / "list.mon", MON)
    monitor = monitor_in(path, case, report)
    assert list(map(short, monitor.elements)) == [
        *(f"branch {name}" for name in ("L1-2", "L1-2_B", "T2-4", "L3-5", "L5-4")),
        *("interface EAST IN", "bus 1", "bus 2", "bus 4"),
    ]
    assert read_monitor(path, case) == monitor
    members = [{"branch": "L3-2", "reversed": True}, {"branch": "T2-4"}, {"branch": "T1-2-3 winding 3"}]
    expected = v1.Interface(name="EAST IN", rating_mw=100, emergency_rating_mw=120, branches=members)
    assert list(case.system.interfaces) == [expected]
    limits = [(each.emergency_min_voltage_pu, each.emergency_max_voltage_pu) for each in case.system.buses]
    assert limits[:4] == [(0.92, 1.06), (0.95, 1.06), (0, 0), (0, 0)]
    for part in ("no effect: L1-4.", "--max-voltage-change-pu", "after a contingency, at buses: 1, 2."):
        assert part in " ".join(report.notes)


def test_an_interface_of_ties_counts_what_leaves(tmp_path, case):
    text = "MONITOR INTERFACE OUT\nMONITOR TIES FROM AREA 1 TO AREA 2\nEND\nMONITOR ALL BRANCHES"
    monitor = read_monitor(written(tmp_path / "list.mon", text), case)
    assert len(monitor.elements) == 1 + len(case.system.branches)
    assert [(each.branch, each.reversed) for each in case.system.interfaces[0].branches] == [
        ("L3-2", True),
        ("T1-2-3 winding 1", False),
        ("T1-2-3 winding 2", False),
        ("T2-4", False),
    ]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("COM nothing\nEND", "it selects nothing"),
        ("MONITOR LINE FROM BUS 1 TO BUS 4", "it selects nothing"),
        ("MONITOR VOLTAGE RANGE AREA 1 1.1 0.9", "must be below its highest"),
        ("MONITOR INTERFACE A\n1 2\n2 1\nEND", "line 3: the interface has L1-2 already"),
        ("MONITOR VOLTAGE RANGE AREA 1 0.9\nMONITOR BREAKERS IN AREA 1", "line 2"),
    ],
)
def test_a_refused_monitor_leaves_the_case_alone(tmp_path, case, text, problem):
    assert_problems(problems(read_monitor, written(tmp_path / "list.mon", text), case), [problem])
    assert case.system == read_case(tmp_path / "grid.raw").system
