"""Each version's fields, as PSS/E's own column headings place them, with flows worked by hand."""

import contextlib
import random

import pytest

from gridrisk_client import InputError, read_case
from tests.support.systems import ask, composite

VERSIONS = [32, 33, 34, 35]
BUSES = ["1,'NORTH',230,3", "2,'MID',230,1", "3,'SOUTH',230,1"]
SECTIONS = (
    "buses loads shunts machines lines switches transformers areas dc vsc tables multi_terminal multi_section "
    "zones transfers owners facts switched gne induction substations"
)


def ratings(version, given):
    return ",".join(map(str, [*given, *[0] * 12][: 12 if version >= 34 else 3]))


def line(version, ends, x=0.1, rated=(100, 100, 100), circuit="1", status=1, r=0):
    name = "'A, B / C'," * (version >= 34)
    return f"{ends},'{circuit} ',{r},{x},0,{name}{ratings(version, rated)},0,0,0,0,{status},2,0,1,1"


def machine(version, bus=1, output=90, most=200, least=0, mode=0, identifier="1"):
    node, base_loaded = ["0," * (version == 35)] * 2
    limits = f"{most},{least},{base_loaded}"
    return f"{bus},'{identifier}',{output},0,9,-9,1.02,0,{node}100,0,1,0,0,1,1,100,{limits}1,1,,,,,,,{mode},1"


def winding(version, ratio=1, degrees=0, control=0, table=0, rated=(100, 100, 100), own_kv=0):
    controls = f"{control},0,{'0,' * (version == 35)}1.1,0.9,1.1,0.9,33"
    return f"{ratio},{own_kv},{degrees},{ratings(version, rated)},{controls},{table},0,0"


def star(version, sides, status=1, windings=None, by_sides=0):
    head = f"1,2,3,'1',1,1,1,0,0,2,'T',{status},1,1,0,1,0,1,0,1,'YNyd',{by_sides}"
    return [head, ",".join(f"0,{x},100" for x in sides), *(windings or [winding(version)] * 3)]


def raw(version, settings="GENERAL, THRSHZ=0.0001, PQBRAK=0.7", **sections):
    """Unless the sections say otherwise, 90 MW go from bus 1 to bus 3 over a triangle of equal lines."""
    usual = {
        "buses": BUSES,
        "loads": ["3,'1',1,1,1,90,10"],
        "machines": [machine(version)],
        "lines": [line(version, ends) for ends in ("1,2", "2,3", "1,3")],
    }
    rows = [f"0, 100.0, {version}, 0, 0, 50 / it's a test", "0 / a title's quote", ""]
    if version >= 34:
        rows = ["@!IC,SBASE,REV", *rows, settings, 'RATING, 1, "RATE1 ", "SET 1"', "0 / END", "@! I,'NAME'"]
    for name in SECTIONS.split():
        if version >= {"switches": 34, "induction": 33, "substations": 34}.get(name, 32):
            rows += [*(usual | sections).get(name, []), "0 / END"]
    return "\n".join([*rows, "Q"])


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "grid.raw").write_text(text)
        return read_case(tmp_path / "grid.raw")

    return read


def check(client, case, **criterion):
    schedule = {"generators": [{"name": "G1", "power_mw": [90]}]}
    return ask(client, "security_check", case.system, schedule=schedule, criterion=criterion)


def assert_flows(client, case, expected):
    found = {each.name: each.power_mw[0] for each in check(client, case).flows}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-3)


def excess(client, case, outage, **criterion):
    outages = [{"kind": "COMPONENT_KIND_BRANCH", "name": outage}]
    worst = check(client, case, outages=outages, **criterion).security.worst
    return {each.element.name: round(each.excess_mw, 2) for each in worst if each.excess_mw > 0}


def noted(case, part):
    """The names that the note with this part ends in."""
    return [name for each in case.notes if part in each for name in each[:-1].split(": ")[-1].split(", ")]


