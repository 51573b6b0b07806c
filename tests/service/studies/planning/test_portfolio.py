import itertools

import numpy as np
import pytest

from gridrisk import v1
from gridrisk_client import InvalidStudyError
from tests.support.checks import assert_agrees
from tests.support.random_zones import random_zones
from tests.support.systems import ask, composite, copy_of, one_bus, unit

YEARS = {"seed": 1, "max_samples": 40}
OUTAGE = {"forced_outage_rate": 0.1, "mttr_hours": 4}
CANDIDATES = [
    {"name": "peaker", "bus": "z0", "cost_per_mw_year": 10, "max_mw": 24, "units": 2, "outage": OUTAGE},
    {"name": "farm", "bus": "z1", "cost_per_mw_year": 6, "max_mw": 24, "profile": "p0"},
    {
        "name": "cells",
        "bus": "z1",
        "cost_per_mw_year": 3,
        "max_mw": 24,
        "duration_hours": 4,
        "charge_efficiency": 0.9,
    },
    {"name": "cable", "bus": "z0", "to_bus": "z1", "cost_per_mw_year": 1.5, "max_mw": 24},
]


def zones(seed):
    system = random_zones(seed, with_stores=False)
    for at, bus in enumerate(system.buses):
        bus.area, bus.load_mw = "ab"[at % 2], bus.load_mw * (1 if at < 2 else 0.6)
    return system


def with_builds(system, sizes_mw):
    system, (peaker, farm, cells, cable) = copy_of(system), sizes_mw
    system.generators.extend(
        [unit("peaker", peaker / 2, 0.1, 4, bus="z0", units=2), unit("farm", farm, bus="z1", profile="p0")]
    )
    system.storage.add(
        name="cells",
        bus="z1",
        power_mw=cells,
        energy_mwh=4 * cells,
        charge_efficiency=0.9,
        initial_fraction=1,
    )
    system.branches.add(name="cable", from_bus="z0", to_bus="z1", rating_mw=cable)
    return system


def unserved_mwh(client, system, sizes_mw):
    """The system's, and then each area's."""
    found = composite(client, with_builds(system, sizes_mw), "sequential", **YEARS)
    return np.array([each.indices.eue_mwh.value for each in (found, *found.areas)])


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_the_mix_is_the_cheapest_of_all_that_brute_force_tries(client, seed):
    system, costs = zones(seed), [each["cost_per_mw_year"] for each in CANDIDATES]
    mixes = np.array(list(itertools.product([0, 8, 16, 24], repeat=4)))
    losses_mwh = np.array([unserved_mwh(client, system, each) for each in mixes.tolist()])
    for (each_area, with_cable), part in itertools.product(
        [(False, True), (True, False), (True, True)], [0.5, 0.1]
    ):
        is_allowed, candidates = (mixes[:, 3] == 0) | with_cable, CANDIDATES[: 3 + with_cable]
        worst_mwh = (losses_mwh[:, 1:].max(axis=1) if each_area else losses_mwh[:, 0])[is_allowed]
        limit_mwh = worst_mwh[-1] + part * (worst_mwh[0] - worst_mwh[-1])
        least = (mixes @ costs)[is_allowed][worst_mwh <= limit_mwh].min()
        whole, free = (
            ask(
                client,
                "portfolio",
                system,
                YEARS,
                candidates=[{**each, "step_mw": step} for each in candidates],
                eue_mwh=limit_mwh,
                each_area=each_area,
            )
            for step in (8, None)
        )
        assert least <= whole.cost_per_year.value
        # A link can make an area worse off, so its risk is not convex, and the least cost is not promised.
        if not (each_area and with_cable):
            assert whole.cost_per_year.value == pytest.approx(least)
            assert (
                0.97 * free.cost_per_year.value
                <= free.cost_bound_per_year
                <= free.cost_per_year.value
                <= 1.002 * least
            )
        plain_mwh = unserved_mwh(client, system, [*(each.built_mw for each in free.builds), 0][:4])[
            slice(1, 3) if each_area else slice(1)
        ]
        assert [each.searched_eue_mwh.value for each in free.standards] == pytest.approx(plain_mwh, rel=1e-3)
        assert plain_mwh.max() <= 1.001 * limit_mwh


def test_a_raised_rating_and_a_unit_by_hand(client):
    # South is 20 MW short for two hours, and north has 12 MW to spare behind a full tie.
    system = v1.System(
        horizon={"steps": 2},
        buses=[{"name": "n"}, {"name": "s", "load_mw": 30}],
        generators=[unit("coal", 22, bus="n")],
        branches=[{"name": "tie", "from_bus": "n", "to_bus": "s", "rating_mw": 10, "reactance_pu": 0.1}],
    )
    candidates = [
        {"name": "wire", "branch": "tie", "cost_per_mw_year": 1, "max_mw": 50},
        {"name": "gas", "bus": "s", "cost_per_mw_year": 5, "max_mw": 50},
    ]
    found = ask(client, "portfolio", system, YEARS, candidates=candidates, eue_mwh=2)
    assert [each.built_mw for each in found.builds] == pytest.approx([12, 7], abs=0.02)
    assert found.cost_bound_per_year == pytest.approx(12 + 35, abs=1e-6)
    [standard] = found.standards
    assert (standard.eue_without_mwh.value, standard.fresh_eue_mwh.value) == pytest.approx((40, 2), abs=0.02)


