"""A unit counts for no more than it can reach from its present output."""

import numpy as np
import pytest

from gridrisk import v1
from tests.support.checks import assert_agrees
from tests.support.systems import ask, one_bus, unit

WAYS = {
    "exact": {},
    "sampled": {"method": "OUTLOOK_METHOD_SAMPLING"},
    "zones": {"network": True},
    "lines": {"network": True},
}
COAL = {"ramp_mw_per_hour": 20, "initial_mw": 50}


def outlook(client, system, way, samples=2, **request):
    if way in ("zones", "lines"):
        system.buses.add(name="far")
        reactance_pu = 0.1 if way == "lines" else None
        system.branches.add(name="tie", from_bus="far", to_bus="bus", reactance_pu=reactance_pu)
    settings = None if way == "exact" else {"seed": 1, "max_samples": samples}
    return ask(client, "outlook", system, settings, **WAYS[way], **request)


def on(*units):
    return {"units_on": [{"generator": "coal", "units": units}]}


def out(**fields):
    return {"present_outages": [{"generator": "coal", **fields}]}


# Each has what differs from COAL, the request, and what the generator can give in four hours.
CASES = {
    "from its present output": ({}, {}, [70, 90, 100, 100]),
    "with no ramp": ({"ramp_mw_per_hour": None}, {}, [100] * 4),
    "with no present output": ({"initial_mw": None}, {}, [100] * 4),
    "stuck": ({"ramp_mw_per_hour": 0}, {}, [50] * 4),
    "after a dip in its capacity": ({"capacity_profile": "dip"}, {}, [70, 30, 50, 70]),
    "starting now": ({"initial_mw": 0, "min_mw": 35}, {}, [35, 55, 75, 95]),
    "committed later": ({"initial_mw": 0}, on(0, 0, 1, 1), [0, 0, 20, 40]),
    "stopped and started again": ({"min_mw": 30}, on(1, 0, 1, 1), [70, 0, 30, 50]),
    "on standby": ({"initial_mw": 0, "start_hours": 1.5}, on(0), [0, 10, 30, 50]),
    "back from an outage": ({}, out(return_hours=2.5), [0, 0, 10, 30]),
    "one unit joins another": ({"units": 2}, on(1, 1, 2, 2), [70, 90, 120, 140]),
    "one of two is out": ({"units": 2}, out(units=1, return_hours=1.5), [70, 100, 130, 150]),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("case", CASES)
def test_by_hand(client, case, way):
    fields, request, reach_mw = CASES[case]
    profiles = {"dip": [1, 0.3, 1, 1]} if "capacity_profile" in fields else None
    system = one_bus([300] * 4, unit("coal", 100, **COAL | fields), profiles=profiles)
    steps = outlook(client, system, way, **request).steps
    assert [300 - each.expected_shortfall_mw.value for each in steps] == pytest.approx(reach_mw, abs=1e-4)
    assert [300 + each.planned_margin_mw for each in steps] == pytest.approx(reach_mw)


@pytest.mark.parametrize("way", ["exact", "sampled"])
def test_load_that_outruns_the_units_is_certain_to_be_short(client, way):
    coal = unit("coal", 500, 0.02, 40, units=2, ramp_mw_per_hour=60, initial_mw=50)
    system = one_bus([100, 400], coal, horizon={"step_minutes": 15, "first_lead_hours": 0.25})
    first, second = outlook(client, system, way, 2000, risk=0.01).steps
    assert_agrees(first.lolp, 1 - np.exp(-2 * 0.25 / 1960), 1e-6)
    assert_agrees(second.lolp, 1)
    assert second.further_reserve_mw.value == pytest.approx(400 - 2 * 80, rel=0.01)
    assert second.causes.schedule == 1


@pytest.mark.parametrize("way", WAYS)
def test_a_derating_takes_only_what_lies_below_the_reach(client, way):
    """It reaches 70, 90 and 100 MW, and has 80 when it is derated."""
    derated = {"available_mw": 80, "probability": 0.3, "mean_duration_hours": 2}
    system = one_bus([69, 85, 85], unit("coal", 100, derated_states=[derated], **COAL))
    chances = 0.3 * (1 - np.exp(-np.arange(1, 4) / (2 * 0.7))) * [0, 1, 1]
    for step, chance in zip(outlook(client, system, way, 2000).steps, chances, strict=True):
        assert_agrees(step.lolp, chance, 1e-9)
        assert_agrees(step.expected_shortfall_mw, 5 * chance, 1e-6)


@pytest.mark.parametrize("way", ["sampled", "zones", "lines"])
def test_a_common_cause_takes_all_the_units_and_they_then_start_anew(client, way):
    system = one_bus([300] * 4, unit("coal", 100, units=2, **COAL))
    rare = {"forced_outage_rate": 1e-12, "mttr_hours": 10}
    system.common_causes.add(name="flood", members=[{"generator": "coal"}], outage=rare)
    request = on(1, 2, 2, 2) | {"present_outages": [{"common_cause": "flood", "return_hours": 2.5}]}
    steps = outlook(client, system, way, importance_sampling=False, **request).steps
    assert [300 - each.expected_shortfall_mw.value for each in steps] == pytest.approx(
        [0, 0, 20, 60], abs=1e-4
    )


@pytest.mark.parametrize(
    ("fields", "request_", "is_named"),
    [
        ({}, {}, False),
        ({"initial_mw": None}, {}, True),
        ({"initial_mw": None, "ramp_mw_per_hour": 100}, {}, False),
        ({"initial_mw": None}, on(0), False),
        ({"initial_mw": None}, on(0, 1), True),
    ],
)
def test_ramps_that_are_left_out_are_named(client, fields, request_, is_named):
    system = one_bus([10, 10], unit("coal", 100, 0.1, 10, **COAL | fields))
    warnings = client.evaluate(v1.Study(system=system, outlook=request_)).message.warnings
    assert (
        any("ramps are left out" in each.description and "coal" in each.description for each in warnings)
        == is_named
    )
