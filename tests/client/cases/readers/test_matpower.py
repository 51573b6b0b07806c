import re

import numpy as np
import pytest
from matpowercaseframes import CaseFrames
from scipy.io import savemat

from gridrisk_client import InputError, read_case, read_rts_gmlc, v1
from tests.support.commands import write_folder
from tests.support.systems import MATPOWER, RTS_GMLC, ask, built_in

CASE = """function result = tiny  % it's a case
result.version = '2'; result.baseMVA = 50;
%{
  %{
  %}
result.baseMVA = 1;
%}
result.bus = [
  10 3 5 0 0.5 0 1;   % ]; not the end
  70, 1, -2, 0, 0, 0, 2
  30 4 9 0 0 0 1;
  40 1 1e1 ... it goes on
     0 0 0 1;
];
result.gen = [
  10 0 0 Inf -Inf 1 100 0 80 0;
  10 0 0 Inf -Inf 1 100 1 60 10;
  30 0 0 0 0 1 100 1 5 0;
  40 0 0 0 0 1 100 1 40 0;
];
result.branch = [
  10 70 0 -0.1 0 0 0 0 0 0 1;
  10 70 0 0.2 0 90 95 99 1.05 -3 1;
  70 40 0 0.2 0 90 0 0 0 0 0;
  70 30 0 0.2 0 90 0 0 0 0 1;
];
result.gencost = [2 0 0 2 1 0 0 0; 2 0 0 4 0 0.01 20 7; 2 0 0 1 0 0 0 0; 1 0 0 2 0 3 40 900];
result.genfuel = {'ng'; 'it''s 5% {coal}'; "a \""b\"" %"; 'wind  '};
result.dcline = [70 40 1 0 0 0 0 1 1 -20 30 0 0 0 0 1 0.01];
result.reserves.req = 5;
end
"""


def read(tmp_path, text=CASE, **tables):
    (write_folder(tmp_path / "case", **tables) / "tiny.m").write_text(text)
    return read_case(tmp_path / ("case" if tables else "case/tiny.m"))


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_every_convention(tmp_path, newline):
    case = read(tmp_path, CASE.replace("\n", newline))
    assert case.system == v1.System(
        name="tiny",
        base_mva=50,
        buses=[
            {"name": "10", "area": "1", "load_mw": 5.5, "voltage_setpoint_pu": 1},
            {"name": "70", "area": "2", "load_mw": -2},
            {"name": "40", "area": "1", "load_mw": 10},
        ],
        generators=[
            v1.Generator(
                name="G10_2",
                bus="10",
                technology="it's 5% {coal}",
                capacity_mw=60,
                min_mw=10,
                cost_per_mw2h=0.01,
                cost_per_mwh=20,
                no_load_cost_per_hour=7,
                setpoint_mw=0,
                is_slack=True,
            ),
            v1.Generator(
                name="G40",
                bus="40",
                technology="wind",
                capacity_mw=40,
                min_mvar=0,
                max_mvar=0,
                setpoint_mw=0,
                cost_curve=[{"cost_per_hour": 3}, {"output_mw": 40, "cost_per_hour": 900}],
            ),
        ],
        open_branches=[v1.Branch(name="L70-40", from_bus="70", to_bus="40", reactance_pu=0.2, rating_mw=90)],
        branches=[
            v1.Branch(name="L10-70", from_bus="10", to_bus="70", reactance_pu=-0.1),
            v1.Branch(
                name="L10-70_2",
                from_bus="10",
                to_bus="70",
                reactance_pu=0.2,
                rating_mw=90,
                emergency_rating_mw=99,
                tap_ratio=1.05,
                phase_shift_degrees=-3,
            ),
            v1.Branch(
                name="DC70-40", from_bus="70", to_bus="40", rating_mw=30, reverse_rating_mw=20, setpoint_mw=0
            ),
        ],
    )
    assert all(
        part in " ".join(case.notes)
        for part in ("shunt", "losses of DC70-40", "reserves.req", "1 of bus, 2 of gen, 2 of branch")
    )


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        (
            "\nend\n",
            "\nresult.bus(:, 3) = result.bus(:, 3) / 1e3;",
            'tiny.m line 31: "result.bus(:, 3) = result.bus(:, 3) / 1e3;" is code',
        ),
        ("= 50;", "= 50/3;", "line 2"),
        ("900];", "900]';", "is code"),
        ("900];", "900] * 2;", "is code"),
        ("1e1 ...", "20/2 ...", 'bus row 4: "20/2" is not a plain number'),
        ("1e1 ...", "12 - 2 ...", "bus row 4: it has 9 values"),
        ("1e1 ...", "NaN ...", "bus row 4: it has NaN"),
        ("1e1 ...", "infinity ...", 'bus row 4: "infinity" is not a plain number'),
        ("1e1 ...", "1e ...", 'bus row 4: "1e" is not a plain number'),
        ("\n%}", "\n", "has no %} to end it"),
        ("0 3 40 900", "40 3 40 900", "gencost row 4: it has two costs for one output"),
        ("1 40 0;", "1 -4 0;", "gen row 4: PMIN is 0, more than PMAX, -4"),
        ("'2'", "'1'", "only version 2"),
        ("4 0 0.01", "4 1 0.01", "gencost row 2: its cost is a polynomial above the second degree"),
        ("result.branch", "result.lines", "does not set branch"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_reason(tmp_path, old, new, problem):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, CASE.replace(old, new))
    assert problem in str(refusal.value)


