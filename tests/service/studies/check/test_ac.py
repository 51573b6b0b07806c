"""AC checks of public grids against pandapower and pypowsybl, each of which runs a full Newton flow every time."""

import logging
import warnings

import numpy as np
import pandapower
import pandapower.networks
import pytest

from gridrisk import v1
from gridrisk_client import from_pandapower, read_case
from tests.support.plain_check import BRANCH, BUS, GENERATOR, lose
from tests.support.powsybl import PowsyblCase
from tests.support.systems import MATPOWER
from tests.support.two_buses import check, lost, two_buses


def every_value(client, system, contingencies):
    """Limits that nothing meets make the check list every MVA and voltage. By contingency, with "" for none."""
    for each in system.branches:
        each.rating_mw = each.emergency_rating_mw = each.reverse_rating_mw = 0
    for each in system.buses:
        each.min_voltage_pu = each.max_voltage_pu = 2
    branches, buses = (
        {each.name: at for at, each in enumerate(own)} for own in (system.branches, system.buses)
    )
    values = {}
    # A few at a time, or those that repeat the base case would be left out.
    size = 50_000 // (len(branches) + len(buses)) - 1
    for first in range(0, len(contingencies), size):
        result = check(
            client, system, ac=True, contingencies=contingencies[first : first + size]
        ).message.check
        for each in result.voltage_violations:
            own = values.setdefault(each.contingency, (np.zeros(len(branches)), np.full(len(buses), np.nan)))
            own[1][buses[each.bus]] = each.voltage_pu
        for each in (each for each in result.violations if each.element.kind == BRANCH):
            values[each.contingency][0][branches[each.element.name]] = abs(each.power_mw)
    return values


def paired(name, stride=1):
    peer, system = PowsyblCase(MATPOWER / name), read_case(MATPOWER / name).system
    kinds = (BRANCH, peer.branches, system.branches), (GENERATOR, peer.units, system.generators)
    every = [
        lose(their, (kind, our.name))
        for kind, theirs, ours in kinds
        for their, our in zip(theirs, ours, strict=True)
    ]
    return peer, system, every[::stride]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "stride"), [("case30.m", 1), ("case_ACTIVSg200.m", 1), ("case_ACTIVSg2000.m", 90)]
)
def test_every_flow_and_voltage_is_pypowsybls(client, name, stride):
    peer, system, contingencies = paired(name, stride)
    expected = peer.solutions([each.name for each in contingencies])
    values = every_value(client, system, contingencies)
    assert values.keys() == expected.keys()
    for key, (mva, voltages_pu) in expected.items():
        # It gives nothing for what is lost, or is cut off from the largest island.
        assert np.abs(values[key][0] - mva)[~np.isnan(mva)].max() < 0.01, key
        assert np.abs(values[key][1] - voltages_pu)[~np.isnan(voltages_pu)].max() < 1e-5, key


@pytest.mark.slow
def test_no_violation_that_a_full_newton_flow_finds_is_missed(client):
    """With limits so tight that contingencies break thousands."""
    peer, system, contingencies = paired("case_ACTIVSg500.m")
    expected = peer.solutions([each.name for each in contingencies])
    ratings, (least_pu, most_pu) = 1.05 * expected[""][0] + 2, expected[""][1] + [[-0.004], [0.004]]
    for each, rating in zip(system.branches, ratings, strict=True):
        each.rating_mw = each.emergency_rating_mw = rating
    for each, *limits in zip(system.buses, least_pu, most_pu, strict=True):
        each.min_voltage_pu, each.max_voltage_pu = limits
    result = check(client, system, ac=True, contingencies=contingencies).message.check
    ours = {
        (each.contingency, each.element.name) for each in result.violations if each.element.kind == BRANCH
    }
    ours |= {(each.contingency, each.bus) for each in result.voltage_violations}

    def theirs(mva, pu):
        return {
            (key, own[at].name)
            for key, (flows, voltages) in expected.items()
            for own, is_past in (
                (system.branches, flows > ratings + mva),
                (system.buses, abs(voltages - expected[""][1]) > 0.004 + pu),
            )
            for at in np.flatnonzero(is_past)
        }

    # Only what is within the solvers' own accuracy of a limit may fall either way.
    assert len(ours) > 5000
    assert theirs(0.02, 3e-5) <= ours <= theirs(-0.02, -3e-5)


@pytest.mark.slow
def test_the_flows_that_do_not_converge_fail_in_pypowsybl_too(client):
    peer, system, contingencies = paired("case300.m", 3)
    result = check(client, system, ac=True, contingencies=contingencies).message.check
    unsolved = {each.contingency for each in result.not_converged}
    assert len(unsolved) > 5
    assert peer.solutions(sorted(unsolved)).keys() == {""}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case30", "case39", "case118"])
