import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from gridrisk import v1
from gridrisk.network.curtailment import build
from gridrisk.snapshots import spill
from gridrisk_client import InvalidStudyError
from tests.support.checks import assert_agrees
from tests.support.curtailment import listed_indices
from tests.support.networks import random_network
from tests.support.random_systems import random_system
from tests.support.systems import add_scenarios, adequacy, built_in, composite, composite_study, one_bus, unit

SEEDS = st.integers(0, 2**32)
WHOLE = {"unit_order": 12, "branch_order": 12}
PLAIN = {"importance_sampling": False}


def small_system(seed, *, with_wind):
    """Three units and three branches can fail. With no wind, only the load varies."""
    system, rng = random_network(seed, tightness=2), np.random.default_rng(seed)
    system.ClearField("renewable_models")
    system.ClearField("profiles")
    system.horizon.steps = 9
    system.profiles.add(name="load", values=rng.uniform(0.3, 2.5, 9))
    for bus in system.buses:
        bus.load_mw, bus.profile, bus.area, bus.value_of_lost_load_per_mwh = (
            abs(bus.load_mw) + 1,
            "load",
            rng.choice(["x", "y"]),
            rng.uniform(1, 9),
        )
    for generator in system.generators:
        generator.units = 1
        if generator.profile:
            system.profiles.add(name=generator.profile, values=rng.random(9) if with_wind else [0.5] * 9)
    for branch in system.branches:
        branch.phase_shift_degrees = 0
    for component in (*system.generators[:3], *system.branches[:3]):
        component.outage.CopyFrom(
            v1.Outage(forced_outage_rate=rng.uniform(0.02, 0.3), mttr_hours=rng.uniform(1, 9))
        )
    return system


@pytest.fixture
def little_spill(monkeypatch):
    """The least sample for spilled energy, which is otherwise most of a tiny study's work."""
    monkeypatch.setattr(spill, "_BUDGET", 0)


@pytest.mark.long
@pytest.mark.usefixtures("little_spill")
@settings(max_examples=20)
@given(SEEDS, st.booleans())
def test_every_method_agrees_with_a_program_for_each_state(client, seed, with_wind):
    system = small_system(seed, with_wind=with_wind)
    expected = listed_indices(system, with_buses=True)
    bus_mwh = expected["bus_mwh"] + np.zeros(len(system.buses))
    listed = composite(client, system, "enumeration", WHOLE)
    for indices in (listed.indices, listed.orders[-1].plain_indices):
        assert (indices.lolh.value, indices.eue_mwh.value) == pytest.approx(
            (expected["lolh"], expected["eue_mwh"]), abs=1e-6
        )
    assert [each.indices.eue_mwh.value for each in listed.buses] == pytest.approx(bus_mwh, abs=1e-5)
    assert listed.causes.generation.eue_mwh.value == pytest.approx(expected["generation_mwh"], abs=1e-6)
    assert sum(indices.eue_mwh.value for _, indices in listed.causes.ListFields()) == pytest.approx(
        expected["eue_mwh"], abs=1e-4
    )
    assert listed.loss_of_load_cost.value == pytest.approx(
        bus_mwh @ [bus.value_of_lost_load_per_mwh for bus in system.buses], abs=1e-4
    )
    for area in listed.areas:
        assert area.indices.eue_mwh.value == pytest.approx(
            bus_mwh @ [bus.area == area.name for bus in system.buses], abs=1e-5
        )

    for method, options, samples in [
        ("sampling", {}, 30_000),
        ("sampling", PLAIN | {"quasi_sequential": True}, 30_000),
        ("sequential", {}, 4000),
    ]:
        result = composite(client, system, method, options, max_samples=samples)
        for name in ("lolh", "eue_mwh", *["lolf"] * (method == "sampling")):
            assert_agrees(getattr(result.indices, name), expected[name])
        worst = int(bus_mwh.argmax())
        assert_agrees(result.buses[worst].indices.eue_mwh, bus_mwh[worst])
        assert_agrees(result.buses[worst].indices.lolh, listed.buses[worst].indices.lolh.value)


def on_unlimited_lines(system):
    system.buses.add(name="far")
    system.branches.add(name="line", from_bus="bus", to_bus="far", reactance_pu=0.1)
    for generator in system.generators[::2]:
        generator.bus = "far"
    return system


