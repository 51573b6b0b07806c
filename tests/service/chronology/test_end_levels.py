"""A store with an end level lends only what it takes back."""

import numpy as np
import pytest

from gridrisk import v1
from gridrisk.chronology import foresight
from tests.service.studies.planning.test_accreditation import assert_worths_are_finite_differences
from tests.support.random_zones import Year, random_zones
from tests.support.systems import adequacy, ask, composite, one_bus, replay, unit
from tests.support.whole_horizon import least_unserved_mw

RULES = [v1.STORAGE_RULE_MYOPIC, v1.STORAGE_RULE_FORESIGHT]
CYCLIC = {"bus": "bus", "power_mw": 20, "energy_mwh": 100, "initial_fraction": 0.5, "final_fraction": 0.5}


def with_stores(margins_mw, *stores, table="storage"):
    return one_bus(
        [100 - each for each in margins_mw],
        unit("gas", 100),
        **{table: [CYCLIC | {"name": f"store {at}"} | each for at, each in enumerate(stores)]},
    )


def with_end_levels(seed, **options):
    """Each store is to end with most of what it began with."""
    system, rng = random_zones(seed, **options), np.random.default_rng(seed)
    for each in (*system.storage, *system.reservoirs):
        each.final_fraction = each.initial_fraction * rng.uniform(0.7, 1)
    return system


# Each has the margins without the stores, what differs from CYCLIC in each store, and the shortfalls.
CASES = {
    "with no surplus it gives nothing": ([-10] * 4, [{}], [10] * 4),
    "it gives what it took in before": ([15, -10, -10], [{}], [0, 0, 5]),
    "and what it will take in later": ([-10, -10, 15], [{}], [0, 5, 0]),
    "as fast as it can charge": ([-10, -10, 50], [{"charge_power_mw": 4}], [6, 10, 0]),
    "less its losses": ([-10, 10], [{"charge_efficiency": 0.8, "discharge_efficiency": 0.5}], [6, 0]),
    "and its standing loss": ([-10, 20], [{"standing_loss_per_hour": 0.2}], [7.5, 0]),
    "a full store lends it all": (
        [-20] * 5 + [20] * 5,
        [{"initial_fraction": 1, "final_fraction": 1}],
        [0] * 10,
    ),
    "what it starts with beyond the level is free": ([-10] * 2, [{"final_fraction": 0.35}], [0, 5]),
    "no load is shed for a level out of reach": ([-10, 5], [{"final_fraction": 0.9}], [10, 0]),
    "two do not count on one surplus": ([-40, 25], [{}, {}], [15, 0]),
    "two share it so that both can help": ([-20] * 2 + [10] * 4, [{"power_mw": 10}] * 2, [0] * 6),
    "a lender refills before an empty store": (
        [-10, 10],
        [{}, {"initial_fraction": 0, "final_fraction": 0}],
        [0, 0],
    ),
}


@pytest.mark.parametrize("way", ["one bus", "zones", "lines"])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("case", CASES)
def test_by_hand(client, case, rule, way):
    margins_mw, stores, expected_mw = CASES[case]
    system = with_stores(margins_mw, *stores)
    system.generators[0].bus = system.buses.add(name="far").name
    system.branches.add(
        name="tie", from_bus="far", to_bus="bus", reactance_pu=0.1 if way == "lines" else None
    )
    found = replay(client, system, network=way != "one bus", storage_rule=rule)
    assert found.shortfall_mw == pytest.approx(expected_mw, abs=1e-4)
    for store, series in zip(system.storage, found.stores, strict=True):
        assert series.stored_mwh[-1] > 100 * min(store.final_fraction, store.initial_fraction) - 1e-4


@pytest.mark.parametrize("rule", RULES)
def test_every_study_that_follows_the_store_holds_its_level(client, rule):
    system, settings = with_stores([-10] * 4, {}), {"seed": 1, "max_samples": 2}
    system.branches.add(name="spur", from_bus="bus", to_bus=system.buses.add(name="far").name)
    options = {"storage_rule": rule}
    for study in (adequacy, composite):
        indices = study(client, system, "sequential", options=options, max_samples=2).indices
        assert (indices.eue_mwh.value, indices.lolh.value) == pytest.approx((40, 4))
    coming = ask(client, "outlook", system, settings)
    assert [each.expected_shortfall_mw.value for each in coming.steps] == pytest.approx([10] * 4)
    assert ask(client, "well_being", system, settings, sequential={}).at_risk.probability.value == 1


