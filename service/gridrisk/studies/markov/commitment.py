"""Which units run in each band of net load (section III.C)."""

import numpy as np

from gridrisk import v1
from gridrisk.model.generators import Generator
from gridrisk.studies.markov.request import Bands, Question
from gridrisk.studies.markov.states import States


def commit(question: Question, states: States) -> Bands:
    generators, asked = question.system.generators, question.commitment
    if isinstance(asked, Bands):
        return asked
    is_dispatchable = np.array([each.is_dispatchable for each in generators])
    if asked is None:
        return Bands(np.zeros(1), is_dispatchable[np.newaxis])
    lowest_mw, highest_mw = states.net_load_mw(states.extremes())
    edges = np.linspace(lowest_mw, highest_mw, asked.bands + 1 if highest_mw > lowest_mw else 2)
    order = np.array(
        sorted(np.flatnonzero(is_dispatchable), key=lambda at: _full_load_cost(generators[at])), np.int64
    )
    sizes_mw = np.array([generators[at].unit_mw * generators[at].units for at in order])
    committed = np.zeros((edges.size - 1, len(generators)), np.bool_)
    committed[:, order] = np.cumsum(sizes_mw) - sizes_mw < edges[1:, np.newaxis] + asked.reserve_mw
    return Bands(edges[:-1], committed)


def _full_load_cost(generator: Generator) -> float:
    """Per MWh."""
    return (
        float(generator.cost.at(np.array(generator.unit_mw))) / generator.unit_mw
        if generator.unit_mw
        else 0.0
    )


def describe_bands(question: Question, bands: Bands) -> list[v1.CommitmentBand]:
    names = np.array([each.name for each in question.system.generators], object)
    return [
        v1.CommitmentBand(from_net_load_mw=edge, generators=names[committed].tolist())
        for edge, committed in zip(bands.from_net_load_mw, bands.committed, strict=True)
    ]
