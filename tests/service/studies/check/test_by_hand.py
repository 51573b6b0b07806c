"""Small systems whose verdicts can be worked out by hand."""

import numpy as np
import pytest
from scipy.stats import norm

from gridrisk import v1
from gridrisk.operations import findings, limits
from gridrisk_client import InvalidStudyError
from tests.support.plain_check import BRANCH, GENERATOR, INTERFACE, UNIT, lose, series
from tests.support.two_buses import check, found, lost, two_buses

LINES = {"contingency_kinds": [BRANCH]}


def one_bus(load_mw, *generators, **rest):
    generators = [{"bus": "A", **each} for each in generators]
    return v1.System(buses=[{"name": "A", "load_mw": load_mw}], generators=generators, **rest)


def test_a_feeder_that_cuts_off_most_of_the_load(client):
    system = two_buses(10, rating_mw=1000, capacity_mw=1000)
    system.buses.add(name="city", load_mw=900)
    system.branches.add(name="feeder", from_bus="B", to_bus="city", reactance_pu=0.1, rating_mw=1000)
    result = check(client, system, {"g1": 455, "g2": 455}, max_lost_load_mw=1000)
    assert result.answer == "The schedule is insecure: losing feeder cuts off 900 of 910 MW of load."
    assert lost(result) == {"feeder": 900}


@pytest.mark.parametrize(
    ("town_mw", "most_mw", "secure"), [(10, None, True), (11, None, False), (11, 11, True), (1, 0, False)]
)
def test_a_small_part_may_be_cut_off_and_is_named(client, town_mw, most_mw, secure):
    system = two_buses(90, rating_mw=1000)
    system.buses.add(name="town", load_mw=town_mw)
    system.branches.add(name="spur", from_bus="B", to_bus="town", reactance_pu=0.1)
    result = check(client, system, {"g1": 90, "g2": town_mw}, max_lost_load_mw=most_mw)
    assert result.message.check.secure == secure
    assert f"losing spur cuts off {town_mw} of {90 + town_mw} MW of load" in result.answer


@pytest.mark.parametrize("is_link", [False, True])
def test_a_split_is_the_same_by_a_line_or_a_link(client, is_link):
    system = two_buses(500, lines=1, rating_mw=400)
    system.buses[0].load_mw, system.generators[0].capacity_mw = 100, 600
    if is_link:
        system.branches[0].ClearField("reactance_pu")
    result = check(client, system, {"g1": 400, "g2": 200}, links={"L1": 300} if is_link else {}, **LINES)
    assert (result.message.check.secure, lost(result)) == (False, {"L1": 200})


def test_a_full_unit_leaves_its_share_to_the_others(client):
    units = [
        {"name": name, "capacity_mw": mw} for name, mw in (("nuclear", 400), ("gas1", 600), ("gas2", 600))
    ]
    result = check(client, one_bus(500, *units), {"nuclear": 400, "gas1": 50, "gas2": 50})
    assert result.answer == "The schedule is secure against 3 contingencies in DC flows."


def test_a_response_is_limited_by_ramps(client):
    units = [{"name": name, "capacity_mw": 200, "ramp_mw_per_hour": 120} for name in "abc"]
    result = check(client, one_bus(150, *units), {"a": 70, "b": 40, "c": 40}, response_minutes=10)
    assert lost(result) == {"a": 30}


@pytest.mark.parametrize(
    ("supply_mw", "settings", "clause"),
    [
        (47_600, {}, "insecure: supply is 2,400 MW short of the load"),
        (
            47_600,
            {"max_shortfall_mw": 2400},
            "secure against 1 contingency in DC flows, but it is up to 2,400 MW short",
        ),
        (49_960, {}, "is secure"),
        (52_400, {}, "is secure"),
        (53_000, {}, "insecure: supply is 500 MW above the load and its losses"),
        (53_000, {"max_loss_fraction": 0.07}, "is secure"),
    ],
)
def test_the_balance(client, supply_mw, settings, clause):
    system = one_bus(50_000, {"name": "g", "capacity_mw": 1000, "units": 70})
    assert clause in check(client, system, {"g": supply_mw}, **settings).answer


