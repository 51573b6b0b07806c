"""The nearest secure schedule, and corrective action, on systems that can be worked out by hand."""

import numpy as np
import pytest
from scipy.stats import norm

from gridrisk import v1
from gridrisk_client import read_case
from tests.support.plain_check import BRANCH, UNIT, lose
from tests.support.systems import MATPOWER, add_scenarios
from tests.support.two_buses import check, found, two_buses

LINES = {"contingency_kinds": [BRANCH]}


def fixed(client, system, generators=None, *, fix=None, **fields):
    """Also holds that checking the fixed schedule gives the same verdict."""
    result = check(client, system, generators, fix=v1.Fix(**fix or {}), **fields)
    answer = result.message.check
    fields = {name: value for name, value in fields.items() if name not in ("links", "stores")}
    again = check(client, system, schedule=answer.fix.schedule, **fields).message.check
    assert (again.secure, again.insecure_steps, len(again.violations)) == (
        answer.secure,
        answer.insecure_steps,
        len(answer.violations),
    )
    return result


def schedule(result):
    return {name: values.round(3).tolist() for name, values in result.tables["schedule"].items()}


def reasons(result):
    return [
        (
            each.step,
            each.resource.name,
            each.reason.step,
            bool(each.reason.contingency),
            each.reason.element.name[:1],
        )
        for each in result.message.check.fix.instructions
    ]


def test_a_secure_schedule_is_left_alone(client):
    result = fixed(client, two_buses(150), {"g1": 90.123456789, "g2": 62}, **LINES)
    assert result.answer.startswith("With no move, the schedule is secure")
    assert result.message.check.fix.schedule.generators[0].power_mw == [90.123456789]


def test_wind_is_curtailed(client):
    system = two_buses(200)
    system.generators[0].capacity_factor = 0.4
    result = fixed(client, system, {"g2": 80}, **LINES)
    assert schedule(result) == {"g1": [100], "g2": [100]}
    assert sorted(reasons(result)) == [(0, "g1", 0, True, "L"), (0, "g2", 0, True, "L")]
    assert result.answer.startswith("After moving 40 MWh, the schedule is secure")


def test_the_total_output_is_kept_unless_there_is_a_loss_allowance(client):
    assert schedule(fixed(client, two_buses(150), {"g1": 153, "g2": 0}, **LINES)) == {"g1": [100], "g2": [53]}
    result = fixed(client, two_buses(150), {"g1": 100, "g2": 50}, fix={"loss_fraction": 0.04}, **LINES)
    assert schedule(result) == {"g1": [100], "g2": [56]}


def test_a_short_schedule_is_filled(client):
    result = fixed(client, two_buses(150), {"g1": 100, "g2": 20}, **LINES)
    assert schedule(result) == {"g1": [100], "g2": [50]}
    assert result.message.check.fix.moved_mwh == pytest.approx(30)


def test_a_ramp_calls_for_a_move_in_an_earlier_step(client):
    system = two_buses(1, steps=3)
    system.buses[1].profile = "load"
    system.profiles.add(name="load", values=[90, 90, 150])
    system.generators[1].ramp_mw_per_hour = 20
    result = fixed(client, system, {"g1": [90, 90, 150], "g2": [0, 0, 0]}, **LINES)
    assert schedule(result) == {"g1": [80, 60, 100], "g2": [10, 30, 50]}
    assert {each[2:] for each in reasons(result)} == {(2, True, "L")}


def test_a_store_and_a_link_move_before_units_do(client):
    system = two_buses(150, steps=2)
    system.storage.add(name="cells", bus="B", power_mw=50, energy_mwh=30, initial_fraction=1)
    system.branches.add(name="dc", from_bus="A", to_bus="B", rating_mw=20)
    result = fixed(client, system, {"g1": [150, 150], "g2": [0, 0]}, links={"dc": [0, 0]}, **LINES)
    # The link takes 20 MW in each hour. g1 must still fall by 60 MWh, of which the store gives 30.
    assert (schedule(result)["dc"], sum(schedule(result)["cells"])) == ([20, 20], pytest.approx(30))
    assert result.message.check.fix.moved_mwh == pytest.approx(60 + 30)


def three_units():
    system = two_buses(150)
    system.generators.add(name="g3", bus="B", capacity_mw=30)
    return system


def test_offers_and_locks(client):
    offers = [
        {"name": "g1", "down_price_per_mwh": -10},
        {"name": "g2", "up_price_per_mwh": 50},
        {"name": "g3", "up_price_per_mwh": 20},
    ]
    given = {"g1": 150, "g2": 0, "g3": 0}
    result = fixed(client, three_units(), given, fix={"offers": offers}, **LINES)
    assert schedule(result) == {"g1": [100], "g2": [20], "g3": [30]}
    assert result.message.check.fix.cost == pytest.approx(-500 + 1000 + 600)
    assert schedule(fixed(client, three_units(), given, fix={"offers": offers, "locked": ["g3"]}, **LINES))[
        "g2"
    ] == [50]
    # Each MW over is an excess on both lines, so at 15 for each only g3 is worth moving.
    result = fixed(client, three_units(), given, fix={"offers": offers, "excess_price_per_mwh": 15}, **LINES)
    assert schedule(result) == {"g1": [120], "g2": [0], "g3": [30]}


