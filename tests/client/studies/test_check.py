"""gridrisk check, as an operator runs it: from files, to a fixed schedule and a report."""

import json
import re
from html import unescape

import pandapower
import pytest

from gridrisk_client import read_case
from tests.support.commands import gridrisk, write_folder
from tests.support.systems import MATPOWER, RTS_GMLC

BANK = """\
0, 100.0, 33, 0, 1, 60.0


1,'B1', 230.0,3
2,'B2', 230.0,1
3,'B3', 230.0,1
0 / END OF BUS DATA
3,'1',1,1,1,150,0
0 / END OF LOAD DATA
0 / END OF FIXED SHUNT DATA
1,'1',150,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,300,0
0 / END OF GENERATOR DATA
1,3,'1',0,0.1,0,95,95,95
1,2,'1',0,0.1,0,300,300,300
2,3,'1',0,0.1,0,300,300,300
0 / END OF BRANCH DATA
1,2,3,'1',1,1,1,0,0,2,'bank',1
0,0.1,100,0,0.1,100,0,0.1,100,1.0,0.0
1.0,0,0,300,300,300
1.0,0,0,300,300,300
1.0,0,0,300,300,300
0 / END OF TRANSFORMER DATA
Q
"""


@pytest.fixture
def run(remote, tmp_path):
    """In a folder with a case of three lines, of which one is out for the last two of four hours."""
    write_folder(
        tmp_path / "case",
        buses="name,load_mw,profile | A,0, | B,150,load",
        generators="name,bus,capacity_mw,min_mw | cheap,A,300,0 | dear,B,300,0 | idle,B,300,20",
        branches="name,from_bus,to_bus,reactance_pu,rating_mw | "
        + " | ".join(f"{name},A,B,0.1,100" for name in ("north", "south", "<b>west</b>")),
        maintenance="branch,start,hours | south,2030-03-05 08:00,2",
        profiles="timestamp,load | " + " | ".join(f"2030-03-05 0{hour}:00,1" for hour in range(6, 10)),
    )
    write_folder(
        tmp_path, day="hour,cheap,dear,idle | " + " | ".join(f"{hour},150,0,0" for hour in range(1, 5))
    )

    def run(*words, status=0, case="case"):
        schedule = ("--schedule", "day.csv") * (case == "case" and "--schedule" not in words)
        return gridrisk("check", case, *schedule, *words, *remote, status=status, cwd=tmp_path)

    return run


def test_a_planned_outage_makes_two_hours_insecure_and_the_fix_checks_as_secure(run, tmp_path):
    result = json.loads(run("--json", status=3).stdout)["check"]
    assert (result["secure"], result["insecure_steps"], result["lost_load"]) == (False, [2, 3], [])
    first = {name: result["violations"][0][name] for name in ("step", "contingency", "element", "limit_mw")}
    element = {"kind": "COMPONENT_KIND_BRANCH", "name": "north"}
    assert first == {"step": 2, "contingency": "<b>west</b>", "element": element, "limit_mw": 100}
    printed = run("--fix", "fixed.csv").stdout
    assert printed.startswith("After moving 200 MWh, the schedule is secure against 6 contingencies")
    assert re.search(r"unit dear +branch \S+ after losing \S+ +5 March, 08:00 +0.00 +50.00 +\+50.00", printed)
    assert run("--schedule", "fixed.csv").stdout.startswith("The schedule is secure")


def test_the_flags_of_a_fix(run, tmp_path):
    assert "The fix moves nothing" in run("--fix", "fixed.csv", "--lock", "dear", status=3).stdout
    assert "unit idle, start" in run("--fix", "fixed.csv", "--lock", "dear", "--may-start").stdout
    write_folder(tmp_path, offers="name,up_price_per_mwh,down_price_per_mwh | cheap,,-10 | dear,50,")
    assert ", at a cost of 4,000, " in run("--fix", "fixed.csv", "--offers", "offers.csv").stdout
    assert "need --fix FILE" in run("--may-start", status=2).stderr


