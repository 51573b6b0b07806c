"""Which units run in each band of net load (section III.C)."""

from collections import defaultdict

import numpy as np

from gridrisk import v1
from gridrisk.markov.inputs import LOAD, Bands, MarkovInputs
from gridrisk.markov.states import Plant, States
from gridrisk.model.generators import Generator
from gridrisk.work import Working


def commit(inputs: MarkovInputs, states: States) -> Working[Bands]:
    generators = inputs.system.generators
    asked = inputs.commitment
    if isinstance(asked, Bands):
        return asked
    is_dispatchable = np.array([each.is_dispatchable for each in generators])
    if asked is None:
        return Bands(np.zeros(1), is_dispatchable[np.newaxis])
    lowest_mw, highest_mw = states.net_load_mw(states.extremes())
    edges = np.linspace(lowest_mw, highest_mw, asked.bands + 1 if highest_mw > lowest_mw else 2)
    order = sorted(np.flatnonzero(is_dispatchable).tolist(), key=lambda at: _full_load_cost(generators[at]))
    # A band must be covered in all of its steps, whatever is in maintenance or derated then.
    rows = np.arange(states.power_mw[LOAD].size)
    members = [rows] * (edges.size - 1)
    if not states.own_chains:
        bands = np.searchsorted(edges[1:-1], states.net_load_mw(np.tile(rows[:, np.newaxis], 3)), "right")
        members = [rows[bands == band] if band in bands else rows for band in range(edges.size - 1)]
    plants: dict[int, list[Plant]] = defaultdict(list)
    for plant in states.plants:
        plants[plant.index].append(plant)
    committed = np.zeros((edges.size - 1, len(generators)), np.bool_)
    planned_mw = np.zeros(rows.size)
    for at in order:
        yield 1.0
        least_mw = np.array([planned_mw[each].min() for each in members])
        committed[:, at] = least_mw < edges[1:] + asked.reserve_mw
        planned_mw += sum(plant.capacity_mw * states.factors[rows, plant.column] for plant in plants[at])
    return Bands(edges[:-1], committed)


def _full_load_cost(generator: Generator) -> float:
    """Per MWh."""
    mw = generator.unit_mw
    return float(generator.cost.at(np.array(mw))) / mw if mw else 0.0


def describe_bands(inputs: MarkovInputs, bands: Bands) -> list[v1.NetLoadBand]:
    names = np.array([each.name for each in inputs.system.generators], object)
    return [
        v1.NetLoadBand(from_net_load_mw=edge, resources=names[committed].tolist())
        for edge, committed in zip(bands.from_net_load_mw, bands.committed, strict=True)
    ]
