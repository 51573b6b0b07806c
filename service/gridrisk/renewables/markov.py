"""Markov chains counted from series of states (Hong et al., section II)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.work import Working

_STEADY_DISTANCE = 1e-4  # in total variation
_MOST_STEPS = 5000


@dataclass(frozen=True)
class Chain:
    probabilities: Floats  # in the steady state
    transitions: Any  # sparse; a row is the state that is left

    @property
    def staying(self) -> Floats:
        return np.asarray(self.transitions.diagonal())


def count_chain(states: Ints, year_probabilities: Floats) -> Chain:
    """From the state in each weather year and step (equation 4).

    A year's last step leads back to its first. Then no state is a dead end, and the steady state is
    exactly the share of the time spent in each.
    """
    count = int(states.max()) + 1
    steps = states.shape[1]
    weights = np.repeat(year_probabilities / steps, steps)
    moves = (states.ravel(), np.roll(states, -1, axis=1).ravel())
    probabilities = np.asarray(np.bincount(moves[0], weights), np.float64)
    transitions = sparse.csr_array((weights / probabilities[moves[0]], moves), shape=(count, count))
    return Chain(probabilities, transitions)


def duration_hours(staying: float, step_hours: float) -> float | None:
    """The mean stay: a step over the chance of leaving in it."""
    return step_hours / (1 - staying) if staying < 1 - 1e-12 else None


def convergence(chains: Sequence[Chain], starts: Sequence[int]) -> Working[v1.ChainConvergence]:
    """Of independent chains taken together. Each can be coupled to its steady state but for its own
    distance, which bounds that of their product without forming it."""
    steady = [chain.probabilities for chain in chains]
    spreads = [np.eye(1, each.size, start)[0] for each, start in zip(steady, starts, strict=True)]
    backwards = [chain.transitions.T.tocsr() for chain in chains]
    found = v1.ChainConvergence()
    for step in range(1, _MOST_STEPS + 1):
        yield 1.0
        spreads = [matrix @ spread for matrix, spread in zip(backwards, spreads, strict=True)]
        own = [np.abs(spread - each).sum() / 2 for each, spread in zip(steady, spreads, strict=True)]
        found.distances.append(1 - float(np.prod(1 - np.array(own))))
        if found.distances[-1] < _STEADY_DISTANCE:
            found.steps = step
            break
    return found
