"""The tables that a check takes: contingencies, monitored elements and offers."""

import time

import pytest

from gridrisk_client import Case, InputError, read_contingencies, read_monitor, read_offers, v1
from gridrisk_client.cases.readers.contingency_file import contingencies_in
from gridrisk_client.cases.readers.monitor_file import monitor_in
from gridrisk_client.files.report import Report

CONTINGENCIES = """contingency,kind,name,action,load_mw
tower,line,North 1,,
plant,unit,Coal,,
tower,,North 2,,
plant,Unit,Coal,,
tower,,Gas,trip,
tower,,Spare,close,
tower,,B,shed,12.5
all,generator,Coal,,
all,,Wind,,
all,,Battery,,
all,common_cause,Storm,,
all,,T,,
all,,A,,
all,load,B,shed,
all,link,Cable,open,
"""
MONITOR = "name,kind,accepted_mw,contingency\nT,,,\nB,bus,,\nCut,,,\nNorth 1,line,120.5,tower\nCut,,any,\n"
OFFERS = "name,up_price_per_mwh,down_price_per_mwh\nCoal,30.5,-20\nCable,0,\nBattery,,4\n"


def grid():
    line = {"from_bus": "A", "to_bus": "B", "reactance_pu": 0.1}
    system = v1.System(
        buses=[{"name": "A"}, {"name": "B", "load_mw": 50}],
        generators=[
            {"name": "Coal", "bus": "A", "capacity_mw": 20, "units": 3},
            {"name": "Gas", "bus": "A", "capacity_mw": 20},
            {"name": "Wind", "bus": "A", "capacity_mw": 20, "capacity_factor": 0.5},
        ],
        branches=[
            *({"name": name, **line} for name in ("North 1", "North 2")),
            *({"name": name, "trip_group": "T", **line} for name in ("T hv", "T lv")),
            {"name": "Cable", "from_bus": "A", "to_bus": "B"},
        ],
        open_branches=[{"name": "Spare", **line}, {"name": "Old cable", "from_bus": "A", "to_bus": "B"}],
        storage=[{"name": "Battery", "bus": "B"}],
        common_causes=[{"name": "Storm"}],
        interfaces=[{"name": "Cut"}],
    )
    return Case(system)


def written(path, text):
    path.write_text(text)
    return path


def short(component):
    return f"{v1.ComponentKind.Name(component.kind).removeprefix('COMPONENT_KIND_').lower()} {component.name}"


def summary(contingencies):
    def action(each):
        if each.HasField("shed"):
            return f"shed {each.shed.load_mw:g} at {each.shed.bus}"
        return f"close {each.close_branch}" if each.close_branch else f"trip {short(each.trip)}"

    return {each.name: [*map(short, each.elements), *map(action, each.actions)] for each in contingencies}


def problems(read, path, case):
    with pytest.raises(InputError) as caught:
        read(path, case)
    return caught.value.problems


def assert_problems(found, expected):
    assert len(found) == len(expected), found
    for problem, part in zip(found, expected, strict=True):
        assert part in problem


def test_every_kind_and_action(tmp_path):
    assert summary(read_contingencies(written(tmp_path / "list.csv", CONTINGENCIES), grid())) == {
        "tower": ["branch North 1", "branch North 2", "trip generator Gas", "close Spare", "shed 12.5 at B"],
        "plant": ["unit Coal", "unit Coal"],
        "all": [
            *("generator Coal", "farm Wind", "store Battery", "common_cause Storm", "branch T", "bus A"),
            *("trip load B", "trip branch Cable"),
        ],
    }


def test_every_bad_row_is_refused_at_once(tmp_path):
    rows = {
        "a,branch,north1,,": 'row 1 (north1): the case has no branch "north1". Did you mean "North 1"',
        "a,,Coal,,": "it could be a unit or generator",
        "a,,B,,": "it could be a load or bus",
        "a,unit,Wind,,": "It has a farm of that name",
        "a,switch,Gas,,": 'kind is "switch"',
        "a,bus,A,trip,": 'kind is "bus"',
        "a,,Gas,start,": 'action is "start"',
        "a,,Old cable,close,": "Old cable cannot be closed",
        "a,,B,shed,-3": "load can only be shed",
        "a,load,B,,3": "load_mw is only for",
        ",,Gas,,": "contingency is empty",
        "a,,,,": "row 12: name is empty",
    }
    path = written(tmp_path / "list.csv", "\n".join(["contingency,kind,name,action,load_mw", *rows]))
    assert_problems(problems(read_contingencies, path, grid()), rows.values())


