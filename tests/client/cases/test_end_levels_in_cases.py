"""End levels, as they come from files and through a window."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from gridrisk_client import Case, InvalidStudyError, from_pypsa, read_case, v1, write_case
from tests.support.systems import adequacy, ask, one_bus, replay, unit

LAKE = {"name": "lake", "bus": "bus", "power_mw": 50, "energy_mwh": 1000, "initial_fraction": 0.5}


def with_lake(**fields):
    lake = LAKE | {"final_fraction": 0.5} | fields
    return one_bus([120, 120, *[100] * 46], unit("gas", 100), reservoirs=[lake])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["StorageUnit", "Store"])
@pytest.mark.parametrize(("late_mw", "unserved_mwh"), [(110, 240), (95, 60), (80, 0)])
def test_a_cyclic_store_of_pypsa_gives_what_it_takes_in(client, tmp_path, kind, late_mw, unserved_mwh):
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-06-01", periods=24, freq="h"))
    network.add("Bus", "city")
    network.add("Load", "homes", bus="city", p_set=np.repeat([110, late_mw], 12))
    network.add("Generator", "gas", bus="city", p_nom=100)
    sizes = {
        "StorageUnit": {"p_nom": 20, "max_hours": 24, "cyclic_state_of_charge": True},
        "Store": {"e_nom": 480, "e_cyclic": True},
    }
    network.add(kind, "cells", bus="city", **sizes[kind])
    write_case(from_pypsa(network).system, tmp_path / "case")
    system = read_case(tmp_path / "case").system
    for rule in (v1.STORAGE_RULE_MYOPIC, v1.STORAGE_RULE_FORESIGHT):
        found = adequacy(client, system, "sequential", options={"storage_rule": rule}, max_samples=2)
        assert found.indices.eue_mwh.value == pytest.approx(unserved_mwh, abs=1e-5)


def test_a_lake_that_refills_after_the_window_can_be_used_in_it(client):
    system = Case(with_lake(inflow_mw=5)).window(1, 2).system
    assert system.reservoirs[0].final_fraction == pytest.approx((500 - 46 * 5) / 1000)
    steps = ask(client, "outlook", system, {"seed": 1, "max_samples": 2}).steps
    assert [each.lolp.value for each in steps] == [0, 0]


@pytest.mark.parametrize(
    "fields",
    [
        {"inflow_mw": 0.5},
        {"inflow_mw": 1, "min_release_mw": 0.6},
        {"inflow_mw": 2, "max_fill_mw": 1, "inflow_efficiency": 0.5},
        {"inflow_mw": 1, "standing_loss_per_hour": 0.001},
        {"inflow_mw": 1, "inflow_profile": "rain"},
    ],
)
def test_a_window_loses_what_the_whole_case_does_in_its_steps(client, fields):
    system = with_lake(**fields)
    system.profiles.add(name="rain", values=np.linspace(0, 1, 48))
    whole, part = (replay(client, each) for each in (system, Case(system).window(1, 3).system))
    assert 0 < part.unserved_mwh < 30
    assert part.shortfall_mw == pytest.approx(whole.shortfall_mw[:3])


@pytest.mark.parametrize(("first_hour", "steps", "fraction"), [(1, 2, 0), (41, 6, 0.34), (41, 8, 0.5)])
def test_a_store_may_count_on_charging_after_the_window(first_hour, steps, fraction):
    store = LAKE | {"power_mw": 100, "charge_efficiency": 0.8, "final_fraction": 0.5}
    [cut] = (
        Case(one_bus([1] * 48, unit("gas", 101), storage=[store])).window(first_hour, steps).system.storage
    )
    assert cut.HasField("final_fraction")
    assert cut.final_fraction == pytest.approx(fraction)


@pytest.mark.parametrize(
    ("stores", "late_mw", "unserved_mwh"), [(1, 100, 40), (1, 95, 20), (2, 95, 20), (2, 80, 0)]
)
def test_stores_count_only_on_the_surplus_after_the_window(client, stores, late_mw, unserved_mwh):
    store = LAKE | {"energy_mwh": 100, "final_fraction": 0.5}
    storage = [store | {"name": name} for name in "ab"[:stores]]
    system = one_bus(
        np.repeat([110, late_mw], 4) / 2, unit("gas", 50, units=2), storage=storage, peak_load_mw=110
    )
    for each in (system, Case(system).window(1, 4).system):
        assert replay(client, each).unserved_mwh == pytest.approx(unserved_mwh)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (
            "StorageUnit",
            {
                "p_nom": 20,
                "max_hours": 5,
                "state_of_charge_initial": 50,
                "state_of_charge_set": [np.nan] * 3 + [35],
            },
        ),
        ("Store", {"e_nom": 100, "e_initial": 50, "e_set": [np.nan] * 3 + [35]}),
        ("Store", {"e_nom": 100, "e_initial": 50, "e_min_pu": [0.1, 0.1, 0.1, 0.35]}),
    ],
)
def test_a_level_in_pypsas_last_snapshot_is_an_end_level(client, kind, fields):
    """The store may give 15 of the 40 MWh that are short."""
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-06-01", periods=4, freq="h"))
    network.add("Bus", "city")
    network.add("Load", "homes", bus="city", p_set=110)
    network.add("Generator", "gas", bus="city", p_nom=100)
    network.add(kind, "cells", bus="city", **fields)
    assert replay(client, from_pypsa(network).system).unserved_mwh == pytest.approx(25)


def test_the_driest_year_sets_a_windows_end_level():
    system = with_lake(inflow_mw=5, inflow_profile="rain")
    for name, factor in (("wet", 2), ("dry", 1)):
        system.weather_years.add(name=name)
        system.profiles.add(name="rain", weather_year=name, values=[factor] * 48)
    assert Case(system).window(1, 8).system.reservoirs[0].final_fraction == pytest.approx(0.3)


def test_a_window_leaves_a_bad_end_level_to_be_refused(client):
    with pytest.raises(InvalidStudyError, match="final_fraction"):
        replay(client, Case(with_lake(inflow_mw=50, final_fraction=1.5)).window(1, 2).system)
