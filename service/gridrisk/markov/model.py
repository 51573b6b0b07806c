"""A Markov study's system, as the arrays that a walk reads."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Keys, Records
from gridrisk.markov.inputs import Bands, MarkovInputs
from gridrisk.markov.states import States, load_totals
from gridrisk.montecarlo.streams import stream_keys
from gridrisk.montecarlo.unit_states import Population, build_population

FIXED, BASE, RESERVE, STORE = range(4)

# Plants first, then stores.
_PLANT = np.dtype([("role", np.int64), ("series", np.int64), ("column", np.int64), ("unit_mw", np.float64)])
# `gain` is the MWh stored by a MW of charging for a step, and `drain` the MWh used by a MW of discharge.
_STORE_FIELDS = ("power_mw", "charge_mw", "least_mwh", "most_mwh", "first_mwh", "gain", "drain")
_STORE = np.dtype([(name, np.float64) for name in _STORE_FIELDS])


class Model(NamedTuple):
    steps: int
    step_hours: float
    keys: Keys  # of a walk's conditions, its moves and its picks
    chains: int  # 3 independent ones, 1 joint one, or none
    first_rows: Ints  # by chain, in the next three
    steady: Floats  # cumulative within each chain
    first_moves: Ints  # by row
    targets: Ints
    chances: Floats  # cumulative within each row
    combinations: Ints
    years: Ints  # those that can happen
    year_chances: Floats
    load_factors: Floats
    load_chances: Floats
    factors: Floats
    load_mw: Floats  # by state of load
    injection_mw: Floats
    fixed_mw: Floats  # by series and state
    firm_mw: Floats  # by state of load, band, and (base, reserve)
    band_edges_mw: Floats
    committed: Flags  # by band and plant
    plants: Records
    plant_of: Ints  # by unit that can fail
    population: Population
    stores: Records
    is_sunny: Flags


def build_model(inputs: MarkovInputs, states: States, bands: Bands, seed: int) -> Model:
    system = inputs.system
    rule = inputs.storage_rule
    chains = states.walked_chains
    plants = np.zeros(len(states.plants) + len(system.storage), _PLANT)
    plants["role"] = STORE
    committed = np.ones((len(bands.committed), plants.size), np.bool_)
    columns = states.factors.shape[1]
    fixed_mw = np.zeros((3, columns))
    firm_mw = np.zeros((columns, len(committed), 2))
    members = []
    plant_of = []
    for at, plant in enumerate(states.plants):
        generator = plant.generator
        role = RESERVE if inputs.is_reserve[plant.index] else BASE if generator.is_dispatchable else FIXED
        plants[at] = role, plant.series, plant.column, generator.unit_mw
        if role == FIXED:
            fixed_mw[plant.series, plant.column] += plant.capacity_mw
        else:
            committed[:, at] = bands.committed[:, plant.index]
            firm_mw[plant.column, :, role - BASE] += plant.capacity_mw * committed[:, at]
        if generator.outage:
            keys = stream_keys(seed, f"generator/{generator.name}", plant.group.units)
            members.append((keys, generator.outage))
            plant_of += [at] * keys.size
    for at, store in enumerate(system.storage, len(states.plants)):
        if store.outage:
            members.append((stream_keys(seed, f"store/{store.name}"), store.outage))
            plant_of.append(at)
    load_mw, negative_mw = load_totals(states.factors, system, states.bus_columns)
    hours = system.horizon.step_hours
    error = system.load_uncertainty
    stores = np.zeros(len(system.storage), _STORE)
    for at, each in enumerate(system.storage):
        fractions = (rule.min_charge_fraction, rule.max_charge_fraction, each.initial_fraction)
        levels_mwh = (each.energy_mwh * fraction for fraction in fractions)
        gain = hours * each.charge_efficiency
        stores[at] = each.power_mw, each.charge_power_mw, *levels_mwh, gain, hours / each.discharge_efficiency
    rows = [row for each in chains for row in np.split(each.transitions.data, each.transitions.indptr[1:-1])]
    years = np.flatnonzero(system.weather.probabilities)
    return Model(
        steps=system.horizon.steps,
        step_hours=hours,
        keys=stream_keys(seed, "markov", range(3)),
        chains=len(chains),
        first_rows=np.cumsum([0, *(each.probabilities.size for each in chains)]),
        steady=np.concatenate([np.zeros(0), *(np.cumsum(each.probabilities) for each in chains)]),
        first_moves=np.cumsum([0, *map(len, rows)]),
        targets=np.concatenate([np.zeros(0, np.int64), *(each.transitions.indices for each in chains)]),
        chances=np.concatenate([np.zeros(0), *map(np.cumsum, rows)]),
        combinations=np.ascontiguousarray(states.combinations),
        years=years,
        year_chances=np.cumsum(system.weather.probabilities[years]),
        load_factors=1 + error.errors if error else np.ones(1),
        load_chances=np.cumsum(error.probabilities) if error else np.ones(1),
        factors=np.ascontiguousarray(states.factors),
        load_mw=load_mw,
        injection_mw=-negative_mw,
        fixed_mw=np.ascontiguousarray(fixed_mw @ states.factors.T),
        firm_mw=np.ascontiguousarray(np.tensordot(states.factors, firm_mw, 1)),
        band_edges_mw=bands.from_net_load_mw[1:].copy(),
        committed=committed,
        plants=plants,
        plant_of=np.array(plant_of, np.int64),
        population=build_population(members, system.horizon.steps),
        stores=stores,
        is_sunny=states.is_sunny,
    )
