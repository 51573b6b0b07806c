import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridrisk import v1
from gridrisk_client import InvalidStudyError
from tests.support import brute_force
from tests.support.checks import assert_agrees
from tests.support.random_systems import random_system
from tests.support.random_zones import random_zones
from tests.support.systems import add_scenarios, ask, built_in, copy_of, one_bus, unit

SEQUENTIAL = {"method": v1.PLANNING_METHOD_SEQUENTIAL}


def accredit(client, system, years=None, seed=1, **request):
    return ask(client, "accreditation", system, years and {"seed": seed, "max_samples": years}, **request)


def by_name(ratings):
    return {each.name: each for each in ratings}


def enlarged(system, rated, share):
    """The system with a little more of a resource, a perfect unit at a bus, or a higher rating; and the MW added."""
    system, mw = copy_of(system), share * (rated.nameplate_mw or 10)
    for each in (*system.generators, *system.storage, *system.reservoirs, *system.demand_response):
        for part in (each, *getattr(each, "derated_states", ())) if each.name == rated.name else ():
            for field, value in part.ListFields():
                if field.name.endswith(("_mw", "_mwh")):
                    setattr(part, field.name, value * (1 + share))
    if rated.name in by_name(system.buses):
        system.generators.add(name="perfect", bus=rated.name, capacity_mw=mw)
    if row := by_name([*system.branches, *system.interfaces]).get(rated.name):
        row.rating_mw += mw
        if row.HasField("reverse_rating_mw"):
            row.reverse_rating_mw += mw
    return system, mw


def assert_worths_are_finite_differences(client, system, network, share=1e-6, within=1e-4):
    # The horizon runs from January into February.
    system.horizon.start_time, seasons = "2021-01-30T00:00", [{"name": "late", "months": [2]}]
    kind, years = "composite" if network else "adequacy", 6

    def unserved_mwh(system):
        found = ask(client, kind, system, {"seed": 1, "max_samples": years}, sequential={}, seasons=seasons)
        return np.array([each.indices.eue_mwh.value for each in (found, *found.by_time.seasons)])

    found, before = (
        accredit(client, system, years, network=network, seasons=seasons, **SEQUENTIAL),
        unserved_mwh(system),
    )
    assert found.indices.eue_mwh.value == pytest.approx(before[0], rel=1e-5)
    for each in (*found.resources, *found.buses, *found.branches, *found.interfaces):
        larger, mw = enlarged(system, each, share)
        worths = [one.worth_mwh_per_mw.value for one in (each, *each.seasons)]
        expected = ((before - unserved_mwh(larger)) / mw)[: len(worths)]
        assert worths == pytest.approx(expected, abs=within * found.perfect_mw.worth_mwh_per_mw.value), (
            each.name
        )