def assert_is_code(text, refusal):
    number, statement = re.search(r'line (\d+): "(.*)" is code', refusal).groups()
    line = " ".join(text.splitlines()[int(number) - 1].split())
    assert line.startswith(statement[:20])
    assert not re.fullmatch(r"mpc\.\w+ = (\[|\{|'.*';|[\d.]+;)( %.*)?", line)


def buses_in(path):
    table = re.search(
        r"^mpc\.bus = \[.*?\n(.*?)^\]", path.read_text(errors="replace"), re.DOTALL | re.MULTILINE
    )
    return table[1].count("\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [each for each in sorted(MATPOWER.glob("case*.m")) if buses_in(each) <= 10_000],
    ids=lambda path: path.stem,
)
def test_every_real_case_matches_another_parser_or_has_code_where_it_is_said_to(path):
    try:
        system = read_case(path).system
    except InputError as refusal:
        assert_is_code(path.read_text(errors="replace"), str(refusal))
        return
    frames = CaseFrames(str(path))
    bus = frames.bus[frames.bus.BUS_TYPE != 4]
    gen, branch = frames.gen[frames.gen.GEN_STATUS > 0], frames.branch[frames.branch.BR_STATUS > 0]
    lines = [each for each in system.branches if each.HasField("reactance_pu")]
    assert [(float(each.name), each.load_mw) for each in system.buses] == list(
        zip(bus.BUS_I, bus.PD + bus.GS, strict=True)
    )
    assert [(float(each.bus), each.capacity_mw) for each in system.generators] == list(
        zip(gen.GEN_BUS, gen.PMAX, strict=True)
    )
    assert [(float(each.from_bus), float(each.to_bus), each.reactance_pu) for each in lines] == list(
        zip(branch.F_BUS, branch.T_BUS, branch.BR_X, strict=True)
    )
    for line, row in zip(lines, branch.itertuples(), strict=True):
        if line.rating_mw != row.RATE_A:
            angle = np.degrees(line.rating_mw / frames.baseMVA * row.BR_X * (row.TAP or 1)) + row.SHIFT
            assert angle == pytest.approx(row.ANGMAX)
            assert line.rating_mw < (row.RATE_A or np.inf)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_gives_what_its_m_file_does(tmp_path, compressed):
    frames = CaseFrames(str(MATPOWER / "case30.m"))
    tables = {name: getattr(frames, name).to_numpy(float) for name in ("bus", "gen", "branch", "gencost")}
    savemat(
        tmp_path / "case30.mat",
        {"mpc": {"version": "2", "baseMVA": 100, **tables}},
        do_compression=compressed,
    )
    assert read_case(tmp_path / "case30.mat").system == read_case(MATPOWER / "case30.m").system


