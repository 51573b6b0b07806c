import re

import numpy as np
import pytest
from scipy import stats

from gridrisk import v1
from gridrisk_client import InvalidStudyError, read_case
from tests.support.checks import assert_agrees
from tests.support.plain_outlook import PlainOutlook
from tests.support.systems import adequacy, ask, composite, one_bus, site, unit, wind_system

SAMPLING = {"method": "OUTLOOK_METHOD_SAMPLING"}
LEADS = np.arange(1.0, 7)


def outlook(client, system, samples=None, **request):
    return ask(client, "outlook", system, samples and {"seed": 1, "max_samples": samples}, **request)


def assert_both_methods_give(client, system, expected, **request):
    found = outlook(client, system, **request)
    assert found.method == v1.OUTLOOK_METHOD_EXACT
    assert [each.lolp.value for each in found.steps] == pytest.approx(expected, rel=1e-9, abs=1e-14)
    assert_sampling_gives(client, system, expected, **request, **SAMPLING)
    return found


def assert_sampling_gives(client, system, expected, **request):
    found = outlook(client, system, 4000, **request)
    for step, chance in zip(found.steps, expected, strict=True):
        assert_agrees(step.lolp, chance)
    assert found.steps[found.riskiest_step].lolp.coefficient_of_variation < 0.1
    return found


def out_after(hours, rate=0.05, repair_hours=20, *, is_out=False):
    left = np.exp(-hours * (1 / repair_hours + rate / (repair_hours * (1 - rate))))
    return rate + (1 - rate) * left if is_out else rate * (1 - left)


@pytest.mark.parametrize("is_out", [False, True])
@pytest.mark.parametrize(("first_hours", "minutes"), [(1, 60), (0.25, 15), (12, 180)])
def test_one_unit_by_the_closed_form(client, is_out, first_hours, minutes):
    horizon = {"first_lead_hours": first_hours, "step_minutes": minutes}
    system, leads = (
        one_bus([60] * 6, unit("a", 100, 0.05, 20), horizon=horizon),
        first_hours + np.arange(6) * minutes / 60,
    )
    chances = out_after(leads, is_out=is_out)
    found = assert_both_methods_give(client, system, chances, present_outages=[{"generator": "a"}] * is_out)
    assert [each.expected_shortfall_mw.value for each in found.steps] == pytest.approx(60 * chances)
    assert [each.lead_hours for each in found.steps] == pytest.approx(leads)


def test_a_unit_is_out_until_it_returns_and_can_then_fail_again(client):
    expected = np.where(LEADS < 2.5, 1, out_after(LEADS - 2.5))
    out = [{"generator": "a", "return_hours": 2.5}]
    assert_both_methods_give(
        client, one_bus([60] * 6, unit("a", 100, 0.05, 20)), expected, present_outages=out
    )


def test_a_scheduled_start_can_fail_and_is_then_repaired(client):
    system = one_bus([0, 0, 60, 60, 60, 60], unit("a", 100, 0.05, 20, start_failure_probability=0.1))
    expected = (1 - (1 - out_after(LEADS)) * (1 - 0.1 * np.exp(-(LEADS - 3) / 20))) * (LEADS >= 3)
    assert_both_methods_give(
        client, system, expected, units_on=[{"generator": "a", "units": [0, 0, 1, 1, 1, 1]}]
    )


def test_the_units_that_are_on_are_not_those_that_are_out_or_in_maintenance(client):
    system = one_bus(
        [60] * 6,
        unit("a", 100, 0.05, 20, units=3),
        maintenance=[{"generator": "a", "duration_hours": 3, "units": 1}],
    )
    request = {
        "present_outages": [{"generator": "a", "units": 1}],
        "units_on": [{"generator": "a", "units": [1]}],
    }
    assert_both_methods_give(client, system, out_after(LEADS), **request)


def test_a_rate_that_varies_is_met_exactly_once_the_present_is_forgotten(client):
    factors = [1, 4, 4, 0.2, 1, 2]
    system = one_bus(
        [60] * 6,
        unit("a", 100, 0.05, 20, outage={"rate_profile": "cold"}),
        profiles={"cold": factors},
        horizon={"first_lead_hours": 2000},
    )
    assert_both_methods_give(client, system, 0.05 * np.array(factors))


def test_sizes_that_fit_no_grid_are_bounded(client):
    system = one_bus([np.e * 30] * 6, unit("a", np.pi * 20, 0.05, 20), unit("b", np.sqrt(2) * 60, 0.05, 20))
    for step, chance in zip(outlook(client, system).steps, out_after(LEADS), strict=True):
        mean_mw = chance * (1 - chance) * (np.e * 30 - np.pi * 20) + chance**2 * np.e * 30
        assert step.lolp.value == pytest.approx(chance)
        assert (
            mean_mw * 0.999
            < step.expected_shortfall_mw.ci95_low
            < mean_mw
            < step.expected_shortfall_mw.ci95_high
            < mean_mw * 1.001
        )