@pytest.mark.slow
@pytest.mark.parametrize("network", [False, True])
@pytest.mark.parametrize("with_stores", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_worths_are_finite_differences_on_the_same_years(client, seed, with_stores, network):
    system = random_zones(seed, with_stores=with_stores)
    for bus in system.buses:
        bus.load_mw *= 1 if network else 1.2
    assert_worths_are_finite_differences(client, system, network)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_so_are_those_on_the_dc_network(client, seed):
    # Stores are set by bisection there, which a smaller step would not stand clear of.
    assert_worths_are_finite_differences(client, random_zones(seed, with_lines=True), True, 3e-5, 3e-3)


def test_so_are_those_of_random_wind_and_uncertain_output(client):
    units = (
        unit("coal", 30, 0.2, 5, units=3, technology="steam"),
        unit("farm", 20, 0.1, 5, profile="wind", units=2),
    )
    system = one_bus(np.linspace(70, 110, 72), *units, load_uncertainty={"standard_deviation_fraction": 0.05})
    system.output_uncertainties.add(technology="steam", uncertainty={"standard_deviation_fraction": 0.1})
    system.maintenance.add(generator="coal", offset_hours=5, duration_hours=30, units=1)
    add_scenarios(system, [{"wind": np.random.default_rng(at).random(72)} for at in range(3)])
    assert_worths_are_finite_differences(client, system, False)


def test_energy_that_charges_a_store_has_worth_by_hand(client):
    # Of the 4 MW to spare at noon, 3.2 MWh are stored, against 5 MW short in the evening.
    system = one_bus([12, 15], unit("firm", 10), unit("sun", 6, profile="sun"), profiles={"sun": [1, 0]})
    system.storage.add(name="battery", bus="bus", power_mw=5, energy_mwh=5, charge_efficiency=0.8)
    found = accredit(client, system, 1)
    assert found.perfect_mw.worth_mwh_per_mw.value == pytest.approx(1.8)
    assert [each.rating.value for each in found.resources] == pytest.approx([1, 0.8 / 1.8, 0], abs=1e-7)
    assert [each.availability_in_loss_hours.value for each in found.resources] == pytest.approx(
        [1, 0, 3.2 / 5], abs=1e-7
    )
    assert found.accredited_reserve_margin.value == pytest.approx((10 + 6 * 0.8 / 1.8) / 15 - 1)


def test_where_two_limits_meet_the_worth_is_that_of_more(client):
    system = one_bus([10, 15], unit("firm", 10))
    system.storage.add(name="battery", bus="bus", power_mw=5, energy_mwh=5)
    assert accredit(client, system, 1).perfect_mw.worth_mwh_per_mw.value == pytest.approx(2)


@pytest.mark.slow
@settings(max_examples=30)
@given(st.integers(0, 10**6), st.booleans())
def test_exact_worths_bound_those_of_brute_force(client, seed, varying_rates):
    system = random_system(seed, varying_rates=varying_rates, steps=7)
    system.buses[0].load_mw = 1.6137  # so that no margin is exactly zero
    before = brute_force.indices(system)
    if not before["lolh"]:
        return
    found = accredit(client, system)
    assert found.method == v1.PLANNING_METHOD_EXACT
    for each in found.resources:
        larger, mw = enlarged(system, each, 1e-7)
        expected, slack = (
            (before["eue_mwh"] - brute_force.indices(larger)["eue_mwh"]) / mw / before["lolh"],
            1e-5,
        )
        assert each.rating.ci95_low - slack <= expected <= each.rating.ci95_high + slack


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_sampling_agrees_with_convolution(client, weighted):
    seasons = [{"name": "winter", "months": [12, 1, 2]}]
    exact = accredit(client, built_in("rts79"), seasons=seasons)
    sampled = accredit(
        client, built_in("rts79"), 20_000, seasons=seasons, importance_sampling=weighted, **SEQUENTIAL
    )
    assert exact.indices.eue_mwh.value == pytest.approx(1176.30, abs=0.005)
    for one, other in zip(sampled.resources, exact.resources, strict=True):
        assert_agrees(one.rating, other.rating.value)
        assert_agrees(one.seasons[0].availability_in_loss_hours, other.seasons[0].rating.value)
    assert_agrees(sampled.accredited_reserve_margin, exact.accredited_reserve_margin.value)


@pytest.mark.long
def test_intervals_cover_the_exact_ratings(client):
    system = one_bus(np.linspace(60, 100, 48), *(unit(f"G{at}", 15 + 2 * at, 0.1, 5) for at in range(6)))
    exact = accredit(client, system).resources
    covered = [
        one.rating.ci95_low <= other.rating.value <= one.rating.ci95_high
        for seed in range(150)
        for one, other in zip(accredit(client, system, 400, seed, **SEQUENTIAL).resources, exact, strict=True)
    ]
    assert 0.92 <= np.mean(covered) <= 0.98


def test_classes_are_means_by_nameplate_and_the_perfect_mw_by_peak_load(client):
    system = random_zones(3)
    for at, each in enumerate(system.generators):
        each.technology = "wind" if each.profile else "gas"
        system.buses[at % len(system.buses)].area = ["north", "south"][at % len(system.buses) % 2]
    system.storage[0].technology = "battery"
    found = accredit(client, system, 30, network=True)
    assert {"wind", "gas", "battery", "storage"} <= by_name(found.technologies).keys()
    assert {each.area for each in found.area_technologies} == {"north", "south"}
    for group in (*found.technologies, *found.area_technologies):
        members = [
            each
            for each in found.resources
            if each.technology == group.name and group.area in ("", each.area)
        ]
        expected = np.average(
            [each.rating.value for each in members], weights=[each.nameplate_mw for each in members]
        )
        assert group.rating.value == pytest.approx(expected)
    peaks_mw = [
        bus.load_mw * max(max(each.values) for each in system.profiles if each.name == bus.profile)
        for bus in system.buses
    ]
    assert np.average([each.rating.value for each in found.buses], weights=peaks_mw) == pytest.approx(1)


def test_a_standard_scales_the_load_first(client):
    exact = accredit(client, built_in("rts79"), standard={"lole_days": 0.1})
    assert exact.peak_load_mw.value == pytest.approx(2483.3, abs=0.5)
    accredited_mw = sum(each.rating.value * each.nameplate_mw for each in exact.resources)
    assert exact.accredited_reserve_margin.value == pytest.approx(
        accredited_mw / exact.peak_load_mw.value - 1
    )
    exact, sampled = (
        accredit(client, built_in("rts79"), years, standard={"lolh": 2.4}, **how)
        for years, how in ((None, {}), (4000, SEQUENTIAL))
    )
    assert sampled.indices.lolh.value == pytest.approx(2.4, rel=0.002)
    assert_agrees(sampled.peak_load_mw, exact.peak_load_mw.value)
    assert_agrees(sampled.accredited_reserve_margin, exact.accredited_reserve_margin.value)


@pytest.mark.parametrize(("years", "how"), [(None, {}), (300, SEQUENTIAL)])
def test_the_rating_of_solar_falls_as_more_is_built(client, years, how):
    day = np.sin(np.linspace(0, np.pi, 24))
    units = unit("coal", 10, 0.1, 5, units=10), unit("sun", 20, profile="sun", technology="pv")
    found = accredit(
        client, one_bus(60 + 35 * day, *units, profiles={"sun": day**3}), years, include_curves=True, **how
    )
    assert [each.nameplate_mw for each in found.curves] == [10, 20, 30, 40, 60]
    ratings = [each.rating.value for each in found.curves]
    assert ratings == sorted(ratings, reverse=True)
    assert ratings[0] > 1.5 * ratings[-1]


def test_ratings_stream_as_they_converge(client):
    settings = {"seed": 1, "max_samples": 10**9, "progress_interval_seconds": 0.01}
    widths = {}
    for update in client.stream(
        v1.Study(system=built_in("rts79"), settings=settings, accreditation=SEQUENTIAL)
    ):
        if update.accreditation.resources:
            widths[update.samples] = update.accreditation.resources[-1].rating.standard_error
        if widths and max(widths) > 4 * min(widths):
            break
    assert 0 < widths[max(widths)] < 0.7 * widths[min(widths)]


@pytest.mark.parametrize("how", [{}, SEQUENTIAL])
def test_a_system_that_never_runs_short_is_told_what_to_change(client, how):
    with pytest.raises(InvalidStudyError, match=r"nothing can be rated; give a `standard`"):
        accredit(client, one_bus([1, 2], unit("firm", 10)), 50, **how)


@pytest.mark.parametrize(("reactance_pu", "store_mw"), [(None, 0), (None, 10), (0.1, 0), (0.1, 10)])
def test_round_figures_have_the_worths_of_more(client, reactance_pu, store_mw):
    """A line is often full just as the units behind it are."""
    system = v1.System(
        horizon={"steps": 40},
        buses=[{"name": "a", "load_mw": 100}, {"name": "b", "load_mw": 100}, {"name": "c"}],
        generators=[
            unit("near", 50, 0.15, 5, units=3, bus="a"),
            unit("far", 40, 0.15, 5, units=3, bus="b"),
            unit("remote", 50, 0.15, 5, bus="c"),
        ],
        branches=[
            {
                "name": one + other,
                "from_bus": one,
                "to_bus": other,
                "rating_mw": 50,
                "reactance_pu": reactance_pu,
            }
            for one, other in ("ab", "ca")
        ],
    )
    if store_mw:
        system.storage.add(
            name="store", bus="b", power_mw=store_mw, energy_mwh=2 * store_mw, initial_fraction=1
        )
    assert_worths_are_finite_differences(client, system, True, *((1e-4, 3e-3) if reactance_pu else ()))


@pytest.mark.parametrize("reactance_pu", [None, 0.1])
def test_a_surplus_of_just_nothing_could_still_charge_a_store(client, reactance_pu):
    system = one_bus([40, 40], unit("near", 30), unit("far", 20, bus="far"), profiles={"far": [10, 50]})
    system.buses.add(name="far", load_mw=1, profile="far")
    system.branches.add(name="line", from_bus="bus", to_bus="far", rating_mw=20, reactance_pu=reactance_pu)
    system.storage.add(name="store", bus="bus", power_mw=10, energy_mwh=10)
    found = accredit(client, system, 1, network=True)
    assert [each.worth_mwh_per_mw.value for each in found.resources] == pytest.approx([2, 2, 0], abs=1e-4)
    assert found.indices.eue_mwh.value == pytest.approx(40, abs=1e-4)