def test_what_cannot_be_mended_is_listed(client):
    result = fixed(client, three_units(), {"g1": 150, "g2": 0, "g3": 0}, fix={"locked": ["g2"]}, **LINES)
    assert found(result) == {("L1", "L2"): (120, 100), ("L2", "L1"): (120, 100)}
    assert result.answer.startswith("After moving 60 MWh, the schedule is still insecure: losing L")
    result = fixed(client, three_units(), {"g1": 150, "g2": 0, "g3": 0}, fix={"locked": ["g1"]}, **LINES)
    assert result.answer.startswith("The fix moves nothing")


@pytest.mark.parametrize("units_on", [[], [{"generator": "g2", "units": [0]}]])
def test_a_unit_starts_only_if_it_may_and_has_the_time(client, units_on):
    system = two_buses(150, steps=3)
    system.generators[1].MergeFrom(v1.Generator(min_mw=70, start_hours=2, ramp_mw_per_hour=5))
    given = {"g1": [150] * 3, "g2": [0] * 3}
    assert fixed(client, system, given, units_on=units_on, **LINES).message.check.insecure_steps == [0, 1, 2]
    result = fixed(client, system, given, units_on=units_on, fix={"may_start": True}, **LINES)
    assert (schedule(result)["g2"], result.message.check.insecure_steps) == ([0, 70, 70], [0])
    assert [each.step for each in result.message.check.fix.instructions if each.starts] == [1, 2]


@pytest.mark.parametrize(("min_mw", "expected_mw"), [(20, 20), (0, 0.01)])
def test_a_unit_starts_so_that_no_load_is_lost(client, min_mw, expected_mw):
    system = two_buses(90)
    system.generators[1].min_mw = min_mw
    system.generators.add(name="g3", bus="B", capacity_mw=300, min_mw=40)
    off = [{"generator": name, "units": [0]} for name in ("g2", "g3")]
    result = fixed(client, system, {"g1": 90}, units_on=off, fix={"may_start": True})
    assert result.message.check.secure
    assert schedule(result) == {
        "g1": [90 - expected_mw],
        "g2": [expected_mw],
        "g3": [0],
    }


def test_a_unit_is_held_back_so_that_the_others_can_ramp_to_its_loss(client):
    system = two_buses(100, rating_mw=1000)
    system.generators[1].ramp_mw_per_hour = 360
    result = fixed(
        client, system, {"g1": 100, "g2": 0}, response_minutes=10, contingencies=[lose("c", (UNIT, "g1"))]
    )
    assert (schedule(result), reasons(result)[0]) == ({"g1": [60], "g2": [40]}, (0, "g1", 0, True, ""))


def test_the_fix_follows_units_that_stop_at_their_limits(client):
    system = two_buses(300, rating_mw=80, capacity_mw=1000)
    system.generators[1].capacity_mw = 150
    system.generators.add(name="g3", bus="B", capacity_mw=200)
    # Without g3, the lines carry g1 and 1000 / 1150 of g3; or all but 150 MW, once g2 is full.
    result = fixed(client, system, {"g1": 100, "g2": 20, "g3": 180}, contingencies=[lose("c", (UNIT, "g3"))])
    assert result.message.check.secure
    # A MW from g1 to g2 takes a whole MW off the lines, so it is the better move for as long as g1 has any.
    assert result.message.check.fix.moved_mwh == pytest.approx(2 * (100 + 180 / 1.15 - 160), abs=0.01)


def slow_units():
    system = two_buses(180, emergency_rating_mw=130)
    for each in system.generators:
        each.ramp_mw_per_hour = 120
    return system


def test_corrective_action_clears_what_units_can_ramp_in_the_time(client):
    result = check(client, slow_units(), {"g1": 150, "g2": 30}, corrective_minutes=10, **LINES)
    assert "is secure" in result.answer
    assert (
        "150 MW against a limit of 130 until units act, as they must after 2 contingencies" in result.answer
    )
    correction = result.message.check.corrections[0]
    assert [(each.resource.name, round(each.to_mw, 3)) for each in correction.moves] == [
        ("g1", 130),
        ("g2", 50),
    ]
    assert [each.power_mw for each in correction.overloads] == pytest.approx([150])
    assert not check(
        client, slow_units(), {"g1": 150, "g2": 30}, corrective_minutes=9, **LINES
    ).message.check.secure


@pytest.mark.parametrize(
    ("fields", "g1_mw"),
    [
        ({}, 130),
        ({"corrective_minutes": 10}, 130 + 20),
        ({"corrective_minutes": 10, "restores_normal_ratings": True}, 100 + 20),
        ({"corrective_minutes": 30, "restores_normal_ratings": True}, 130),
    ],
)
def test_a_fix_counts_on_corrective_action(client, fields, g1_mw):
    result = fixed(client, slow_units(), {"g1": 180, "g2": 0}, **fields, **LINES)
    assert result.message.check.secure
    assert schedule(result)["g1"] == [g1_mw]


