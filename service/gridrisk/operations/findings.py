"""What the scans of a plan find, gathered in the order of their tasks."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.operations.blocks import BaseCase
from gridrisk.operations.limits import Limits
from gridrisk.operations.response import OUTCOME
from gridrisk.operations.rules import SIGNS
from gridrisk.operations.watch import BREACH, MARGIN

MOST_LISTED = 250_000  # of the breaches, and of the outcomes; the worst are kept
_AMOUNTS = ("cut_off_mw", "short_mw", "tripped_mw", "surplus_mw")
LIMITED = np.dtype([*((name, BREACH[name]) for name in BREACH.names or ()), ("limit", np.float64)])
PLACED = np.dtype(
    [("step", np.int32), ("contingency", np.int32), *((name, OUTCOME[name]) for name in OUTCOME.names or ())]
)


class Scanned(NamedTuple):
    """Of one task."""

    outcomes: Records  # by contingency and state
    breaches: Records
    extremes: Floats
    causes: Ints


class Findings:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        steps = np.arange(limits.rules.criterion.system.horizon.steps)
        # By step, and then by value or row: with no contingency.
        self.values = np.full((steps.size, limits.size), np.nan)
        self.flows_mw = np.zeros((steps.size, limits.rows))
        self.losses_mw = np.zeros(steps.size)
        # By side, step and value.
        self.limits_before = limits.before(steps)
        self.limits_after = limits.after(steps)
        self.extremes = np.full((2, *self.values.shape), np.nan)  # after a contingency
        self.causes = np.full(self.extremes.shape, -1)
        self.hides_repeats = False
        self.unlisted = 0
        self.has_unlisted_violation: Flags = np.zeros(steps.size, np.bool_)
        self.breaches: Records = np.zeros(0, LIMITED)  # the worst first, once it is finished
        self.outcomes: Records = np.zeros(0, PLACED)  # those in which anything is lost or unsolved
        self._breaches: list[Records] = []
        self._outcomes: list[Records] = []

    def add_base(self, steps: Ints, base: BaseCase) -> None:
        self.values[steps] = base.values
        self.flows_mw[steps] = base.flows_mw
        self.losses_mw[steps] = base.losses_mw
        limits = self.limits.widened(self.limits_before[:, steps])
        sides, states, rows = np.nonzero(SIGNS[:, np.newaxis, np.newaxis] * (base.values - limits) > 0)
        breaches = np.zeros(rows.size, BREACH)
        breaches["side"] = sides
        breaches["step"] = states
        breaches["row"] = rows
        breaches["value"] = base.values[states, rows]
        breaches["is_accepted"] = np.abs(breaches["value"]) <= self.limits.accepted[rows]
        self._add_breaches(steps, breaches, self.limits_before)
        self._add_outcomes(steps, np.zeros(1, np.int64), base.outcomes[np.newaxis])

    def add(self, steps: Ints, numbers: Ints, scanned: Scanned) -> None:
        self._add_breaches(steps, scanned.breaches, self.limits_after)
        self._add_outcomes(steps, numbers, scanned.outcomes)
        sides, states, rows = own = np.nonzero(scanned.causes >= 0)
        extremes = scanned.extremes[own]
        is_worse = ~(SIGNS[sides] * (extremes - self.extremes[sides, steps[states], rows]) <= MARGIN)
        places = sides[is_worse], steps[states[is_worse]], rows[is_worse]
        self.extremes[places] = extremes[is_worse]
        self.causes[places] = scanned.causes[own][is_worse]
        if sum(map(len, self._breaches)) + sum(map(len, self._outcomes)) > MOST_LISTED:
            self.finish()

    def _add_breaches(self, steps: Ints, found: Records, limits: Floats) -> None:
        breaches = np.zeros(found.size, LIMITED)
        breaches[list(BREACH.names or ())] = found
        breaches["step"] = steps[found["step"]]
        breaches["limit"] = limits[found["side"], breaches["step"], found["row"]]
        self._breaches.append(breaches)

    def _add_outcomes(self, steps: Ints, numbers: Ints, found: Records) -> None:
        tolerance_mw = self.limits.rules.criterion.tolerance_mw
        is_listed = found["is_unsolved"] | (np.max([found[name] for name in _AMOUNTS], axis=0) > tolerance_mw)
        contingencies, states = np.nonzero(is_listed)
        outcomes = np.zeros(states.size, PLACED)
        outcomes[list(OUTCOME.names or ())] = found[is_listed]
        outcomes["step"] = steps[states]
        outcomes["contingency"] = numbers[contingencies]
        self._outcomes.append(outcomes)

    def finish(self) -> None:
        """Put both lists in order, and keep the worst."""
        breaches = np.concatenate([self.breaches, *self._breaches])
        outcomes = np.concatenate([self.outcomes, *self._outcomes])
        self._breaches.clear()
        self._outcomes.clear()
        ties = breaches["row"], breaches["contingency"], breaches["step"]
        breaches = breaches[np.lexsort((*ties, -severities(breaches), breaches["is_accepted"]))]
        lost_mw = (outcomes["cut_off_mw"] + outcomes["short_mw"] + outcomes["tripped_mw"]).round(6)
        is_allowed = ~self.limits.is_failure(outcomes)
        outcomes = outcomes[np.lexsort((outcomes["contingency"], outcomes["step"], -lost_mw, is_allowed))]
        self.breaches = breaches[:MOST_LISTED]
        dropped = breaches[MOST_LISTED:]
        self.has_unlisted_violation[dropped["step"][~dropped["is_accepted"]]] = True
        self.unlisted += dropped.size
        self.outcomes = outcomes[:MOST_LISTED]
        dropped = outcomes[MOST_LISTED:]
        self.has_unlisted_violation[dropped["step"][self.limits.is_failure(dropped)]] = True
        self.unlisted += dropped.size


def excesses(breaches: Records) -> Floats:
    return np.asarray(SIGNS[breaches["side"]] * (breaches["value"] - breaches["limit"]))


def severities(breaches: Records) -> Floats:
    """The excess as a share of the limit. It is rounded, so that equal ones keep their order."""
    return np.asarray((excesses(breaches) / np.maximum(np.abs(breaches["limit"]), 1e-3)).round(7))