def test_long_leads_give_the_steady_state(client):
    system = read_case("rts79").window(8425, 24).system
    steady, states = adequacy(client, system, step_risk=True), ask(client, "well_being", system)
    system.horizon.first_lead_hours = 8000
    found = assert_both_methods_give(client, system, list(steady.step_risk.loss_probability))
    assert sum(each.expected_shortfall_mw.value for each in found.steps) == pytest.approx(
        steady.indices.eue_mwh.value
    )
    assert np.mean([each.healthy_probability.value for each in found.steps]) == pytest.approx(
        states.healthy.probability.value
    )


def test_long_leads_give_the_steady_state_of_the_network(client):
    system = read_case("rbts").window(8442, 1).system
    steady = composite(client, system, "enumeration", {"unit_order": 5, "branch_order": 3}).indices
    system.horizon.first_lead_hours = 8000
    [step] = assert_sampling_gives(client, system, [steady.lolp.value], network=True).steps
    assert_agrees(step.expected_shortfall_mw, steady.eue_mwh.value)


def test_wind_alone_gives_its_commitment_risk(client):
    system = wind_system(site(recent_speeds=[30]), steps=6)
    risks = ask(client, "wpcr", system, committed_fractions=[0.15], risks=[0.2])
    system.buses[0].load_mw = 15
    expected = [
        each.shortfall_probability.value for each in risks.commitment_risks if each.committed_fraction == 0.15
    ]
    found = outlook(client, system, risk=0.2)
    assert [each.lolp.value for each in found.steps] == pytest.approx(expected, rel=1e-6)
    for step, promised in zip(found.steps, risks.commitments, strict=True):
        assert (
            step.further_reserve_mw.ci95_low
            <= 15 - promised.committed_mw.value
            <= step.further_reserve_mw.value
        )
    sampled = assert_sampling_gives(client, system, expected, **SAMPLING)
    assert_agrees(sampled.steps[3].expected_shortfall_mw, found.steps[3].expected_shortfall_mw.value)


def with_wind_errors():
    """Its errors take three values, so they are the chain's states."""
    states = (np.random.default_rng(0).random(600) < 0.3).cumsum() % 3
    system = one_bus(
        [95, 120, 125, 80, 128, 110],
        unit("a", 25, 0.1, 8, units=5),
        unit("farm", 40, profile="wind"),
        profiles={"wind": [0.5, 0.2, 0.5, 0.9, 0.6, 0.4]},
    )
    history = {
        "profile": "wind",
        "forecast_fractions": [0.5] * 600,
        "actual_fractions": 0.2 + 0.3 * states,
        "last_error_fraction": 0,
    }
    system.renewable_models.add(name="errors", error_chain={"states": 3, "histories": [history]})
    return system, states


@pytest.mark.parametrize("has_store", [False, True])
def test_wind_errors_load_errors_and_a_store_against_a_coin_for_each_step(client, has_store):
    system, states = with_wind_errors()
    if has_store:
        system.storage.add(
            name="battery", bus="bus", power_mw=20, energy_mwh=25, initial_fraction=0.6, charge_efficiency=0.8
        )
    plain = PlainOutlook(system, 0.05, 0.7, states).shortfalls_mw(np.random.default_rng(1), 200_000)
    found = outlook(
        client,
        system,
        20_000 if has_store else None,
        load_error={"standard_deviation_fraction": 0.05, "hourly_correlation": 0.7},
    )
    assert found.method == (v1.OUTLOOK_METHOD_SAMPLING if has_store else v1.OUTLOOK_METHOD_EXACT)
    for step, shortfalls_mw in zip(found.steps, plain, strict=True):
        for estimate, values in ((step.lolp, shortfalls_mw > 0), (step.expected_shortfall_mw, shortfalls_mw)):
            assert_agrees(estimate, values.mean(), max(stats.sem(values), 1e-5))