def test_a_link_under_standards_for_areas_is_warned_of(client):
    request = {"candidates": CANDIDATES, "eue_mwh": 30, "each_area": True}
    result = client.evaluate(v1.Study(system=zones(1), settings=YEARS, portfolio=request))
    assert any(
        "candidate cable: link capacity can make an area worse off" in each for each in result.warnings
    )


def fleet():
    return one_bus(np.linspace(60, 100, 48), *(unit(f"G{at}", 15 + 2 * at, 0.1, 5) for at in range(6)))


def test_it_takes_years_until_its_target_and_streams_the_best_mix(client):
    request = {
        "candidates": [{"name": "firm", "bus": "bus", "cost_per_mw_year": 2, "max_mw": 80}],
        "eue_mwh": 3,
    }
    settings = {"seed": 1, "target_coefficient_of_variation": 0.02, "progress_interval_seconds": 0.01}
    *updates, result = client.stream(v1.Study(system=fleet(), settings=settings, portfolio=request))
    run, found = result.message.run, result.message.portfolio
    assert (run.stop_reason, run.converged) == (v1.STOP_REASON_CONVERGED, True)
    assert found.standards[0].searched_eue_mwh.coefficient_of_variation <= 0.02
    told = [each.portfolio for each in updates if each.HasField("portfolio")]
    assert told
    assert all(each.cost_bound_per_year <= each.cost_per_year.value for each in told)
    # A perfect unit is flat load taken away.
    exact = ask(client, "capacity_value", fleet(), resources=["G0"], standard={"eue_mwh": 3})
    assert_agrees(found.cost_per_year, -2 * exact.added_load_with_mw.value)
    [fresh, searched] = found.standards[0].fresh_eue_mwh, found.standards[0].searched_eue_mwh
    assert fresh.value != searched.value
    assert_agrees(fresh, 3, searched.standard_error)


def test_a_system_that_meets_its_standard_builds_nothing(client):
    found = ask(
        client,
        "portfolio",
        fleet(),
        YEARS,
        candidates=[{"name": "a", "bus": "bus", "cost_per_mw_year": 2, "max_mw": 8}],
        eue_mwh=999,
    )
    assert (found.builds[0].built_mw, found.cost_per_year.value, found.trials) == (0, 0, 1)


@pytest.mark.parametrize(
    ("candidate", "request_", "cause"),
    [
        ({"bus": "z9"}, {}, 'candidate new: bus is "z9", but there is no such bus'),
        ({"max_mw": 0.1}, {}, "even with every candidate at its most, the system loses .* Raise max_mw"),
        ({"duration_hours": 2, "to_bus": "z1"}, {}, "make them two candidates"),
        ({"name": "z0g0"}, {}, "give the candidate another"),
        ({"profile": "nowhere"}, {}, "no such profile"),
        ({"outage": {"forced_outage_rate": 0.1}}, {}, "add mttr_hours"),
        ({"step_mw": 99}, {}, "none could be built"),
        ({"to_bus": "z1"}, {"network": False}, "needs the network"),
        ({}, {"area_standards": [{"area": "c", "eue_mwh": 1}]}, "no such area"),
    ],
)
def test_what_cannot_be_answered_says_what_to_change(client, candidate, request_, cause):
    candidates = [{"name": "new", "bus": "z0", "cost_per_mw_year": 1, "max_mw": 50, **candidate}]
    with pytest.raises(InvalidStudyError, match=cause):
        ask(client, "portfolio", zones(1), YEARS, candidates=candidates, eue_mwh=0.01, **request_)


def test_a_few_unlucky_years_do_not_put_a_standard_out_of_reach(client):
    """Each MW saves 0.24 MWh of the 24, so the standard needs 45 of the 50 that can be built."""
    system = one_bus([100] * 24, unit("gas", 100, 0.01, 10))
    request = {"candidates": [{"name": "new", "bus": "bus", "cost_per_mw_year": 1, "max_mw": 50}]}
    request["eue_mwh"] = 13.2
    with pytest.raises(InvalidStudyError, match="the miss is within the noise of 1,000"):
        ask(client, "portfolio", system, {"seed": 3, "max_samples": 1000}, **request)
    settings = {"seed": 3, "target_coefficient_of_variation": 0.05}
    assert_agrees(ask(client, "portfolio", system, settings, **request).cost_per_year, 45)


def test_an_area_can_meet_its_standard_by_leaving_a_link_unbuilt(client):
    system = v1.System(
        horizon={"steps": 4},
        buses=[{"name": name, "area": name, "load_mw": 100} for name in "ab"],
        generators=[unit("near", 95, bus="a"), unit("far", 40, bus="b")],
        branches=[{"name": "tie", "from_bus": "a", "to_bus": "b", "rating_mw": 0}],
    )
    candidates = [
        {"name": "unit", "bus": "a", "cost_per_mw_year": 100, "max_mw": 10},
        {"name": "wider", "branch": "tie", "cost_per_mw_year": 10, "max_mw": 100},
    ]
    found = ask(
        client,
        "portfolio",
        system,
        YEARS,
        candidates=candidates,
        area_standards=[{"area": "a", "eue_mwh": 4}],
    )
    assert found.cost_per_year.value == pytest.approx(400, rel=0.01)