def test_what_changes_nothing_is_noted(tmp_path):
    path = written(tmp_path / "list.csv", "contingency,name\na,Spare\nb,Spare\nb,Gas\nb,Gas")
    report = Report()
    assert summary(contingencies_in(path, grid(), report)) == {"b": ["generator Gas"]}
    assert report.notes == [
        "list.csv: these are out of service, so naming them has no effect: Spare.",
        "list.csv: these contingencies change nothing, and are left out: a.",
    ]


def test_a_slip_that_splits_a_contingency_is_noted(tmp_path):
    report = Report()
    path = written(tmp_path / "list.csv", "contingency,name\nTower 1,North 1\ntower1,North 2")
    assert len(contingencies_in(path, grid(), report)) == 2
    assert_problems(report.notes, ['different contingencies: "Tower 1" and "tower1".'])


@pytest.mark.parametrize(
    ("read", "text", "problem"),
    [
        (read_contingencies, "contingency,name\na,Spare", "no contingency that changes anything"),
        (read_contingencies, "name\nGas", 'no column "contingency"'),
        (read_monitor, "name", "it selects nothing"),
        (read_monitor, "name\nSpare", "it selects nothing"),
        (read_offers, "name,price\nGas,3", "it has no up_price_per_mwh"),
    ],
)
def test_an_empty_list_is_not_taken_for_the_default(tmp_path, read, text, problem):
    assert_problems(problems(read, written(tmp_path / "list.csv", text), grid()), [problem])


def test_many_bad_names_in_a_large_case_are_quickly_refused(tmp_path):
    system = v1.System(branches=[{"name": f"L{at}-{at + 7}"} for at in range(10_000, 42_000)])
    rows = [f"c,L{at + 7}-{at}" for at in range(10_000, 42_000, 16)]
    path = written(tmp_path / "list.csv", "\n".join(["contingency,name", *rows]))
    start = time.process_time()
    found = problems(read_contingencies, path, Case(system))
    assert time.process_time() - start < 15
    assert_problems(found, [f'Did you mean "L{at}-{at + 7}"' for at in range(10_000, 42_000, 16)])


def test_accepted_overloads_join_a_restricted_monitor(tmp_path):
    monitor = read_monitor(written(tmp_path / "monitor.csv", MONITOR), grid())
    expected = ["branch T hv", "branch T lv", "bus B", "interface Cut", "branch North 1"]
    assert list(map(short, monitor.elements)) == expected
    assert [
        (short(each.element), each.contingency, each.up_to_mw if each.HasField("up_to_mw") else None)
        for each in monitor.accepted
    ] == [("branch North 1", "tower", 120.5), ("interface Cut", "", None)]


@pytest.mark.parametrize(("row", "monitored"), [("", []), ("B,", ["bus B"]), ("Spare,", [])])
def test_accepted_overloads_alone_restrict_nothing(tmp_path, row, monitored):
    report = Report()
    monitor = monitor_in(written(tmp_path / "monitor.csv", f"name,accepted_mw\nT,Any\n{row}"), grid(), report)
    assert list(map(short, monitor.elements)) == monitored
    assert [each.element.name for each in monitor.accepted] == ["T hv", "T lv"]
    assert any("all of them are monitored" in each for each in report.notes) == bool(row)


def test_bad_rows_of_a_monitor(tmp_path):
    path = written(tmp_path / "monitor.csv", "name,accepted_mw,contingency\nCat,,\nB,5,\nT,-1,\nT,,a\nT,all,")
    expected = [
        'Did you mean "Cut"',
        'no branch or interface "B"',
        "at least 0",
        "only for an accepted",
        '"all"',
    ]
    assert_problems(problems(read_monitor, path, grid()), expected)


def test_offers(tmp_path):
    assert read_offers(written(tmp_path / "offers.csv", OFFERS), grid()) == [
        v1.RedispatchOffer(name="Coal", up_price_per_mwh=30.5, down_price_per_mwh=-20),
        v1.RedispatchOffer(name="Cable", up_price_per_mwh=0),
        v1.RedispatchOffer(name="Battery", down_price_per_mwh=4),
    ]
    path = written(tmp_path / "offers.csv", OFFERS + "Coal,1,1\nNorth 1,1,1\ngas,1,1\nWind,x,1")
    expected = ["already, in row 1", "It has a branch", 'Did you mean "Gas"', 'up_price_per_mwh is "x"']
    assert_problems(problems(read_offers, path, grid()), expected)