@pytest.mark.parametrize(
    ("data", "problem"),
    [(b"MATLAB 7.3 MAT-file", "save the case with -v7"), (b"x" * 300, "not a MATLAB data file")],
)
def test_other_mat_files_are_refused(tmp_path, data, problem):
    (tmp_path / "case.mat").write_bytes(data)
    with pytest.raises(InputError, match=problem):
        read_case(tmp_path / "case.mat")


def test_zero_reactance_is_refused_by_row_and_name(tmp_path, client):
    case = read(tmp_path, CASE.replace("-0.1", "0"))
    [error] = client.validate(v1.Study(system=case.system, dispatch={})).errors
    assert case.explain(error).startswith("tiny.m branch row 1 (L10-70): reactance_pu is 0")


def test_tables_beside_the_file_change_it_and_add_to_it(tmp_path):
    generators = (
        "name,bus,capacity_mw,profile,forced_outage_rate,min_mw | G10_2,,,,0.05,0 | farm,70,25,wind,,"
    )
    system = read(
        tmp_path,
        generators=generators,
        branches="name,failures_per_year,mttr_hours | L10-70,2,10",
        profiles="hour,wind | 1,0.5",
        cost_curves="generator,output_mw,cost_per_hour | G40,0,0 | G40,40,80",
    ).system
    changed, repriced, added = system.generators
    assert (changed.capacity_mw, changed.min_mw, changed.cost_per_mwh, changed.outage.forced_outage_rate) == (
        60,
        0,
        20,
        0.05,
    )
    assert [point.cost_per_hour for point in repriced.cost_curve] == [0, 80]
    assert (
        added.name,
        added.profile,
        system.branches[0].reactance_pu,
        system.branches[0].outage.mttr_hours,
    ) == ("farm", "wind", -0.1, 10)
    with pytest.raises(InputError, match=r"row 1 \(G11\): the network file has nothing of this name"):
        read(tmp_path, generators="name,forced_outage_rate | G11,0.1")


def test_the_built_in_day_has_case30s_figures():
    ours, theirs = built_in("case30_wind"), read_case(MATPOWER / "case30.m").system
    for field, names in {
        "buses": ["area", "load_mw"],
        "branches": ["reactance_pu", "rating_mw"],
        "generators": ["capacity_mw", "cost_per_mwh", "cost_per_mw2h"],
    }.items():
        for one, other in zip(getattr(ours, field), getattr(theirs, field), strict=False):
            assert [getattr(one, name) for name in ["name", *names]] == [
                getattr(other, name) for name in ["name", *names]
            ]


def test_rts_gmlcs_heat_rates_give_the_costs_of_its_matpower_file():
    ours, theirs = (
        read_rts_gmlc(RTS_GMLC).system.generators,
        read_case(MATPOWER / "case_RTS_GMLC.m").system.generators,
    )
    for one, other in zip(ours[:12], theirs, strict=False):
        points = [
            [(point.output_mw, point.cost_per_hour) for point in each.cost_curve] for each in (one, other)
        ]
        assert np.array(points[0]) == pytest.approx(np.array(points[1]), rel=1e-4)


def two_buses(tmp_path, *branches, gen="", gencost="", more=""):
    """A unit at 10 a MWh, and beyond the branches a load of 150 MW and a unit at 50."""
    return read(
        tmp_path,
        f"""mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1; 2 1 150 0 0 0 1];
        mpc.gen = [1 0 0 0 0 1 100 1 400 0; 2 0 0 0 0 1 100 1 400 0; {gen}];
        mpc.gencost = [2 0 0 2 10 0 0 0; 2 0 0 2 50 0 0 0; {gencost}];
        mpc.branch = [{"; ".join(branches or [line()])}];
        {more}""",
    )


