"""The commands of an operator's day: an outlook, and a dispatch over time."""

import json
import math
import re
import subprocess
import sys

import pandas as pd
import pytest

from gridrisk_client import InputError, read_case, read_commitment, read_result, read_rts_gmlc, v1, write_case
from tests.support.commands import ROOT, gridrisk, gridrisk_json, write_folder
from tests.support.systems import RTS_GMLC, one_bus, unit


@pytest.fixture
def day(tmp_path):
    return write_folder(
        tmp_path / "day",
        buses="name,load_mw,profile | town,1,load",
        generators="name,bus,capacity_mw,units,mttf_hours,mttr_hours,cost_per_mwh,ramp_mw_per_hour,initial_mw"
        " | coal,town,100,1,950,50,10,20,40 | gas,town,30,2,90,10,30,,",
        profiles="hour,load | 1,40 | 2,90 | 3,120",
    )


def with_battery(folder):
    return write_folder(
        folder, storage="name,bus,power_mw,energy_mwh,initial_fraction,final_fraction | cells,town,10,20,0,0"
    )


def up(hours, mttf_hours, mttr_hours, *, is_out=False):
    rate, left = mttr_hours / (mttf_hours + mttr_hours), math.exp(-hours * (1 / mttf_hours + 1 / mttr_hours))
    return (1 - rate) * (1 - left) if is_out else 1 - rate * (1 - left)


def chances(*flags):
    return [each["lolp"]["value"] for each in gridrisk_json("outlook", *flags)["outlook"]["steps"]]


def test_outlook_with_a_commitment_and_a_unit_that_is_out(remote, day, tmp_path):
    write_folder(tmp_path, on="hour,Gas | 1,off | 2,on | 3,1")
    # In the second hour the coal reaches only 80 MW, so it needs one of the gas units.
    second = 1 - up(2, 950, 50) * (1 - (1 - up(2, 90, 10)) ** 2)
    assert chances(day, "--commitment", tmp_path / "on.csv", *remote) == pytest.approx(
        [1 - up(1, 950, 50), second, 1 - up(3, 950, 50) * up(3, 90, 10)]
    )
    assert chances(day, "--out", "coal", "--first-lead-hours", 5, *remote)[1] == pytest.approx(
        1 - up(6, 950, 50, is_out=True)
    )
    assert chances(day, "--out", "gas,hours=2.5,units=1", "--off", "coal", *remote)[0] == pytest.approx(1)
    # Back for half an hour, it gives 10 MW, and the gas 60.
    assert chances(day, "--out", "coal,hours=1.5", *remote)[1] == pytest.approx(1)
    assert chances(day, "--out", "coal,hours=1.5", "--off", "gas", "--first-lead-hours", 4, *remote)[
        0
    ] == pytest.approx(1 - up(2.5, 950, 50))


def test_outlook_exits_with_3_above_the_risk_and_reports_its_fan(remote, day, tmp_path):
    assert "No step is above the risk" in gridrisk("outlook", day, "--risk", 0.1, *remote).stdout
    flags = (
        "--risk",
        0.003,
        "--load-error",
        0.02,
        "--load-error-correlation",
        0.5,
        "--report",
        tmp_path / "a.html",
        "--output",
        tmp_path / "tables",
    )
    done = gridrisk("outlook", day, *flags, *remote, status=3)
    assert "ABOVE THE RISK of 0.003 in 1 of 3 steps, at hour 3." in done.stdout
    assert '<img alt="The margin over time"' in (tmp_path / "a.html").read_text()
    steps = pd.read_csv(tmp_path / "tables/steps.csv")
    assert (list(steps.above_risk), list(steps.further_reserve_mw > 0)) == ([False, False, True],) * 2


def test_a_stores_level_is_given_on_the_command_line(remote, day):
    flags = (
        with_battery(day),
        "--off",
        "gas",
        "--off",
        "coal",
        "--samples",
        10,
        "--seed",
        1,
        "--no-importance-sampling",
        *remote,
    )
    steps = gridrisk_json("outlook", *flags, "--store-level", "cells=0.75")["outlook"]["steps"]
    assert [each["expected_shortfall_mw"]["value"] for each in steps] == pytest.approx([30, 85, 120])


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        (("--out", "coul"), 'Did you mean "coal"'),
        (("--out", "coal,hours=soon"), "its hours must be a number"),
        (("--out", "gas,units=3"), "units is 3, but it has 2"),
        (("--store-level", "cells=50"), "NAME=FRACTION, from 0 to 1"),
    ],
)
def test_bad_flags(remote, day, flags, text):
    assert text in gridrisk("outlook", with_battery(day), *flags, *remote, status=2).stderr


def test_a_name_that_two_kinds_share_needs_its_kind(remote, day):
    write_folder(day, storage="name,bus,power_mw,energy_mwh | gas,town,10,20")
    assert (
        "write generator:gas or store:gas"
        in gridrisk("outlook", day, "--out", "gas", *remote, status=2).stderr
    )
    assert chances(day, "--out", "generator:gas,hours=9", "--method", "exact", *remote)[2] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (
            "hour,gas | 1,1 | 2,3 | 3,0",
            'on.csv row 2: gas is "3"; it must be a whole number of units from 0 to 2',
        ),
        ("hour,coal | 1,0.5 | 2,1 | 3,0", 'on.csv row 1: coal is "0.5"; it must be 1 or 0'),
        ("hour,coal,gas | 1,1,1 | 2,,1 | 3,0,1", "on.csv row 2: coal is empty"),
        ("hour,oil | 1,1 | 2,1 | 3,0", 'column "oil" is no generator'),
        ("hour,coal | 1,1 | 2,1", "it has 2 steps of 60 minutes, but the case has 3"),
    ],
)
def test_bad_commitments(day, tmp_path, text, problem):
    with pytest.raises(InputError, match=problem):
        read_commitment(write_folder(tmp_path, on=text) / "on.csv", read_case(day))


