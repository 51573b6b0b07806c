"""--now, --step-minutes and --state, and files that are matched by their times."""

import json
import re
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridrisk_client import Case, Conventions, read_case, read_schedule, v1
from gridrisk_client.studies.outlook.pictures import pictures
from tests.support.commands import gridrisk, gridrisk_json, write_folder
from tests.support.systems import RTS_GMLC

LOADS_MW = [100, 120, 140, 160, 180, 150]


def by_time(header, rows):
    return f"timestamp,{header} | " + " | ".join(
        f"2024-07-15 0{hour}:00,{row}" for hour, row in enumerate(rows)
    )


@pytest.fixture
def day(tmp_path):
    return write_folder(
        tmp_path / "day",
        buses="name,load_mw,profile | A,0, | B,1,load",
        generators="name,bus,capacity_mw,units,cost_per_mwh,forced_outage_rate,mttr_hours | coal,A,100,2,10,0.05,20 | gas,B,300,1,50,0.05,20",
        branches="name,from_bus,to_bus,reactance_pu,rating_mw | one,A,B,0.1,200 | two,A,B,0.1,200 | three,A,B,0.1,60",
        profiles=by_time("load", LOADS_MW),
    )


def dispatch(remote, *flags):
    return gridrisk_json("dispatch", *flags, "--outage", "branch:one", *remote)["dispatch"]["dispatch"]


def test_now_starts_at_the_next_step_and_leads_count_from_it(day, remote):
    by_clock = gridrisk_json("outlook", day, "--now", "2024-07-15T02:20", *remote)["outlook"]
    by_hand = gridrisk_json("outlook", day, "--first-hour", 4, "--first-lead-hours", 40 / 60, *remote)[
        "outlook"
    ]
    assert by_clock == by_hand
    later = gridrisk_json("outlook", day, "--now", "2024-07-14T12:00", "--first-hour", 5, *remote)["outlook"]
    assert [each["lead_hours"] for each in later["steps"]] == [16, 17]


def test_results_and_warnings_name_times(day, tmp_path, remote):
    flags = ("--now", "2024-07-15T03:10", "--step-minutes", 30)
    text = gridrisk("outlook", day, *flags, "--off", "gas", "--risk", 0.005, *remote, status=3).stdout
    assert text.startswith("The riskiest time is 15 July, 05:30,")
    assert "in 3 of 5 steps, on 15 July, 04:30, 05:00, 05:30." in text
    short = (
        write_folder(
            tmp_path, short=by_time("coal,gas", [f"{mw / 2},{mw / 2 - 30 * (mw == 180)}" for mw in LOADS_MW])
        )
        / "short.csv"
    )
    done = gridrisk("dispatch", day, *flags, "--check", short, "--outage", "branch", *remote, status=3)
    assert "in the step at 15 July, 04:00" in done.stderr
    assert re.search(r"15 July, 04:30 .* insecure", done.stdout)
    assert (
        "The riskiest hour is "
        in gridrisk("outlook", "rbts", "--first-hour", 100, "--steps", 2, *remote).stdout
    )


def test_times_are_those_of_the_time_zone(day, remote):
    flags = ("--now", "2024-07-15T01:20Z", "--steps", 1)
    text = gridrisk("outlook", day, *flags, "--time-zone", "Europe/Paris", *remote).stdout
    assert re.search(r"Time, UTC\+02:00.*15 July, 04:00", text, re.DOTALL)
    assert (
        "the case's times have none. Give --time-zone."
        in gridrisk("outlook", day, *flags, *remote, status=2).stderr
    )


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        (("--now", "2024-07-15T05:00"), "the case's last step starts at 2024-07-15 05:00"),
        (("--now", "noon"), "it must be a time such as"),
        (("--now", "2024-07-15T02:20", "--first-hour", 2), "which is not after --now"),
        (("--now", "2024-07-15T02:20", "--first-lead-hours", 2), "give one"),
        (("--step-minutes", 0), "it must be from 1 to 1440"),
        (("--step-minutes", 6.66), "in whole seconds"),
        (("--now", "2022-07-15T02:20"), "over a year before the first step"),
        (("--step-minutes", 720), "the case lasts 360 minutes"),
    ],
)
def test_a_present_that_does_not_fit_is_refused(day, remote, flags, problem):
    assert problem in gridrisk("outlook", day, *flags, *remote, status=2).stderr


def test_another_step_keeps_the_energy(day, remote):
    for minutes, steps in ((60, 6), (15, 24), (90, 4)):
        found = dispatch(remote, day, "--step-minutes", minutes, "--off", "coal")
        assert (len(found["step_costs"]), found["total_cost"]) == (steps, pytest.approx(50 * sum(LOADS_MW)))