def line(x=0.1, rate_a=0, rate_b=0, rate_c=0, tap=0, shift=0, status=1, angles=(-360, 360), ends="1 2"):
    return f"{ends} 0 {x} 0 {rate_a} {rate_b} {rate_c} {tap} {shift} {status} {angles[0]} {angles[1]}"


def cheapest(client, case, **criterion):
    found = ask(client, "dispatch", case.system, criterion=criterion or {"excluded_outages": EVERY_OUTAGE})
    assert found.dispatch.feasible
    return found.dispatch.total_cost, [each.power_mw[0] for each in found.dispatch.schedule.generators]


EVERY_OUTAGE = [{"kind": f"COMPONENT_KIND_{kind}"} for kind in ("BRANCH", "UNIT", "LOAD")]
AFTER_A_BRANCH = {"outages": [{"kind": "COMPONENT_KIND_BRANCH"}], "use_emergency_ratings": True}
MW_PER_DEGREE = 1000 * np.pi / 180


@pytest.mark.parametrize(("rate_c", "sent_mw"), [(0, 100), (120, 120), ("Inf", 150), (1e10, 150)])
def test_a_rate_c_of_zero_keeps_the_normal_rating_and_says_so(tmp_path, client, rate_c, sent_mw):
    case = two_buses(tmp_path, *[line(rate_a=100, rate_c=rate_c)] * 2)
    assert cheapest(client, case, **AFTER_A_BRANCH)[1][0] == pytest.approx(sent_mw)
    assert ["keep RATE_A after an outage" in note for note in case.notes] == [True] * (rate_c == 0)


@pytest.mark.parametrize(
    ("figures", "sent_mw"),
    [
        ({"angles": (-1, 1)}, MW_PER_DEGREE),
        ({"angles": (-1, 1), "rate_a": 10}, 10),
        ({"angles": (-2, 5), "ends": "2 1"}, 2 * MW_PER_DEGREE),
        ({"angles": (-2, 5), "x": -0.1}, 2 * MW_PER_DEGREE),
        ({"angles": (-360, 5), "shift": 2, "tap": 1.5}, 2 * MW_PER_DEGREE),
        ({"angles": (-360, 0)}, 0),
        ({"angles": (0, 360), "ends": "2 1"}, 0),
        ({"angles": (0, 0)}, 150),
        ({"angles": (-360, 360), "x": 10}, 150),
    ],
)
def test_angle_limits_hold_in_a_dispatch(tmp_path, client, figures, sent_mw):
    assert cheapest(client, two_buses(tmp_path, line(**figures)))[1][0] == pytest.approx(sent_mw, abs=1e-6)


@pytest.mark.parametrize("rate_c", [0, 500, "Inf"])
def test_angle_limits_hold_after_an_outage(tmp_path, client, rate_c):
    case = two_buses(tmp_path, *[line(rate_a=40, rate_c=rate_c, angles=(-3, 3))] * 2)
    sent_mw = 3 * MW_PER_DEGREE if rate_c else 40
    assert cheapest(client, case, **AFTER_A_BRANCH)[1][0] == pytest.approx(sent_mw)


