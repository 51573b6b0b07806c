import json
import re
import subprocess
import sys

import pytest

from tests.support.checks import digits
from tests.support.commands import ROOT, gridrisk, gridrisk_json, write_folder
from tests.support.systems import MATPOWER, RTS_GMLC
from tests.support.wind import REGINA, simulate


@pytest.fixture
def case30(tmp_path):
    """At 70% load, with a farm at bus 22 that is forecast at 20 MW."""
    folder = write_folder(
        tmp_path / "case",
        generators="name,bus,capacity_mw,profile | W,22,50,wind",
        profiles="hour,wind | 1,0.4",
    )
    (folder / "case30.m").write_text((MATPOWER / "case30.m").read_text())
    return (folder, "--peak-mw", 0.7 * 189.2)


def test_wpcr_conditional(remote):
    flags = [
        "--site",
        "regina",
        "--mean-speed",
        19.52,
        "--speed-sd",
        10.99,
        "--initial-speed",
        30,
        "--lead-hours",
        "1,4",
        "--risk",
        "0.2,0.4",
    ]
    result = gridrisk_json("wpcr", *flags, *remote)["wpcr"]
    assert [
        (each["lead_hours"], each["risk"], each["committed_fraction"]) for each in result["commitments"]
    ] == [
        (1, 0.2, digits("0.0992")),
        (1, 0.4, digits("0.1510")),
        (4, 0.2, digits("0.0409")),
        (4, 0.4, digits("0.0994")),
    ]
    assert result["commitment_risks"][0]["shortfall_probability"]["value"] == digits("0.6126")


def test_wpcr_day_ahead_in_metres_per_second(remote):
    done = gridrisk(
        "wpcr",
        "--mean-speed",
        19.52 / 3.6,
        "--speed-sd",
        10.99 / 3.6,
        "--speed-unit",
        "m/s",
        "--lead-hours",
        24,
        "--risk",
        0.5,
        *remote,
    )
    assert re.search(r"normal approximation.*24 +0\.5 +0\.0278", done.stdout, re.DOTALL)
    assert done.stderr == ""


def test_wpcr_fits_and_backtests_from_files(tmp_path, remote):
    rows = " | ".join(
        f"{hour},{35 + 6 * value:.2f}" for hour, value in enumerate(simulate(REGINA, 3000, 1), 1)
    )
    path = write_folder(tmp_path, wind=f"hour,speed | {rows}") / "wind.csv"
    flags = [
        "--history",
        path,
        "--backtest",
        path,
        "--initial-speed",
        "33,36",
        "--now",
        "2024-06-01T09:00",
        "--lead-hours",
        2,
        "--risk",
        0.2,
    ]
    assert re.search(
        r"fitted ARMA.*risk 0\.2 +2 +[\d.]+ +0\.\d+ +0\.(19|20|21)",
        gridrisk("wpcr", *flags, *remote).stdout,
        re.DOTALL,
    )


def test_dispatch_with_scenarios_then_checks_of_its_saved_schedule(tmp_path, case30, remote):
    write_folder(tmp_path, wind="scenario,hour,W | low,1,5 | high,1,35", gale="hour,W | 1,45")
    wind, saved = ("--wind-scenarios", tmp_path / "wind.csv"), tmp_path / "schedule.csv"
    assert gridrisk_json("dispatch", *case30, *wind, "--save", saved, *remote)["dispatch"]["dispatch"][
        "total_cost"
    ] == digits("295.705")
    assert "is secure" in gridrisk("dispatch", *case30, *wind, "--check", saved, *remote).stdout
    text = gridrisk(
        "dispatch", *case30, "--wind-scenarios", tmp_path / "gale.csv", "--check", saved, *remote, status=3
    ).stdout
    assert re.search(
        r"INSECURE in 1 of 1 steps.*branch L10-22 +branch L21-22 +1 +-[\d.]+ +-32\.00 +[\d.]+ +1\d\d\.\d%",
        text,
        re.DOTALL,
    )


def test_no_secure_dispatch_exits_with_3_and_flags_change_the_criterion(remote):
    case = (MATPOWER / "case30.m", "--off", "G1", "--off", "G2")
    assert "What cannot be met" in gridrisk("dispatch", *case, *remote, status=3).stdout
    flags = [
        "--outage",
        "branch",
        "--outage",
        "unit:G13",
        "--exclude-outage",
        "branch:L1-2",
        "--emergency-ratings",
        "--peak-mw",
        90,
    ]
    found = gridrisk_json("dispatch", *case, *flags, *remote)["dispatch"]["dispatch"]
    assert (found["security"]["outage_count"], found["schedule"]["generators"][0]["power_mw"]) == (41, [0])