def test_a_store_is_a_reserve_while_it_has_energy(client):
    store = {"name": "battery", "bus": "bus", "power_mw": 30, "energy_mwh": 45, "initial_fraction": 1}
    system = one_bus([110] * 6, unit("a", 100), storage=[store])
    found = outlook(client, system, 100, reserve_mw=10, risk=0.5, include_margin_quantiles=True)
    assert [
        (each.healthy_probability.value, each.marginal_probability.value, each.lolp.value)
        for each in found.steps
    ] == [*[(1, 0, 0)] * 3, (0, 1, 0), *[(0, 0, 1)] * 2]
    assert [each.margin_quantiles[3].margin_mw.value for each in found.steps] == pytest.approx(
        [20, 20, 15, 5, -5, -10]
    )
    assert [each.further_reserve_mw.value for each in found.steps] == pytest.approx([0, 0, 0, 0, 5, 10])
    out = outlook(client, system, 100, present_outages=[{"store": "battery", "return_hours": 2.5}])
    assert [each.expected_shortfall_mw.value for each in out.steps] == pytest.approx([10, 10, 0, 0, 0, 0])


@pytest.mark.parametrize("network", [False, True])
def test_a_common_cause_counts_a_unit_once(client, network):
    cause = {
        "name": "pipe",
        "members": [{"generator": "a"}, {"generator": "b"}],
        "outage": {"forced_outage_rate": 0.2, "mttr_hours": 5},
    }
    system = one_bus([60] * 6, unit("a", 50, 0.3, 4), unit("b", 20), unit("c", 45), common_causes=[cause])
    request = {
        "present_outages": [{"common_cause": "pipe"}],
        "include_margin_quantiles": True,
        "network": network,
    }
    found = assert_sampling_gives(client, system, out_after(LEADS, 0.2, 5, is_out=True), **request)
    assert [found.steps[5].margin_quantiles[at].margin_mw.value for at in (0, 6)] == pytest.approx([-15, 55])


def two_buses(reactance_pu):
    """The town needs one of its two lines, or both for a load above 70 MW."""
    line = {"from_bus": "plant", "to_bus": "bus", "rating_mw": 70, "reactance_pu": reactance_pu}
    system = one_bus([60, 60, 60, 100, 60, 60], unit("a", 500, bus="plant"))
    system.buses.add(name="plant")
    for name in ("one", "two"):
        system.branches.add(name=name, outage={"forced_outage_rate": 0.001, "mttr_hours": 10}, **line)
    return system


@pytest.mark.parametrize("reactance_pu", [None, 0.1])
def test_rare_outages_of_branches_are_found(client, reactance_pu):
    one, is_high = out_after(LEADS, 0.001, 10), LEADS == 4
    expected = np.where(is_high, 1 - (1 - one) ** 2, one**2)
    found = assert_sampling_gives(client, two_buses(reactance_pu), expected, network=True, risk=1e-4)
    assert [each.further_reserve_mw.value for each in found.steps] == pytest.approx(30 * is_high)
    assert max(each.lolp.coefficient_of_variation for each in found.steps) < 0.3
    other = out_after(LEADS, 0.001, 10, is_out=True)
    expected = np.where(is_high, 1 - (1 - one) * (1 - other), one * other)
    assert_sampling_gives(
        client, two_buses(reactance_pu), expected, network=True, present_outages=[{"branch": "two"}]
    )


@pytest.mark.parametrize("reactance_pu", [None, 0.1])
def test_the_load_errs_at_its_own_bus(client, reactance_pu):
    system = two_buses(reactance_pu)
    del system.branches[1]
    system.branches[0].ClearField("outage")
    expected = stats.norm.sf(
        70 / np.array(system.profiles[0].values) - 1, scale=0.06 * np.sqrt(1 - 0.81**LEADS)
    )
    assert_sampling_gives(
        client, system, expected, network=True, load_error={"standard_deviation_fraction": 0.06}
    )


def test_a_sampled_outlook_stops_on_its_riskiest_step_and_streams(client):
    system = read_case("rts79").window(8425, 24).system
    settings = {"seed": 1, "target_coefficient_of_variation": 0.01, "progress_interval_seconds": 0.01}
    *progress, result = client.stream(v1.Study(system=system, settings=settings, outlook=SAMPLING))
    found, exact = result.message.outlook, outlook(client, system)
    riskiest = found.steps[found.riskiest_step]
    assert (
        0.008
        < max(riskiest.lolp.coefficient_of_variation, riskiest.expected_shortfall_mw.coefficient_of_variation)
        <= 0.01
    )
    assert found.riskiest_step == exact.riskiest_step
    assert [each for each in progress if len(each.outlook.steps) == 24]


def test_a_step_with_no_loss_seen_is_still_known_to_be_safe(client):
    system = one_bus([10, 290], unit("a", 100, 0.05, 20, units=3), unit("b", 15))
    result = client.evaluate(
        v1.Study(system=system, settings={"seed": 1, "max_samples": 2000}, outlook=SAMPLING | {"risk": 1e-5})
    )
    assert (list(result.message.outlook.steps_above_risk), result.warnings) == ([1], [])