def test_losses_are_spread_over_the_loads(client):
    system = two_buses(100, rating_mw=1000)
    system.buses[0].load_mw = 300
    result = check(client, system, {"g1": 300, "g2": 112}).message.check
    assert (result.losses_mw[0], result.flows[0].power_mw[0]) == pytest.approx((12, (300 - 309) / 2))


def test_normal_ratings_hold_before_a_contingency_and_emergency_ones_after(client):
    result = check(client, two_buses(220, emergency_rating_mw=130), {"g1": 220, "g2": 0}, **LINES)
    expected = {
        ("", "L1"): (110, 100),
        ("", "L2"): (110, 100),
        ("L1", "L2"): (220, 130),
        ("L2", "L1"): (220, 130),
    }
    assert found(result) == expected
    assert "branch L1 is at 110 MW against a limit of 100 with no contingency" in result.answer
    assert [each.name for each in result.message.check.by_contingency] == ["", "L1", "L2"]


def test_an_interface_is_a_limit(client):
    system = two_buses(150, lines=3)
    system.interfaces.add(
        name="AB", rating_mw=50, emergency_rating_mw=160, branches=[{"branch": f"L{at}"} for at in (1, 2, 3)]
    )
    assert found(check(client, system, {"g1": 150, "g2": 0})) == {("", "AB"): (150, 50)}


@pytest.mark.parametrize("outage", [{"failures_per_year": 1, "mttr_hours": 10}, None])
def test_a_common_cause_is_a_contingency(client, outage):
    system = two_buses(150, lines=3)
    system.common_causes.add(name="tower", members=[{"branch": "L1"}, {"branch": "L2"}], outage=outage)
    result = check(client, system, {"g1": 150, "g2": 0})
    assert (
        result.answer
        == "The schedule is insecure: losing tower takes branch L3 to 150 MW against a limit of 100."
    )


def planned_outage():
    system = two_buses(150, lines=3, steps=2)
    system.maintenance.add(branch="L1", offset_hours=1, duration_hours=1)
    return system


def test_a_planned_outage_changes_the_topology_for_its_hours(client):
    result = check(client, planned_outage(), {"g1": [90, 90], "g2": [60, 60]}, **LINES).message.check
    assert result.secure
    assert np.ravel([each.power_mw for each in result.flows]) == pytest.approx([30, 0, 30, 45, 30, 45])
    assert check(
        client, planned_outage(), {"g1": [150, 150], "g2": [0, 0]}, **LINES
    ).message.check.insecure_steps == [1]


def test_a_dispatch_follows_a_planned_outage_and_other_studies_name_it(client):
    request = {"criterion": {"outages": [{"kind": BRANCH}]}}
    dispatch = client.evaluate(v1.Study(system=planned_outage(), dispatch=request)).message.dispatch.dispatch
    assert dispatch.step_costs == pytest.approx([1500, 3500])
    assert (
        "planned branch outages"
        in client.evaluate(v1.Study(system=planned_outage(), composite={"enumeration": {}})).answer
    )


def test_a_dispatch_says_so_if_a_planned_outage_splits_the_network(client):
    system = planned_outage()
    del system.branches[1:]
    result = client.evaluate(v1.Study(system=system, dispatch={"criterion": {"outages": [{"kind": BRANCH}]}}))
    assert result.answer.endswith("costs 15,000, but it takes planned branch outages to last throughout.")


