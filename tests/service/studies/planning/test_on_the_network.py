import numpy as np
import pytest

from gridrisk import v1
from gridrisk_client import InvalidStudyError
from tests.support.checks import assert_agrees
from tests.support.random_zones import random_zones
from tests.support.systems import ask, built_in, composite, copy_of, unit

SEQUENTIAL = {"method": v1.PLANNING_METHOD_SEQUENTIAL}
YEARS = {"seed": 1, "max_samples": 3000}


def two_areas(tie_mw, rate=0.1):
    """North has a peak of 60 MW and 100 MW of units; south has 40 MW, 30 MW of units and a farm."""
    day = 0.7 + 0.3 * np.sin(np.linspace(0, np.pi, 49))[:48]
    return v1.System(
        buses=[
            {"name": "n", "area": "north", "load_mw": 60, "profile": "load"},
            {"name": "s", "area": "south", "load_mw": 40, "profile": "load"},
        ],
        generators=[
            unit("coal", 25, rate, 5, bus="n", units=4),
            unit("gas", 10, rate, 5, bus="s", units=3),
            unit("farm", 8, bus="s", profile="wind"),
        ],
        branches=[{"name": "tie", "from_bus": "n", "to_bus": "s", "rating_mw": tie_mw}],
        profiles=[{"name": "load", "values": day}, {"name": "wind", "values": [0.5] * 48}],
    )