@pytest.mark.parametrize("version", VERSIONS)
def test_each_version_gives_the_same_system(read, client, version):
    shunt = (
        "2,'1',1,0,{},1.1,0.9,0,0,100,'',25,1,1,25" if version == 35 else "2,1,0,{},1.1,0.9,0,100,'',25,1,25"
    )
    case = read(
        raw(
            version,
            machines=[machine(version, least=5, mode=1)],
            lines=[
                *(line(version, ends, rated=(50, 60, 70)) for ends in ("1,-2", "2,3")),
                line(version, "1,2", circuit="2", status=0),
            ],
            transformers=["1,3,0,'1'", "0,0.1", winding(version, rated=(80, 80, 99)), "1,0"],
            switched=[shunt.format(1), shunt.format(0)],
        )
    )
    assert_flows(client, case, {"L1-2": 30, "L2-3": 30, "T1-3": 60})
    [unit], buses = case.system.generators, case.system.buses
    assert (unit.capacity_mw, unit.min_mw, unit.technology) == (200, 5, "wind")
    assert (buses[0].voltage_setpoint_pu, buses[1].shunt_mvar, buses[2].load_mvar) == (1.02, 25, 10)
    limits = [(each.rating_mw, each.emergency_rating_mw) for each in case.system.branches]
    assert limits == [(50, 70), (50, 70), (80, 99)]
    assert (noted(case, "ratings other than"), noted(case, "are firm")) == (["L1-2", "L2-3"], ["G1"])
    assert len(case.notes) == 5


def test_writers_may_leave_out_the_new_sections(read):
    rows = raw(34).split("\n")
    switches = rows.index(line(34, "1,3")) + 1
    rows[switches : switches + 2] = ["0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA"]
    del rows[4:7]
    assert read("\n".join(rows)).system == read(raw(34)).system


@pytest.mark.parametrize("separator", [",", " , ", " ", "\t"])
@pytest.mark.parametrize(
    "name",
    [
        "'O'HARA MILL '",
        "'JONES' MILL '",
        "'JONES''",
        "''T ZAND'",
        "'O''HARA'",
        '"O\'HARA"',
        "'6\" A/B, C'",
        "''",
    ],
)
def test_names_may_hold_quotation_marks(read, name, separator):
    bus = separator.join(["2", name, "2.3D2", "1", "7"])
    buses = read(raw(33, buses=[BUSES[0] + " / Jones' bus", bus, BUSES[2]])).system.buses
    assert [each.area for each in buses] == ["1", "7", "1"]


def test_a_winding_of_defaults_may_be_an_empty_line(read):
    record = ["1,3,0,'{}'", "0,0.1", "1.05", ""]
    transformers = [each.format(circuit) for circuit in "AB" for each in record]
    case = read(raw(33, lines=[], transformers=transformers))
    assert [(each.name, each.tap_ratio) for each in case.system.branches] == [
        ("T1-3_A", 1.05),
        ("T1-3_B", 1.05),
    ]


@pytest.mark.parametrize("sides", [(0.25, 0.25, 0.5), (0.1, 0.2, 0.1 + 0.2)])
def test_a_star_may_have_a_leg_of_no_impedance(read, client, sides):
    """Bus 2 is then the star, so each line has one winding beside it."""
    case = read(raw(33, lines=[line(33, "1,2"), line(33, "2,3")], transformers=star(33, sides)))
    first, second = (90 * x / (x + 0.1) for x in sides[:2])
    assert_flows(client, case, {"L1-2": first, "L2-3": second, "T1-2-3 winding 2": first - second})
    assert noted(case, "no reactance") == ["T1-2-3 winding 2"]


@pytest.mark.parametrize(
    ("r", "x", "threshold", "effective"),
    [
        (0, 0, 0, 0),
        (0.01, 0, 0, 0),
        (0, 1e-4, 1e-4, 0),
        (0, -0.002, 0.002, 0),
        (0, 1e-4, 0, 1e-4),
        (0.01, 1e-4, 1, 1e-4),
    ],
)
def test_lines_within_the_threshold_have_no_impedance(read, client, r, x, threshold, effective):
    lines = [line(35, "1,2", x, r=r), line(35, "2,3", r=0.01), line(35, "1,3", r=0.01)]
    case = read(raw(35, f"GENERAL, THRSHZ={threshold}", lines=lines))
    assert_flows(client, case, {"L1-2": 9 / (0.2 + effective)})