def test_an_accepted_overload_is_fixed_only_beyond_what_is_accepted(client):
    accepted = [{"element": {"kind": BRANCH, "name": name}, "up_to_mw": 125} for name in ("L1", "L2")]
    result = fixed(client, two_buses(150), {"g1": 150, "g2": 0}, monitor={"accepted": accepted}, **LINES)
    assert result.message.check.secure
    assert schedule(result)["g1"] == [125]


def test_a_fix_withstands_given_scenarios(client):
    system = two_buses(150)
    system.generators[1].participation = 0
    system.generators.add(name="farm", bus="B", capacity_mw=100, profile="wind")
    system.profiles.add(name="wind", values=[0.5])
    add_scenarios(system, [{"wind": [each]} for each in (0.2, 0.4, 0.5, 0.6)])
    assert schedule(fixed(client, system, {"g1": 100, "g2": 0}, **LINES)) == {"g1": [70], "g2": [30]}
    assert schedule(fixed(client, system, {"g1": 100, "g2": 0}, risk=0.25, **LINES)) == {
        "g1": [90],
        "g2": [10],
    }


def test_a_fix_brings_the_chance_of_insecurity_below_the_risk(client):
    system = two_buses(100)
    system.generators[1].participation = 0
    error = {"standard_deviation_fraction": 0.05, "hourly_correlation": 0}
    result = fixed(client, system, {"g1": 99, "g2": 1}, load_error=error, settings={"seed": 1}, **LINES)
    assert result.message.check.secure
    assert 0.03 < norm.sf((100 - schedule(result)["g1"][0]) / 5) < 0.1


def test_an_ac_fix_holds_mva(client):
    system = two_buses(150)
    system.buses[1].load_mvar = 40
    system.buses[0].voltage_setpoint_pu = 1
    result = fixed(client, system, {"g1": 150, "g2": 0}, ac=True, **LINES)
    # At 1 pu, 100 MVA is a current of 1 pu, for which the line takes 10 Mvar more.
    assert result.message.check.secure
    assert schedule(result)["g1"] == pytest.approx([np.sqrt(100**2 - 50**2)], abs=0.1)
    result = fixed(client, system, {"g1": 150, "g2": 0}, ac=True, corrective_minutes=10, **LINES)
    assert result.message.check.corrections[0].moves[0].to_mw == pytest.approx(86.6, abs=1)


@pytest.mark.slow
def test_a_grid_that_cannot_be_fully_secured_is_left_a_few_mw_over(client):
    system = read_case(MATPOWER / "case_ACTIVSg2000.m").system
    before = check(client, system).message.check
    after = fixed(client, system).message.check
    worst_mw = [
        sum(each.worst.excess_mw for each in own.by_element if each.violation_count)
        for own in (before, after)
    ]
    assert 0 < worst_mw[1] < min(10, worst_mw[0] / 2)
    assert after.losses_mw == pytest.approx(before.losses_mw, abs=1e-3)


def test_offers_that_would_earn_money_move_no_more_than_is_needed(client):
    offers = [{"name": "g1", "down_price_per_mwh": -40}, {"name": "g2", "up_price_per_mwh": 30}]
    result = fixed(client, two_buses(150), {"g1": 101, "g2": 49}, fix={"offers": offers}, **LINES)
    assert (schedule(result), result.message.check.fix.cost) == (
        {"g1": [100], "g2": [50]},
        pytest.approx(-10),
    )


def test_a_start_that_clears_a_limit_with_room_to_spare_names_that_limit(client):
    system = two_buses(150)
    system.generators[1].min_mw = 70
    result = fixed(client, system, {"g1": 150, "g2": 0}, fix={"may_start": True}, **LINES)
    assert reasons(result) == [(0, "g1", 0, True, "L"), (0, "g2", 0, True, "L")]


def test_a_further_unit_beside_committed_ones_starts_only_where_the_schedule_shows_it(client):
    system = two_buses(150)
    system.generators[1].MergeFrom(v1.Generator(units=3, capacity_mw=60, min_mw=10))
    request = {"units_on": [{"generator": "g2", "units": [1]}], "contingencies": [lose("c", (UNIT, "g1"))]}
    result = fixed(client, system, {"g1": 100, "g2": 50}, fix={"may_start": True}, **request)
    assert result.message.check.secure
    assert schedule(result)["g2"] == [60.01]


def test_a_link_keeps_to_its_rating_though_it_is_not_monitored(client):
    system = two_buses(150)
    system.branches.add(name="dc", from_bus="A", to_bus="B", rating_mw=20)
    monitor = {"elements": [{"kind": BRANCH, "name": "L1"}]}
    result = fixed(client, system, {"g1": 150, "g2": 0}, links={"dc": 0}, monitor=monitor, **LINES)
    assert schedule(result) == {"g1": [120], "g2": [30], "dc": [20]}
