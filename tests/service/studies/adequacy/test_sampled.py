"""Sequential and non-sequential Monte Carlo."""

import math
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from gridrisk import v1
from gridrisk.chronology import records
from gridrisk.chronology.copper_plate import CopperPlateBalancing
from gridrisk.chronology.loss_accumulator import Breakdowns
from gridrisk.chronology.simulation import Years, on_copper_plate
from gridrisk.model.problems import Findings, Place
from gridrisk.model.system import read_system
from gridrisk.network.copper_plate.balance import build_balance
from tests.support import brute_force
from tests.support.checks import assert_agrees, finish
from tests.support.random_systems import random_system
from tests.support.systems import adequacy, adequacy_study, built_in, one_bus, unit

SEEDS = st.integers(0, 2**32)
METHODS = ["sequential", "sampling"]


def assert_steps_agree(risk, expected):
    """A 95% interval is 3.92 standard errors wide."""
    width = np.subtract(risk.loss_probability_ci95_high, risk.loss_probability_ci95_low)
    assert np.all(np.abs(np.subtract(risk.loss_probability, expected)) <= width)


@pytest.mark.slow
@settings(max_examples=40)
@given(SEEDS, st.booleans())
def test_both_methods_agree_with_brute_force(client, seed, varying_rates):
    system = random_system(seed, varying_rates=varying_rates)
    expected = brute_force.indices(system)
    years = adequacy(client, system, "sequential", max_samples=20_000).indices
    states = adequacy(client, system, "sampling", max_samples=400_000).indices
    for name in ("lolh", "eue_mwh", "lole_days"):
        assert_agrees(getattr(years, name), expected[name])
        assert_agrees(getattr(states, name), expected[name])
    if not any(each.outage.rate_profile for each in system.generators):
        assert_agrees(years.lolf, expected["events"])
        assert_agrees(years.event_days, expected["event_days"])
        assert_agrees(states.lolf, expected["lolf"])


@given(SEEDS)
def test_skipping_stretches_and_growing_buffers_change_nothing(seed):
    message = random_system(seed, steps=400)
    message.buses[0].load_mw = 0.5
    if seed % 2:
        outage = v1.Outage(forced_outage_rate=0.2, mttr_hours=9)
        message.storage.add(
            name="s", bus="bus", power_mw=3, energy_mwh=40, charge_efficiency=0.8, outage=outage
        )
    system = read_system(Place(message, "", Findings()))
    balance = finish(build_balance(system))
    skipping = finish(on_copper_plate(system, balance, None, seed))
    margins = skipping.balancing.margins
    scanning = replace(
        skipping,
        balancing=CopperPlateBalancing(margins._replace(lowest_mw=margins.lowest_mw - 1e9)),
        interval_room=1,
    )
    accounts = Breakdowns(system, np.ones(balance.margin_mw.shape, bool), has_steps=True)
    one = Years(skipping, accounts).run(0, 200)
    with patch.object(records, "_FIRST_ROOM", 1):
        other = Years(scanning, accounts).run(0, 200)
    assert one.hits == other.hits
    assert np.array_equal(one.mean, other.mean)
    assert np.array_equal(one.sums["steps"], other.sums["steps"])


@pytest.mark.parametrize("method", METHODS)
def test_one_seed_gives_one_result_on_any_thread_count(client, method):
    def run(threads, seed=7):
        study = adequacy_study(
            built_in("rts79"),
            method,
            seed=seed,
            threads=threads,
            target_coefficient_of_variation=0.015,
            step_risk=True,
        )
        result = client.evaluate(study).message
        assert (result.run.threads, result.run.stop_reason) == (threads, v1.STOP_REASON_CONVERGED)
        return result.run.samples, result.adequacy

    assert run(1) == run(2)
    assert run(2) != run(2, seed=8)


@pytest.mark.long
@pytest.mark.parametrize(("method", "samples"), [("sequential", 1000), ("sampling", 200_000)])
def test_intervals_cover_the_exact_value_at_their_stated_rate(client, method, samples):
    system = built_in("rts79")
    exact = adequacy(client, system).indices
    runs = [adequacy(client, system, method, seed=seed, max_samples=samples).indices for seed in range(400)]
    names = ["lolp", "lolh", "lole_days", "eue_mwh"] + ["lolf", "lold_hours"] * (method == "sampling")
    for name in names:
        value = getattr(exact, name).value
        covered = [getattr(run, name).ci95_low <= value <= getattr(run, name).ci95_high for run in runs]
        assert 0.92 <= np.mean(covered) <= 0.98, name