def test_history_gives_scenarios_that_can_be_read_back(tmp_path, case30, remote):
    write_folder(
        tmp_path,
        past="hour,W forecast,W_actual | "
        + " | ".join(f"{hour},10,{10 + hour % 2 * 5}" for hour in range(1, 501)),
    )
    gridrisk(
        "scenarios",
        *case30,
        "--wind-history",
        tmp_path / "past.csv",
        "--samples",
        2,
        "--save",
        tmp_path / "wind.csv",
        *remote,
    )
    assert (tmp_path / "wind.csv").read_text("utf-8-sig").split() == ["scenario,hour,W", "1,1,25", "2,1,25"]
    assert (
        gridrisk_json("dispatch", *case30, "--wind-scenarios", tmp_path / "wind.csv", *remote)["dispatch"][
            "design_scenarios"
        ]
        == 2
    )


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("scenario,hour,X | 1,1,5", 'wind.csv: the case has no generator "X". Those with a profile: W.'),
        ("scenario,hour,W | 1,1,5 | 1,2,5", "wind.csv: it has 2 steps of 60 minutes, but the case has 1"),
        ("scenario,hour,W | 1,1,500", "wind.csv row 1: W is 500 MW, but the farm gives 0 to 50."),
        ("scenario,hour,W,probability | 1,1,5,0.2 | 2,1,5,0.2", "sum to 0.4"),
    ],
)
def test_bad_scenario_files(tmp_path, case30, remote, text, problem):
    path = write_folder(tmp_path, wind=text) / "wind.csv"
    assert problem in gridrisk("dispatch", *case30, "--wind-scenarios", path, *remote, status=2).stderr


def test_a_files_megawatts_are_not_derated_again(tmp_path, remote):
    generators = "name,bus,capacity_mw,units,profile,capacity_profile | W,A,10,4,wind,half"
    case = write_folder(
        tmp_path / "case",
        buses="name | A",
        generators=generators,
        profiles="hour,wind,half | 1,0.4,0.5",
        maintenance="generator,start,hours,units | W,1,1,2",
    )
    path = write_folder(tmp_path, actual="hour,W | 1,18") / "actual.csv"
    [scenario] = gridrisk_json("scenarios", case, "--wind-scenarios", path, "--samples", 1, *remote)[
        "scenarios"
    ]["scenarios"]
    assert scenario["farms"][0]["power_mw"] == [18]


@pytest.mark.slow
def test_a_window_of_a_year(tmp_path, remote):
    whole = gridrisk_json("adequacy", "rts79", "--step-risk", *remote)["adequacy"]["step_risk"][
        "loss_probability"
    ]
    part = gridrisk_json("adequacy", "rts79", "--first-hour", 8425, "--steps", 24, *remote)["adequacy"]
    assert part["indices"]["lolh"]["value"] == pytest.approx(sum(whole[8424:8448]))
    done = gridrisk(
        "dispatch",
        RTS_GMLC,
        "--wind-errors",
        "--first-hour",
        5000,
        "--steps",
        2,
        "--samples",
        50,
        "--json",
        *remote,
        status=3,
    )
    assert json.loads(done.stdout)["dispatch"]["horizon"]["start_time"] == "2020-07-27T07:00:00"


def example(name, remote):
    return subprocess.check_output(
        [sys.executable, ROOT / "clients/examples" / name, *remote], text=True, timeout=120
    )


@pytest.mark.slow
def test_the_day_ahead_example(remote):
    text = example("day_ahead_wpcr.py", remote)
    rows = [list(map(float, each.split())) for each in re.findall(r"(?m)^2030-07-15 \d\d:00:00 (.*)", text)]
    assert len(rows) == 24
    assert all(forecast_mw > total_mw > max(areas_mw) for forecast_mw, total_mw, *areas_mw in rows)
    ours, _, forecast = map(float, re.findall(r"([\d.]+)% broken", text))
    assert (ours, forecast) == (pytest.approx(10, abs=4), pytest.approx(50, abs=10))


@pytest.mark.slow
def test_the_dispatch_example(remote):
    verdicts = re.findall(r"schedule is (\w+)", example("n1_dispatch_check.py", remote))
    assert verdicts == ["insecure", "secure", "secure"]