def test_any_branch_allows_the_flows_that_its_row_does_or_is_named_in_a_note(tmp_path):
    random, flows_mw = np.random.default_rng(1), np.linspace(-300.01, 300.02, 601)
    exact = 0
    for _ in range(200):
        x, rate_a, rate_c, tap, shift, *angles = (
            random.choice(each)
            for each in (
                *([0.1, -0.2], [0, 50, 200], [0, 80, 250], [0, 0.9], [0, 0, 3, -3]),
                *([-360, -10, -4, 0, 1], [360, 10, 4, 0, -1]),
            )
        )
        case = two_buses(tmp_path, line(x, rate_a, 0, rate_c, tap, shift, angles=angles))
        [branch], notes = case.system.branches, " ".join(case.notes)
        degrees = np.degrees(flows_mw / 100 * x * (tap or 1)) + shift
        is_within = (
            (angles[0] <= degrees) & (degrees <= angles[1]) | (angles == [0, 0]) | ("left out" in notes)
        )
        most_mw = branch.rating_mw if branch.HasField("rating_mw") else np.inf
        back_mw = branch.reverse_rating_mw if branch.HasField("reverse_rating_mw") else most_mw
        allowed = (-back_mw <= flows_mw) & (flows_mw <= most_mw)
        assert (allowed == is_within & (abs(flows_mw) <= (rate_a or np.inf))).all()
        if branch.HasField("emergency_rating_mw"):
            allowed = abs(flows_mw) <= branch.emergency_rating_mw
        wanted = is_within & (abs(flows_mw) <= (rate_c or rate_a or np.inf))
        assert (allowed >= wanted if "looser" in notes else allowed == wanted).all()
        exact += "left out" not in notes and "looser" not in notes
    assert exact > 80


@pytest.mark.parametrize(
    ("limits", "gencost", "load_mw", "cost"),
    [
        ("-2.1 -2.1", "2 0 0 2 0 0 0 0", 152.1, 1521),
        ("-2 -2", "2 0 0 2 30 0 0 0", 152, 1520 - 60),
        # Its worth, 30 + P a MWh, falls to the price at 20 MW.
        ("-5 -40", "2 0 0 3 0.5 30 7 0", 155, 1700 + 200 - 600 + 7),
        ("-5 -40", "1 0 0 2 -40 -1200 0 0", 155, 1900 - 1200),
        ("-5 -40", "1 0 0 2 -40 -120 0 0", 155, 1550 - 15),
        ("0 -40", "2 0 0 2 30 0 0 0", 150, 1900 - 1200),
    ],
)
def test_what_a_unit_must_take_is_load_and_the_rest_is_dispatched(
    tmp_path, client, limits, gencost, load_mw, cost
):
    case = two_buses(tmp_path, gen=f"2 0 0 0 0 1 100 1 {limits}", gencost=gencost)
    assert case.system.buses[1].load_mw == pytest.approx(load_mw)
    assert cheapest(client, case)[0] == pytest.approx(cost, abs=1e-3)
    assert case.notes
    assert all(note.endswith(": G2_2.") for note in case.notes)


def test_what_is_left_out_is_listed_only_if_the_case_uses_it(tmp_path):
    assert two_buses(tmp_path, more="mpc.dclinecost = []; mpc.bus_name = {'a'; 'b'};").notes == ()
    more = """mpc.gen = [1 0 0 9 -9 1 100 1 400 0 0 50 0 0 0 0 0 0 20 0 0.5];
    mpc.gencost = [2 100 0 2 10 0; 2 0 0 2 1 0];
    mpc.bus = [1 3 0 0 0 0 1; 2 3 150 0 0 0 1; 3 5 0 0 0 0 1];
    mpc.genfuel = {'ng'; 'ng'};
    mpc.if.lims = [1 -5 5]; mpc.dclinecost = [2 0 0 2 1 0]; mpc.A = [0 0 0 1];"""
    notes = " ".join(two_buses(tmp_path, line(rate_b=7), line(status=-1), more=more).notes)
    for part in (
        "capability curves, ramp rates, participation factors (APF), start-up",
        "costs of reactive power, short-term ratings (RATE_B)",
        "A, dclinecost, if.lims",
        "reference buses are left out: 1, 2",
        "taken as type 2: 3",
        "above 0: L1-2_2",
        "2 names for 1 generators",
    ):
        assert part in notes
