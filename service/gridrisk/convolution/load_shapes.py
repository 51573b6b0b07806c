"""Exact adequacy against load without a time order: a duration curve, or daily peaks."""

from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.convolution import exact
from gridrisk.convolution.outage_table import Rounding
from gridrisk.model.system import LOSS_TOLERANCE_MW, System
from gridrisk.model.uncertainty import Uncertainty
from gridrisk.network.copper_plate.balance import build_balance
from gridrisk.work import Working

_CERTAIN = Uncertainty(np.zeros(1), np.ones(1))


@dataclass(frozen=True)
class DurationCurve:
    duration_hours: Floats
    load_mw: Floats

    @property
    def peak_mw(self) -> float:
        return float(self.load_mw[0])

    def horizon(self) -> v1.HorizonSummary:
        return v1.HorizonSummary(hours=self.duration_hours[-1], weather_years=1)

    def totals(self, supply_mw: Floats, probabilities: Floats, scales: Uncertainty) -> dict[str, float]:
        """Ahadi et al., equations 12 and 14, integrated exactly along the curve's straight pieces."""
        hours = self.duration_hours
        lolh = eue_mwh = demand_mwh = 0.0
        for scale, weight in zip(1 + scales.errors, scales.probabilities, strict=True):
            load_mw = self.load_mw * scale
            energy_mwh = np.append(0.0, np.cumsum(np.diff(hours) * (load_mw[1:] + load_mw[:-1]) / 2))
            # The last point above the supply; the curve crosses it on the piece that follows.
            last = np.searchsorted(-load_mw, -(supply_mw + LOSS_TOLERANCE_MW)) - 1
            is_short = last >= 0
            last = last[is_short]
            level_mw = supply_mw[is_short]
            chances = probabilities[is_short]
            after = np.minimum(last + 1, hours.size - 1)
            excess_mw = load_mw[last] - level_mw
            drop_mw = np.maximum(load_mw[last] - load_mw[after], excess_mw)
            beyond_hours = (hours[after] - hours[last]) * excess_mw / drop_mw
            unserved_mwh = energy_mwh[last] - level_mw * hours[last] + excess_mw * beyond_hours / 2
            lolh += weight * float(np.sum(chances * (hours[last] + beyond_hours)))
            eue_mwh += weight * float(np.sum(chances * unserved_mwh))
            demand_mwh += weight * energy_mwh[-1]
        return exact.energy_totals(lolh, eue_mwh, float(hours[-1]), demand_mwh)


@dataclass(frozen=True)
class DailyPeaks:
    load_mw: Floats  # ascending

    @property
    def peak_mw(self) -> float:
        return float(self.load_mw[-1])

    def horizon(self) -> v1.HorizonSummary:
        days = self.load_mw.size
        return v1.HorizonSummary(hours=24 * days, steps=days, step_minutes=1440, weather_years=1)

    def totals(self, supply_mw: Floats, probabilities: Floats, scales: Uncertainty) -> dict[str, float]:
        lole_days = 0.0
        for scale, weight in zip(1 + scales.errors, scales.probabilities, strict=True):
            met = np.searchsorted(self.load_mw * scale, supply_mw + LOSS_TOLERANCE_MW, side="right")
            lole_days += weight * float(np.sum(probabilities * (self.load_mw.size - met)))
        return {"lole_days": lole_days}


def evaluate(
    system: System, load: DurationCurve | DailyPeaks, options: exact.Options
) -> Working[v1.AdequacyResult]:
    balance = yield from build_balance(system)
    peak_mw = system.peak_load_mw or load.peak_mw
    errors = system.load_uncertainty or _CERTAIN
    scale = peak_mw / load.peak_mw if system.peak_load_mw else 1.0
    scales = Uncertainty((1 + errors.errors) * scale - 1, errors.probabilities)
    result = v1.AdequacyResult(horizon=load.horizon(), peak_load_mw=peak_mw)
    totals = []
    for rounding in (Rounding.NEAREST, Rounding.DOWN, Rounding.UP):
        table, grid = yield from exact.table_at(balance, 0, options.grid_mw, rounding)
        points = np.flatnonzero(table.probabilities)
        supply_mw = balance.capacity_mw[0, 0] + balance.injection_mw[0, 0] - points * grid.spacing_mw
        totals.append(load.totals(supply_mw, table.probabilities[points], scales))
        if rounding == Rounding.NEAREST and options.include_outage_table:
            result.outage_table.CopyFrom(exact.describe_table(balance, 0, table, grid))
        if grid.is_exact:
            totals *= 3
            break
    result.indices.CopyFrom(exact.bounded_indices(*totals))
    result.grid.CopyFrom(v1.ConvolutionGrid(spacing_mw=grid.spacing_mw, exact=grid.is_exact))
    return result