def with_load(system, added_mw, *, is_proportional, area=""):
    """By the documented rule, with flat load taken away as perfect units."""
    system = copy_of(system)
    buses = [each for each in system.buses if area in ("", each.area)]
    series = [[each for each in system.profiles if each.name == bus.profile] for bus in buses]
    loads_mw = np.array(
        [
            [bus.load_mw * np.array(each.values) for each in own]
            for bus, own in zip(buses, series, strict=True)
        ]
    )
    shares = loads_mw.max(axis=(1, 2)) / loads_mw.max(axis=(1, 2)).sum()
    for bus, own, share in zip(buses, series, shares, strict=True):
        if is_proportional:
            bus.load_mw *= 1 + added_mw / loads_mw.sum(axis=0).max()
        elif added_mw < 0:
            system.generators.add(name=f"less {bus.name}", bus=bus.name, capacity_mw=-added_mw * share)
        for each in own if added_mw > 0 and not is_proportional else ():
            each.values[:] = np.array(each.values) + added_mw * share / bus.load_mw
    return system


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_a_ladder_of_loads_gives_what_a_plain_run_gives_at_each(client, seed):
    is_proportional, area, years = seed % 2, ["", "north"][seed // 2 % 2], {"seed": 3, "max_samples": 12}
    system, index = (
        random_zones(seed, with_lines=seed >= 12, with_calls=seed % 3 == 0),
        ["eue_mwh", "lolh", "lole_days"][seed % 3],
    )
    system.buses[0].area = "north"
    for bus in system.buses:
        bus.load_mw *= 0.85
    growth = v1.LOAD_GROWTH_PROPORTIONAL if is_proportional else v1.LOAD_GROWTH_FLAT
    standard = {index: {"eue_mwh": 20, "lolh": 3, "lole_days": 1}[index]}
    found = ask(
        client,
        "capacity_value",
        system,
        years,
        resources=["z0g0"],
        standard=standard,
        load_growth=growth,
        network={"area": area},
        include_curve=True,
    )
    for point in found.curve[::2]:
        plain = composite(
            client,
            with_load(system, point.added_load_mw, is_proportional=is_proportional, area=area),
            "sequential",
            **years,
        )
        [indices] = [each.indices for each in plain.areas if each.name == area] if area else [plain.indices]
        # An area's days are not in a composite result.
        if indices.HasField(name := index.replace("lole_days", "event_days")):
            assert point.index_with == pytest.approx(getattr(indices, name).value, rel=1e-5, abs=1e-4)
    assert found.curve[0].index_with < found.curve[-1].index_with


def test_a_tie_that_never_binds_gives_the_answers_of_one_bus(client):
    system, standard = two_areas(1000), {"eue_mwh": 30}

    def both(kind, **request):
        return ask(client, kind, system, YEARS, network={}, standard=standard, **request), ask(
            client, kind, system, standard=standard, **request
        )

    sampled, exact = both("capacity_value", resources=["gas"])
    assert (sampled.method, exact.method) == (v1.PLANNING_METHOD_SEQUENTIAL, v1.PLANNING_METHOD_EXACT)
    assert_agrees(sampled.elcc_mw, exact.elcc_mw.value)
    sampled, exact = both("reserve_margin")
    assert_agrees(sampled.adequate_peak_load_mw, exact.adequate_peak_load_mw.value)
    assert_agrees(sampled.adequate_reserve_margin, exact.adequate_reserve_margin.value)
    sampled, exact = both("node_credits", resources=["gas", "farm"], peak_days=2, penetrations_of_peak=[0.2])
    for one, other in zip([sampled, *sampled.curves], [exact, *exact.curves], strict=True):
        assert_agrees(one.capacity_credit, other.capacity_credit.value)
    sampled, exact = both("expansion", candidate="gas", peak_loads_mw=[90, 130, 170])
    for one, other in zip(sampled.years, exact.years, strict=True):
        assert one.new_units_low <= other.new_units <= one.new_units_high <= one.new_units_low + 1
        assert_agrees(one.sampled_index_without, other.index_without)


@pytest.mark.parametrize(
    ("network", "with_mw", "without_mw"),
    [
        # South has 30 + 4 + 10 MW for its 40, and takes 0.4 of what is added.
        ({}, 10, 0),
        ({"area": "south"}, 4, 0),
        ({"load_bus": "s"}, 4, 0),
        # North has 40 MW to spare, and sends south what that lacks.
        ({"load_bus": "n"}, 34, 30),
    ],
)
def test_elcc_behind_a_tie_by_hand(client, network, with_mw, without_mw):
    found = ask(
        client,
        "capacity_value",
        two_areas(10, 0),
        {"max_samples": 8},
        resources=["farm"],
        standard={"lolh": 0.5},
        network=network,
    )
    assert [found.added_load_with_mw.value, found.added_load_without_mw.value] == pytest.approx(
        [with_mw, without_mw], abs=0.005
    )
    assert found.elcc_mw.ci95_low <= with_mw - without_mw <= found.elcc_mw.ci95_high


def test_reserve_margin_and_expansion_behind_a_tie_by_hand(client):
    system, shared = two_areas(10, 0), {"settings": {"max_samples": 8}, "standard": {"lolh": 0.5}}
    system.storage.add(name="battery", bus="s", power_mw=2, energy_mwh=1000, initial_fraction=1)
    assert ask(
        client, "reserve_margin", system, network={}, **shared
    ).adequate_peak_load_mw.value == pytest.approx(46 / 0.4, abs=0.005)
    south = ask(client, "reserve_margin", system, network={"area": "south"}, **shared)
    assert (south.peak_load_mw, south.counted_capacity_mw, south.storage_mw) == (40, 36, 2)
    assert south.adequate_peak_load_mw.value == pytest.approx(46, abs=0.005)
    built, far = (
        ask(
            client,
            "expansion",
            system,
            network={"area": "south"},
            candidate=each,
            peak_loads_mw=[45, 77],
            **shared,
        ).years
        for each in ("gas", "coal")
    )
    assert [each.new_units for each in built] == [0, 4]
    assert "buses that it cannot reach" in far[1].unreachable_reason


@pytest.mark.long
@pytest.mark.parametrize("standard", [{"eue_mwh": 30}, {"lolh": 3}, None])
def test_intervals_on_the_network_cover_the_exact_value(client, standard):
    system, request = two_areas(1000), {"resources": ["gas"], "standard": standard}
    system.profiles[0].values[:] = np.random.default_rng(0).uniform(0.6, 1, 480)
    system.profiles[1].values[:] = [0.5] * 480
    true_mw = ask(client, "capacity_value", system, **request).elcc_mw.value
    runs = [
        ask(
            client, "capacity_value", system, {"seed": seed, "max_samples": 400}, network={}, **request
        ).elcc_mw
        for seed in range(40)
    ]
    # With 95% coverage, six misses in forty have a chance of 1.4%.
    assert sum(each.ci95_low <= true_mw <= each.ci95_high for each in runs) >= 35
    spread = np.std([each.value for each in runs], ddof=1) / np.mean([each.standard_error for each in runs])
    # At its present loss hours this system's index has a knee, where the error is that of the flatter side.
    assert (0.7 if standard else 0) < spread < 1.3


def test_the_sequential_method_follows_storage_and_the_exact_one_says_that_it_does_not(client):
    system = built_in("rbts")
    system.storage.add(
        name="battery", bus=system.buses[0].name, power_mw=20, energy_mwh=2000, initial_fraction=1
    )
    request = {"standard": {"eue_mwh": 20}}
    exact = client.evaluate(v1.Study(system=system, reserve_margin=request))
    assert any(
        "battery: left out" in each and "`PLANNING_METHOD_SEQUENTIAL`" in each for each in exact.warnings
    )
    assert any("leaves out branches" in each and "`network`" in each for each in exact.warnings)
    sampled = ask(client, "reserve_margin", system, YEARS, **request, **SEQUENTIAL)
    system.generators.add(name="as good", bus=system.buses[0].name, capacity_mw=20)
    assert_agrees(
        sampled.adequate_peak_load_mw,
        ask(client, "reserve_margin", system, **request).adequate_peak_load_mw.value,
    )


def elcc_study(**settings):
    request = {"resources": ["gas"], "standard": {"eue_mwh": 30}, "network": {}}
    return v1.Study(system=two_areas(1000), settings={"seed": 1, **settings}, capacity_value=request)


@pytest.mark.slow
def test_a_search_streams_its_answer_and_stops_at_its_target(client):
    *updates, result = client.stream(
        elcc_study(target_coefficient_of_variation=1e-3, progress_interval_seconds=0.01)
    )
    told, found = [each.search for each in updates if each.HasField("search")], result.message.capacity_value
    assert {(each.figure, each.method) for each in told} == {("elcc_mw", v1.PLANNING_METHOD_SEQUENTIAL)}
    assert all(each.estimate.ci95_low < each.estimate.value < each.estimate.ci95_high for each in told)
    assert (result.message.run.stop_reason, result.message.run.converged) == (v1.STOP_REASON_CONVERGED, True)
    assert 5e-4 < found.elcc_mw.coefficient_of_variation <= 1e-3


@pytest.mark.parametrize("is_exact", [False, True])
def test_a_search_that_runs_out_of_time_gives_its_bracket(client, is_exact):
    study = elcc_study(time_limit_seconds=1e-6, max_samples=10**9)
    true_mw = ask(
        client, "capacity_value", study.system, resources=["gas"], standard={"eue_mwh": 30}
    ).elcc_mw.value
    if is_exact:
        study.capacity_value.ClearField("network")
    result = client.evaluate(study)
    run, found = result.message.run, result.message.capacity_value.elcc_mw
    assert (run.stop_reason, run.converged) == (v1.STOP_REASON_TIME_LIMIT, False)
    assert any("best answer so far" in each for each in result.warnings)
    if is_exact:
        assert found.ci95_low < true_mw < found.ci95_high
    else:
        assert_agrees(found, true_mw)
    assert found.ci95_high - found.ci95_low > 0.5


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"network": {"area": "soth"}}, 'no such area. Did you mean "south"'),
        ({"network": {"load_bus": "x"}}, "no such bus"),
        ({"network": {"area": "north", "load_bus": "s"}}, "not in the area"),
        ({"network": {}, "method": v1.PLANNING_METHOD_EXACT}, "use the sequential one"),
        ({"network": {}, "standard": {"healthy_probability": 0.9}}, "one bus only"),
        ({"network": {}, "standard": {"lolh": 49}}, "Take a stricter one"),
        ({"network": {}, "standard": {"lolh": 0.01}}, "at any load.*Take a looser standard"),
    ],
)
def test_what_cannot_be_answered_says_what_to_change(client, request_, cause):
    system = two_areas(10, 0.5)
    system.branches[0].outage.CopyFrom(system.generators[0].outage)
    del system.generators[2]
    with pytest.raises(InvalidStudyError, match=cause):
        ask(
            client,
            "reserve_margin",
            system,
            {"seed": 1, "max_samples": 100},
            **{"standard": {"lolh": 1}, **request_},
        )