@pytest.mark.parametrize(
    "flag",
    [
        "max-lost-load-mw",
        "max-shortfall-mw",
        "max-loss-fraction",
        "response-minutes",
        "corrective-minutes",
        "risk",
        "max-voltage-change-pu",
        "loss-fraction",
        "excess-price-per-mwh",
    ],
)
def test_each_number_reaches_its_own_field(run, flag):
    refusal = run("--fix", "fixed.csv", "--ac", f"--{flag}=-1", status=2).stderr
    assert re.search(rf"(?<![\w])({flag.replace('-', '_')}|--{flag})\b", refusal)
    assert "-1" in refusal


def test_corrective_action_and_ac_flows_change_the_answer(run):
    assert run("--corrective-minutes", 10).stdout.startswith("The schedule is secure")
    run("--corrective-minutes", 10, "--restore-normal-ratings", status=3)
    assert "MVA" not in run(status=3).stdout
    assert "MVA" in run("--ac", status=3).stdout


def test_a_branch_that_is_out_now_returns_in_time(run):
    result = json.loads(run("--out", "north,hours=2", "--each", "branch", "--json", status=3).stdout)["check"]
    assert result["insecure_steps"] == [0, 2, 3]


def test_lists_of_contingencies_and_of_what_matters(run, tmp_path):
    write_folder(
        tmp_path,
        tower="contingency,kind,name | tower,branch,north | tower,branch,south",
        known="name,accepted_mw | <b>west</b>,160",
        wrong="contingency,kind,name | tower,branch,north | tower,branch,sooth",
    )
    assert "in 4 of 4 steps: losing tower takes" in run("--contingencies", "tower.csv", status=3).stdout
    assert "1 element are accepted" in run("--contingencies", "tower.csv", "--monitor", "known.csv").stdout
    assert re.search(r"wrong.csv row 2.*sooth.*south", run("--contingencies", "wrong.csv", status=2).stderr)


@pytest.mark.slow
def test_the_report_has_the_date_the_pictures_and_every_violation(run, tmp_path):
    write_folder(
        tmp_path, day="hour,cheap,dear,idle | " + " | ".join(f"{hour},310,0,0" for hour in range(1, 5))
    )
    words = "--max-loss-fraction", "1", "--report", "page.html"
    count = len(json.loads(run(*words, "--json", status=3).stdout)["check"]["violations"])
    page = (tmp_path / "page.html").read_text()
    assert "<b>west" not in page
    assert "From 5 March 2030, 06:00" in page
    assert "<h1>The schedule is insecure in 4 of 4 steps" in page
    assert re.findall(r'<img alt="(.*?)"', page) == ["Loadings by element and hour", "The network"]
    table = unescape(page).partition("Every violation")[2]
    assert table.count("<tr>") - 1 == count > 12
    assert f"and {count - 12} more" in run(*words, status=3).stdout


def test_a_three_winding_transformer_trips_whole_in_the_files_own_dispatch(run, tmp_path):
    (tmp_path / "bank.raw").write_text(BANK)
    printed = run("--each", "branch", case="bank.raw", status=3).stdout
    assert printed.startswith(
        "The schedule is insecure: losing T1-2-3 takes branch L1-3 to 100 MW against a limit of 95."
    )
    (tmp_path / "one.con").write_text(
        "CONTINGENCY 'w'\nOPEN THREEWINDING AT BUS 2 TO BUS 1 TO BUS 3\nEND\nEND\n"
    )
    assert "is secure against 1 contingency" in run("--contingencies", "one.con", case="bank.raw").stdout


@pytest.mark.slow
def test_pandapowers_limit_after_a_contingency(run, tmp_path):
    net = pandapower.create_empty_network()
    near, far = pandapower.create_buses(net, 2, 100 / 3**0.5)
    pandapower.create_ext_grid(net, near)
    pandapower.create_load(net, far, 120)
    for _ in range(2):
        pandapower.create_line_from_parameters(net, near, far, 1, 0.01, 0.3, 0, 1)
    for percent, status in ((130, 0), (110, 3)):
        net.line["max_loading_percent_nminus1"] = percent
        pandapower.to_json(net, str(tmp_path / "net.json"))
        assert f"120.00  {percent}.00" in run("--each", "branch", case="net.json", status=status).stdout