@pytest.mark.parametrize("version", [34, 35])
@pytest.mark.parametrize(("status", "flow"), [(0, 0), (1, 45), (2, 45)])
def test_a_closed_switch_is_a_branch(read, client, version, status, flow):
    switch = f"1,2,'@1',0.0001,{ratings(version, [60])},{status},1,1,2,'BREAKER'"
    lines = [line(version, ends, rated=[80]) for ends in ("2,3", "1,3")]
    case = read(raw(version, lines=lines, switches=[switch]))
    assert_flows(client, case, {"L2-3": flow, "L1-3": 90 - flow})
    if status:
        assert excess(client, case, "S1-2_@1") == {"L1-3": 10}
        assert excess(client, case, "L1-3") == {"S1-2_@1": 30, "L2-3": 10}


def test_a_line_of_no_impedance_can_fail(read, client):
    lines = [line(33, "1,2", 0), line(33, "2,3"), line(33, "1,3", rated=[70])]
    system = read(raw(33, lines=lines)).system
    system.branches[0].outage.forced_outage_rate = 0.1
    assert composite(client, system, "enumeration").indices.eue_mwh.value == pytest.approx(0.1 * 20)


def test_circuits_fail_one_at_a_time_and_keep_their_rating_if_they_have_no_other(read, client):
    lines = [line(33, "1,3", rated=(50, 0, 0)), line(33, "1,3", rated=(50, 0, 85), circuit="2")]
    case = read(raw(33, lines=lines))
    assert excess(client, case, "L1-3", use_emergency_ratings=True) == {"L1-3_2": 5}
    assert excess(client, case, "L1-3_2", use_emergency_ratings=True) == {"L1-3": 40}
    assert noted(case, "normal rating is assumed") == ["L1-3"]


@pytest.mark.parametrize(("status", "kind"), [(2, 1), (2, 4), (1, 4)])
def test_two_windings_work_without_the_third(read, client, status, kind):
    buses = [BUSES[0], f"2,'MID',230,{kind}", BUSES[2]]
    case = read(raw(33, buses=buses, lines=[line(33, "1,3")], transformers=star(33, (0.3, 0.3, 0.2), status)))
    assert_flows(client, case, {"L1-3": 60, "T1-2-3 winding 1": 30, "T1-2-3 winding 3": -30})
    assert noted(case, "these windings are out") == ["T1-2-3 winding 2"]


def test_an_outage_takes_one_winding(read, client):
    case = read(raw(33, lines=[line(33, "2,3", rated=[70])], transformers=star(33, (0.2, 0.2, 0.2))))
    assert excess(client, case, "T1-2-3 winding 3") == {"L2-3": 20}
    assert noted(case, "takes out just one") == ["T1-2-3"]


def table(version, number, points):
    if version < 34:
        return [f"{number}," + ",".join(f"{at},{factor}" for at, factor in points) + ",0,0"]
    cells = [f"{at},{factor},0" for at, factor in [*points, (0, 0)]]
    return f"{number},{chr(10).join(','.join(cells[at : at + 6]) for at in range(0, len(cells), 6))}".split(
        "\n"
    )


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("number", "ratio", "factor"), [(0, 1.05, 1), (1, 1.05, 1.5), (1, 1.3, 2), (2, 1.05, 1.1)]
)
def test_impedance_follows_its_table_by_ratio_or_by_angle(read, version, number, ratio, factor):
    by_angle = [(degrees, 1 + abs(degrees) / 50) for degrees in range(-30, 30, 10)]
    tables = table(version, 2, by_angle) + table(version, 1, [(0.9, 1), (1, 1), (1.1, 2)])
    record = ["1,3,0,'1'", "0.01,0.1", winding(version, ratio, 5, 3, number, own_kv=220), "1,0"]
    case = read(raw(version, transformers=record, tables=tables))
    branch = case.system.branches[-1]
    assert (branch.resistance_pu, branch.reactance_pu) == pytest.approx((0.01 * factor, 0.1 * factor))
    assert noted(case, "phase shifters") == ["T1-3"]


