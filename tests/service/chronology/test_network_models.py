"""The three ways of balancing a step, against each other and against programs that share no code with them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridrisk import v1
from gridrisk.network.by_bus import setting
from gridrisk.network.curtailment import build
from tests.support.checks import assert_agrees
from tests.support.continent import continent
from tests.support.random_zones import Year, random_zones
from tests.support.systems import adequacy, ask, composite, replay
from tests.support.textbook import Textbook
from tests.support.whole_horizon import least_unserved_mw

SEEDS = st.integers(0, 10**6)


def figures(result):
    places = {
        (kind, each.name): each.indices for kind in ("areas", "buses") for each in getattr(result, kind)
    }
    places |= {"all": result.indices} | {field.name: each for field, each in result.causes.ListFields()}
    found = {(name, "eue_mwh"): each.eue_mwh.value for name, each in places.items()} | {
        "lolh": result.indices.lolh.value
    }
    failing = (*result.generators, *result.branches, *result.common_causes)
    return found | {each.name: each.avoidable_eue_mwh.value for each in failing}


@pytest.mark.slow
@settings(max_examples=40)
@given(SEEDS, st.sampled_from(["sequential", "sampling", "enumeration"]))
def test_a_maximum_flow_gives_what_the_dc_solver_gives_on_links(client, seed, method):
    system = random_zones(seed, steps=40, with_stores=method == "sequential")
    options = {
        "sequential": {},
        "sampling": {"importance_sampling": False},
        "enumeration": {"unit_order": 1},
    }[method]
    limit = {"sequential": {"max_samples": 10}, "sampling": {"max_samples": 500}, "enumeration": {}}[method]

    def run():
        request = {method: options, "skip_spill": True}
        return ask(client, "composite", system, {"seed": 1, **limit} if limit else None, **request)

    zonal = run()
    with pytest.MonkeyPatch.context() as patch:
        for module in (build, setting):
            patch.setattr(module, "zonal_flow", lambda _: None)
        pivoted = run()
    assert zonal.settled.by_maximum_flow > 0 == pivoted.settled.by_maximum_flow
    # The DC network finds a store's output by bisection, to 1e-5 MW.
    assert figures(zonal) == pytest.approx(figures(pivoted), abs=2e-3 if method == "sequential" else 1e-5)


@pytest.mark.slow
@settings(max_examples=30)
@given(SEEDS)
def test_zones_with_unlimited_links_are_one_bus(client, seed):
    system = random_zones(seed)
    system.load_uncertainty.standard_deviation_fraction = 0.05
    del system.interfaces[:]
    for branch in system.branches:
        branch.CopyFrom(v1.Branch(name=branch.name, from_bus=branch.from_bus, to_bus=branch.to_bus))
    for cause in system.common_causes:
        cause.members[-1].generator = "z0g0"
    one, other = (study(client, system, "sequential", max_samples=20) for study in (adequacy, composite))
    for name in ("lolh", "eue_mwh", "lolf", "event_days"):
        assert getattr(one.indices, name).value == pytest.approx(getattr(other.indices, name).value)


@pytest.mark.slow
@settings(max_examples=30)
@given(SEEDS, st.booleans())
def test_without_stores_each_step_loses_what_a_linear_program_does(client, seed, with_lines):
    system = random_zones(seed, steps=40, with_stores=False, with_lines=with_lines)
    replayed = replay(client, system, network=True)
    assert replayed.shortfall_mw == pytest.approx(
        least_unserved_mw(Year(system, replayed), has_network=True), abs=1e-5
    )


@pytest.mark.long
@pytest.mark.parametrize("storage", [0.15, 0])
def test_the_textbook_program_agrees(client, storage):
    system = continent(4, 2, 1, storage)
    years = Textbook(system).run(300)
    result = composite(client, system, "sequential", max_samples=4000)
    for estimate, values in zip((result.indices.lolh, result.indices.eue_mwh), years.T, strict=True):
        assert values.std() / len(values) ** 0.5 < 0.1 * values.mean()
        assert_agrees(estimate, values.mean(), values.std() / len(values) ** 0.5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "method", "lolh", "eue_mwh"),
    [
        ((9, 3, 1, 0.15), "sequential", (0.39, 0.04), (219, 30)),
        ((40, 7, 1, 0.15), "sequential", (2.56, 0.11), (2980, 160)),
        ((40, 7, 1, 0), "sequential", (6.01, 0.14), (14690, 430)),
        ((40, 7, 1, 0), "sampling", (6.01, 0.14), (14690, 430)),
    ],
)
def test_the_continent_agrees_with_a_separate_program(client, case, method, lolh, eue_mwh):
    """Its figures and their standard errors are from 1,400 years."""
    result = composite(
        client, continent(*case), method, {"importance_sampling": True}, target_coefficient_of_variation=0.03
    )
    assert result.indices.eue_mwh.coefficient_of_variation <= 0.03
    assert_agrees(result.indices.lolh, *lolh)
    assert_agrees(result.indices.eue_mwh, *eue_mwh)
    assert sum(each.indices.eue_mwh.value for each in result.areas) == pytest.approx(
        result.indices.eue_mwh.value
    )


def test_breakdowns_that_are_skipped_are_absent_and_change_nothing_else(client):
    system = random_zones(3)
    for method in ("sequential", "sampling"):
        whole, bare = (
            ask(
                client,
                "composite",
                system,
                {"seed": 1, "max_samples": 50},
                **{method: {}},
                skip_causes=skip,
                skip_contributions=skip,
                skip_spill=skip,
            )
            for skip in (False, True)
        )
        assert whole.generators
        assert whole.HasField("causes")
        assert whole.HasField("spill")
        assert not (bare.generators)
        assert not (bare.HasField("causes"))
        assert not (bare.HasField("spill"))
        assert not (bare.branches[0].HasField("avoidable_eue_mwh"))
        assert (bare.indices, bare.buses, bare.by_time) == (whole.indices, whole.buses, whole.by_time)


@pytest.mark.parametrize("reactance_pu", [None, 0.1])
def test_hours_at_a_limit_by_hand(client, reactance_pu):
    """Twin circuits bind in the second hour. In the third the whole system is short, and nothing binds."""
    system = v1.System(
        buses=[{"name": "far"}, {"name": "town", "load_mw": 1, "profile": "load"}],
        generators=[{"name": "gas", "bus": "far", "capacity_mw": 100, "capacity_profile": "gas"}],
        branches=[
            {"name": name, "from_bus": "far", "to_bus": "town", "rating_mw": 20, "reactance_pu": reactance_pu}
            for name in "ab"
        ],
        profiles=[{"name": "load", "values": [30, 50, 50]}, {"name": "gas", "values": [1, 1, 0.1]}],
    )
    result = composite(client, system, "sequential", max_samples=2)
    assert (result.indices.lolh.value, result.indices.eue_mwh.value) == pytest.approx((2, 50))
    assert [each.hours_at_limit.value for each in result.branches] == [1, 1]
    assert sum(each.worth_mwh_per_mw.value for each in result.branches) == pytest.approx(2)
    system.interfaces.add(name="both", branches=[{"branch": "a"}, {"branch": "b"}], rating_mw=25)
    result = composite(client, system, "sequential", max_samples=2)
    assert result.indices.eue_mwh.value == pytest.approx(5 + 25 + 40)
    assert [each.hours_at_limit.value for each in (*result.branches, *result.interfaces)] == [0, 0, 2]
    assert result.interfaces[0].worth_mwh_per_mw.value == pytest.approx(2)


def test_an_interface_of_links_that_do_not_meet_goes_to_the_dc_solver(client):
    system = v1.System(
        buses=[{"name": "a"}, {"name": "b"}, {"name": "c", "load_mw": 30}, {"name": "d", "load_mw": 30}],
        generators=[{"name": bus, "bus": bus, "capacity_mw": 100} for bus in "ab"],
        branches=[
            {"name": "ac", "from_bus": "a", "to_bus": "c"},
            {"name": "db", "from_bus": "d", "to_bus": "b"},
            {"name": "ab", "from_bus": "a", "to_bus": "b"},
        ],
        interfaces=[
            {
                "name": "east",
                "branches": [{"branch": "ac"}, {"branch": "db", "reversed": True}],
                "rating_mw": 50,
            }
        ],
    )
    result = composite(client, system, "enumeration")
    assert (result.indices.eue_mwh.value, result.settled.by_maximum_flow) == pytest.approx((10, 0))
    assert np.allclose([each.indices.eue_mwh.value for each in result.buses], 5)
