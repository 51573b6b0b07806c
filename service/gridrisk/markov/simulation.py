"""Walks with their power flows, as a simulation that the driver runs."""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk.markov.flows import CAUSES, PASSED, SHORT_SUPPLY, Judge, PowerFlowGrid
from gridrisk.markov.model import Model
from gridrisk.markov.thinning import flows_per_walk, walk_cost
from gridrisk.markov.walk import SHORT_MWH, SHORT_STEPS, Thinning, Totals, walk
from gridrisk.montecarlo.tally import Tally

# A walk's failed steps by cause come first.
FAILED_STEPS = len(CAUSES)
FAILED_MWH = len(CAUSES) + 1
_BATCH_COST = 1e8  # in rough nanoseconds


@dataclass(frozen=True)
class Walks:
    model: Model
    grid: PowerFlowGrid | None
    thinning: Thinning

    @property
    def batch_samples(self) -> int:
        cost = walk_cost(self.model)
        cost += flows_per_walk(self.grid, self.thinning) * self.grid.flow_cost if self.grid else 0
        return int(np.clip(_BATCH_COST / cost, 1, 16384))

    def run(self, first_sample: int, samples: int) -> Tally:
        chances = self.thinning.chances
        totals = Totals(np.zeros((samples, 2)), np.zeros(chances.size))
        rows = np.zeros((samples, FAILED_MWH + 1))
        solved = 0
        judge = None
        for found in walk(self.model, self.thinning, first_sample, totals):
            assert self.grid
            judge = judge or Judge(self.grid)
            causes = judge.causes(found)
            strata = found.picks["stratum"]
            fails = causes != PASSED
            np.add.at(rows, (found.picks["walk"][fails], causes[fails]), 1 / chances[strata[fails]])
            solved += causes.size
        rows[:, SHORT_SUPPLY] = totals.short[:, SHORT_STEPS]
        rows[:, FAILED_MWH] = totals.short[:, SHORT_MWH]
        rows[:, FAILED_STEPS] = rows[:, :FAILED_STEPS].sum(axis=1)
        sums = {"states": np.array([round(totals.open_states.sum()), solved], np.int64)}
        blind_spots = np.zeros(rows.shape[1])
        if self.grid:
            blind_spots[SHORT_SUPPLY + 1 : FAILED_MWH] = 1 / chances.min() - 1
        return replace(Tally.of_hits(samples, rows[rows[:, FAILED_STEPS] > 0], sums), blind_spots=blind_spots)
