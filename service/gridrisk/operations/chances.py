"""The chance that a plan is insecure in each step, when wind or load departs from its forecast."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.montecarlo.pool import stretches
from gridrisk.montecarlo.tally import Tally
from gridrisk.operations.analysis import Analysis, scan_all
from gridrisk.operations.plan import Plan
from gridrisk.operations.rules import SIGNS
from gridrisk.operations.watch import new_watch

_BATCH_VALUES = 200_000_000  # samples x steps x contingencies x rows


class Trial(NamedTuple):
    """Of some scenarios in one step, in DC."""

    # By (no contingency, after the worst), side, scenario and row.
    limits_mw: Floats
    excess_mw: Floats  # 0 where there is no violation
    causes: Ints  # the worst contingency, by the last three
    # By scenario: the most load lost that is not allowed, and in which contingency.
    lost_mw: Floats
    lost_causes: Ints

    @property
    def worst_mw(self) -> Floats:
        return np.asarray(np.maximum(self.excess_mw.max(axis=(0, 1, 3), initial=0.0), self.lost_mw))


def try_scenarios(analysis: Analysis, plan: Plan, step: int, errors_mw: Floats) -> Iterator[Trial]:
    """A block at a time. Errors are by error and scenario."""
    limits = analysis.limits
    for first, count in stretches(0, errors_mw.shape[1], analysis.states_at_once):
        block = analysis.dc_block(plan, np.full(count, step), errors_mw[:, first : first + count].T)
        limits_mw = np.array([limits.before(block.steps[:1]), limits.emergency(block.steps[:1])])
        before_mw, after_mw = (limits.widened(each) for each in limits_mw)
        after_mw = after_mw.repeat(count, axis=1)
        watch = new_watch(after_mw, after_mw, limits.accepted, has_log=False)
        numbers = [np.zeros(1, np.int64)]
        outcomes = [block.outcomes[np.newaxis]]
        for closed, own in analysis.runs(block):
            numbers.append(own)
            outcomes.append(scan_all(block, closed, own, watch)[0])
        lost_mw = np.concatenate(
            [np.where(each["is_unsolved"], np.inf, each["unallowed_mw"]) for each in outcomes]
        )
        lost_mw[lost_mw <= analysis.rules.criterion.tolerance_mw] = 0.0
        signs = SIGNS[:, np.newaxis, np.newaxis]
        excess_mw = np.zeros((2, *after_mw.shape))
        flows_mw = block.base.flows_mw
        excess_mw[0] = (signs * (flows_mw - before_mw)).clip(0) * (np.abs(flows_mw) > limits.accepted)
        np.subtract(
            signs * watch.extremes,
            signs * after_mw,
            out=excess_mw[1],
            where=watch.is_broken & (watch.causes >= 0),
        )
        yield Trial(
            limits_mw,
            excess_mw,
            watch.causes,
            lost_mw.max(axis=0),
            np.concatenate(numbers)[lost_mw.argmax(axis=0)],
        )


def weigh_step(analysis: Analysis, plan: Plan, step: int, errors_mw: Floats, weights: Floats) -> Floats:
    """The weight of the scenarios that overload each row, then that lose load, then that do either."""
    sums = np.zeros(len(analysis.rules.parts.rows) + 2)
    for trial in try_scenarios(analysis, plan, step, errors_mw):
        own, weights = np.split(weights, [trial.lost_mw.size])
        sums += own @ np.column_stack(
            [trial.excess_mw.any(axis=(0, 1)), trial.lost_mw > 0, trial.worst_mw > 0]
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
