"""The cheapest secure set points of one step (the book, chapter 5, equations 7 to 10).

Limits enter the program only once a solution breaks them, each at its extreme over the scenarios.
"""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.studies.dispatch.operation import Moment, Operation
from gridrisk.studies.dispatch.program import Limits, Program, Variables
from gridrisk.studies.dispatch.scan import Worst
from gridrisk.studies.dispatch.violations import Violations
from gridrisk.work import SolverError

_ACCURACY_MW = 2e-6
_MOST_NEW_LIMITS = 200
_MOST_ROUNDS = 500


@dataclass(frozen=True)
class Choice:
    set_points: Floats
    shortfalls_mw: Floats  # by island
    unmet: Violations


def choose(operation: Operation, step: int, errors_mw: Floats) -> tuple[Choice, Choice]:
    """For the forecast and the scenarios, by farm and scenario; and for the forecast alone."""
    search = _Search(operation.at(step))
    forecast = np.zeros((len(errors_mw), 1))
    plain = search.cheapest(forecast)
    return search.cheapest(np.hstack([forecast, errors_mw])) if errors_mw.any() else plain, plain


class _Search:
    """Limits found for some scenarios still hold when more are added, so they are kept."""

    def __init__(self, moment: Moment) -> None:
        self._moment, self._variables = moment, Variables(moment)
        self._limits: list[Limits] = []
        self._seen: set[tuple[int, int, bool, float]] = set()

    def cheapest(self, errors_mw: Floats) -> Choice:
        moment = self._moment
        program = Program(self._variables, self._limits, elastic=False)
        program.aim_at_cost()
        outcome = self._converge(program, errors_mw)
        if outcome is not None and outcome[1]:
            return Choice(outcome[0], moment.shortfalls_mw(outcome[0]), Violations())
        program = Program(self._variables, self._limits, elastic=True)
        program.settle_imbalance()
        program.aim_at_violation()
        self._converge(program, errors_mw)
        program.aim_at_cost()
        outcome = self._converge(program, errors_mw)
        assert outcome is not None
        worst = moment.new_worst(moment.operation.criterion.tolerance_mw)
        moment.examine(moment.state(outcome[0]), errors_mw, worst)
        return Choice(outcome[0], moment.shortfalls_mw(outcome[0]), Violations.of(moment, worst))

    def _converge(self, program: Program, errors_mw: Floats) -> tuple[Floats, bool] | None:
        """The set points once no new limit is broken, and whether the known ones hold within tolerance."""
        moment = self._moment
        for _ in range(_MOST_ROUNDS):
            if (solution := program.solve()) is None:
                return None
            set_points = solution[: self._variables.set_points]
            worst = moment.new_worst(program.allowed_excess_mw() + _ACCURACY_MW)
            moment.examine(moment.state(set_points), errors_mw, worst)
            if (limits := self._new_limits(worst, solution)) is None:
                return set_points, bool(worst.excess_mw.max() <= moment.operation.criterion.tolerance_mw)
            self._limits.append(limits)
            program.add_limits(limits)
        raise SolverError(f"the dispatch of step {moment.index} did not settle in {_MOST_ROUNDS} rounds.")

    def _new_limits(self, worst: Worst, solution: Floats) -> Limits | None:
        broken = np.flatnonzero(worst.outage >= 0)
        if not broken.size:
            return None
        elements = broken[np.argsort(-worst.excess_mw[broken], kind="stable")[:_MOST_NEW_LIMITS]]
        outages = worst.outage[elements]
        is_high = worst.value_mw[elements] > self._moment.step.high_mw[np.minimum(outages, 1), elements]
        gradients = self._moment.gradients(elements, outages, self._variables.gradients)
        gradients[~is_high] *= -1
        bounds_mw = gradients @ solution - worst.excess_mw[elements]
        # The solver's own tolerance can leave a limit that it already has slightly broken.
        keys = list(
            zip(
                elements.tolist(),
                outages.tolist(),
                is_high.tolist(),
                bounds_mw.round(5).tolist(),
                strict=True,
            )
        )
        is_new = np.array([key not in self._seen for key in keys])
        self._seen.update(keys)
        return Limits(gradients[is_new], bounds_mw[is_new], elements[is_new]) if is_new.any() else None