@pytest.mark.parametrize(("by_sides", "legs"), [(0, [0.15, 0.1, 0.1]), (1, [0.2, 0.1, 0.1])])
def test_three_windings_are_corrected_by_leg_or_by_side(read, by_sides, legs):
    """By side, both tables follow the first winding's ratio, and make 1-2 and 3-1 half as large again."""
    windings = [winding(35, 1.05, control=1, table=1), winding(35), winding(35, table=1)]
    record = star(35, (0.2, 0.2, 0.2), windings=windings, by_sides=by_sides)
    case = read(raw(35, lines=[], transformers=record, tables=table(35, 1, [(1, 1), (1.1, 2)])))
    assert [each.reactance_pu for each in case.system.branches] == pytest.approx(legs)


def test_distributed_generation_is_taken_off_the_load_while_it_is_on(read):
    loads = [f"3,'{on}',1,1,1,50,10,0,0,0,0,1,1,{on},10,4,{on}" for on in (0, 1)]
    case = read(raw(34, loads=loads))
    assert (case.system.buses[2].load_mw, case.system.buses[2].load_mvar) == (90, 16)
    assert noted(case, "distributed generation") == noted(case, "interruptible") == ["3"]


@pytest.mark.parametrize(
    ("kind", "output", "most", "least", "limits", "load", "note"),
    [
        (2, -30, -20, -40, [], 30, "count as load"),
        (2, 0, -20, -40, [(0, 0)], 20, "count as load"),
        (2, -30, 9999, -9999, [], 30, "count as load"),
        (2, -30, 50, -40, [(50, -40)], 0, None),
        (2, 5, 9999, 10, [(5, 5)], 0, "PB above"),
        (2, 60, 50, 0, [(50, 0)], 0, "more than PT"),
        (1, 30, 50, 0, [], 0, "bus of type 1"),
    ],
)
def test_a_machines_limits(read, kind, output, most, least, limits, load, note):
    buses = [BUSES[0], f"2,'MID',230,{kind}", BUSES[2]]
    case = read(raw(33, buses=buses, machines=[machine(33, 2, output, most, least)]))
    assert [(each.capacity_mw, each.min_mw) for each in case.system.generators] == limits
    assert case.system.buses[1].load_mw == load
    assert noted(case, note) == ["G2"] if note else len(case.notes) == 1


def test_dc_lines_follow_their_modes_and_their_converters(read):
    settings = {"0": "1,5,-200,500", "Q": "2,5,600,500", "BLOCKED": "0,5,200,500"}
    dc = [row for name, each in settings.items() for row in (f"'{name}',{each}", "1,2", "3,2")]
    ends = {"MVA": (1, 300, 0), "AMPS": (1, 300, 500), "OUT": (0, 300, 0)}
    vsc = [
        row
        for name, (kind, mva, amperes) in ends.items()
        for row in (f"'{name}',1,0.7", "1,2,1,50,1,0,0,0,0,0", f"3,{kind},1,400,1,0,0,0,{mva},{amperes}")
    ]
    links = read(raw(33, lines=[], dc=dc, vsc=vsc)).system.branches
    assert {each.name: each.rating_mw for each in links} == pytest.approx(
        {"0": 200, "Q": 300, "MVA": 300, "AMPS": 3**0.5 * 230 * 0.5}
    )
    assert [(each.from_bus, each.HasField("reverse_rating_mw")) for each in links[1:3]] == [
        ("1", True),
        ("1", False),
    ]