@pytest.mark.parametrize(
    ("actions", "expected", "lost_mw"),
    [
        ([], {("c", "L2"): (150, 100)}, {}),
        ([{"trip": {"kind": GENERATOR, "name": "g1"}}], {}, {}),
        ([{"trip": {"kind": BRANCH, "name": "L2"}}], {}, {}),
        ([{"close_branch": "spare"}], {("c", "spare"): (50, 45)}, {}),
        # Both units back off by half of the load that is shed, until g2 reaches zero.
        ([{"shed": {"bus": "B", "load_mw": 70}}], {}, {"c": 70}),
        ([{"shed": {"bus": "B", "load_mw": 30}}], {("c", "L2"): (130, 100)}, {"c": 30}),
    ],
)
def test_remedial_actions(client, actions, expected, lost_mw):
    system = two_buses(160)
    system.open_branches.add(name="spare", from_bus="A", to_bus="B", reactance_pu=0.2, rating_mw=45)
    result = check(
        client, system, {"g1": 150, "g2": 10}, contingencies=[lose("c", (BRANCH, "L1"), actions=actions)]
    )
    assert (found(result), lost(result), result.message.check.secure) == (expected, lost_mw, not expected)


@pytest.mark.parametrize(
    ("monitor", "left", "clause"),
    [
        (
            {"elements": [{"kind": BRANCH, "name": "L1"}]},
            ["L1"],
            "leaves out the elements that are not monitored",
        ),
        (
            {"accepted": [{"element": {"kind": BRANCH, "name": "L1"}, "up_to_mw": 140}]},
            ["L1", "L2"],
            "insecure",
        ),
        (
            {"accepted": [{"element": {"kind": BRANCH, "name": "L1"}, "contingency": "L1"}]},
            ["L1", "L2"],
            "insecure",
        ),
        (
            {"accepted": [{"element": {"kind": BRANCH, "name": "L1"}, "contingency": "L2"}]},
            ["L2"],
            "insecure",
        ),
        (
            {"accepted": [{"element": {"kind": BRANCH, "name": name}} for name in ("L1", "L2")]},
            [],
            "2 elements are accepted",
        ),
    ],
)
def test_monitored_elements_and_accepted_overloads(client, monitor, left, clause):
    result = check(client, two_buses(150), {"g1": 150, "g2": 0}, monitor=monitor, **LINES)
    assert sorted(element for _, element in found(result)) == left
    assert len(result.message.check.accepted) == (2 - len(left)) * ("accepted" in monitor)
    assert clause in result.answer


@pytest.mark.parametrize(
    ("outputs_mw", "units_on", "broken"),
    [
        ([0, 25, 50, 75, 100, 125], None, []),
        ([0, 25, 50, 75, 100, 125], [0, 0, 0, 0, 1, 1], []),
        ([0, 25, 50, 75, 100, 125], [0, 1, 1, 1, 1, 1], []),
        ([125, 100, 75, 50, 25, 0], None, []),
        ([50, 75, 100, 100, 75, 50], None, []),
        ([0, 100, 125, 100, 0, 0], None, []),
        ([100, 100, 80, 100, 100, 100], None, [(2, v1.LIMIT_KIND_POWER)]),
        ([0, 25, 0, 0, 0, 0], None, [(1, v1.LIMIT_KIND_POWER)]),
        ([50] * 6, None, [(step, v1.LIMIT_KIND_POWER) for step in range(6)]),
        ([0, 25, 75, 100, 100, 100], None, [(2, v1.LIMIT_KIND_RAMP)]),
        ([150, 150, 150, 0, 0, 0], None, [(3, v1.LIMIT_KIND_RAMP)]),
        ([0] * 6, [0, 0, 1, 0, 0, 0], [(2, v1.LIMIT_KIND_POWER)]),
    ],
)
def test_a_unit_runs_up_to_its_minimum_and_down_from_it(client, outputs_mw, units_on, broken):
    system = two_buses(200, rating_mw=1000, steps=6)
    system.horizon.step_minutes = 15
    system.generators[0].MergeFrom(v1.Generator(min_mw=100, ramp_mw_per_hour=100))
    committed = [{"generator": "g1", "units": units_on}] if units_on else []
    result = check(
        client, system, {"g1": outputs_mw, "g2": 200 - np.array(outputs_mw)}, units_on=committed, **LINES
    )
    assert [(each.step, each.limit) for each in result.message.check.violations] == broken
    assert not any("committed" in each for each in result.warnings)


