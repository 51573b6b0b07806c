"""Tries schedules against the wind, and reports how secure each is."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats
from gridrisk.dispatch.criterion import Criterion
from gridrisk.dispatch.operation import Operation
from gridrisk.dispatch.over_time import broken_over_time
from gridrisk.dispatch.violations import Violations
from gridrisk.model.problems import doubtful, unserved_load
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.pool import gather_in_runs
from gridrisk.montecarlo.tally import Tally
from gridrisk.studies.common.job import Context, Reporting, completed, preparing, report, sample

# Scenarios in a batch share the work of bounding each contingency.
_BATCH_SCENARIOS = 500


def assess(
    operation: Operation, schedules: Sequence[Floats], context: Context
) -> Reporting[tuple[list[v1.SecurityReport], v1.StudyResult]]:
    """A report for each schedule, by step and set point, and the frame of the result."""
    criterion = operation.criterion
    steps = range(criterion.system.horizon.steps)
    moments = [(step, [each[step] for each in schedules]) for step in steps]
    at_forecast = yield from preparing(
        gather_in_runs(partial(_at_forecast, operation), moments, operation.steps_at_once(1), context.local)
    )
    states = np.array([states for states, _ in at_forecast])
    if criterion.is_sampled:
        tally, result = yield from sample(Trials(operation, states), context, {}, _progress)
        shares = tally.sums["insecure"] / tally.samples
        samples = float(tally.samples)
        worst = [tally.sums[f"worst {index}"] for index in range(len(schedules))]
    else:
        outputs_mw, probabilities = operation.forecast.wind.listed()
        errors_mw = operation.forecast.errors_mw(outputs_mw)
        trials = [(step, states[step], errors_mw[step]) for step in steps]
        size = operation.steps_at_once(probabilities.size)
        outcomes = yield from report(gather_in_runs(partial(_try, operation), trials, size, context.local))
        shares = np.array([marks @ probabilities for marks, _ in outcomes])
        samples = 1 / float(probabilities @ probabilities)
        worst = _worst([found for _, found in outcomes])
        result = completed(threads=context.local.threads)

    reports = []
    is_actual = not criterion.is_sampled and samples < 1 + 1e-9
    for index, violations in enumerate(worst):
        is_insecure = shares[:, index] > criterion.risk + 1e-12
        if not is_actual:
            is_insecure |= np.array([found[index].rows.size > 0 for _, found in at_forecast])
            violations = Violations.joined([violations, *(found[index] for _, found in at_forecast)])
        broken = broken_over_time(operation, schedules[index])
        is_insecure[[each.step for each in broken]] = True
        reports.append(
            v1.SecurityReport(
                secure=not is_insecure.any(),
                insecure_steps=np.flatnonzero(is_insecure).tolist(),
                insecurity_probability=[
                    estimates.exact(share) if is_actual else estimates.proportion(share * samples, samples)
                    for share in shares[:, index]
                ],
                worst=violations.messages(operation),
                risk=criterion.risk,
                outage_count=len(operation.contingencies) - 1,
                broken_over_time=broken,
            )
        )
    warn_if_too_close(result, criterion, reports[0].insecurity_probability)
    if (cut_off_mw := _most_cut_off_mw(operation)) > criterion.tolerance_mw:
        amount = f"up to {round(cut_off_mw, 3):,.6g} MW of load"
        text = f"the outage of one branch splits the network and cuts off {amount}, which breaks no limit."
        caveat = unserved_load(f"the outage of one branch cuts off {amount}")
        result.warnings.add(field="study.system.branches", description=text, caveat=caveat)
    return reports, result


def warn_if_too_close(result: v1.StudyResult, criterion: Criterion, chances: Sequence[v1.Estimate]) -> None:
    unsure = sum(each.ci95_low < criterion.risk < each.ci95_high for each in chances)
    if criterion.is_sampled and unsure:
        text = f"in {unsure} steps the interval spans the accepted risk, so the verdict needs more samples."
        caveat = doubtful("some steps are too close to the accepted risk to call")
        result.warnings.add(field="study.settings", description=text, caveat=caveat)


def _most_cut_off_mw(operation: Operation) -> float:
    """The most load, in any step, that trips in a contingency."""
    loads_mw = operation.forecast.loads_mw.clip(0)
    cut_off_mw = (
        loads_mw[np.ix_(steps, buses)].sum(axis=1).max()
        for _, steps in operation.criterion.topologies
        for buses in operation.switched.get(steps[0], operation).cut_off
    )
    return float(max(cut_off_mw, default=0.0))


def _progress(tally: Tally) -> v1.Progress:
    chances = [estimates.proportion(count, tally.samples) for count in tally.sums["insecure"][:, 0]]
    return v1.Progress(insecurity_probability=chances)


def _worst(by_step: list[list[Violations]]) -> list[Violations]:
    """For each schedule, over all the steps."""
    return [Violations.joined(list(each)) for each in zip(*by_step, strict=True)]


def _at_forecast(
    operation: Operation, step: int, set_points: list[Floats]
) -> tuple[Floats, list[Violations]]:
    moment = operation.at(step)
    states = np.array([moment.state(each) for each in set_points])
    if not operation.criterion.error_count:
        return states, []  # the forecast is then the one scenario
    return states, _try(operation, step, states, np.zeros((operation.criterion.error_count, 1)))[1]


def _try(
    operation: Operation, step: int, states: Floats, errors_mw: Floats
) -> tuple[Flags, list[Violations]]:
    """For each state at the forecast: which scenarios are insecure, and the worst violations."""
    moment = operation.at(step)
    records = [moment.new_worst(operation.criterion.tolerance_mw) for _ in states]
    marks = [
        moment.examine(state, errors_mw, worst, operation.criterion.tolerance_mw)
        for state, worst in zip(states, records, strict=True)
    ]
    return np.array(marks), [Violations.of(moment, worst) for worst in records]


@dataclass(frozen=True)
class Trials:
    """The simulation that the driver runs."""

    operation: Operation
    states: Floats  # at the forecast, by step, schedule and entry

    @property
    def batch_samples(self) -> int:
        return min(_BATCH_SCENARIOS, self.operation.forecast.wind.batch_samples)

    def run(self, first_sample: int, samples: int) -> Tally:
        errors_mw = self.operation.forecast.draw_errors_mw(first_sample, samples)
        outcomes = [
            _try(self.operation, step, states, errors_mw[step]) for step, states in enumerate(self.states)
        ]
        insecure = np.array([marks.sum(axis=1) for marks, _ in outcomes])
        worst = {f"worst {at}": each for at, each in enumerate(_worst([found for _, found in outcomes]))}
        return Tally.of_sums(samples, {"insecure": insecure, **worst})