def test_voltages_and_flows_are_pandapowers(client, name):
    """pandapower gives all the slack to the external grid, which has no limits, and holds no other to its capacity."""
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    net = getattr(pandapower.networks, name)()
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -1e5, 1e5, np.nan, np.nan
    system = from_pandapower(net).system
    for each in system.generators:
        each.participation = each.is_slack
    rows = net.line.index[::4]
    values = every_value(
        client, system, [lose(str(row), (BRANCH, system.branches[row].name)) for row in rows]
    )
    compared = 0
    for row in (None, *rows):
        net.line.in_service = net.line.index != row
        with warnings.catch_warnings(action="ignore"):
            pandapower.runpp(net, enforce_q_lims=True, trafo_model="pi", lightsim2grid=False, init="dc")
        # It never lets a unit back from a limit, so it can leave one at its most with the voltage too high.
        at_limit = np.isclose(net.res_gen.q_mvar, net.gen.max_q_mvar) * 1 - np.isclose(
            net.res_gen.q_mvar, net.gen.min_q_mvar
        )
        if (at_limit * (net.res_gen.vm_pu - net.gen.vm_pu) > 1e-6).any() or net.res_bus.vm_pu.isna().any():
            continue
        mva, voltages_pu = values["" if row is None else str(row)]
        ends = [
            np.hypot(net.res_line[f"p_{end}_mw"], net.res_line[f"q_{end}_mvar"]) for end in ("from", "to")
        ]
        assert mva[: len(net.line)] == pytest.approx(np.max(ends, axis=0), abs=0.005)
        assert voltages_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-5)
        compared += 1
    assert compared > len(rows) / 2


def weak_feed(load_mw):
    """With no reactive load or resistance, V^2 = (1 + sqrt(1 - 4 X^2 P^2)) / 2, as far as P = 1 / 2X."""
    system = two_buses(load_mw, rating_mw=2000, capacity_mw=2000)
    system.buses[0].voltage_setpoint_pu = 1
    system.buses[1].min_voltage_pu = 0.95
    del system.generators[1]
    return system


def voltage_pu(reactance_pu, load_pu):
    return np.sqrt((1 + np.sqrt(1 - (2 * reactance_pu * load_pu) ** 2)) / 2)


def test_a_voltage_and_its_change(client):
    system = weak_feed(400)
    request = {"ac": True, "contingencies": [lose("c", (BRANCH, "L1"))]}
    result = check(client, system, {"g1": 400}, **request)
    before, after = voltage_pu(0.05, 4), voltage_pu(0.1, 4)
    [violation] = result.message.check.voltage_violations
    assert (violation.bus, violation.voltage_pu, violation.change_pu) == (
        "B",
        pytest.approx(after),
        pytest.approx(after - before, abs=1e-6),
    )
    assert (
        result.answer
        == "The schedule is insecure: losing c takes bus B to 0.894 pu against a limit of 0.950."
    )
    system.buses[1].emergency_min_voltage_pu = 0.85
    assert (
        "is secure against 1 contingency in AC flows, though bus B falls to 0.894"
        in check(client, system, {"g1": 400}, **request).answer
    )
    [violation] = check(
        client, system, {"g1": 400}, max_voltage_change_pu=0.05, **request
    ).message.check.voltage_violations
    assert violation.is_change_limit
    assert violation.limit_pu == pytest.approx(before - 0.05)
    only_a = {"elements": [{"kind": BUS, "name": "A"}]}
    assert check(client, weak_feed(400), {"g1": 400}, monitor=only_a, **request).message.check.secure


@pytest.mark.parametrize(("load_mw", "unsolved"), [(499, []), (501, ["L1", "L2"]), (1001, [""])])
def test_a_flow_that_does_not_converge_is_never_secure(client, load_mw, unsolved):
    system = weak_feed(load_mw)
    system.buses[1].min_voltage_pu = 0.1
    for fix in (None, v1.Fix()):
        result = check(client, system, {"g1": load_mw}, ac=True, contingency_kinds=[BRANCH], fix=fix)
        assert [each.contingency for each in result.message.check.not_converged] == unsolved
        assert result.message.check.secure == (not unsolved) == ("does not converge" not in result.answer)


def test_a_unit_that_cannot_give_the_reactive_power_has_no_solution(client):
    system = weak_feed(400)
    system.generators[0].max_mvar = 150  # one line takes 200 Mvar, and two take 84
    result = check(client, system, {"g1": 400}, ac=True, contingency_kinds=[BRANCH]).message.check
    assert [each.contingency for each in result.not_converged] == ["L1", "L2"]


def test_an_island_runs_on_by_itself_unless_it_lacks_reactive_power(client):
    system = two_buses(20, lines=1, rating_mw=1000)
    system.buses[0].load_mw, system.buses[1].load_mvar = 250, 10
    request = {"ac": True, "contingency_kinds": [BRANCH]}
    assert lost(check(client, system, {"g1": 260, "g2": 10}, **request)) == {}
    system.generators[1].max_mvar = 5
    result = check(client, system, {"g1": 260, "g2": 10}, **request)
    assert (lost(result), result.message.check.secure) == ({"L1": 20}, True)
