"""The scenarios of wind and load that a fix must withstand, all but the worst few.

In each step the scenarios are ranked by how far they pass a limit. As many of the worst are given up as the
risk allows, and the next gives the cuts (after Campi and Garatti, 2011).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.dispatch.forecast import FIRST_DESIGN_SAMPLE
from gridrisk.montecarlo.pool import stretches
from gridrisk.operations.analysis import Analysis
from gridrisk.operations.chances import try_scenarios
from gridrisk.operations.cuts import Cut, Subject, make_cut
from gridrisk.operations.plan import Plan
from gridrisk.operations.probe import Moment
from gridrisk.work import Working

_INSECURE_SAMPLES = 100  # that the risk should allow
_SAMPLES = (500, 10_000)
_MOST_VALUES = 20_000_000  # samples x errors x steps
# Of the risk. Each cut changes the ranks a little, so aiming at the risk itself would take many rounds.
_GIVEN_UP = 0.8
_ROUNDING = 1e-12
_MARGIN = 3.0  # standard errors, so that fresh samples confirm the risk


@dataclass(frozen=True)
class Scenarios:
    analysis: Analysis  # in DC
    errors_mw: Floats  # by step, error and scenario
    weights: Floats
    risk: float  # the weight that may be insecure
    given_up: float  # no more than that
    _latest: dict[int, tuple[bytes, Floats]] = field(default_factory=dict)  # by step

    def moment(self, plan: Plan, step: int, scenario: int) -> Moment:
        return Moment(self.analysis, plan, step, self.errors_mw[step, np.newaxis, :, scenario])

    def _worst_mw(self, plan: Plan, step: int) -> Floats:
        """By scenario. In most rounds of a fix, most steps have not moved."""
        key = plan.schedule_mw[step].tobytes() + plan.is_in_transit[step].tobytes()
        if self._latest.get(step, (None,))[0] != key:
            trials = try_scenarios(self.analysis, plan, step, self.errors_mw[step])
            self._latest[step] = key, np.concatenate([each.worst_mw for each in trials])
        return self._latest[step][1]

    def is_too_risky(self, plan: Plan, step: int) -> bool:
        return bool(self.weights @ (self._worst_mw(plan, step) > 0) > self.risk + _ROUNDING)

    def cuts(self, plan: Plan, step: int) -> list[Cut | None]:
        """There are none if the step's risk is accepted."""
        if not self.is_too_risky(plan, step):
            return []
        order = np.argsort(-self._worst_mw(plan, step), kind="stable")
        scenario = int(order[self.weights[order].cumsum() > self.given_up + _ROUNDING][0])
        moment = self.moment(plan, step, scenario)
        return [make_cut(moment, each) for each in self._subjects(plan, step, scenario)]

    def _subjects(self, plan: Plan, step: int, scenario: int) -> Iterator[Subject]:
        rules = self.analysis.rules
        [trial] = try_scenarios(self.analysis, plan, step, self.errors_mw[step, :, scenario, np.newaxis])
        for is_after, side, _, row in np.argwhere(trial.excess_mw > 0).tolist():
            contingency = int(trial.causes[side, 0, row]) if is_after else 0
            limit_mw = rules.widened_to_accepted(
                trial.limits_mw[is_after, side, 0, row], contingency, row, side
            )
            yield Subject(step, contingency, "flow", row, side, limit_mw, scenario)
        if trial.lost_mw[0] > 0 and (contingency := int(trial.lost_causes[0])):
            allowed_mw = float(self.moment(plan, step, scenario).dc.states.allowed_cut_off_mw[0])
            yield Subject(step, contingency, "short", scenario=scenario)
            yield Subject(step, contingency, "cut off", limit_mw=allowed_mw, scenario=scenario)


def draw_scenarios(analysis: Analysis, plan: Plan) -> Working[Scenarios | None]:
    """None if wind and load are certain."""
    criterion = analysis.rules.criterion
    forecast = plan.forecast
    risk = criterion.risk
    if not criterion.error_count:
        return None
    if not criterion.is_sampled:
        outputs_mw, probabilities = forecast.wind.listed()
        return Scenarios(analysis, forecast.errors_mw(outputs_mw), probabilities, risk, risk)
    count = int(np.clip(_INSECURE_SAMPLES / max(risk, 1e-9), *_SAMPLES))
    count = max(1, min(count, _MOST_VALUES // (criterion.error_count * len(plan.schedule_mw))))
    parts = []
    for first, samples in stretches(
        FIRST_DESIGN_SAMPLE, FIRST_DESIGN_SAMPLE + count, forecast.wind.batch_samples
    ):
        yield 0.0
        parts.append(forecast.draw_errors_mw(first, samples))
    strict = max(0.0, risk - _MARGIN * np.sqrt(risk * (1 - risk) / count))
    return Scenarios(
        analysis, np.concatenate(parts, axis=2), np.full(count, 1 / count), strict, _GIVEN_UP * strict
    )
