"""Importance sampling: chooses how often states of each margin get a power flow.

Walking costs far less than solving. So every state is walked, and only a random few are solved, each
weighted by one over its chance (Horvitz and Thompson, 1952). No chance is zero, so there is no bias.
A local failure can come at any margin, so every state keeps a least chance.
"""

from functools import partial

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.markov.flows import PASSED, Judge, PowerFlowGrid
from gridrisk.markov.model import Model
from gridrisk.markov.walk import Thinning, Totals, walk
from gridrisk.montecarlo.pool import Workers, gather, stretches
from gridrisk.montecarlo.unit_states import CHUNK
from gridrisk.work import Working, share

EVERY_STATE = Thinning(np.zeros(0), np.ones(1))
NO_STATE = Thinning(np.zeros(0), np.zeros(1))

# Even the safest states get a flow with some chance. See `least_chance`.
_LEAST_CHANCE = 0.01
_MOST_LEAST_CHANCE = 0.07
_TIME_IN_FLOWS = 4  # times that of the walk
_LEAST_FLOWS_PER_WALK = 4
_WEIGHTED_FLOWS_PER_WALK = 12  # at least, to be shared among the strata

_PILOT_STATES = 400_000
_PILOT_PARTS = 8
_LEAST_STATES_IN_A_STRATUM = 24
_PILOT_FLOWS = 16  # in each stratum


def walk_cost(model: Model) -> float:
    """In rough nanoseconds."""
    chunks = model.steps // CHUNK + 1
    per_step = 60 + 25 * model.population.most_out() + 10 * model.stores.size
    return model.steps * per_step + 20 * chunks * model.plant_of.size


def train(pilot: Model, grid: PowerFlowGrid, workers: Workers) -> Working[Thinning]:
    """From walks with another seed. Each stratum holds half as many states as the safer one beside it."""
    walks = int(np.clip(min(_PILOT_STATES / pilot.steps, 1e9 / walk_cost(pilot)) / _PILOT_PARTS, 1, 10_000))
    firsts = list(stretches(0, walks * _PILOT_PARTS, walks))
    parts = yield from share(gather(partial(_margins, pilot), firsts, workers), 0, 0.2)
    margins = np.sort(np.concatenate(parts))
    ranks = margins.size >> np.arange(1, 40)
    edges = np.unique(margins[ranks[ranks >= _LEAST_STATES_IN_A_STRATUM]])
    # A stratum that the pilot never met may still come up.
    counts = np.bincount(edges.searchsorted(margins, side="right"), minlength=edges.size + 1).clip(1)

    trial = Thinning(edges, np.minimum(1.0, _PILOT_FLOWS / counts))
    trying = gather(partial(_outcomes, pilot, grid, trial), firsts, workers)
    solved, failed = np.sum((yield from share(trying, 0.2, 1)), axis=0)
    rates = np.pad(failed / np.maximum(solved, 1), 1)
    rates = np.maximum(rates[1:-1], np.maximum(rates[:-2], rates[2:]) / 8)
    # Flows go where they cut the variance most (Neyman), with some for every stratum in case that is wrong.
    wanted = counts * np.sqrt(rates)
    shares = 0.25 / counts.size + 0.75 * (wanted / wanted.sum() if wanted.any() else 1 / counts.size)
    chances = _weighted_flows(grid) * walks * _PILOT_PARTS * shares / counts
    return Thinning(edges, np.clip(chances, least_chance(grid), 1.0))


def untrained(grid: PowerFlowGrid) -> Thinning:
    chance = max(least_chance(grid), min(1.0, _weighted_flows(grid) / grid.model.steps))
    return Thinning(np.zeros(0), np.array([chance]))


def least_chance(grid: PowerFlowGrid) -> float:
    """With quick AC flows, the safe states get as many as take a few times the walk's own time."""
    steps = grid.model.steps
    affordable = min(_MOST_LEAST_CHANCE, _TIME_IN_FLOWS * walk_cost(grid.model) / steps / grid.flow_cost)
    return min(1.0, max(_LEAST_CHANCE, affordable * bool(grid.decoupled), _LEAST_FLOWS_PER_WALK / steps))


def _weighted_flows(grid: PowerFlowGrid) -> float:
    """In one walk."""
    return max(_WEIGHTED_FLOWS_PER_WALK, least_chance(grid) * grid.model.steps / 8)


def flows_per_walk(grid: PowerFlowGrid, thinning: Thinning) -> float:
    """At most."""
    return min(grid.model.steps, float(thinning.chances.min()) * grid.model.steps + _weighted_flows(grid))


def _margins(model: Model, first: int, walks: int) -> Floats:
    lots = walk(model, EVERY_STATE, first, Totals(np.zeros((walks, 2)), np.zeros(1)))
    return np.concatenate([np.zeros(0), *(found.picks["margin"].copy() for found in lots)])


def _outcomes(model: Model, grid: PowerFlowGrid, thinning: Thinning, first: int, walks: int) -> Floats:
    """The flows solved and failed, by stratum."""
    strata = thinning.chances.size
    judge = Judge(grid)
    counts = np.zeros((2, strata))
    for found in walk(model, thinning, first, Totals(np.zeros((walks, 2)), np.zeros(strata))):
        counts[0] += np.bincount(found.picks["stratum"], minlength=strata)
        counts[1] += np.bincount(found.picks["stratum"], judge.causes(found) != PASSED, strata)
    return counts