@pytest.mark.long
def test_intervals_still_cover_when_the_run_stops_on_its_target(client):
    system = one_bus([18] * 200, unit("a", 10, 0.012, 30, units=3))
    exact = adequacy(client, system).indices.eue_mwh.value
    runs = [
        adequacy(client, system, "sequential", seed=seed, target_coefficient_of_variation=0.2).indices.eue_mwh
        for seed in range(400)
    ]
    assert 0.92 <= np.mean([run.ci95_low <= exact <= run.ci95_high for run in runs]) <= 0.98


@pytest.mark.parametrize("method", METHODS)
def test_adding_or_reordering_units_leaves_the_others_outages_alone(client, method):
    system = built_in("rts79")
    before = adequacy(client, system, method, max_samples=20_000).indices
    system.generators.reverse()
    system.generators.insert(0, unit("speck", 1e-9, 0.3, 10, bus="1"))
    after = adequacy(client, system, method, max_samples=20_000).indices
    assert after.lolh.value == pytest.approx(before.lolh.value, rel=1e-12)
    assert after.eue_mwh.value == pytest.approx(before.eue_mwh.value, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_no_loss_seen_gives_an_upper_bound(client, method):
    study = adequacy_study(
        one_bus([5] * 24, unit("a", 10, 1e-9, 10)),
        method,
        max_samples=1000,
        target_coefficient_of_variation=0.5,
    )
    result = client.evaluate(study)
    lolp = result.message.adequacy.indices.lolp
    assert (lolp.value, lolp.HasField("standard_error")) == (0, False)
    assert lolp.ci95_high == pytest.approx(stats.beta.ppf(0.95, 1, 1000))
    assert result.message.adequacy.indices.eue_mwh.ci95_high == pytest.approx(lolp.ci95_high * 120)
    assert not result.message.run.converged
    assert "upper bounds" in result.warnings[0]


@pytest.mark.slow
def test_samples_that_are_all_alike_are_not_taken_for_certainty(client):
    system = one_bus([100.01], unit("a", 100, 3e-5, 10))
    exact = adequacy(client, system).indices.eue_mwh.value
    runs = [adequacy(client, system, "sequential", seed=seed, max_samples=8000).indices for seed in range(20)]
    alike = [run.eue_mwh for run in runs if not run.eue_mwh.HasField("standard_error")]
    assert alike
    assert all(each.ci95_low < exact < each.ci95_high for each in alike)
    assert not any(run.lold_hours.HasField("standard_error") for run in runs)
    assert_agrees(adequacy(client, system, "sequential").indices.eue_mwh, exact)


def test_a_very_varied_fleet_picks_its_riskiest_steps_approximately_and_says_so(client):
    rng = np.random.default_rng(2)
    system = one_bus(
        rng.uniform(700, 1180, 9000), profiles={f"p{n}": rng.uniform(0.7, 1, 9000) for n in range(150)}
    )
    system.generators.extend(unit(f"p{n}", 10, 0.05, 30, profile=f"p{n}") for n in range(150))
    result = client.evaluate(adequacy_study(system, "sequential", max_samples=1000))
    assert "normal approximation" in result.warnings[0]
    output = 10 * np.array([profile.values for profile in system.profiles[1:]])
    load_mw = np.array(system.profiles[0].values)
    tightest = 24 * np.arange(375) + (load_mw - output.sum(axis=0)).reshape(-1, 24).argmax(axis=1)
    days = ((rng.random((5000, 150)) > 0.05) @ output[:, tightest] < load_mw[tightest]).sum(axis=1)
    assert_agrees(result.message.adequacy.indices.lole_days, days.mean(), stats.sem(days))


def test_a_handful_of_losses_is_never_convergence(client):
    study = adequacy_study(
        one_bus([5], unit("a", 10, 0.001, 10)), "sequential", target_coefficient_of_variation=0.9
    )
    result = client.evaluate(study).message
    assert result.run.converged
    assert result.adequacy.indices.lolp.value * result.run.samples >= 100 - 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_reported_seed_and_samples_repeat_a_run_that_the_clock_stopped(client, method):
    study = adequacy_study(
        built_in("rts79"), method, target_coefficient_of_variation=1e-6, time_limit_seconds=0.1
    )
    study.settings.ClearField("seed")
    first = client.evaluate(study)
    run = first.message.run
    assert (run.stop_reason, run.converged) == (v1.STOP_REASON_TIME_LIMIT, False)
    assert any("not converged" in warning for warning in first.warnings)
    assert (
        adequacy(client, study.system, method, seed=run.seed, max_samples=run.samples)
        == first.message.adequacy
    )


@pytest.mark.parametrize("samples", [1, 2, 1025, 12_345])
@pytest.mark.parametrize("method", METHODS)
def test_samples_alone_runs_exactly_that_many(client, method, samples):
    run = client.evaluate(
        adequacy_study(one_bus([5, 5], unit("a", 10, 0.5, 1)), method, max_samples=samples)
    ).message.run
    assert (run.samples, run.stop_reason) == (samples, v1.STOP_REASON_SAMPLE_LIMIT)


@pytest.mark.parametrize("method", METHODS)
def test_each_step_has_its_own_outage_rate(client, method):
    factors = [1, 1, 5, 5, 0, 9, 0.5, 10, 10, 2]
    system = one_bus(
        [5] * 10,
        unit("a", 10, 0.1, 50, outage={"rate_profile": "storm"}),
        profiles={"storm": factors},
    )
    risk = adequacy(client, system, method, max_samples=300_000, step_risk=True).step_risk
    assert_steps_agree(risk, 0.1 * np.array(factors))
    assert risk.loss_probability[4] == 0 < risk.loss_probability_ci95_high[4]
    assert sum(risk.expected_shortfall_mw) == pytest.approx(5 * 0.1 * sum(factors), rel=0.02)


@pytest.mark.parametrize(("failure_shape", "repair_shape"), [(0.6, 3.0), (2.5, 0.7)])
def test_weibull_units_start_in_their_steady_state(client, failure_shape, repair_shape):
    outage = {"failure_shape": failure_shape, "repair_shape": repair_shape}
    system = one_bus([5] * 120, unit("a", 10, 0.3, 20, outage=outage))
    risk = adequacy(client, system, "sequential", max_samples=100_000, step_risk=True).step_risk
    assert_steps_agree(risk, 0.3)


def test_repairs_follow_their_weibull_law(client):
    system = one_bus([5] * 200_000, unit("a", 10, 0.1, 200, outage={"repair_shape": 3}))
    events = adequacy(client, system, "sequential", max_samples=1000).events
    law = stats.weibull_min(3, scale=200 / special.gamma(1 + 1 / 3))
    assert events.count == pytest.approx(100_000, rel=0.01)
    assert events.duration_hours.standard_deviation == pytest.approx(law.std(), rel=0.01)
    for point in events.duration_hours.quantiles:
        assert point.quantile.value == pytest.approx(law.ppf(point.level), rel=0.01)


def test_failures_follow_their_weibull_law(client):
    system = one_bus(
        [5] * 100, unit("a", 10, outage={"mttf_hours": 200, "mttr_hours": 50, "failure_shape": 3})
    )
    scale = 200 / special.gamma(1 + 1 / 3)
    survives_99_hours = special.gammaincc(1 / 3, (99 / scale) ** 3)
    # A repair that starts and ends between two readings goes unseen, and 1 in 100 does.
    unseen = 0.01 * (1 - survives_99_hours)
    none = adequacy(client, system, "sequential", max_samples=100_000).yearly.no_loss_probability
    assert_agrees(none, 0.8 * (survives_99_hours + unseen))


def test_events_by_hand(client):
    load_mw = [0] * 100
    load_mw[0:2], load_mw[30:35], load_mw[47:49], load_mw[99] = [11, 13], [12] * 5, [30, 11], 14
    result = adequacy(
        client,
        one_bus(load_mw, unit("a", 10), horizon={"step_minutes": 30}),
        "sequential",
        max_samples=3,
    )
    indices, events = result.indices, result.events
    assert (indices.lolf.value, indices.lolh.value, indices.event_days.value) == (4, 5, 3)
    assert (indices.eue_mwh.value, indices.lold_hours.value, events.count) == (19.5, 1.25, 12)
    assert [point.quantile.value for point in events.peak_shortfall_mw.quantiles] == [3, 20, 20, 20]
    assert [point.quantile.value for point in events.unserved_mwh.quantiles] == [
        2,
        10.5,
        10.5,
        10.5,
    ]
    assert events.duration_hours.quantiles[0].cvar.value == (2.5 + 1) / 2


def test_yearly_distribution_is_binomial_when_hours_are_independent(client):
    system = one_bus([3] * 50, unit("a", 10, 0.04, 1e-6))
    yearly = adequacy(
        client,
        system,
        "sequential",
        max_samples=200_000,
        options={"quantile_levels": [0.1, 0.8, 0.975]},
    ).yearly
    law, counts = stats.binom(50, 0.04), np.arange(51)
    assert_agrees(yearly.no_loss_probability, law.pmf(0))
    assert yearly.loss_hours.standard_deviation == pytest.approx(math.sqrt(50 * 0.04 * 0.96), rel=0.01)
    for hours, energy in zip(yearly.loss_hours.quantiles, yearly.unserved_mwh.quantiles, strict=True):
        quantile = law.ppf(hours.level)
        assert (hours.quantile.value, energy.quantile.value) == (quantile, 3 * quantile)
        assert_agrees(
            hours.cvar,
            quantile + law.pmf(counts) @ np.maximum(counts - quantile, 0) / (1 - hours.level),
        )