def test_a_store_does_not_count_on_steps_in_which_it_is_out(client):
    system = with_stores([-20, 20, 5], {"outage": {"forced_outage_rate": 0.4, "mttr_hours": 2}})
    losses_mwh = set()
    for sample in range(1, 25):
        found = replay(client, system, sample)
        is_in = 1 - Year(system, found).lost(v1.FAILING_KIND_STORE, "store 0")[0]
        assert found.unserved_mwh == pytest.approx(20 - is_in[0] * min(20, is_in[1:] @ [20, 5]))
        losses_mwh.add(round(found.unserved_mwh))
    assert losses_mwh == {0, 15, 20}


@pytest.mark.parametrize("rule", RULES)
def test_inflow_that_is_stored_at_a_loss_is_kept_back_in_full(client, rule):
    lake = {"inflow_mw": 10, "inflow_efficiency": 0.5, "final_fraction": 0.54}
    found = replay(client, with_stores([-10], lake, table="reservoirs"), storage_rule=rule)
    assert (found.unserved_mwh, found.stores[0].stored_mwh[-1]) == pytest.approx((8, 54))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("table", "fields"), [("storage", {}), ("reservoirs", {"inflow_mw": 4})])
def test_a_short_year_does_not_refill_in_the_steps_that_it_lacks(client, rule, table, fields):
    system = with_stores([], fields, table=table)
    system.horizon.steps = 6
    del system.profiles[:]
    for name, steps in (("short", 2), ("long", 6)):
        system.weather_years.add(name=name, steps=steps)
        system.profiles.add(name="load", weather_year=name, values=[110] * steps)
    years = [replay(client, system, sample, storage_rule=rule) for sample in range(1, 7)]
    short_mw = 10 - fields.get("inflow_mw", 0)
    assert {each.weather_year: each.unserved_mwh for each in years} == pytest.approx(
        {"short": 2 * short_mw, "long": 6 * short_mw}
    )


@pytest.mark.slow
@pytest.mark.parametrize("way", ["one bus", "zones", "lines"])
@pytest.mark.parametrize("seed", range(6))
def test_random_years_keep_their_books_and_foresight_is_the_optimum(client, monkeypatch, seed, way):
    system = with_end_levels(seed, steps=40, with_calls=False, with_lines=way == "lines")
    for each in (*system.storage, *system.reservoirs):
        # So that a store which gives nothing meets its level.
        each.standing_loss_per_hour, each.energy_profile = 0, ""
    for each in system.reservoirs:
        each.final_fraction = 0.5
    monkeypatch.setattr(foresight, "_FIRST_REACH_HOURS", 2)
    myopic, best = (replay(client, system, network=way != "one bus", storage_rule=each) for each in RULES)
    least_mwh = least_unserved_mw(Year(system, best), has_network=way != "one bus").sum()
    assert best.unserved_mwh == pytest.approx(least_mwh, abs=1e-4)
    assert myopic.unserved_mwh > least_mwh - 1e-4
    for found in (myopic, best):
        for store, series in zip((*system.storage, *system.reservoirs), found.stores, strict=True):
            assert series.stored_mwh[-1] > store.final_fraction * store.energy_mwh - 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("network", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_worths_are_finite_differences(client, seed, network):
    system = with_end_levels(seed, steps=40)
    for bus in system.buses:
        bus.load_mw *= 1 if network else 1.2
    assert_worths_are_finite_differences(client, system, network)


def test_a_search_finds_what_each_load_leaves_to_refill_it(client):
    # At 1.02 times the load it is 17.3 MW short, and can then take back 8.2 MWh.
    system, settings = with_stores([-15, 10], {}), {"seed": 1, "max_samples": 2}
    found = ask(
        client,
        "reserve_margin",
        system,
        settings,
        standard={"eue_mwh": 17.3 - 8.2},
        method=v1.PLANNING_METHOD_SEQUENTIAL,
    )
    assert found.adequate_peak_load_mw.value == pytest.approx(117.3, abs=0.01)


def test_surplus_that_refills_a_store_has_worth_by_hand(client):
    # Of the 10 MW to spare at night, 8 MWh are stored, and so can be lent in the evening before.
    system = with_stores([-15, 10], {"charge_efficiency": 0.8})
    found = ask(client, "accreditation", system, {"seed": 1, "max_samples": 1})
    assert found.perfect_mw.worth_mwh_per_mw.value == pytest.approx(1.8)
    assert [each.rating.value for each in found.resources] == pytest.approx([1, 0], abs=1e-7)
