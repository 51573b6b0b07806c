"""What each bus puts in, in a picked state."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.jit import inlined, kernel
from gridrisk.markov.inputs import LOAD, MarkovInputs
from gridrisk.markov.model import BASE, FIXED, RESERVE, Model
from gridrisk.markov.states import States
from gridrisk.markov.walk import Picks
from gridrisk.network.ac import Phasors

_NO_LIMIT_MVAR = 1e12  # finite, so that it can multiply zero
# A bus holds its voltage while a plant runs there, if it `can_hold`; or always, by a setpoint with no plant.
_BUS = np.dtype(
    [("mw", float), ("mvar", float), ("column", int), ("can_hold", bool), ("always_held", bool)], align=True
)
_PLANT = np.dtype([("bus", np.int64), *((name, np.float64) for name in ("units", "least_mvar", "most_mvar"))])


class Sites(NamedTuple):
    buses: Records
    plants: Records
    store_buses: Ints
    load_scale: float
    has_reactive_limits: bool


class Dispatches(NamedTuple):
    """By state and bus. The injections balance but for the losses."""

    injections_mva: Phasors
    shares: Floats  # of the slack
    held: Flags  # at its voltage setpoint
    limits_mvar: Floats  # of the injection, by state, (least, most) and bus; for no bus if there are none


def build_sites(inputs: MarkovInputs, states: States) -> Sites:
    system = inputs.system
    generators = [plant.generator for plant in states.plants]
    stations = {each.bus for each in generators if each.is_dispatchable}
    with_plants = {each.bus for each in generators}
    buses = np.zeros(len(system.buses), _BUS)
    for at, (bus, column) in enumerate(zip(system.buses, states.bus_columns, strict=True)):
        has_setpoint = bus.voltage_setpoint_pu is not None
        can_hold = has_setpoint or at in stations
        buses[at] = bus.load_mw, bus.load_mvar, column, can_hold, has_setpoint and at not in with_plants
    plants = np.zeros(len(generators), _PLANT)
    for at, (plant, each) in enumerate(zip(states.plants, generators, strict=True)):
        limits_mvar = (min(max(mvar, -_NO_LIMIT_MVAR), _NO_LIMIT_MVAR) for mvar in each.reactive_limits_mvar)
        plants[at] = each.bus, len(plant.group.units), *limits_mvar
    stores = np.array([each.bus for each in system.storage], np.int64)
    return Sites(buses, plants, stores, float(system.load_scale), inputs.reactive_limits)


def dispatch(model: Model, sites: Sites, found: Picks) -> Dispatches:
    """Reserve units all run at one share of their capacity, so all reach their limits together."""
    states = found.picks.size
    buses = sites.buses.size
    limits_mvar = np.zeros((states, 2, buses * sites.has_reactive_limits))
    shape = (states, buses)
    out = Dispatches(np.empty(shape, complex), np.zeros(shape), np.empty(shape, np.bool_), limits_mvar)
    _dispatch(model, sites, found, np.empty((2, buses)), out)
    return out


@kernel
def _dispatch(model: Model, sites: Sites, found: Picks, scratch: Floats, out: Dispatches) -> None:
    factors, plants, committed = model.factors, model.plants, model.committed
    supply_mw, demand_mw = scratch[0], scratch[1]
    for state in range(found.picks.size):
        pick = found.picks[state]
        shares = out.shares[state]
        held = out.held[state]
        limits_mvar = out.limits_mvar[state]
        for at in range(sites.buses.size):
            bus = sites.buses[at]
            factor = factors[pick["states"][LOAD], bus["column"]]
            factor *= sites.load_scale * pick["load_factor"] if bus["mw"] * factor > 0 else 1.0
            supply_mw[at] = max(-bus["mw"] * factor, 0.0)
            demand_mw[at] = max(bus["mw"] * factor, 0.0)
            out.injections_mva[state, at] = complex(0.0, -bus["mvar"] * factor)
            held[at] = bus["always_held"]
            if limits_mvar.size:
                limits_mvar[0, at] = -bus["mvar"] * factor - _NO_LIMIT_MVAR * held[at]
                limits_mvar[1, at] = -bus["mvar"] * factor + _NO_LIMIT_MVAR * held[at]
        for at in range(sites.plants.size):
            site = sites.plants[at]
            plant = plants[at]
            units = (site["units"] - found.lost_units[state, at]) * committed[pick["band"], at]
            bus = site["bus"]
            role = plant["role"]
            factor = factors[pick["states"][plant["series"]], plant["column"]]
            if units <= 0 or (factor <= 0 and role != FIXED):
                continue
            if role == RESERVE:
                shares[bus] += units * plant["unit_mw"] * factor
            else:
                loading = pick["base_loading"] if role == BASE else 1.0
                supply_mw[bus] += units * plant["unit_mw"] * factor * loading
            held[bus] |= sites.buses[bus]["can_hold"]
            if limits_mvar.size:
                limits_mvar[0, bus] += units * site["least_mvar"]
                limits_mvar[1, bus] += units * site["most_mvar"]
        for at in range(sites.store_buses.size):
            demand_mw[sites.store_buses[at]] -= found.store_mw[state, at]
        _balance(supply_mw, demand_mw, shares, held, out.injections_mva[state])


@inlined
def _balance(
    supply_mw: Floats, demand_mw: Floats, shares: Floats, held: Flags, injections_mva: Phasors
) -> None:
    """A surplus is curtailed, and the reserve units give the rest."""
    supplied_mw = 0.0
    demanded_mw = 0.0
    reserve_mw = 0.0
    largest = 0
    for bus in range(shares.size):
        supplied_mw += supply_mw[bus]
        demanded_mw += demand_mw[bus]
        reserve_mw += shares[bus]
        largest = bus if supply_mw[bus] > supply_mw[largest] else largest
    if not reserve_mw:
        # The flow still needs a slack, though any losses will be too many.
        shares[largest] = reserve_mw = 1.0
    used = min(max(demanded_mw, 0.0) / supplied_mw, 1.0) if supplied_mw > 0 else 0.0
    scale = 1 / reserve_mw
    rest_mw = max(demanded_mw - supplied_mw, 0.0)
    for bus in range(shares.size):
        shares[bus] *= scale
        held[bus] |= shares[bus] > 0
        injections_mva[bus] += used * supply_mw[bus] + shares[bus] * rest_mw - demand_mw[bus]