@pytest.mark.parametrize("saved_at", [(), ("--now", "2024-07-15T00:30")])
def test_a_saved_schedule_and_a_days_commitment_serve_any_window(day, tmp_path, remote, saved_at):
    on = write_folder(tmp_path, on=by_time("coal", [2, 2, 2, 1, 0, 2])) / "on.csv"
    dispatch(remote, day, *saved_at, "--commitment", on, "--save", tmp_path / "plan.csv")
    flags = (
        "--now",
        "2024-07-15T03:20",
        "--step-minutes",
        15,
        "--steps",
        4,
        "--commitment",
        on,
        "--check",
        tmp_path / "plan.csv",
    )
    found = gridrisk_json("dispatch", day, *flags, "--outage", "branch:one", *remote)["security_check"]
    assert found["imbalance_mw"] == [0] * 4
    assert found["flows"][0]["power_mw"] == pytest.approx([100 / 3, 100 / 3, 0, 0])
    refused = gridrisk("outlook", day, "--step-minutes", 120, "--commitment", on, *remote, status=2).stderr
    assert "on.csv row 4: coal changes within a step" in refused


@given(st.sampled_from([5, 15, 60]), st.sampled_from([5, 20, 60, 90]), st.integers(0, 24), st.integers(1, 4))
def test_each_step_takes_the_mean_of_the_minutes_that_it_covers(tmp_path_factory, own, minutes, late, steps):
    start, values = datetime(2024, 1, 1, 22), np.arange(480 // own) ** 2
    rows = " | ".join(f"{start + timedelta(minutes=at * own)},{value}" for at, value in enumerate(values))
    path = write_folder(tmp_path_factory.getbasetemp(), plan=f"timestamp,unit | {rows}") / "plan.csv"
    horizon = {
        "steps": steps,
        "step_minutes": minutes,
        "start_time": (start + timedelta(minutes=5 * late)).isoformat(),
    }
    [found] = read_schedule(path, Case(v1.System(horizon=horizon))).generators
    by_minute = values.repeat(own)[5 * late :][: steps * minutes]
    assert list(found.power_mw) == pytest.approx(by_minute.reshape(steps, -1).mean(axis=1).tolist())


def test_a_file_that_ends_too_soon_is_refused(day, tmp_path, remote):
    on = write_folder(tmp_path, on=by_time("coal", [2, 2, 2])) / "on.csv"
    problem = gridrisk("outlook", day, "--first-hour", 2, "--commitment", on, *remote, status=2).stderr
    assert "on.csv: it covers 2 h from 2024-07-15 01:00:00, but the case goes on for 5." in problem


def test_a_state_says_what_the_flags_and_the_case_would(day, tmp_path, remote):
    write_folder(day, storage="name,bus,power_mw,energy_mwh | battery,B,50,80")
    generators = "name,bus,capacity_mw,units,ramp_mw_per_hour,forced_outage_rate,mttr_hours{} | coal,A,100,2,30,0.05,20{} | gas,B,300,1,60,0.05,20{}"
    write_folder(day, generators=generators.format("", "", ""))
    table = "name,output_mw,out,return_time,stored_mwh | coal,70,1,2024-07-15 03:50, | gas,20,no,, | two,,yes,, | battery,,,,20"
    state = write_folder(tmp_path, state=table) / "state.csv"
    run = ("--now", "2024-07-15T01:20", "--network", "--seed", 1, "--samples", 500, *remote)
    by_state = gridrisk_json("outlook", day, "--state", state, *run)["outlook"]
    write_folder(day, generators=generators.format(",initial_mw", ",70", ",20"))
    flags = ("--out", "coal,units=1,hours=2.5", "--out", "two", "--store-level", "battery=0.25")
    assert by_state == gridrisk_json("outlook", day, *flags, *run)["outlook"]
    assert by_state["steps"][0]["planned_margin_mw"] == pytest.approx((70 + 20) + (20 + 40) - 140)


def test_a_unit_that_has_tripped_has_no_ramp_to_follow(day, tmp_path, remote):
    generators = "name,bus,capacity_mw,cost_per_mwh,ramp_mw_per_hour,initial_mw | coal,A,200,10,30,100 | gas,B,300,50,,"
    write_folder(day, generators=generators)
    state = write_folder(tmp_path, state="name,return_hours | coal,3") / "state.csv"
    found = dispatch(remote, day, "--steps", 4, "--state", state)
    assert found["schedule"]["generators"][0]["power_mw"] == pytest.approx([0, 0, 30, 60])
    assert dispatch(remote, day, "--steps", 2, "--out", "coal")["total_cost"] == pytest.approx(50 * 220)


def test_a_branch_or_store_that_is_out_carries_nothing_in_a_dispatch(day, remote):
    write_folder(day, storage="name,bus,power_mw,energy_mwh,initial_fraction | battery,B,50,80,1")
    flags = ("--steps", 2, "--with-storage", "--out", "two,hours=2", "--out", "battery,hours=2")
    done = gridrisk("dispatch", day, *flags, "--outage", "branch:one", "--json", *remote)
    # With one and two out, three carries all that comes from coal. Two is back for the second step.
    costs = json.loads(done.stdout)["dispatch"]["dispatch"]["step_costs"]
    assert costs == pytest.approx([10 * 60 + 50 * 40, 10 * 120])
    assert "these stay out throughout: battery" in done.stderr


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        (
            "name,out | col,yes",
            'row 1 (col): the case has no generator, branch or store of that name. Did you mean "coal"?',
        ),
        ("name,out | coal,3", "it must be yes, no, or a number of units up to 2"),
        ("name,output_mw,out | coal,180,1", "the units that are not out give 0 to 100"),
        ("name,return_time | coal,2024-07-14 12:00", "its return is 11 h before the present"),
        ("name,out,return_hours | coal,no,2", "it is not out"),
        ("name,stored_mwh | coal,2", "only a store or a reservoir has a level"),
        ("name,out | coal,1 | coal,2", "row 2 (coal): it has a row already"),
        ("name,outptu_mw | coal,1", "Did you mean output_mw?"),
    ],
)
def test_a_bad_state_is_refused_at_its_row(day, tmp_path, remote, table, problem):
    state = write_folder(tmp_path, state=table) / "state.csv"
    assert problem in gridrisk("outlook", day, "--state", state, *remote, status=2).stderr


