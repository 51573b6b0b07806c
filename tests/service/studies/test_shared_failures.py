"""Outage rates that follow the temperature, and common causes."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom

from gridrisk import v1
from gridrisk_client import InvalidStudyError
from tests.support.checks import assert_agrees
from tests.support.systems import adequacy, ask, built_in, composite, one_bus, unit

# A cold snap in the middle of a daily cycle, over several of the blocks in which draws are bounded.
CELSIUS = 8 + 6 * np.sin(np.arange(400) / 3.8) - 30 * np.exp(-(((np.arange(400) - 250) / 20) ** 2))


def cold(points, **outage):
    system = one_bus(
        [75] * CELSIUS.size,
        unit("gas", 10, technology="gas", units=10, outage=outage),
        profiles={"air": CELSIUS},
    )
    system.buses[0].temperature_profile = "air"
    system.outage_curves.add(technology="gas", points=points)
    return system


@pytest.mark.parametrize("mttr_hours", [0.5, 6, 200])
@pytest.mark.parametrize(
    ("field", "values"), [("forced_outage_rate", (0.6, 0.05)), ("rate_factor", (6, 0.5))]
)
def test_every_method_meets_the_curves_rate_in_every_step(client, field, values, mttr_hours):
    points = [{"celsius": 10, field: values[1]}, {"celsius": -20, field: values[0]}]
    system = cold(points, forced_outage_rate=0.1, mttr_hours=mttr_hours)
    expected = binom.sf(2, 10, np.interp(CELSIUS, [-20, 10], [0.6, 0.05]))
    assert adequacy(client, system, step_risk=True).step_risk.loss_probability == pytest.approx(expected)
    years = adequacy(client, system, "sequential", step_risk=True, max_samples=10_000)
    errors = (np.array(years.step_risk.loss_probability) - expected) / np.sqrt(
        expected * (1 - expected) / 10_000
    )
    assert np.abs(errors).max() < 4.5
    assert_agrees(years.indices.lolh, expected.sum())
    assert_agrees(composite(client, system, max_samples=50_000).indices.lolh, expected.sum())


def test_a_level_curve_keeps_the_length_of_outages(client):
    system = cold([{"celsius": 0, "forced_outage_rate": 0.15}], mttr_hours=12, forced_outage_rate=0.01)
    curved = adequacy(client, system, "sequential", max_samples=20_000).indices
    system.ClearField("outage_curves")
    system.generators[0].outage.forced_outage_rate = 0.15
    steady = adequacy(client, system, "sequential", max_samples=20_000, seed=2).indices
    assert_agrees(curved.lolf, steady.lolf.value, steady.lolf.standard_error)


def town(reactance_pu=None):
    """Gas fails by itself, and with the pipe and the storm. The hill's hydro and its line fail only in the storm."""
    system = one_bus(
        [95, 60, 80],
        unit("gas", 25, 0.1, 3, units=2),
        unit("coal", 30, 0.2, 2),
        unit("hydro", 40, bus="hill"),
    )
    system.generators[0].derated_states.add(available_mw=10, probability=0.2, mean_duration_hours=2)
    system.buses.add(name="hill")
    system.branches.add(name="line", from_bus="hill", to_bus="bus", reactance_pu=reactance_pu)
    system.common_causes.add(
        name="pipe", members=[{"generator": "gas"}], outage={"forced_outage_rate": 0.05, "mttr_hours": 2}
    )
    members = [{"generator": "gas"}, {"generator": "hydro"}, {"branch": "line"}]
    system.common_causes.add(
        name="storm", members=members, outage={"forced_outage_rate": 0.03, "mttr_hours": 1}
    )
    return system


def town_by_hand(pipe=0.05, storm=0.03, coal=0.2):
    hours = energy_mwh = 0
    gas = [(25, 0.7), (10, 0.2), (0, 0.1)]
    for (one, a), (other, b), *out in itertools.product(gas, gas, *[(0, 1)] * 3):
        chance = a * b * np.where(out, [pipe, storm, coal], [1 - pipe, 1 - storm, 1 - coal]).prod()
        short_mw = np.maximum(
            np.array([95, 60, 80])
            - (one + other) * (not (out[0] or out[1]))
            - 40 * (not out[1])
            - 30 * (not out[2]),
            0,
        )
        hours, energy_mwh = hours + chance * (short_mw > 0).sum(), energy_mwh + chance * short_mw.sum()
    return hours, energy_mwh