def test_a_unit_that_is_off_or_running_up_makes_up_no_loss(client):
    system = two_buses(200, rating_mw=1000, steps=3)
    system.generators[0].min_mw = 100
    result = check(
        client, system, {"g1": [0, 40, 100], "g2": [200, 160, 100]}, contingencies=[lose("c", (UNIT, "g2"))]
    )
    assert [(each.step, each.lost_load_mw) for each in result.message.check.lost_load] == [(0, 200), (1, 160)]


def test_an_outage_given_as_a_capacity_of_zero_is_as_maintenance(client):
    def system(**fields):
        slow = {"name": "slow", "capacity_mw": 100, "min_mw": 70, "cost_per_mwh": 20, "ramp_mw_per_hour": 4}
        return one_bus(
            100, slow | fields, {"name": "gas", "capacity_mw": 200, "cost_per_mwh": 50}, horizon={"steps": 4}
        )

    by_profile, by_window = system(capacity_profile="on"), system()
    by_profile.profiles.add(name="on", values=[0, 0, 1, 1])
    by_window.maintenance.add(generator="slow", duration_hours=2)
    for each in (by_profile, by_window):
        result = client.evaluate(
            v1.Study(system=each, dispatch={"criterion": {"outages": [{"kind": BRANCH}]}})
        )
        assert result.message.dispatch.dispatch.total_cost == pytest.approx(15_680)
        assert check(
            client, each, {"slow": [0, 0, 70, 74], "gas": [100, 100, 30, 26]}, **LINES
        ).message.check.secure
        late = check(client, each, {"slow": [70, 0, 70, 74], "gas": [30, 100, 30, 26]}, **LINES)
        assert (
            "supply is 70 MW short of the load, and unit slow is scheduled at 70 MW against a limit of 0"
            in late.answer
        )


def test_a_store_cannot_give_what_it_does_not_hold(client):
    system = two_buses(100, steps=2)
    system.storage.add(name="cells", bus="B", power_mw=50, energy_mwh=60, initial_fraction=1)
    assert check(
        client, system, {"g1": [70, 70], "g2": [0, 0]}, stores={"cells": [30, 30]}
    ).message.check.secure
    result = check(client, system, {"g1": [60, 60], "g2": [0, 0]}, stores={"cells": [40, 40]})
    assert result.answer.endswith("in 1 of 2 steps: store cells would hold -20 MWh against a limit of 0.")


def test_a_farm_is_curtailed_to_its_column(client):
    system = two_buses(200)
    system.generators[0].capacity_factor = 0.4
    assert found(check(client, system, {"g2": 80}, **LINES)) == {
        ("L1", "L2"): (120, 100),
        ("L2", "L1"): (120, 100),
    }
    assert check(client, system, {"g1": 100, "g2": 100}, **LINES).message.check.secure


def test_reserve_by_time_and_area(client):
    system = two_buses(400, rating_mw=1000)
    system.buses[0].area, system.buses[1].area = "north", "south"
    for each, ramp in zip(system.generators, (60, 300), strict=True):
        each.ramp_mw_per_hour = ramp
    system.generators.add(
        name="peaker", bus="B", capacity_mw=90, min_mw=20, ramp_mw_per_hour=180, start_hours=1 / 3
    )
    system.storage.add(name="cells", bus="A", power_mw=50, energy_mwh=30, initial_fraction=1)
    result = check(client, system, {"g1": 220, "g2": 180, "peaker": 0}, **LINES)
    covers = [
        (
            each.area,
            each.contingency,
            each.loss_mw,
            each.ten_minute_mw,
            each.thirty_minute_mw,
            each.covered_in_thirty_minutes,
        )
        for each in result.message.check.reserves
    ]
    # In 30 minutes g2 reaches its capacity, and the peaker its minimum and ten minutes of its ramp.
    assert covers == [
        ("", "g1", 220, 50 + 30, pytest.approx(120 + 30 + 50), False),
        ("north", "g1", 220, 30, 30, False),
        ("south", "g2", 180, 0, pytest.approx(50), False),
    ]
    assert result.answer.endswith("though 30-minute reserve does not cover the largest loss.")


