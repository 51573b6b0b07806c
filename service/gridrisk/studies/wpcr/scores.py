"""Scores commitments against what came."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats
from gridrisk.montecarlo import estimates
from gridrisk.renewables.curves import TOLERANCE
from gridrisk.studies.wpcr.request import WpcrInputs

# A field of a BacktestScore's rule, and its value.
Rule = tuple[str, float]

# The error of a rate comes from its spread between stretches of the history.
_LEAST_STRETCHES = 4
_MOST_STRETCHES = 30


def rules_of(inputs: WpcrInputs) -> list[Rule]:
    return [
        *(("risk", each) for each in inputs.risks),
        *(("committed_fraction", each) for each in inputs.fixed_fractions),
        *(("present_power_share", each) for each in inputs.present_power_shares),
    ]


def commit(rule: Rule, latest: Floats, quantile: Callable[[Floats], Floats], ceiling: float) -> Floats:
    """What a rule commits in each trial, as a fraction of nameplate, given the latest outputs.

    The model's quantiles are fractions of the ceiling, which is what the farms can give.
    """
    name, value = rule
    if name == "risk":
        return ceiling * quantile(np.array([value])).ravel()
    return value * latest if name == "present_power_share" else np.full(latest.size, value)


@dataclass(frozen=True)
class PastCommitments:
    """Those at one lead time, in time order. Outputs and commitments are fractions of nameplate."""

    lead_hours: float
    outputs: Floats
    nameplate_mw: float
    hours: float  # from one trial to the next

    def __getitem__(self, chosen: Flags) -> "PastCommitments":
        return replace(self, outputs=self.outputs[chosen])

    def score(self, rule: Rule, committed: Floats, chances: Floats | None = None) -> v1.BacktestScore:
        """With the chance that a model gave to each shortfall, if there is one."""
        surplus = self.outputs - committed
        score = v1.BacktestScore(
            lead_hours=self.lead_hours,
            trials=surplus.size,
            shortfall_rate=_rate(surplus < -TOLERANCE, max(1.0, self.lead_hours / self.hours)),
            expected_shortfall_rate=0 if chances is None else chances.mean(),
            mean_committed_fraction=committed.mean(),
            committed_mwh=committed.sum() * self.nameplate_mw * self.hours,
        )
        name, value = rule
        setattr(score, name, value)
        if name == "risk":
            losses = np.maximum(value * surplus, (value - 1) * surplus)
            score.pinball_loss_mw = self.nameplate_mw * losses.mean()
        return score


def _rate(missed: Flags, lead: float) -> v1.Estimate:
    """Neighbouring trials miss together, so the spread between long stretches sets the error."""
    rate = float(missed.mean())
    independent = missed.size / lead
    stretches = int(np.clip(missed.size // max(48, 4 * lead), _LEAST_STRETCHES, _MOST_STRETCHES))
    parts = np.array_split(missed, stretches)
    if missed.size >= stretches and (variance := np.var([part.mean() for part in parts], ddof=1) / stretches):
        # Few stretches know their own spread poorly; this is about what Student's t would add.
        variance *= (1 + 1.5 / (stretches - 1)) ** 2
        independent = min(missed.size, rate * (1 - rate) / variance)
    return estimates.proportion(rate * independent, independent)