@pytest.mark.slow
@settings(max_examples=30)
@given(SEEDS, st.booleans())
def test_with_unlimited_lines_it_is_generation_adequacy(client, seed, varying_rates):
    system = on_unlimited_lines(random_system(seed, varying_rates=varying_rates))
    exact = adequacy(client, system).indices
    names = [name for name in ("lolh", "lole_days", "eue_mwh", "lolf") if exact.HasField(name)]
    for indices in (
        composite(client, system, max_samples=40_000).indices,
        adequacy(
            client, system, "sampling", options={"importance_sampling": True}, max_samples=40_000, seed=2
        ).indices,
    ):
        for name in names:
            assert_agrees(getattr(indices, name), getattr(exact, name).value)
    years = composite(client, system, "sequential", max_samples=3000).indices
    assert_agrees(years.eue_mwh, exact.eue_mwh.value)
    if exact.HasField("lolf"):
        listed = composite(client, system, "enumeration", WHOLE).indices
        for name in names[:3]:
            # The exact method's bounds differ only where it rounds capacities to a grid.
            value, bounds = getattr(listed, name).value, getattr(exact, name)
            assert value == pytest.approx(
                np.clip(value, bounds.ci95_low, bounds.ci95_high), rel=1e-8, abs=1e-9
            )


def test_on_unlimited_lines_a_seed_gives_the_years_of_generation_adequacy(client):
    system = built_in("rts79")
    for branch in system.branches:
        branch.ClearField("rating_mw")
        branch.ClearField("outage")
    ours, theirs = (
        composite(client, system, "sequential", max_samples=2000),
        adequacy(client, system, "sequential", max_samples=2000),
    )
    for field, estimate in theirs.indices.ListFields():
        assert getattr(ours.indices, field.name).value == pytest.approx(estimate.value)
    assert (ours.yearly.loss_hours, ours.events.count) == (theirs.yearly.loss_hours, theirs.events.count)
    assert [bus.indices.lolf.value for bus in ours.buses] == pytest.approx([ours.indices.lolf.value] * 17)
    assert ours.buses[0].indices.eue_mwh.value == pytest.approx(ours.indices.eue_mwh.value * 108 / 2850)


@pytest.mark.parametrize(
    ("method", "options", "samples"),
    [("sampling", {}, 30_000), ("sequential", {}, 600), ("enumeration", {}, None)],
)
def test_no_figure_depends_on_the_thread_count(client, method, options, samples):
    system = built_in("rts79")
    system.peak_load_mw = 3100
    assert composite(client, system, method, options, max_samples=samples, threads=1) == composite(
        client, system, method, options, max_samples=samples, threads=2
    )


@pytest.mark.parametrize(
    ("method", "options", "samples"),
    [("sampling", PLAIN, 300), ("sequential", {}, 20), ("enumeration", {}, None)],
)
@pytest.mark.usefixtures("little_spill")
def test_bus_figures_do_not_depend_on_the_solver(client, monkeypatch, method, options, samples):
    system = small_system(3, with_wind=True)
    quick = composite(client, system, method, options, max_samples=samples)
    monkeypatch.setattr(build, "MOST_PIVOTS", 0)
    slow = composite(client, system, method, options, max_samples=samples)
    assert slow.settled.by_highs > quick.settled.by_highs == 0
    assert slow.spill.with_network_mwh.value == pytest.approx(quick.spill.with_network_mwh.value)
    for name in ("lolh", "eue_mwh", "lolf"):
        assert [getattr(bus.indices, name).value for bus in slow.buses] == pytest.approx(
            [getattr(bus.indices, name).value for bus in quick.buses], abs=1e-6
        )


def test_a_generators_contribution_is_that_of_one_unit(client):
    # Two 10 MW units, each out half the time, lose 10 MW of 20 on average; with one always in, 5.
    found = composite(client, one_bus([20], unit("pair", 10, 0.5, units=2)), "enumeration")
    assert (found.indices.eue_mwh.value, found.generators[0].avoidable_eue_mwh.value) == pytest.approx(
        (10, 5)
    )