def substation(opened=(), dead=()):
    """Bus 3 has two bars. Bar 1 has line 1-3 and load A, and bar 2 has line 2-3 and load B."""
    switches = ["1,2", "1,3", "1,4", "2,5", "2,6"]
    return [
        "1,'SOUTH',0,0,0.1",
        " / nodes",
        *(f"{node},'N',3,{int(node not in dead)},1,0" for node in range(1, 7)),
        "0",
        *(f"{ends},'1','S',2,{int(ends not in opened)},1,0.0001,0,0,0" for ends in switches),
        "0",
        *("3,3,'B',1,'1 '", "3,4,'L','A '", "3,5,'B',2,'1 '", "3,6,'L','B '"),
        "0",
    ]


@pytest.mark.parametrize(
    ("switching", "direct", "around"),
    [({}, 60, 30), ({"opened": ["1,2"]}, 20, 70), ({"opened": ["1,3"]}, None, 90), ({"dead": [2]}, 20, None)],
)
def test_substations_split_buses_and_cut_off_equipment(read, client, switching, direct, around):
    # A device whose lines begin with zeros comes first.
    gne = ["'G','MODEL',1,3,11,1,0", "0,1,3", ",".join("0" * 10), "0", "0"]
    loads = ["3,'A',1,1,1,20", "3,'B',1,1,1,70"]
    case = read(raw(35, loads=loads, gne=gne, substations=substation(**switching)))
    flows = {each.name: round(each.power_mw[0], 6) for each in check(client, case).flows}
    assert (flows.get("L1-3"), flows.get("L2-3")) == (direct, around)


def test_devices_that_are_left_out_are_named_if_they_are_in_service(read):
    case = read(
        raw(
            33,
            areas=["1,1,50,10,'A'"],
            multi_terminal=["'HUB',2,1,1,1", "1,2", "3,2", "1,1", "1,2,'1'"],
            multi_section=["1,3,'&1',1,2"],
            facts=["'ON',1,2,1", "'OFF',1,2,0"],
            induction=["2,'1',1", "3,'1',0"],
        )
    )
    parts = ("interchange", "multi-terminal", "multi-section", "FACTS", "induction")
    assert [noted(case, part) for part in parts] == [["1"], ["HUB"], ["L1-3_&1"], ["ON"], ["2"]]


@pytest.mark.parametrize(
    ("sections", "problem"),
    [
        ({"buses": [*BUSES, BUSES[0]]}, "line 12: bus 1 is also on grid.raw line 9"),
        ({"lines": [line(35, "1,2", status=3)]}, 'field 24 is "3"; ST must be a whole number from 0 to 1'),
        ({"lines": [line(35, "1,2.5")]}, "J must be a whole number"),
        ({"lines": ["1,2,'1 ,0,0.1,0,'NAME',100,100"]}, "a quotation mark is not closed"),
        ({"transformers": ["1,3,0,'1'", "0,0.1", "1"]}, "lacks a line for a winding"),
        ({"transformers": ["1,3,0,'1'", "0,0.1", winding(35, table=4), "1"]}, "TAB must be 0 or the number"),
        ({"substations": substation()[:7] + substation()[8:]}, "NJ must be a node of its substation"),
    ],
)
def test_bad_records_are_placed(read, sections, problem):
    with pytest.raises(InputError, match=problem):
        read(raw(35, **sections))


def test_a_damaged_file_is_read_or_refused_but_never_crashes(read):
    windings = [winding(35, 1.05, table=1)] * 3
    rows = raw(
        35,
        transformers=star(35, (0.2, 0.2, 0.2), windings=windings),
        tables=table(35, 1, [(1, 1), (1.1, 2)]),
        dc=["'D',2,5,600,500", "1,2", "3,2"],
        gne=["'G','MODEL',1,3,1,0,0", "1,1,3", "5"],
        substations=substation(["1,2"]),
    ).split("\n")
    chance = random.Random(1)
    for _ in range(400):
        damaged = [row.split(",") for row in rows]
        for row in chance.sample(damaged, 2):
            at = chance.randrange(len(row))
            row[at : chance.choice([at + 1, 99])] = [
                chance.choice(["", "0", "-1", "3", "1e308", "x", "'", "\n"])
            ]
        with contextlib.suppress(InputError):
            read("\n".join(map(",".join, damaged[: chance.randrange(3 * len(rows))])))
