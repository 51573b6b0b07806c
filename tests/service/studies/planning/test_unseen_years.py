"""An interval allows for kinds of year that no sample happened to show."""

import numpy as np
import pytest

from gridrisk import v1
from tests.support.systems import ask, one_bus, unit

BY_YEARS = {"method": v1.PLANNING_METHOD_SEQUENTIAL}
LOAD_MW = np.random.default_rng(1).uniform(600, 1000, 96)


def fleet(*others):
    return one_bus(LOAD_MW, *(unit(f"G{at}", 110 + 13 * at, 0.05, 8) for at in range(8)), *others)


def with_battery(system):
    system.storage.add(name="battery", bus="bus", power_mw=133.33, energy_mwh=1e5, initial_fraction=1)
    return system


@pytest.mark.parametrize("standard", [{"lole_days": 0.1}, {"lolh": 1}, {"eue_mwh": 30}])
@pytest.mark.parametrize("is_for_area", [False, True])
def test_a_battery_that_never_runs_down_is_worth_its_power_and_no_more(client, standard, is_for_area):
    system = with_battery(fleet())
    request = {"resources": ["battery"], "standard": standard}
    if is_for_area:
        system.buses[0].area = "east"
        system.buses.add(name="other", area="west", load_mw=50)
        system.generators.append(unit("far", 80, 0.02, 8, bus="other"))
        system.branches.add(name="tie", from_bus="bus", to_bus="other", rating_mw=20)
        request["network"] = {"area": "east"}
    found = ask(client, "capacity_value", system, {"seed": 1, "max_samples": 2000}, **request)
    for estimate, most in ((found.elcc_mw, 133.33), (found.capacity_credit, 1)):
        assert 0.9 * most < estimate.ci95_low < estimate.value <= estimate.ci95_high == most


@pytest.mark.long
def test_intervals_cover_the_value_of_a_unit_that_few_years_see_fail(client):
    """It is out in about one of the years with a loss, so in many runs in none."""
    system = fleet(unit("steady", 60, 5e-4, 40))
    request = {"resources": ["steady"], "standard": {"eue_mwh": 100}}
    true_mw = ask(client, "capacity_value", system, **request).elcc_mw.value
    runs = [
        ask(
            client, "capacity_value", system, {"seed": seed, "max_samples": 500}, **request, **BY_YEARS
        ).elcc_mw
        for seed in range(20)
    ]
    assert true_mw < 59.99
    assert sum(each.value > 59.99 for each in runs) >= 5
    assert sum(each.ci95_low <= true_mw <= each.ci95_high for each in runs) >= 18


def test_a_search_does_not_stop_because_no_year_has_told_the_systems_apart(client):
    settings = {"seed": 1, "target_coefficient_of_variation": 0.002, "max_samples": 200_000}
    request = {"resources": ["battery"], "standard": {"eue_mwh": 100}}
    found = ask(client, "capacity_value", with_battery(fleet()), settings, **request).elcc_mw
    assert 0.001 < 1 - found.ci95_low / found.value < 0.0045


def test_node_credits_of_a_unit_that_no_year_saw_fail(client):
    system = fleet(unit("steady", 60, 1e-5, 40))
    request = {"resources": ["steady"], "standard": {"eue_mwh": 100}, "peak_days": 1}
    true = ask(client, "node_credits", system, **request).capacity_credit.value
    found = ask(client, "node_credits", system, {"seed": 1, "max_samples": 500}, **request, **BY_YEARS)
    assert 0.9 < found.capacity_credit.ci95_low < true < found.capacity_credit.ci95_high <= 1


@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_rating_of_a_store_that_no_year_drained(client, is_weighted):
    settings = {"seed": 1, "max_samples": 1000}
    found = ask(client, "accreditation", with_battery(fleet()), settings, importance_sampling=is_weighted)
    rating = found.resources[-1].rating
    # Were the losses spread evenly over that many years, the rule of three would leave this share unseen.
    even_years = found.indices.lolh.coefficient_of_variation**-2
    assert rating.value == pytest.approx(1)
    assert 0.8 < rating.ci95_low < 1 - 3 / even_years


def test_samples_that_are_all_alike_do_not_make_a_search_exact(client):
    system = one_bus(LOAD_MW, unit("steady", 1000, 1e-9, 8))
    candidates = [{"name": "new", "bus": "bus", "cost_per_mw_year": 1, "max_mw": 200}]
    settings, standard = {"seed": 1, "max_samples": 100}, {"eue_mwh": 500}
    margin = ask(client, "reserve_margin", system, settings, standard=standard, **BY_YEARS)
    system.peak_load_mw = 1200
    mix = ask(client, "portfolio", system, settings, candidates=candidates, **standard)
    for estimate in (margin.adequate_peak_load_mw, margin.adequate_reserve_margin, mix.cost_per_year):
        assert estimate.ci95_low < estimate.value < estimate.ci95_high
        assert not estimate.HasField("standard_error")


def test_a_resource_behind_a_full_tie_may_be_worth_more_than_its_size(client):
    """Load grows at both buses alike, and only the one with the resource is short: a MW there carries two."""
    system = v1.System(
        horizon={"steps": 24},
        buses=[{"name": "short", "load_mw": 100}, {"name": "long", "load_mw": 100}],
        generators=[
            unit("own", 60, 0.1, 5, bus="short", units=2),
            unit("new", 10, 0, bus="short"),
            unit("plenty", 1000, 0, bus="long"),
        ],
        branches=[{"name": "tie", "from_bus": "short", "to_bus": "long", "rating_mw": 5}],
    )
    request = {"resources": ["new"], "standard": {"eue_mwh": 100}, "network": {}}
    elcc_mw = ask(client, "capacity_value", system, {"seed": 1, "max_samples": 500}, **request).elcc_mw
    assert 10 < elcc_mw.ci95_low < 20 < elcc_mw.ci95_high
