"""Published and independently computed values; docs/validation.md names each source."""

import numpy as np
import pytest

from gridrisk import v1
from tests.support.checks import assert_agrees, digits
from tests.support.systems import built_in, composite, rts_gmlc, unit

TEN_LEVELS = np.repeat(
    [
        0.839682786,
        0.806716769,
        0.780369082,
        0.757681256,
        0.739385659,
        0.720930151,
        0.703287621,
        0.685115652,
        0.666010452,
        0.639709118,
    ],
    [151, 428, 726, 865, 1008, 1360, 1495, 1372, 950, 405],
)
PLAIN = {"importance_sampling": False}


def at_load(name, load):
    system = built_in(name)
    if load is not None:
        system.profiles[0].values[:] = np.broadcast_to(load, 8760).tolist()
    return system


@pytest.mark.parametrize(
    ("load", "plain", "with_increments"),
    [
        (0.75, "267.027717", "477.954721"),
        (TEN_LEVELS, "280.45977", "449.86854"),
        (1, "119945.33", "128662.48"),
    ],
)
def test_rts79_enumeration(client, load, plain, with_increments):
    result = composite(client, at_load("rts79", load), "enumeration", {"unit_order": 5, "branch_order": 2})
    assert result.indices.eue_mwh.value == digits(with_increments)
    assert result.orders[-1].plain_indices.eue_mwh.value == digits(plain)


def test_rbts_enumeration(client):
    result = composite(client, at_load("rbts", 1), "enumeration", {"unit_order": 5, "branch_order": 5})
    assert result.indices.eue_mwh.value == digits("1051.27")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options", "samples"),
    [
        ("sampling", {}, 150_000),
        ("sampling", PLAIN, 5_000_000),
        ("sampling", {"quasi_sequential": True}, 300_000),
        ("sequential", {}, 3000),
    ],
)
@pytest.mark.parametrize(
    ("case", "load", "lolh", "eue_mwh"),
    [
        ("rts79", 0.75, (4.63, 0.04), (488.5, 2.7)),
        ("rts79", 1, (741.1, 1.7), (128730, 400)),
        ("rts79", None, (10.60, 0.07), (1301, 11)),
        ("rbts", None, (11.12, 0.07), (133.3, 0.9)),
    ],
)
def test_sampled_values(client, case, load, lolh, eue_mwh, method, options, samples):
    indices = composite(
        client, at_load(case, load), method, options, max_samples=samples // 10 if load == 1 else samples
    ).indices
    assert_agrees(indices.lolh, *lolh)
    assert_agrees(indices.eue_mwh, *eue_mwh)
    assert indices.eue_mwh.coefficient_of_variation < 0.15


def test_two_zones_from_pras(client):
    outage = {"forced_outage_rate": 0.1, "mttr_hours": 5}
    system = v1.System(
        horizon={"steps": 1},
        buses=[{"name": "A", "load_mw": 8}, {"name": "B", "load_mw": 9}],
        generators=[unit(name, 15, bus=name, outage=outage) for name in "AB"],
        branches=[v1.Branch(name="tie", from_bus="A", to_bus="B", rating_mw=8, outage=outage)],
    )
    exact = composite(client, system, "enumeration", {"branch_order": 3}).indices
    assert (exact.lolh.value, exact.eue_mwh.value) == pytest.approx((0.19, 0.647))
    for method in ("sampling", "sequential"):
        indices = composite(client, system, method, max_samples=100_000).indices
        assert_agrees(indices.lolh, 0.19)
        assert_agrees(indices.eue_mwh, 0.647)


@pytest.mark.long
def test_importance_samplings_intervals_cover_at_their_stated_rate(client):
    system = built_in("rbts")
    true = composite(client, system, "enumeration", {"unit_order": 6, "branch_order": 6}).indices
    runs = [composite(client, system, seed=seed, max_samples=4096).indices for seed in range(400)]
    for name in ("lolh", "eue_mwh"):
        value = getattr(true, name).value
        assert (
            0.92
            <= np.mean([getattr(run, name).ci95_low <= value <= getattr(run, name).ci95_high for run in runs])
            <= 0.98
        )


@pytest.mark.slow
def test_importance_sampling_finds_rts_gmlcs_rare_network_failures(client):
    system = rts_gmlc()
    listed = composite(client, system, "enumeration", {"unit_order": 2, "clusters": 50})
    sampled = composite(client, system, max_samples=150_000)
    # Enumeration to order 2 sees only network failures, which here are some thirty times the deficits.
    assert sampled.indices.eue_mwh.ci95_high > listed.indices.eue_mwh.value > 20 * 0.23381
    assert sampled.indices.eue_mwh.coefficient_of_variation < 0.1
    assert_agrees(sampled.causes.generation.eue_mwh, 0.23381)
    assert (
        {each.name for each in sampled.branches[:2]}
        == {each.name for each in listed.branches[:2]}
        == {"B11", "C11"}
    )
