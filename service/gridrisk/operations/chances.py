"""The chance that a plan is insecure in each step, when wind or load departs from its forecast."""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.montecarlo.pool import stretches
from gridrisk.montecarlo.tally import Tally
from gridrisk.operations.analysis import Analysis
from gridrisk.operations.plan import Plan

_BATCH_VALUES = 200_000_000  # samples x steps x contingencies x rows


def weigh_step(analysis: Analysis, plan: Plan, step: int, errors_mw: Floats, weights: Floats) -> Floats:
    """The weight of the scenarios that overload each row, of those that lose load, and of those that do either.

    Errors are by error and scenario.
    """
    sums = np.zeros(len(analysis.rules.parts.rows) + 2)
    for first, count in stretches(0, weights.size, analysis.states_at_once):
        own = slice(first, first + count)
        block = analysis.dc_block(plan, np.full(count, step), errors_mw[:, own].T)
        is_overloaded, loses_load = analysis.find_insecure(block)
        sums += weights[own] @ np.column_stack(
            [is_overloaded, loses_load, loses_load | is_overloaded.any(axis=1)]
        )
    return sums


@dataclass(frozen=True)
class Trials:
    """The simulation that the driver runs."""

    analysis: Analysis
    plan: Plan

    @property
    def batch_samples(self) -> int:
        rules = self.analysis.rules
        values = (
            len(self.plan.schedule_mw)
            * len(rules.contingencies)
            * (len(rules.parts.rows) + rules.parts.buses.size)
        )
        most = min(self.analysis.states_at_once, self.plan.forecast.wind.batch_samples)
        return int(np.clip(_BATCH_VALUES // values, min(most, 16), most))

    def run(self, first_sample: int, samples: int) -> Tally:
        errors_mw = self.plan.forecast.draw_errors_mw(first_sample, samples)
        ones = np.ones(samples)
        counts = [
            weigh_step(self.analysis, self.plan, step, each, ones) for step, each in enumerate(errors_mw)
        ]
        return Tally.of_sums(samples, {"insecure": np.array(counts)})
