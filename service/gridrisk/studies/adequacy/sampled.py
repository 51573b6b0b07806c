"""What the two sampled methods share: from a tally of per-horizon figures to a result."""

from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.stopping import Watched
from gridrisk.montecarlo.tally import Tally
from gridrisk.studies.adequacy.balance import Balance
from gridrisk.studies.adequacy.years import LOSS_HOURS, UNSERVED_MWH


@dataclass(frozen=True)
class Column:
    """An index that is the mean of one column of the tally."""

    index: int
    ceiling: float  # the most that one sample can give
    scale: float = 1.0


def basic_columns(balance: Balance, most_mwh: float) -> dict[str, Column]:
    """The indices that every sampled run gives, by name."""
    hours, demand_mwh = balance.horizon.hours, balance.demand_mwh()
    columns = {
        "lolp": Column(LOSS_HOURS, hours, 1 / hours),
        "lolh": Column(LOSS_HOURS, hours),
        "eue_mwh": Column(UNSERVED_MWH, most_mwh),
    }
    if demand_mwh > 1e-9:
        columns["normalised_eue_ppm"] = Column(UNSERVED_MWH, most_mwh, 1e6 / demand_mwh)
    return columns


def watched(columns: dict[str, Column]) -> Watched:
    return {columns[name].index: columns[name].ceiling for name in ("lolh", "eue_mwh")}


def indices(columns: dict[str, Column], tally: Tally) -> v1.Indices:
    found = {name: estimates.mean(tally, at.index, at.ceiling, at.scale) for name, at in columns.items()}
    duration = estimates.ratio(tally, LOSS_HOURS, columns["lolf"].index) if "lolf" in columns else None
    return v1.Indices(**found, lold_hours=duration)


def describe(balance: Balance, found: v1.Indices, tally: Tally, trials_per_step: float) -> v1.AdequacyResult:
    """The result. Each sample falls on any one step with probability trials_per_step."""
    result = v1.AdequacyResult(
        indices=found,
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