def test_a_dispatch_over_time_passes_its_own_check(remote, day, tmp_path):
    flags = (with_battery(day), "--with-storage", "--outage", "store", "--exclude-outage", "store", *remote)
    found = gridrisk_json("dispatch", *flags, "--save", tmp_path / "plan.csv")["dispatch"]["dispatch"]
    assert found["total_cost"] == pytest.approx(10 * (50 + 70 + 90) + 30 * 40)
    assert found["prices"][0]["price_per_mwh"][1:] == pytest.approx([30, 30])
    assert "is secure" in gridrisk("dispatch", *flags, "--check", tmp_path / "plan.csv").stdout
    write_folder(tmp_path, plan="hour,coal,gas,cells | 1,40,0,0 | 2,85,0,5 | 3,100,20,0")
    broken = gridrisk("dispatch", *flags, "--check", tmp_path / "plan.csv", status=3).stdout
    assert re.search(
        r"unit coal, ramp +2 +45.00 +20.00 +MW\nstore cells, energy +2 +-5.00 +0.00 +MWh", broken
    )


def test_a_dispatch_that_cannot_be_followed_says_what_conflicts(remote, day, tmp_path):
    write_folder(tmp_path, on="hour,gas | 1,0 | 2,0 | 3,2")
    flags = (
        "--commitment",
        tmp_path / "on.csv",
        "--outage",
        "branch",
        "--output",
        tmp_path / "tables",
        *remote,
    )
    done = gridrisk("dispatch", day, *flags, status=3)
    assert re.search(r"The limits that conflict(\n.*)+unit coal, ramp +up +2\n", done.stdout)
    assert "LIMIT_KIND_RAMP" in set(pd.read_csv(tmp_path / "tables/conflicts.csv").limit)


def test_response_minutes(remote, day):
    flags = (day, "--steps", 1, "--outage", "unit:gas", "--off", "coal", "--peak-mw", 75, "--json", *remote)
    write_folder(
        day,
        generators="name,bus,capacity_mw,units,cost_per_mwh,ramp_mw_per_hour | coal,town,1,1,1,1 | gas,town,30,2,30,60",
    )
    assert json.loads(gridrisk("dispatch", *flags, "--response-minutes", 15).stdout)["dispatch"]["dispatch"][
        "feasible"
    ]
    [unmet] = json.loads(gridrisk("dispatch", *flags, "--response-minutes", 10, status=3).stdout)["dispatch"][
        "dispatch"
    ]["unmet"]
    assert (unmet["limit"], unmet["excess_mw"]) == ("LIMIT_KIND_RESPONSE", pytest.approx(2.5))


@pytest.mark.slow
def test_rts_gmlc_brings_ramps_and_start_times_only_on_request():
    asked, usual = (
        read_rts_gmlc(RTS_GMLC, ramp_rates=flag, start_times=flag).system for flag in (True, False)
    )
    source = pd.read_csv(RTS_GMLC / "SourceData/gen.csv", index_col=0)
    units = [each for each in asked.generators if not each.profile]
    assert len(units) == 73
    for each in units:
        assert (each.ramp_mw_per_hour, each.start_hours) == (
            60 * source["Ramp Rate MW/Min"][each.name],
            source["Start Time Cold Hr"][each.name],
        )
        each.ClearField("ramp_mw_per_hour")
        each.ClearField("start_hours")
    assert asked == usual


@pytest.mark.slow
def test_the_morning_routine(remote, day, tmp_path):
    def routine(*arguments):
        return subprocess.check_output(
            [sys.executable, ROOT / "clients/examples/morning_routine.py", *arguments, *remote],
            text=True,
            timeout=120,
        )

    assert re.search(r"Hour 18: risk 0.0\d+, add [1-9]\d+ MW", routine())
    write_folder(tmp_path, plan="hour,coal,gas | 1,40,0 | 2,90,0 | 3,100,20", on="hour,gas | 1,0 | 2,0 | 3,2")
    assert "3 insecure hours, 1 broken ramps" in routine(day, tmp_path / "plan.csv", tmp_path / "on.csv")
    said = routine(day, tmp_path / "plan.csv", tmp_path / "on.csv", "--out", "coal")
    assert "counts on coal, which is out" in said
    assert "3 hours above a risk" in said


def test_one_weather_year_keeps_the_scale_of_all(remote, tmp_path):
    system = one_bus([50, 60], unit("coal", 100), peak_load_mw=160)
    system.weather_years.extend([v1.WeatherYear(name="mild"), v1.WeatherYear(name="cold")])
    system.profiles.add(name=system.profiles[0].name, weather_year="cold", values=[70, 80])
    write_case(system, tmp_path / "case")
    for year, margins_mw in (("mild", [0, -20]), ("cold", [-40, -60])):
        gridrisk(
            "outlook", tmp_path / "case", "--weather-year", year, "--output", tmp_path / "found.json", *remote
        )
        steps = read_result(tmp_path / "found.json").message.outlook.steps
        assert [each.planned_margin_mw for each in steps] == pytest.approx(margins_mw)
    with pytest.raises(InputError, match='no weather year "wet"; it has mild, cold'):
        read_case(tmp_path / "case").in_weather_year("wet")
