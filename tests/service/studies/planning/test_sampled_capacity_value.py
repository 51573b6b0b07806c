import numpy as np
import pytest

from gridrisk import v1
from gridrisk_client import InvalidStudyError
from tests.support.checks import assert_agrees
from tests.support.systems import ask, built_in, one_bus, unit

SEQUENTIAL = {"method": v1.CAPACITY_VALUE_METHOD_SEQUENTIAL}


def with_battery(hours):
    system = built_in("rbts")
    system.storage.add(name="battery", bus=system.buses[0].name, power_mw=20, energy_mwh=20 * hours)
    return system


@pytest.mark.slow
def test_a_batterys_elcc_rises_with_its_duration(client):
    found = [
        ask(
            client,
            "capacity_value",
            with_battery(hours),
            {"seed": 1, "max_samples": 2000},
            resources=["battery"],
            standard={"eue_mwh": 20},
        ).elcc_mw
        for hours in (1, 4, 16)
    ]
    assert (
        0
        < found[0].ci95_low
        < found[0].ci95_high
        < found[1].ci95_low
        < found[1].ci95_high
        < found[2].ci95_low
        < 20
    )


@pytest.mark.slow
@pytest.mark.parametrize("growth", [v1.LOAD_GROWTH_FLAT, v1.LOAD_GROWTH_PROPORTIONAL])
def test_sampling_agrees_with_convolution(client, growth):
    request = {"resources": ["G1"], "standard": {"eue_mwh": 50}, "load_growth": growth, "increment_mw": 10}
    exact = ask(client, "capacity_value", built_in("rbts"), **request)
    sampled = ask(
        client, "capacity_value", built_in("rbts"), {"seed": 1, "max_samples": 2000}, **request, **SEQUENTIAL
    )
    for name in ("elcc_mw", "equivalent_firm_capacity_mw", "marginal_capacity_credit", "added_load_with_mw"):
        assert_agrees(getattr(sampled, name), getattr(exact, name).value)
    assert sampled.elcc_mw.coefficient_of_variation < 0.05


@pytest.mark.long
def test_intervals_cover_the_exact_value(client):
    system = one_bus(np.linspace(60, 100, 48), *(unit(f"G{at}", 15 + 2 * at, 0.1, 5) for at in range(6)))
    request = {"resources": ["G3"], "standard": {"eue_mwh": 30}}
    true_mw = ask(client, "capacity_value", system, **request).elcc_mw.value
    runs = [
        ask(
            client, "capacity_value", system, {"seed": seed, "max_samples": 400}, **request, **SEQUENTIAL
        ).elcc_mw
        for seed in range(20)
    ]
    # With 95% coverage, four misses in twenty have a chance of 1.6%.
    assert sum(each.ci95_low <= true_mw <= each.ci95_high for each in runs) >= 17
    assert (
        0.6
        < np.std([each.value for each in runs], ddof=1) / np.mean([each.standard_error for each in runs])
        < 1.5
    )


@pytest.mark.slow
def test_an_interval_spans_a_flat_stretch_of_the_index(client):
    units = [
        unit("a", 30, 0.05, 10, units=4),
        unit("c", 20, 0.1, 10),
        unit("firm", 10),
        unit("wind", 20, profile="wind"),
    ]
    system = one_bus([60, 70, 90, 100, 80, 65] * 8, *units, profiles={"wind": [0.1, 0.9, 0.5, 0.3] * 12})
    request = {"resources": ["c"], "standard": {"lolh": 0.5}}
    true_mw = ask(client, "capacity_value", system, **request).elcc_mw.value
    for seed in (1, 9, 18, 26):
        found = ask(
            client, "capacity_value", system, {"seed": seed, "max_samples": 2000}, **request, **SEQUENTIAL
        )
        assert_agrees(found.elcc_mw, true_mw)


def test_too_few_years_are_called_unresolved(client):
    study = v1.Study(
        system=with_battery(2),
        settings={"seed": 1, "max_samples": 40},
        capacity_value={"resources": ["battery"]},
    )
    result = client.evaluate(study).message
    assert not result.run.converged
    assert any("noise leaves the answer unresolved" in each.description for each in result.warnings)


def test_a_convolution_cannot_value_a_store(client):
    with pytest.raises(InvalidStudyError, match="cannot value a store"):
        ask(
            client,
            "capacity_value",
            with_battery(2),
            resources=["battery"],
            method=v1.CAPACITY_VALUE_METHOD_EXACT,
        )


@pytest.mark.parametrize("standard", [{"lole_days": 1}, {"healthy_probability": 0.99}])
def test_a_store_that_never_runs_down_is_worth_its_power(client, standard):
    system = with_battery(8736)
    system.storage[0].initial_fraction = 1
    found = ask(
        client,
        "capacity_value",
        system,
        {"seed": 1, "max_samples": 200},
        resources=["battery"],
        standard=standard,
    )
    assert found.elcc_mw.value == pytest.approx(20, abs=0.01)


def test_the_load_that_fits_before_the_first_new_loss_is_not_called_exact(client):
    """Rare outages of the small unit leave less margin, so truly less load can be added. Most runs see none."""
    system = one_bus([90] * 24, unit("big", 50, 0.1, 5), unit("firm", 60), unit("small", 19.9, 1e-7, 5))
    found = ask(
        client, "capacity_value", system, {"seed": 1, "max_samples": 500}, resources=["firm"], **SEQUENTIAL
    )
    with_mw, exact_mw = (
        found.added_load_with_mw,
        ask(client, "capacity_value", system, resources=["firm"]).added_load_with_mw,
    )
    assert with_mw.ci95_low <= exact_mw.value < with_mw.value


def test_a_store_that_shares_a_valued_technology_is_named(client):
    system = one_bus([90], unit("river", 100, 0.1, 5, technology="hydro"))
    system.reservoirs.add(name="lake", bus="bus", power_mw=20, energy_mwh=90, technology="hydro")
    study = v1.Study(system=system, capacity_value={"resources": ["hydro"], **SEQUENTIAL})
    assert any("named too: lake" in each.description for each in client.validate(study).warnings)


@pytest.mark.long
def test_intervals_cover_a_value_between_two_staircases(client):
    """Loss hours over two days jump at other loads with the wind than without, so errors do not cancel."""
    rng = np.random.default_rng(3)
    east, west, wind = rng.uniform(0.5, 1, 48), rng.uniform(0.5, 1, 48), rng.uniform(0, 1, 48)
    units = unit("a", 30, 0.08, 4, units=5), unit("b", 20, 0.08, 4, units=3), unit("farm", 20, profile="wind")
    system = one_bus(100 * east / east.max() + 60 * west / west.max(), *units, profiles={"wind": wind})
    request = {"resources": ["farm"], "standard": {"lolh": 0.5}}
    true_mw = ask(client, "capacity_value", system, **request).elcc_mw.value
    runs = [
        ask(
            client, "capacity_value", system, {"seed": seed, "max_samples": 1000}, **request, **SEQUENTIAL
        ).elcc_mw
        for seed in range(30)
    ]
    # With 95% coverage, five misses in thirty have a chance of 1.6%.
    assert sum(each.ci95_low <= true_mw <= each.ci95_high for each in runs) >= 26