@pytest.mark.parametrize(
    ("change", "fields", "cause"),
    [
        ({}, {"present_outages": [{"generator": "ab"}]}, 'no such generator. Did you mean "a"'),
        ({}, {"present_outages": [{}]}, "needs a generator"),
        ({}, {"present_outages": [{"generator": "a", "units": 2}]}, "units is 2, but it has 1"),
        ({}, {"present_outages": [{"generator": "a"}] * 2}, "listed twice"),
        ({}, {"units_on": [{"generator": "a", "units": [1, 0]}]}, "one for each of 6 steps"),
        ({}, {"risk": 5}, "Did you mean 0.05"),
        ({}, {"load_error": {"standard_deviation_fraction": 2}}, "Did you mean 0.02"),
        ({}, {"network": True, "method": "OUTLOOK_METHOD_EXACT"}, "cannot follow the network"),
        ({"generators": [unit("b", 9, 0.1)]}, {}, "generator b: .*add mttr_hours"),
        ({"generators": [unit("b", 9, initial_mw=10)]}, {}, "initial_mw is 10, more than capacity_mw"),
        ({"weather_years": [{"name": "a"}, {"name": "b"}]}, {}, "one weather year"),
    ],
)
def test_bad_requests(client, change, fields, cause):
    system = one_bus([60] * 6, unit("a", 100, 0.05, 20))
    system.MergeFrom(v1.System(**change))
    with pytest.raises(InvalidStudyError, match=cause):
        outlook(client, system, **fields)


@pytest.mark.parametrize(
    ("change", "fields", "text"),
    [
        ({"generators": [unit("b", 9)]}, {"present_outages": [{"generator": "b"}]}, "so it stays out"),
        (
            {"generators": [unit("b", 9, 0.1, 5, outage={"repair_shape": 2})]},
            {},
            "exponential durations.*: b",
        ),
        ({"load_uncertainty": {"standard_deviation_fraction": 0.1}}, {}, "load_uncertainty is left out"),
        (
            {"storage": [{"name": "s", "bus": "bus", "power_mw": 1, "energy_mwh": 1, "initial_fraction": 1}]},
            {"method": "OUTLOOK_METHOD_EXACT"},
            "leaves out these stores.*: s",
        ),
    ],
)
def test_what_is_left_out_or_assumed_is_named(client, change, fields, text):
    system = one_bus([60] * 6, unit("a", 100, 0.05, 20), horizon={"first_lead_hours": 3})
    system.MergeFrom(v1.System(**change))
    [warning] = client.evaluate(v1.Study(system=system, outlook=fields)).warnings
    assert re.search(text, warning)


@pytest.mark.parametrize("how", [{}, SAMPLING])
def test_the_margin_lacks_what_is_out_until_it_is_due_back(client, how):
    system = one_bus([60] * 4, unit("a", 50, 0.05, 20, units=2), unit("b", 30, 0.05, 20))
    out = [{"generator": "a", "units": 1, "return_hours": 3}, {"generator": "b"}]
    found = outlook(client, system, how and 100, present_outages=out, **how)
    assert [each.planned_margin_mw for each in found.steps] == [-10, -10, 40, 40]


def test_a_common_cause_that_is_under_way_comes_off_the_margin_once(client):
    system = one_bus([60] * 3, unit("a", 50, 0.05, 20), unit("b", 30, 0.05, 20))
    system.common_causes.add(
        name="flood", members=[{"generator": "a"}], outage={"forced_outage_rate": 0.01, "mttr_hours": 9}
    )
    out = [{"common_cause": "flood", "return_hours": 3}, {"generator": "a", "return_hours": 2}]
    found = outlook(client, system, 100, present_outages=out)
    assert [each.planned_margin_mw for each in found.steps] == [-30, -30, 20]


@pytest.mark.parametrize(("start_hours", "warnings"), [(2, 0), (2.5, 1)])
def test_a_start_that_comes_too_soon_is_warned_of(client, start_hours, warnings):
    system = one_bus([50] * 3, unit("slow", 100, 0.05, 20, start_hours=start_hours))
    study = v1.Study(system=system, outlook={"units_on": [{"generator": "slow", "units": [0, 1, 1]}]})
    assert sum("start_hours" in each.description for each in client.validate(study).warnings) == warnings


def test_an_outlook_that_is_known_to_be_safe_does_not_wait_for_its_time_limit(client):
    system = one_bus([50] * 2, unit("firm", 200, 0), unit("small", 10, 0.05, 20))
    result = client.evaluate(v1.Study(system=system, outlook=SAMPLING))
    assert result.message.run.stop_reason == v1.STOP_REASON_SAMPLE_LIMIT
    assert re.fullmatch(r"The chance of a shortfall is under \S+% in every hour.", result.answer)