@pytest.mark.slow
def test_rts_gmlcs_own_history_is_read_at_the_present(remote):
    flags = ("--wind-errors", "--now", "2020-07-15T04:00", "--lead-hours", 1)
    found = gridrisk_json("wpcr", RTS_GMLC, *flags, *remote)["wpcr"]
    real_time = next(RTS_GMLC.glob("**/REAL_TIME_wind.csv")).read_text().splitlines()[1:]
    rows = np.loadtxt(real_time[12 * (24 * 196 + 4) :][:12], delimiter=",")
    assert found["present_power_mw"] == pytest.approx(rows[:, 4:].sum(axis=1).mean())
    assert [each["name"] for each in found["areas"]] == ["1", "3"]


@pytest.mark.parametrize(
    ("flags", "reach_mw"),
    [(("--now", "2024-07-15T03:55"), 5), (("--now", "2024-07-15T02:30", "--first-hour", 5), 90)],
)
def test_a_dispatch_ramps_from_the_state_for_as_long_as_the_lead(day, tmp_path, remote, flags, reach_mw):
    write_folder(
        day,
        generators="name,bus,capacity_mw,cost_per_mwh,ramp_mw_per_hour | coal,A,200,10,60 | gas,B,300,50,",
    )
    state = write_folder(tmp_path, state="name,output_mw | coal,0") / "state.csv"
    found = dispatch(remote, day, *flags, "--steps", 1, "--state", state)
    assert found["schedule"]["generators"][0]["power_mw"] == pytest.approx([reach_mw])


def test_a_days_plan_is_short_of_what_has_tripped(day, tmp_path, remote):
    plan = write_folder(tmp_path, plan=by_time("coal,gas", [f"{mw},0" for mw in LOADS_MW])) / "plan.csv"
    flags = (
        "--now",
        "2024-07-15T02:30",
        "--check",
        plan,
        "--outage",
        "branch:one",
        "--out",
        "coal,units=1,hours=2",
    )
    done = gridrisk("dispatch", day, *flags, "--json", *remote, status=3)
    assert json.loads(done.stdout)["security_check"]["imbalance_mw"] == [60, 80, 0]
    assert "checked without what they cannot give: coal" in done.stderr
    assert (
        "first_lead_hours"
        not in gridrisk("dispatch", day, *flags[:2], "--outage", "branch:one", *remote).stderr
    )


def test_times_follow_the_clocks_change(day, remote):
    times = pd.date_range("2024-03-30", periods=72, freq="h", tz="Europe/Paris")
    write_folder(day, profiles="timestamp,load | " + " | ".join(f"{each.isoformat()},100" for each in times))
    for flags in (("--first-hour", 38, "--time-zone", "Europe/Paris"), ("--now", "2024-03-31T13:20+02:00")):
        text = gridrisk("outlook", day, *flags, "--steps", 1, *remote).stdout
        assert text.startswith("The riskiest time is 31 March, 14:00 UTC+02:00,")


def test_a_days_file_of_end_stamps_is_not_shifted_where_a_window_starts_on_its_first(tmp_path):
    path = (
        write_folder(tmp_path, plan="timestamp,unit | 2024-01-01 01:00,10 | 2024-01-01 02:00,20") / "plan.csv"
    )
    system = v1.System(horizon={"steps": 1, "start_time": "2024-01-01T01:00"})
    [found] = read_schedule(path, Case(system, conventions=Conventions(stamps="end"))).generators
    assert found.power_mw == [20]


def test_pictures_name_times(day, client):
    case = read_case(day).as_of(datetime(2024, 7, 15, 0, 20)).in_steps_of(30)
    study = case.study(outlook={})
    [axes] = next(pictures(study, client.evaluate(study).message.outlook)).figure().axes
    names = dict(zip(axes.get_xticks(), (each.get_text() for each in axes.get_xticklabels()), strict=True))
    assert (names[1], names[3]) == ("01:00\n15 July", "03:00\n15 July")
