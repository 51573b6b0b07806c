"""The cheapest secure set points (Vrakopoulou et al., 2013, equations 7 to 10).

Limits enter the program only once a solution breaks them, each at its extreme over the scenarios. Coupled
steps make one program. Other steps are solved one by one: while the same units run, only the bounds differ
from step to step, so the forecast's program is moved on and solved warm.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.dispatch.operation import Moment, Operation
from gridrisk.dispatch.program import Conflict, DispatchProgram
from gridrisk.dispatch.stages import Stage, Variables
from gridrisk.dispatch.violations import Violations
from gridrisk.work import SolverError

_ACCURACY_MW = 2e-6  # a limit counts as broken only clear of the solver's tolerance
_MOST_ROUNDS = 500  # of adding limits


@dataclass(frozen=True)
class Choice:
    """For one step."""

    set_points: Floats
    shortfalls_mw: Floats  # by island
    unmet: Violations
    lmps: Floats | None  # by bus; None if the limits had to be passed
    conflicts: list[Conflict]
    is_convex: bool


def choose(operation: Operation, first_step: int, errors_mw: Floats) -> list[tuple[Choice, Choice]]:
    """For some steps in a row, with errors by step, error and scenario: the choice for the forecast and the
    scenarios, and that for the forecast alone. Coupled steps must all be given at once."""
    stages: list[Stage] = []
    choices: list[tuple[Choice, Choice]] = []
    search = None
    for step in range(first_step, first_step + len(errors_mw)):
        moment = operation.at(step)
        is_alike = bool(stages) and operation.configurations[step] == operation.configurations[step - 1]
        stages.append(Stage(moment, stages[-1].variables if is_alike else Variables(moment)))
        if operation.criterion.is_coupled:
            continue
        if search and is_alike:
            search.move_to(moment)
        else:
            search = _Search(stages[-1:])
        choices += search.with_and_without(errors_mw[step - first_step, np.newaxis])
        del stages[:-1]
    return choices or _Search(stages).with_and_without(errors_mw)


class _Search:
    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages = stages
        self._program: DispatchProgram | None = None

    def move_to(self, moment: Moment) -> None:
        self._stages[0].move_to(moment)
        if self._program and self._program.can_move:
            self._program.follow()
        else:
            self._program = None

    def with_and_without(self, errors_mw: Floats) -> list[tuple[Choice, Choice]]:
        forecast = np.zeros((*errors_mw.shape[:2], 1))
        secure = plain = self._cheapest(forecast)
        if errors_mw.any():
            search = _Search([each.copy() for each in self._stages])
            secure = search._cheapest(np.concatenate([forecast, errors_mw], axis=2))
        return list(zip(secure, plain, strict=True))

    def _cheapest(self, errors_mw: Floats) -> list[Choice]:
        moments = [each.moment for each in self._stages]
        if (program := self._program) is None:
            program = self._program = DispatchProgram(self._stages, elastic=False)
            program.minimise_cost()
        outcome = self._converge(program, errors_mw)
        if outcome is not None and outcome[1]:
            return [
                Choice(
                    points,
                    moment.shortfalls_mw(points),
                    Violations(),
                    program.lmps(at),
                    [],
                    program.is_convex,
                )
                for at, (moment, points) in enumerate(zip(moments, outcome[0], strict=True))
            ]
        self._program = None
        program = DispatchProgram(self._stages, elastic=True)
        program.settle_what_plants_can_do()
        program.minimise_violation()
        self._converge(program, errors_mw)
        program.hold_to_violation()
        program.minimise_cost()
        outcome = self._converge(program, errors_mw)
        assert outcome is not None
        choices = []
        for moment, points, errors in zip(moments, outcome[0], errors_mw, strict=True):
            worst = moment.new_worst(moment.operation.criterion.tolerance_mw)
            moment.examine(moment.state(points), errors, worst)
            conflicts = sorted(each for each in program.conflicts if each.step == moment.index)
            unmet = Violations.of(moment, worst)
            choices.append(
                Choice(points, moment.shortfalls_mw(points), unmet, None, conflicts, program.is_convex)
            )
        return choices

    def _converge(self, program: DispatchProgram, errors_mw: Floats) -> tuple[Floats, bool] | None:
        """The set points by stage once no new limit is broken, and whether the known ones hold within
        tolerance."""
        count = self._stages[0].variables.set_points
        tolerance_mw = self._stages[0].moment.operation.criterion.tolerance_mw
        for _ in range(_MOST_ROUNDS):
            if (solution := program.solve()) is None:
                return None
            is_settled = True
            excess_mw = 0.0
            for at, (stage, variables) in enumerate(zip(self._stages, solution, strict=True)):
                worst = stage.moment.new_worst(program.allowed_excess_mw(at) + _ACCURACY_MW)
                stage.moment.examine(stage.moment.state(variables[:count]), errors_mw[at], worst)
                excess_mw = max(excess_mw, worst.excess_mw.max())
                if (limits := stage.new_limits(worst, variables)) is not None:
                    program.add_limits(at, limits)
                    is_settled = False
            if is_settled:
                return solution[:, :count], excess_mw <= tolerance_mw
        raise SolverError(f"{program.subject} did not settle in {_MOST_ROUNDS} rounds.")