@pytest.mark.slow
def test_a_public_grid_with_its_own_list_of_contingencies(run):
    words = "--contingencies", MATPOWER / "contab_ACTIVSg2000.m", "--json"
    listed, every = (
        json.loads(run(*own, case=MATPOWER / "case_ACTIVSg2000.m", status=3).stdout)["check"]
        for own in (words, ["--json"])
    )
    assert listed["contingency_count"] == 3622
    assert listed["violations"][0]["power_mw"] == every["violations"][0]["power_mw"]
    assert listed["losses_mw"] == pytest.approx([1615.53])


@pytest.mark.slow
def test_rts_gmlc_brings_its_ramps_with_no_flag(run, tmp_path):
    system = read_case(RTS_GMLC).system
    names = [
        each.name
        for each in (*system.generators, *system.branches)
        if not (getattr(each, "profile", "") or getattr(each, "reactance_pu", 0))
    ]
    rows = (
        ",".join([str(hour), *("350" if name == "123_STEAM_3" and hour == 2 else "0" for name in names)])
        for hour in (1, 2)
    )
    write_folder(tmp_path, jump=" | ".join(["hour," + ",".join(names), *rows]))
    result = json.loads(
        run("--steps", "2", "--schedule", "jump.csv", "--json", case=RTS_GMLC, status=3).stdout
    )["check"]
    [ramp] = [each for each in result["violations"] if each["limit"] == "LIMIT_KIND_RAMP"]
    assert (ramp["element"]["name"], ramp["power_mw"], ramp["limit_mw"]) == ("123_STEAM_3", 350, 240)


def test_a_folder_with_a_stray_column_like_a_newer_one_still_opens(tmp_path):
    case = read_case(
        write_folder(tmp_path, buses="name | A", generators="name,bus,capacity_mw,slack | g,A,5,x")
    )
    assert case.notes == (
        'generators.csv: column "slack" is not known, and is left out. Did you mean is_slack?',
    )


@pytest.mark.parametrize(
    ("now_mw", "first_mw", "committed", "status"),
    # Three units may stop from their minimum while the fourth ramps, which is a fall of 140 MW.
    [(300, 70, None, 3), (210, 70, None, 0), (400, 100, 1, 3), (100, 100, None, 0)],
)
def test_a_generator_of_several_units_ramps_from_its_whole_present_output(
    run, tmp_path, now_mw, first_mw, committed, status
):
    generators = "name,bus,capacity_mw,units,min_mw,ramp_mw_per_hour | plant,A,100,4,40,20 | other,A,900,2,0,"
    write_folder(tmp_path / "one", buses="name,load_mw | A,200", generators=generators)
    write_folder(tmp_path, now=f"name,output_mw | plant,{now_mw}", on=f"hour,plant | 1,{committed}")
    write_folder(tmp_path, day=f"hour,plant,other | 1,{first_mw},{200 - first_mw}")
    flags = ("--schedule", "day.csv", "--state", "now.csv", *("--commitment", "on.csv") * bool(committed))
    assert (f"must ramp by {first_mw - now_mw} MW" in run(*flags, case="one", status=status).stdout) == bool(
        status
    )


def test_a_fixed_schedule_tells_a_store_from_a_generator_of_its_name(run, tmp_path):
    write_folder(tmp_path / "case", storage="name,bus,power_mw,energy_mwh,initial_fraction | dear,B,20,100,1")
    run("--fix", "fixed.csv")
    assert (tmp_path / "fixed.csv").read_text("utf-8-sig").startswith("hour,cheap,dear,idle,store dear\n")
    assert run("--schedule", "fixed.csv").stdout.startswith("The schedule is secure")
