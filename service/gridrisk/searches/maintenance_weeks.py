"""Places outages in weeks so that a sum of weekly costs is low."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.montecarlo.pool import Workers, gather
from gridrisk.optimisation.program import Program
from gridrisk.work import SolverError, Working, share

_MOST_ROUNDS = 30
_MOST_EXACT_ROUNDS = 5  # each takes two convolutions for every outage
_MOST_PAIRS = 20_000  # in all rounds together
_FEASIBILITY_SECONDS = 10.0  # for the program that looks for any schedule at all
_LEAST_GAIN = 1e-9  # as a share of the cost

Cost = Callable[[Floats], Floats]  # from each week's MW out to each week's cost


@dataclass(frozen=True)
class Outage:
    """Weeks count from 0."""

    weeks: int
    first_start: int
    last_start: int
    crew: int  # -1 for none
    size_mw: Floats  # by week


class _Calendar:
    def __init__(self, outages: Sequence[Outage], crew_limits: Sequence[int], cost: Cost) -> None:
        weeks = outages[0].size_mw.size
        self.outages = outages
        self.cost = cost
        self.starts = np.full(len(outages), -1)
        self.out_mw = np.zeros(weeks)
        # The last row serves the outages that have no crew.
        self.free = np.repeat(np.array([*crew_limits, len(outages)])[:, np.newaxis], weeks, axis=1)

    def total(self) -> float:
        return float(self.cost(self.out_mw).sum())

    def move(self, index: int, start: int) -> None:
        """To a start, or to -1 for nowhere."""
        outage = self.outages[index]
        for sign, at in ((-1, self.starts[index]), (1, start)):
            if at >= 0:
                span = slice(at, at + outage.weeks)
                self.out_mw[span] += sign * outage.size_mw[span]
                self.free[outage.crew, span] -= sign
        self.starts[index] = start

    def place_best(self, index: int, added: Floats | None = None) -> bool:
        """Of an outage that is nowhere. False if its crew is never free for long enough."""
        outage = self.outages[index]
        if added is None:
            added = self.cost(self.out_mw + outage.size_mw) - self.cost(self.out_mw)
        allowed = slice(outage.first_start, outage.last_start + outage.weeks)
        # Summed window by window: differences of running sums would lose the quiet weeks' tiny risks.
        by_week = np.where(self.free[outage.crew] > 0, added, np.inf)[allowed]
        totals = np.convolve(by_week, np.ones(outage.weeks), "valid")
        if np.isinf(totals.min()):
            return False
        self.move(index, outage.first_start + int(totals.argmin()))
        return True

    def try_again(self, indices: Sequence[int]) -> bool:
        """Take some outages up and put each back at its best. True, and kept, if that gains."""
        before = self.total()
        starts = self.starts[list(indices)]
        for index in indices:
            self.move(index, -1)
        if all(self.place_best(index) for index in indices) and self.total() < before * (1 - _LEAST_GAIN):
            return True
        for index, start in zip(indices, starts, strict=True):
            self.move(index, start)
        return False


def find_starts(
    outages: Sequence[Outage], crew_limits: Sequence[int], cost: Cost, workers: Workers
) -> Working[Ints | None]:
    """A schedule that moving one or two outages does not improve, or None if the crews allow none."""
    calendar = _Calendar(outages, crew_limits, cost)
    order = sorted(range(len(outages)), key=lambda at: -outages[at].weeks * outages[at].size_mw.mean())
    if not all(calendar.place_best(index) for index in order):
        [starts] = yield from share(gather(_any_schedule, [(outages, crew_limits)], workers), 0, 0)
        if not starts.size:
            return None
        for index, start in enumerate(starts):
            calendar.move(index, start)
    pairs_left = _MOST_PAIRS
    for _ in range(_MOST_ROUNDS):
        pairs = list(itertools.islice(itertools.permutations(order[:100], 2), pairs_left))
        pairs_left -= len(pairs)
        has_gained = False
        for indices in (*((index,) for index in order), *pairs):
            has_gained |= calendar.try_again(indices)
            yield 0.0
        if not has_gained:
            break
    return calendar.starts


def refine(
    outages: Sequence[Outage],
    crew_limits: Sequence[int],
    starts: Ints,
    added_by: Callable[[int, Ints], Working[Floats]],
) -> Working[Ints]:
    """Move outages singly, by what each truly adds to each week when the others are at their starts."""
    calendar = _Calendar(outages, crew_limits, lambda out_mw: out_mw)
    for index, start in enumerate(starts):
        calendar.move(index, start)
    for _ in range(_MOST_EXACT_ROUNDS):
        before = calendar.starts.copy()
        for index, outage in enumerate(outages):
            calendar.move(index, -1)
            added = yield from added_by(index, calendar.starts)
            calendar.place_best(index, added)
            old, new = (added[at : at + outage.weeks].sum() for at in (before[index], calendar.starts[index]))
            if new >= old * (1 - _LEAST_GAIN):
                calendar.move(index, before[index])
        if (calendar.starts == before).all():
            break
    return calendar.starts


def _any_schedule(outages: Sequence[Outage], crew_limits: Sequence[int]) -> Ints:
    """Fits the work to the crews, or proves that it cannot be and gives nothing.

    Each outage starts in one week, and in each week a crew's outages under way <= its limit.
    """
    program = Program("the crews' schedule")
    once = program.add_constraints("one start", np.ones(len(outages)), 1)
    busy = program.add_constraints("crew", 0, np.outer(crew_limits, np.ones(outages[0].size_mw.size)))
    choices = []
    for at, each in enumerate(outages):
        weeks = np.arange(each.first_start, each.last_start + 1)
        choices.append(starts := program.add_variables("starts", np.zeros(weeks.size), 1))
        program.add_terms(once[at], 1, starts)
        if each.crew >= 0:
            program.add_terms(busy[each.crew, weeks + np.arange(each.weeks)[:, np.newaxis]], 1, starts)
    program.set_integers(np.concatenate(choices))
    found = program.solve(_FEASIBILITY_SECONDS)
    if found.is_infeasible:
        return np.zeros(0, np.int64)
    if not found.is_optimal:
        raise SolverError("no schedule within the crews' limits was found in time; widen the allowed weeks.")
    return np.array(
        [each.first_start + found.values[own].argmax() for each, own in zip(outages, choices, strict=True)]
    )