def test_the_largest_loss_may_be_the_line_to_a_plant(client):
    system = two_buses(250, lines=1, rating_mw=1000)
    system.generators.add(name="twin", bus="A", capacity_mw=300)
    [cover] = check(client, system, {"g1": 100, "twin": 100, "g2": 50}).message.check.reserves
    assert (cover.contingency, cover.loss_mw, cover.ten_minute_mw, cover.covered_in_ten_minutes) == (
        "L1",
        200,
        250,
        True,
    )


def test_a_surplus_that_units_cannot_take_is_named(client):
    system = two_buses(50, lines=1, rating_mw=1000)
    system.buses[0].load_mw, system.generators[0].min_mw = 200, 230
    result = check(client, system, {"g1": 250, "g2": 0}, **LINES)
    assert "is secure" in result.answer
    assert "losing L1 trips 30 MW of generation" in result.answer


def test_the_chance_of_insecurity_streams_and_is_the_normal_tail(client):
    system = two_buses(96, steps=2)
    system.generators[1].participation = 0
    error = {"standard_deviation_fraction": 0.05, "hourly_correlation": 0}
    request = {"schedule": {"generators": series(g1=[96, 90], g2=[0, 6])}, "load_error": error, **LINES}
    settings = {"seed": 3, "max_samples": 40_000, "progress_interval_seconds": 0.01}
    *updates, result = client.stream(v1.Study(system=system, check=request, settings=settings))
    assert any(len(each.insecurity_probability) == 2 for each in updates)
    answer = result.message.check
    for estimate, spare_mw in zip(answer.insecurity_probability, (4, 10), strict=True):
        assert abs(estimate.value - norm.sf(spare_mw / 4.8)) < 4 * estimate.standard_error
    assert (answer.insecure_steps, answer.likely_violations[0].element.name) == ([0], "L1")
    assert "chance of insecurity of up to 0.2, where 0.1 is accepted" in result.answer


def test_the_own_dispatch_and_its_slack(client):
    system = two_buses(100)
    with pytest.raises(InvalidStudyError, match="no setpoint_mw for: g1, g2"):
        check(client, system)
    system.generators[0].setpoint_mw, system.generators[1].setpoint_mw = 63, 40
    system.generators[0].is_slack = True
    assert check(client, system).message.check.losses_mw == pytest.approx([3])
    system.generators[0].setpoint_mw = 20
    result = check(client, system)
    assert result.message.check.flows[0].power_mw == pytest.approx([30])
    assert any("its slack generator g1 moves by 40 MW" in each for each in result.warnings)