@pytest.mark.parametrize("reactance_pu", [None, 0.1])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("sequential", {}),
        ("sequential", {"importance_sampling": True}),
        ("sampling", {}),
        ("enumeration", {"unit_order": 5, "branch_order": 5}),
    ],
)
def test_common_causes_on_a_network_by_hand(client, reactance_pu, method, options):
    result = composite(
        client,
        town(reactance_pu),
        method,
        options,
        **({} if method == "enumeration" else {"max_samples": 100_000}),
    )
    hours, energy_mwh = town_by_hand()
    blamed = {each.name: each.avoidable_eue_mwh for each in (*result.common_causes, *result.generators)}
    pairs = [(result.indices.lolh, hours), (result.indices.eue_mwh, energy_mwh)]
    pairs += [(blamed[name], energy_mwh - town_by_hand(**{name: 0})[1]) for name in ("pipe", "storm", "coal")]
    for estimate, expected in pairs:
        if method == "enumeration":
            assert estimate.value == pytest.approx(expected)
        else:
            assert_agrees(estimate, expected)


@pytest.mark.parametrize(
    ("method", "is_weighted"), [("sequential", False), ("sequential", True), ("sampling", True)]
)
def test_common_causes_on_one_bus_by_hand(client, method, is_weighted):
    indices = adequacy(
        client, town(), method, options={"importance_sampling": is_weighted}, max_samples=100_000
    ).indices
    for estimate, expected in zip((indices.lolh, indices.eue_mwh), town_by_hand(), strict=True):
        assert_agrees(estimate, expected)


def leaving_out():
    system = built_in("rbts")
    system.common_causes.add(
        name="flood", members=[{"generator": "G1"}], outage={"forced_outage_rate": 0.01, "mttr_hours": 9}
    )
    system.interfaces.add(name="gate", branches=[{"branch": system.branches[0].name}], rating_mw=500)
    system.branches[1].rating_profile, system.branches[2].loss_fraction = system.profiles[0].name, 0.02
    return system


@pytest.mark.parametrize(
    ("request_", "names"),
    [
        ({"adequacy": {}}, ["flood", "losses are left out"]),
        ({"adequacy": {"sampling": {}}}, ["flood"]),
        ({"well_being": {"sequential": {}}}, ["flood"]),
        ({"reserve_margin": {"standard": {"lolh": 1}}}, ["flood"]),
        ({"dispatch": {}}, ["flood", "gate"]),
        ({"markov": {"power_flow": "POWER_FLOW_MODEL_DC"}}, ["flood", "gate", "rating profiles"]),
    ],
)
def test_a_study_names_what_it_leaves_out(client, request_, names):
    warnings = " ".join(
        each.description for each in client.validate(v1.Study(system=leaving_out(), **request_)).warnings
    )
    assert [name for name in names if name not in warnings] == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"common_causes": [{"name": "a", "members": [{"generator": "none"}]}]}, "no such generator"),
        ({"common_causes": [{"name": "a", "members": [{}]}]}, "needs a generator or a branch"),
        (
            {
                "common_causes": [
                    {"name": "a", "members": [{"generator": "gas"}], "outage": {"forced_outage_rate": 0.1}}
                ]
            },
            "add mttr_hours",
        ),
        (
            {"outage_curves": [{"technology": "gas", "points": [{"rate_factor": 1}]}]},
            "already has an outage curve",
        ),
        (
            {"generators": [unit("far", 1, bus="far", technology="gas")], "buses": [{"name": "far"}]},
            "its bus needs a temperature_profile",
        ),
        ({"generators": [unit("old", 1, 0.6, 5, technology="gas")]}, "to 1.2; it must stay at most 1"),
        ({"interfaces": [{"name": "a", "rating_mw": 1}]}, "it has no branches"),
    ],
)
def test_bad_systems(client, change, cause):
    system = cold([{"celsius": 0, "rate_factor": 2}], forced_outage_rate=0.1, mttr_hours=5)
    system.MergeFrom(v1.System(**change))
    with pytest.raises(InvalidStudyError, match=cause):
        ask(client, "adequacy", system, sequential={})
