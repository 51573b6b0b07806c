"""From a tally of either sampled method to a result."""

from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.tally import Tally
from gridrisk.network.copper_plate.balance import Balance


def describe(balance: Balance, tally: Tally, trials_per_step: float, **fields: Any) -> v1.AdequacyResult:
    """The result, with some fields given.

    Each sample falls on any one step with probability trials_per_step.
    """
    result = v1.AdequacyResult(
        **fields,
        horizon=balance.horizon.summary(len(balance.weather.names)),
        peak_load_mw=balance.load_mw.max(),
    )
    if tally.sums["steps"].size:
        losses, shortfall_mw = tally.sums["steps"].T
        shares = np.array([losses / tally.samples, *estimates.wilson_interval(losses, tally.samples)])
        chance, low, high = np.minimum(1, shares / trials_per_step).tolist()
        risk = v1.StepRisk(
            loss_probability=chance,
            expected_shortfall_mw=(shortfall_mw / (tally.samples * trials_per_step)).tolist(),
            loss_probability_ci95_low=low,
            loss_probability_ci95_high=high,
        )
        result.step_risk.CopyFrom(risk)
    return result