@pytest.mark.slow
def test_contributions_and_worths_are_what_a_change_would_give(client):
    system = built_in("rbts")
    system.peak_load_mw = 223.7
    options = {"unit_order": 3, "branch_order": 2}
    listed = composite(client, system, "enumeration", options)
    whole = composite(client, system, "enumeration", {"unit_order": 6, "branch_order": 6})
    sampled = [
        composite(client, system, max_samples=200_000),
        composite(client, system, "sequential", max_samples=4000),
    ]

    def gain(change):
        changed = v1.System.FromString(system.SerializeToString())
        change(changed)
        return (
            listed.indices.eue_mwh.value
            - composite(client, changed, "enumeration", options).indices.eue_mwh.value
        )

    def find(result, field, name):
        return next(each for each in getattr(result, field) if each.name == name)

    for field, name in [("generators", "G1"), ("branches", "L1"), ("branches", "L9")]:
        expected = gain(
            lambda changed, field=field, name=name: find(changed, field, name).ClearField("outage")
        )
        assert find(listed, field, name).avoidable_eue_mwh.value == pytest.approx(expected)
        for result in sampled:
            assert_agrees(
                find(result, field, name).avoidable_eue_mwh, find(whole, field, name).avoidable_eue_mwh.value
            )

    def raise_twins(changed):
        for name in ("L1", "L6"):
            find(changed, "branches", name).rating_mw += 0.0001

    worths = [find(listed, "branches", name).worth_mwh_per_mw.value for name in ("L1", "L6")]
    assert sum(worths) == pytest.approx(gain(raise_twins) / 0.0001, rel=1e-3)
    assert_agrees(
        find(sampled[0], "branches", "L1").worth_mwh_per_mw,
        find(whole, "branches", "L1").worth_mwh_per_mw.value,
    )
    assert listed.branches[0].name == "L9"


def test_the_transmission_part_is_the_loss_with_units_that_never_fail(client):
    system = built_in("rbts")
    causes = composite(client, system, max_samples=200_000).causes
    assert_agrees(causes.generation.eue_mwh, 9.8614)
    for generator in system.generators:
        generator.ClearField("outage")
    alone = composite(client, system, "enumeration", {"branch_order": 4}).indices
    assert_agrees(causes.transmission.eue_mwh, alone.eue_mwh.value)
    assert_agrees(causes.transmission.lolh, alone.lolh.value)


