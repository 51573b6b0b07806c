import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridrisk import v1
from gridrisk.chronology import foresight
from tests.support.continent import continent
from tests.support.random_zones import Year, random_zones
from tests.support.systems import adequacy, composite, one_bus, replay, unit
from tests.support.whole_horizon import least_unserved_mw

FORESIGHT = {"storage_rule": v1.STORAGE_RULE_FORESIGHT}


@pytest.mark.long
@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(["one bus", "zones", "lines"]), st.booleans())
def test_windows_reach_the_optimum_of_one_program_over_the_whole_horizon(client, seed, way, with_calls):
    system = random_zones(
        seed, steps=45 if with_calls else 110, with_calls=with_calls, with_lines=way == "lines"
    )
    # Less load leaves calm stretches between the losses, and short windows must grow.
    system.peak_load_mw = sum(bus.load_mw for bus in system.buses) * (0.8 + seed % 4 / 15)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(foresight, "_FIRST_REACH_HOURS", 2)
        best = replay(client, system, network=way != "one bus", **FORESIGHT)
    year = Year(system, best)
    scale = sum(each.load_mw[0] for each in best.buses) / sum(year.load_mw(bus)[0] for bus in system.buses)
    for bus in system.buses:
        bus.load_mw *= scale
    expected_mw = least_unserved_mw(year, has_network=way != "one bus")
    assert best.unserved_mwh == pytest.approx(expected_mw.sum(), abs=1e-4)
    assert best.shortfall_mw == pytest.approx(expected_mw, abs=1e-3)
    assert best.loss_hours == np.count_nonzero(expected_mw > 1e-5)


def test_foresight_by_hand(client):
    """The myopic rule spends the steady store on the small shortfall, and then lacks its power."""
    system = one_bus([110, 100, 130], unit("gas", 100))
    system.storage.add(name="steady", bus="bus", power_mw=10, energy_mwh=10, initial_fraction=1)
    system.storage.add(
        name="fading", bus="bus", power_mw=40, energy_mwh=30, initial_fraction=1, power_profile="fade"
    )
    system.profiles.add(name="fade", values=[1, 1, 0.5])
    myopic, best = (
        adequacy(client, system, "sequential", options=each, max_samples=2).indices
        for each in ({}, FORESIGHT)
    )
    assert (myopic.eue_mwh.value, best.eue_mwh.value) == pytest.approx((10, 0))


def test_equal_operations_put_the_loss_off(client):
    system = one_bus([110, 110, 110], unit("gas", 100))
    system.storage.add(name="store", bus="bus", power_mw=10, energy_mwh=15, initial_fraction=1)
    assert replay(client, system, **FORESIGHT).shortfall_mw == pytest.approx([0, 5, 10], abs=1e-6)


@pytest.mark.slow
def test_on_nine_zones_it_lies_below_the_myopic_rule_year_by_year(client):
    system = continent()
    myopic, best = (
        composite(client, system, "sequential", {"worst_events": 100, **each}, max_samples=100)
        for each in ({}, FORESIGHT)
    )
    assert 0 < best.indices.eue_mwh.value < myopic.indices.eue_mwh.value
    for sample in {each.sample for each in best.worst_events}:
        mine, theirs = (
            sum(each.unserved_mwh for each in result.worst_events if each.sample == sample)
            for result in (best, myopic)
        )
        assert mine <= theirs + 1e-5
    assert sum(each.indices.eue_mwh.value for each in best.buses) == pytest.approx(best.indices.eue_mwh.value)


def test_a_call_is_kept_for_a_greater_loss_long_after(client):
    system = one_bus([105, *[50] * 100, 120, 120, 50, 50], unit("gas", 100))
    system.demand_response.add(name="mill", bus="bus", power_mw=20, max_call_hours=2, max_calls=1)
    assert [replay(client, system, **each).unserved_mwh for each in ({}, FORESIGHT)] == pytest.approx([40, 5])


@pytest.mark.parametrize("duty", [{"final_fraction": 1}, {"min_release_mw": 1}])
@pytest.mark.parametrize(("tight_hours", "spare_mw"), [(0, 50), (60, 50), (60, 0.25)])
def test_a_reservoir_lends_what_it_can_pump_back(client, duty, tight_hours, spare_mw):
    system = one_bus(
        [120, 120, *[100] * tight_hours, *[100 - spare_mw] * (108 - tight_hours)], unit("gas", 100)
    )
    system.reservoirs.add(
        name="lake", bus="bus", power_mw=20, charge_power_mw=20, energy_mwh=110, initial_fraction=1, **duty
    )
    best = replay(client, system, **FORESIGHT)
    expected_mw = least_unserved_mw(Year(system, best), has_network=False)
    assert best.unserved_mwh == pytest.approx(expected_mw.sum(), abs=1e-4)
    myopic_mwh = replay(client, system).unserved_mwh
    if "final_fraction" in duty:
        assert best.unserved_mwh == pytest.approx(myopic_mwh, abs=1e-4)
    else:
        assert best.unserved_mwh < myopic_mwh - 10
