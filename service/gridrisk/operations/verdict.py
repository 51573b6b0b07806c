"""Whether a plan is secure at the forecast, once accepted overloads and corrective action are allowed for."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Ints, Records
from gridrisk.montecarlo.pool import Workers, gather
from gridrisk.operations.analysis import Analysis
from gridrisk.operations.corrective import Correction, correct_step
from gridrisk.operations.findings import Findings
from gridrisk.operations.own_limits import broken_own_limits
from gridrisk.operations.plan import Plan
from gridrisk.operations.rules import SIGNS
from gridrisk.work import Working, share

_CORRECTIONS_IN_A_TASK = 20


@dataclass(frozen=True)
class Verdict:
    plan: Plan
    findings: Findings
    own: list[v1.Loading]  # the limits that the schedule breaks by itself
    overloads: Records  # that are violations
    is_firm: Flags  # by overload: whether it must be avoided with no corrective action
    cleared: Records  # the overloads that corrective action clears
    corrections: list[Correction]  # all that were tried

    @cached_property
    def voltages(self) -> Records:
        breaches = self.findings.breaches
        return np.asarray(breaches[breaches["row"] >= self.findings.limits.rows])

    @cached_property
    def failures(self) -> Records:
        """The outcomes that make a step insecure."""
        outcomes = self.findings.outcomes
        return np.asarray(outcomes[self.findings.limits.is_failure(outcomes)])

    @cached_property
    def is_insecure(self) -> Flags:
        """By step."""
        is_insecure = self.findings.has_unlisted_violation.copy()
        for found in (self.overloads, self.voltages, self.failures):
            is_insecure[found["step"]] = True
        is_insecure[[each.step for each in self.own]] = True
        return is_insecure


def judge(analysis: Analysis, plan: Plan, workers: Workers) -> Working[Verdict]:
    rules = analysis.rules
    halfway = 0.5 if rules.corrective_minutes else 1.0
    findings = yield from share(analysis.examine(plan, workers), 0.0, halfway)
    breaches = findings.breaches
    overloads = breaches[(breaches["row"] < analysis.limits.rows) & ~breaches["is_accepted"]]
    is_firm = np.ones(overloads.size, np.bool_)
    corrections: list[Correction] = []
    if rules.corrective_minutes:
        is_firm = _find_firm(analysis, overloads)
        work = partial(correct_step, analysis, plan)
        tried = yield from share(
            gather(work, _to_correct(findings, overloads, is_firm), workers), halfway, 1.0
        )
        corrections = list(chain(*tried))
    enough = [(each.step, each.contingency) for each in corrections if each.is_enough]
    steps, contingencies = np.array(enough, np.int64).reshape(-1, 2).T
    is_cleared = ~is_firm & np.isin(
        pairs(overloads["step"], overloads["contingency"]), pairs(steps, contingencies)
    )
    own = broken_own_limits(plan)
    return Verdict(
        plan, findings, own, overloads[~is_cleared], is_firm[~is_cleared], overloads[is_cleared], corrections
    )


def pairs(steps: Ints, others: Ints) -> Ints:
    """One number for each step and index."""
    return np.asarray(steps.astype(np.int64) << 32 | others)


def _find_firm(analysis: Analysis, overloads: Records) -> Flags:
    """If normal ratings are to be restored, those past an emergency rating are firm, and are held to that."""
    is_firm = overloads["contingency"] == 0
    if analysis.rules.restores_normal_ratings:
        emergency = analysis.limits.emergency(np.arange(analysis.topology_of.size))
        limits_mw = emergency[overloads["side"], overloads["step"], overloads["row"]]
        excess_mw = SIGNS[overloads["side"]] * (overloads["value"] - limits_mw)
        is_past = ~is_firm & (excess_mw > analysis.rules.criterion.tolerance_mw)
        overloads["limit"][is_past] = limits_mw[is_past]
        is_firm |= is_past
    return np.asarray(is_firm)


def _to_correct(findings: Findings, overloads: Records, is_firm: Flags) -> list[tuple[int, list[int]]]:
    """Steps, each with some contingencies. An overload that is there before the contingency is not for
    corrective action, and would call for it after every one."""
    open_ = overloads[~is_firm]
    before = findings.values[open_["step"], open_["row"]]
    is_old = SIGNS[open_["side"]] * (before - open_["limit"]) > findings.limits.rules.criterion.tolerance_mw
    keys = pairs(open_["step"], open_["contingency"])
    steps, contingencies = np.divmod(np.setdiff1d(keys, keys[is_old]), 1 << 32)
    return [
        (step, own[first : first + _CORRECTIONS_IN_A_TASK])
        for step in np.unique(steps).tolist()
        for own in [contingencies[steps == step].tolist()]
        for first in range(0, len(own), _CORRECTIONS_IN_A_TASK)
    ]