@pytest.mark.slow
def test_enumeration_streams_its_orders_and_says_what_it_left(client):
    study = composite_study(
        built_in("rts79"), "enumeration", {"unit_order": 5}, progress_interval_seconds=0.01
    )
    *progress, result = client.stream(study)
    orders = result.message.composite.orders
    assert any(
        list(each.orders) == list(orders[:5]) and each.indices == orders[4].indices for each in progress
    )
    assert [each.states for each in orders[:3]] == [1, 71, 71 + 70 * 69 // 2]
    rates = np.array(
        [
            each.outage.mttr_hours
            / (each.outage.mttr_hours + (each.outage.mttf_hours or 8760 / each.outage.failures_per_year))
            for each in (*study.system.generators, *study.system.branches)
        ]
    )
    assert orders[1].uncovered_probability == pytest.approx(
        1 - np.prod(1 - rates) * (1 + np.sum(rates / (1 - rates)))
    )
    assert orders[5].indices.eue_mwh.ci95_low < 1301 < orders[5].indices.eue_mwh.ci95_high
    assert list(result.tables["orders"].index) == list(range(6))
    assert (
        "higher orders matter"
        in client.evaluate(composite_study(study.system, "enumeration", {"unit_order": 2})).warnings[0]
    )


def test_clusters_approach_the_answer_from_below(client):
    system = small_system(3, with_wind=True)
    few, all_nine = (
        composite(client, system, "enumeration", WHOLE | {"clusters": count}).indices.eue_mwh.value
        for count in (2, 9)
    )
    assert 0 < few < all_nine == pytest.approx(listed_indices(system)["eue_mwh"])


def test_spill_by_hand(client):
    system = one_bus([50, 10], unit("gas", 100), unit("wind", 40, bus="hill", capacity_factor=1))
    system.buses.add(name="hill")
    system.branches.add(
        name="line",
        from_bus="hill",
        to_bus="bus",
        reactance_pu=0.1,
        rating_mw=25,
        outage={"forced_outage_rate": 0.1},
    )
    spill = composite(client, system, max_samples=1).spill
    assert_agrees(spill.without_network_mwh, 30)
    assert_agrees(spill.with_network_mwh, 0.9 * (15 + 30) + 0.1 * 80)


def test_correlation_by_hand(client):
    system = one_bus(
        [10, 11, 50, 51], unit("gas", 20), unit("sun", 40, profile="sun"), profiles={"sun": [0, 0, 0.75, 0.8]}
    )

    def run(correlation, **options):
        return composite(client, system, options={"correlation": correlation, **options}, max_samples=100_000)

    # The loads of 50 and 51 MW meet 50 and 52; or both meet 51; or each meets all four supplies.
    assert run(v1.CORRELATION_SAME_STEP).indices.eue_mwh.value == 0
    assert_agrees(run(v1.CORRELATION_INDEPENDENT).indices.eue_mwh, (30 + 30 + 31 + 31 + 1) / 4)
    system.generators[0].capacity_mw = 19
    chain = run(v1.CORRELATION_CHAIN, chain_states=2)
    assert_agrees(chain.indices.eue_mwh, 2 * 0.5)
    assert (chain.chain_combinations, chain.indices.HasField("lolf")) == (2, False)


def test_sequential_draws_renewable_models(client):
    system = add_scenarios(
        one_bus([10, 10], unit("farm", 10, 0.1, 3, profile="wind")), [{"wind": [1, 0.5]}, {"wind": [0, 1]}]
    )
    assert_agrees(
        composite(client, on_unlimited_lines(system), "sequential", max_samples=20_000).indices.eue_mwh,
        0.9 * 7.5 + 0.1 * 20,
    )


@pytest.mark.parametrize(
    ("method", "options", "change", "cause"),
    [
        ("enumeration", {"unit_order": 20, "branch_order": 20}, {}, "the limit is"),
        (
            "enumeration",
            {},
            {"generators": [unit("x", 5, 0.1, bus="1", outage={"rate_profile": "load"})]},
            "steady outage rates",
        ),
        (
            "sequential",
            {},
            {
                "branches": [
                    {"name": "x", "from_bus": "1", "to_bus": "2", "outage": {"forced_outage_rate": 0.1}}
                ]
            },
            "branch x: a method in time order",
        ),
        ("sampling", {"correlation": 9}, {}, "does not know"),
        (
            "sampling",
            {},
            {"branches": [{"name": "x", "from_bus": "1", "to_bus": "2", "reactance_pu": 0}]},
            "reactance_pu is 0",
        ),
    ],
)
def test_bad_requests(client, method, options, change, cause):
    system = built_in("rbts")
    system.MergeFrom(v1.System(**change))
    with pytest.raises(InvalidStudyError, match=cause):
        composite(client, system, method, options)


@pytest.mark.parametrize("importance_sampling", [True, False])
def test_quasi_sequential_runs_are_even_wherever_they_stop(client, importance_sampling):
    system = one_bus([50] * 4380 + [90] * 4380, unit("gas", 20, 0.1, units=5))
    true = adequacy(client, system).indices.eue_mwh.value
    options = {"quasi_sequential": True, "importance_sampling": importance_sampling}
    for seed in range(8):
        assert_agrees(
            composite(client, system, options=options, seed=seed, max_samples=1500).indices.eue_mwh, true
        )


def test_increments_that_diverge_give_way_to_plain_totals(client):
    system = one_bus([85], unit("farm", 1, 0.1, units=100))
    result = client.evaluate(composite_study(system, "enumeration", {"unit_order": 20}))
    found, out = result.message.composite, np.arange(16, 21)
    parts = [found.indices, found.buses[0].indices, found.causes.generation]
    assert [each.eue_mwh.value for each in parts] == pytest.approx(
        [binom.pmf(out, 100, 0.1) @ (out - 15)] * 3
    )
    assert any("diverge" in warning for warning in result.warnings)


def test_enumeration_warns_of_much_left_uncovered(client):
    system = one_bus([10], unit("farm", 1, 0.1, units=100))
    result = client.evaluate(composite_study(system, "enumeration", {"clusters": 1}))
    assert any("left out have a probability of 0.99" in warning for warning in result.warnings)


def test_rounding_after_the_loss_of_a_very_short_line_is_not_taken_for_a_flow(client):
    system = v1.System(
        horizon={"steps": 1},
        buses=[{"name": f"b{at}", "load_mw": mw} for at, mw in enumerate([0, 50, 0, 50])],
        generators=[unit("g0", 40, bus="b0"), unit("g1", 30, bus="b1")],
    )
    lines = [
        (1, 0, 5, 20, 0),
        (1, 3, 1e-4, 20, 1),
        (2, 0, 0.3, None, 1),
        (1, 2, 1e-4, None, 0),
        (0, 3, 0.1, 0, 0),
    ]
    for at, (one, other, reactance, rating, is_out) in enumerate(lines):
        outage = {"forced_outage_rate": 1} if is_out else None
        system.branches.add(
            name=f"l{at}",
            from_bus=f"b{one}",
            to_bus=f"b{other}",
            reactance_pu=reactance,
            rating_mw=rating,
            outage=outage,
        )
    assert composite(client, system, "enumeration").indices.eue_mwh.value == pytest.approx(50)