def test_long_lists_are_cut_to_the_worst_and_say_so(client, monkeypatch):
    system = two_buses(1300, lines=12, capacity_mw=2000, steps=2)
    schedule = {"g1": [1300, 1250], "g2": [0, 50]}
    assert len(check(client, system, schedule).message.check.violations) == 12 * (2 + 11 * 2 + 2)
    monkeypatch.setattr(limits, "MOST_REPEATS", 10)
    result = check(client, system, schedule)
    assert ("g2", "L1") in found(result)
    assert len(result.message.check.violations) == 12 * (2 + 11 * 2 + 1)
    assert any("worse by 1% of the limit" in each for each in result.warnings)
    monkeypatch.setattr(findings, "MOST_LISTED", 100)
    result = check(client, system, schedule)
    assert {each.step for each in result.message.check.violations} == {0}
    assert result.message.check.insecure_steps == [0, 1]
    assert "200 more are not listed" in result.answer


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        (
            {"contingencies": [lose("c", (BRANCH, "L11"))]},
            'contingency c: name is "L11", but there is no such branch. Did you mean "L1"',
        ),
        ({"contingencies": [lose("c")]}, "contingency c: it has no elements"),
        ({"contingencies": [lose("c", (INTERFACE, "x"))]}, "kind must be one of: branch, unit"),
        (
            {"contingencies": [lose("c", (BRANCH, "L1"), actions=[{"close_branch": "L2"}])]},
            "no such open branch",
        ),
        ({"contingency_kinds": [INTERFACE]}, "each must be one of"),
        (
            {"monitor": {"accepted": [{"element": {"kind": BRANCH, "name": "L1"}, "contingency": "x"}]}},
            "no such contingency",
        ),
        ({"monitor": {"elements": [{"kind": UNIT, "name": "g1"}]}}, "a branch or an interface, or a bus"),
        ({"restores_normal_ratings": True}, "needs corrective_minutes"),
        ({"max_voltage_change_pu": 0.05}, "needs `ac`"),
        ({"fix": {"locked": ["g3"]}}, 'no generator, link or store "g3" to lock'),
        (
            {"fix": {"offers": [{"name": "g1", "up_price_per_mwh": 5, "down_price_per_mwh": -6}]}},
            "pays back more",
        ),
        ({"fix": {"loss_fraction": 0.1}}, "between 0 and 0.05"),
    ],
)
def test_a_bad_request_is_refused_by_name(client, fields, complaint):
    with pytest.raises(InvalidStudyError, match=complaint):
        check(client, two_buses(100), {"g1": 100, "g2": 0}, **fields)


def test_a_reservoir_responds_as_far_as_its_water_lasts_and_a_battery_does_not(client):
    system = one_bus(100, {"name": "g", "capacity_mw": 100})
    system.storage.add(name="cells", bus="A", power_mw=300, energy_mwh=300, initial_fraction=1)
    system.reservoirs.add(name="lake", bus="A", power_mw=300, energy_mwh=80, initial_fraction=1)
    result = check(client, system, {"g": 50}, stores={"lake": 50}, contingency_kinds=[UNIT])
    assert result.answer.startswith("The schedule is insecure: losing g leaves 20 of 100 MW of load unserved")


def test_reserve_does_not_cross_to_an_island_that_nothing_joins(client):
    system = two_buses(100, lines=0, capacity_mw=1000)
    system.buses[0].load_mw = 50
    system.generators.add(name="small", bus="A", capacity_mw=1)
    system.generators.add(name="large", bus="B", capacity_mw=1000)
    result = check(client, system, {"g1": 50, "g2": 95, "small": 0, "large": 0})
    [cover] = result.message.check.reserves
    assert (cover.contingency, cover.loss_mw, cover.ten_minute_mw) == ("g1", 50, 1)
    assert "supply is 5 MW short of the load in the island of bus B" in result.answer


def test_a_unit_that_idles_in_the_own_dispatch_is_off_but_holds_its_voltage(client):
    system = two_buses(90)
    system.generators[0].setpoint_mw = 90
    system.generators[1].MergeFrom(v1.Generator(setpoint_mw=0, min_mw=40))
    system.buses[0].voltage_setpoint_pu, system.buses[1].voltage_setpoint_pu = 1, 1.01
    result = check(client, system, ac=True)
    assert (found(result), lost(result)) == ({}, {"g1": 90})
    assert result.message.check.voltages[1].base_pu == pytest.approx([1.01])


@pytest.mark.parametrize("reactance_pu", [None, 0, 1e-12])
def test_a_branch_that_an_action_closes_needs_a_reactance(client, reactance_pu):
    system = two_buses(100)
    system.open_branches.add(name="spare", from_bus="A", to_bus="B", reactance_pu=reactance_pu)
    closing = lose("c", (BRANCH, "L1"), actions=[{"close_branch": "spare"}])
    with pytest.raises(InvalidStudyError, match="open branch spare: a remedial action closes it"):
        check(client, system, {"g1": 100, "g2": 0}, contingencies=[closing])


def test_a_system_with_no_buses_is_refused(client):
    system = two_buses(100)
    del system.buses[:]
    with pytest.raises(InvalidStudyError, match="has no buses"):
        check(client, system, {"g1": 100, "g2": 0})
