"""A bus at its reactive limit lets go of its voltage, and keeps its share of the slack."""

import warnings

import numpy as np
import pandapower
import pytest

from gridrisk import v1
from tests.support.systems import ask, unit

_KV, _BASE_OHMS = 100.0, 100.0


def markov(client, system):
    settings = {"seed": 1, "max_samples": 2}
    return ask(client, "markov", system, settings, include_peak_flow=True, reactive_limits=True)


def star(capacities_mw, limits_mvar, load_mva, impedances_pu):
    """A generator at the end of each line, and the load in the middle."""
    system = v1.System(horizon={"steps": 24})
    for at, (mw, mvar, impedance) in enumerate(zip(capacities_mw, limits_mvar, impedances_pu, strict=True)):
        name = f"plant {at}"
        system.buses.add(name=name, voltage_setpoint_pu=1)
        system.generators.append(unit(name, mw, bus=name, min_mvar=-mvar, max_mvar=mvar))
        system.branches.add(
            name=name, from_bus=name, to_bus="town", resistance_pu=impedance.real, reactance_pu=impedance.imag
        )
    system.buses.add(name="town", load_mw=load_mva.real, load_mvar=load_mva.imag)
    return system


def by_pandapower(system):
    """The voltages and the losses, with every generator at one share of its capacity. The first is the slack."""
    net = pandapower.create_empty_network(sn_mva=100)
    buses = {each.name: pandapower.create_bus(net, _KV) for each in system.buses}
    town = system.buses[-1]
    pandapower.create_load(net, buses[town.name], town.load_mw, town.load_mvar)
    for each in system.branches:
        ohms = each.resistance_pu * _BASE_OHMS, each.reactance_pu * _BASE_OHMS
        pandapower.create_line_from_parameters(net, buses[each.from_bus], buses[each.to_bus], 1, *ohms, 0, 9)
    pandapower.create_ext_grid(net, buses[system.generators[0].bus])
    for each in system.generators[1:]:
        pandapower.create_gen(net, buses[each.bus], 0, min_q_mvar=each.min_mvar, max_q_mvar=each.max_mvar)
    capacities_mw, losses_mw = np.array([each.capacity_mw for each in system.generators]), 0.0
    for _ in range(6):
        net.gen.p_mw = (town.load_mw + losses_mw) * capacities_mw[1:] / capacities_mw.sum()
        with warnings.catch_warnings(action="ignore"):
            pandapower.runpp(net, numba=False, lightsim2grid=False, enforce_q_lims=True)
        losses_mw = net.res_line.pl_mw.sum()
    return list(net.res_bus.vm_pu), losses_mw


def test_the_larger_of_two_plants_at_its_limit_loses_no_load(client):
    found = markov(client, star([30, 170], [100, 5], 100 + 40j, [0.02 + 0.1j] * 2))
    assert found.indices.lolh.value == 0
    assert list(found.peak_flow.voltages_pu) == pytest.approx([1.000, 0.971, 0.952], abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_small_networks_agree_with_pandapower(client, seed):
    rng, plants = np.random.default_rng(seed), 2 + seed
    system = star(
        [20, *rng.uniform(100, 300, plants - 1)],
        [500, *rng.uniform(1, 8, plants - 2), rng.choice([5, 500]) if seed else 5],
        complex(rng.uniform(80, 110), rng.uniform(40, 60)),
        rng.uniform(0.01, 0.05, plants) + 1j * rng.uniform(0.05, 0.15, plants),
    )
    system.branches.add(
        name="tie", from_bus="plant 0", to_bus="plant 1", resistance_pu=0.03, reactance_pu=0.2
    )
    flow = markov(client, system).peak_flow
    voltages_pu, losses_mw = by_pandapower(system)
    assert min(voltages_pu[:plants]) < 0.999
    assert list(flow.voltages_pu) == pytest.approx(voltages_pu, abs=1e-6)
    assert flow.losses_mw == pytest.approx(losses_mw, abs=1e-4)
