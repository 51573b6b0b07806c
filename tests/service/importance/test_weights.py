"""Importance sampling of years and of states, against brute force and plain runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridrisk_client import InvalidStudyError, v1
from tests.support import brute_force
from tests.support.checks import assert_agrees
from tests.support.continent import continent
from tests.support.random_systems import random_system
from tests.support.random_zones import random_zones
from tests.support.systems import adequacy, ask, built_in, composite, rts_gmlc, unit

WEIGHTED = {"importance_sampling": True}
SEEDS = st.integers(0, 10**6)


@pytest.fixture(autouse=True)
def trusting(monkeypatch):
    """A run that fell back on plain samples would hide a wrong weight."""
    monkeypatch.setattr("gridrisk.importance.check._MOST_ERRORS_SHORT", 100)
    monkeypatch.setattr("gridrisk.importance.check._MOST_UNFORESEEN", 1)


@pytest.mark.slow
@settings(max_examples=40)
@given(SEEDS, st.booleans())
def test_on_one_bus_it_agrees_with_brute_force(client, seed, varying_rates):
    system = random_system(seed, varying_rates=varying_rates)
    system.buses[0].load_mw = 0.6
    expected = brute_force.indices(system)
    years = adequacy(client, system, "sequential", options=WEIGHTED, max_samples=10_000).indices
    states = adequacy(client, system, "sampling", options=WEIGHTED, max_samples=50_000)
    assert states.importance_sampling.training_samples == 0
    for name in ("lolh", "eue_mwh", "lole_days"):
        assert_agrees(getattr(years, name), expected[name])
        assert_agrees(getattr(states.indices, name), expected[name])


@pytest.mark.long
@settings(max_examples=16)
@given(SEEDS, st.booleans())
def test_on_networks_with_stores_and_common_causes_it_agrees_with_plain_years(client, seed, with_lines):
    system = random_zones(seed, steps=30, with_lines=with_lines)
    system.peak_load_mw = 0.65 * sum(bus.load_mw for bus in system.buses)
    weighted, plain = (
        ask(client, "composite", system, {"seed": at, "max_samples": 3000}, sequential=each, skip_spill=True)
        for at, each in enumerate((WEIGHTED, {}))
    )
    for name in ("lolh", "eue_mwh", "lolf", "event_days"):
        expected = getattr(plain.indices, name)
        assert_agrees(getattr(weighted.indices, name), expected.value, expected.standard_error)


@pytest.mark.slow
@settings(max_examples=16)
@given(SEEDS)
def test_weighted_states_of_zones_agree_with_plain_ones(client, seed):
    system = random_zones(seed, steps=30, with_stores=False)
    system.peak_load_mw = 0.65 * sum(bus.load_mw for bus in system.buses)
    plain = composite(client, system, "sampling", {"importance_sampling": False}, max_samples=200_000, seed=2)
    weighted = composite(client, system, max_samples=30_000)
    for name in ("lolh", "eue_mwh", "lolf"):
        expected = getattr(plain.indices, name)
        assert_agrees(getattr(weighted.indices, name), expected.value, expected.standard_error)


@pytest.mark.parametrize("far", [["b"], ["b", "c"]])
@pytest.mark.parametrize("is_reversed", [False, True])
def test_losses_behind_an_interface_are_sought_out(client, far, is_reversed):
    """The branches could serve all of the load, but the interface leaves 10 MW short with four units out."""
    buses = ["a", *far, "d"]
    ends = [("a", "b"), ("b", "a"), ("a", "d"), *[("b", "c")] * ("c" in far)]
    system = v1.System(
        horizon={"steps": 1},
        buses=[{"name": name, "load_mw": 40 / len(far) * (name in far)} for name in buses],
        generators=[
            unit("firm", 500, bus="a"),
            *(unit(name, 10, 0.01, 10, bus=name, units=4 // len(far)) for name in far),
        ],
        branches=[
            {"name": f"l{at}", "from_bus": start, "to_bus": end, "rating_mw": 100}
            for at, (start, end) in enumerate(ends)
        ],
    )
    members = [{"branch": "l0", "reversed": is_reversed}, {"branch": "l1", "reversed": not is_reversed}]
    limits = dict(
        zip(("rating_mw", "reverse_rating_mw"), (150, 30) if is_reversed else (30, 150), strict=True)
    )
    system.interfaces.add(name="gate", branches=members, **limits)
    found = composite(client, system, max_samples=2000).indices.eue_mwh
    assert_agrees(found, 10 * 0.01**4)
    assert 0 < found.coefficient_of_variation < 0.05


def coverage(run, truth, seeds=400):
    found = [run(seed).indices for seed in range(seeds)]
    return [
        np.mean([getattr(each, name).ci95_low <= value <= getattr(each, name).ci95_high for each in found])
        for name, value in truth.items()
    ]


@pytest.mark.long
def test_intervals_cover_the_exact_value_on_one_bus(client):
    system = built_in("rts79")
    system.peak_load_mw = 2394
    shares = coverage(
        lambda seed: adequacy(client, system, "sequential", options=WEIGHTED, max_samples=300, seed=seed),
        {"lolh": 0.293049, "eue_mwh": 26.67},
    )
    assert all(0.92 <= each <= 0.98 for each in shares), shares


@pytest.mark.long
def test_intervals_cover_a_long_plain_run_on_zones_with_storage(client):
    system = continent(4, 2)
    system.horizon.steps = 600
    for profile in system.profiles:
        profile.values[:] = profile.values[4500:5100]
    system.peak_load_mw = 0.9 * sum(bus.load_mw for bus in system.buses)

    def run(options, samples, seed):
        return ask(
            client,
            "composite",
            system,
            {"seed": seed, "max_samples": samples},
            sequential=options,
            skip_spill=True,
        )

    plain = run({}, 300_000, 1000).indices
    assert (
        plain.eue_mwh.coefficient_of_variation
        < 0.12 * run(WEIGHTED, 100, 0).indices.eue_mwh.coefficient_of_variation
    )
    shares = coverage(
        lambda seed: run(WEIGHTED, 100, seed), {"lolh": plain.lolh.value, "eue_mwh": plain.eue_mwh.value}
    )
    assert all(0.92 <= each <= 0.98 for each in shares), shares


@pytest.mark.slow
def test_the_rare_losses_of_rts_gmlc(client):
    """Oh et al., Table 2. Plain years would need millions."""
    result = adequacy(client, rts_gmlc(), "sequential", options=WEIGHTED, max_samples=10_000)
    assert result.indices.eue_mwh.coefficient_of_variation < 0.02
    assert_agrees(result.indices.lolh, 0.001898)
    assert_agrees(result.indices.eue_mwh, 0.23381)


def test_what_it_cannot_give_is_absent_or_refused(client):
    result = adequacy(client, built_in("rbts"), "sequential", options=WEIGHTED, max_samples=200)
    assert not (result.HasField("yearly"))
    assert not (result.HasField("events"))
    assert (
        result.importance_sampling.samples_with_loss
        > result.importance_sampling.effective_samples_with_loss
        > 20
    )
    with pytest.raises(InvalidStudyError, match="no step risk"):
        adequacy(client, built_in("rbts"), "sequential", options=WEIGHTED, step_risk=True)
