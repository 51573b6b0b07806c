"""Exact adequacy against a load series."""

from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.convolution import chronological, outage_table
from gridrisk.convolution.blocks import merge_into_blocks
from gridrisk.convolution.chronological import FULL, Risk
from gridrisk.convolution.outage_table import FREQUENCY, PROBABILITY, CapacityGrid, Rounding, Table
from gridrisk.model.horizon import HOURS_PER_YEAR
from gridrisk.model.limits import MAX_GRID_POINTS
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.figures import LOSS_HOURS, PEAK_DAYS, UNSERVED_MWH, Column
from gridrisk.montecarlo.periods import Periods, Seasons, build_periods
from gridrisk.network.copper_plate.balance import Balance, build_balance
from gridrisk.work import Working, share

# Fewer events than this are rounding noise in a difference of flows.
_LEAST_EVENTS_PER_LOSS_HOUR = 1e-12


@dataclass(frozen=True)
class Options:
    grid_mw: float | None
    include_outage_table: bool
    include_step_risk: bool
    seasons: Seasons | None = None  # None: no breakdown is wanted


def greatest_outage_mw(system: System) -> float:
    """The most capacity that an outage table of the system can span."""
    failing = [each for each in system.generators if each.outage]
    highest = {shape: shape.factors(system.horizon.steps).max() for shape in {each.shape for each in failing}}
    return float(sum(each.unit_mw * each.units * highest[each.shape] for each in failing))


def evaluate(system: System, options: Options) -> Working[v1.AdequacyResult]:
    balance = yield from build_balance(system)
    plan = yield from chronological.plan(
        balance, options.grid_mw, with_onsets=balance.has_frequency, effort=FULL
    )
    first_share = 1.0 if plan.grid.is_exact else 1 / 3
    risk = yield from share(chronological.convolve(plan, Rounding.NEAREST), 0, first_share)
    is_exact = plan.grid.is_exact and not risk.bin_mw
    risks = [risk]
    if not is_exact:
        risks.append((yield from share(chronological.convolve(plan, Rounding.DOWN), 1 / 3, 2 / 3)))
        risks.append((yield from share(chronological.convolve(plan, Rounding.UP), 2 / 3, 1)))
    result = v1.AdequacyResult(
        indices=bounded_indices(*([totals(balance, each) for each in risks] * (3 // len(risks)))),
        horizon=balance.horizon.summary(len(balance.weather.names)),
        peak_load_mw=balance.load_mw.max(),
        grid=v1.ConvolutionGrid(spacing_mw=max(plan.grid.spacing_mw, risk.bin_mw), exact=is_exact),
    )
    if balance.has_frequency:
        _add_frequency(result.indices, balance, risk, is_exact)
    if options.seasons is not None:
        by_time, areas = _broken_down(build_periods(system, options.seasons, with_areas=True), risks)
        result.MergeFrom(v1.AdequacyResult(by_time=by_time, areas=areas))
    if options.include_step_risk:
        result.step_risk.loss_probability.extend(balance.expected(risk.probability).tolist())
        result.step_risk.expected_shortfall_mw.extend(balance.expected(risk.shortfall_mw).tolist())
    if options.include_outage_table:
        position = int(np.lexsort((-balance.margin_mw.ravel(), risk.probability.ravel()))[-1])
        table, grid = yield from share(table_at(balance, position, options.grid_mw, Rounding.NEAREST), 1, 1)
        result.outage_table.CopyFrom(describe_table(balance, position, table, grid))
    return result


def totals(balance: Balance, risk: Risk) -> dict[str, float]:
    """Oh et al., equations 17 and 18, and the sum of each day's highest risk."""
    horizon = balance.horizon
    lolh = float(balance.expected(risk.probability).sum()) * horizon.step_hours
    eue_mwh = float(balance.expected(risk.shortfall_mw).sum()) * horizon.step_hours
    found = energy_totals(lolh, eue_mwh, balance.weather.mean_hours, balance.demand_mwh())
    if horizon.resolves_days:
        daily = np.maximum.reduceat(risk.probability, horizon.day_starts(), axis=1)
        found["lole_days"] = float(balance.expected(daily).sum())
    return found


def _broken_down(periods: Periods, risks: list[Risk]) -> tuple[v1.TimeBreakdown, list[v1.NamedIndices]]:
    """From the risk, and then its lower and upper bounds if it has any."""
    horizon = periods.system.horizon
    means = []
    day_starts = horizon.day_starts()
    for risk in risks:
        daily = np.zeros_like(risk.probability)
        daily[:, day_starts] = np.maximum.reduceat(risk.probability, day_starts, axis=1)
        hours, energy_mwh = (each * horizon.step_hours for each in (risk.probability, risk.shortfall_mw))
        means.append(periods.expected({LOSS_HOURS: hours, UNSERVED_MWH: energy_mwh, PEAK_DAYS: daily}))
    columns = {"lolp": LOSS_HOURS, "lolh": LOSS_HOURS, "eue_mwh": UNSERVED_MWH}
    columns |= {"lole_days": PEAK_DAYS} if horizon.resolves_days else {}

    def read(cell: int, at: Column, scale: float) -> v1.Estimate:
        return estimates.exact(*(each.item(cell, at.index) * scale for each in means))

    described = {name: Column(at, 0.0) for name, at in columns.items()}
    return periods.describe(described, read, means[0], 0 * means[0])


def energy_totals(lolh: float, eue_mwh: float, hours: float, demand_mwh: float) -> dict[str, float]:
    """Loss hours and unserved energy, each also as a share, by index name."""
    totals = {"lolp": min(1.0, lolh / hours), "lolh": lolh, "eue_mwh": eue_mwh}
    return totals | ({"normalised_eue_ppm": eue_mwh / demand_mwh * 1e6} if demand_mwh > 1e-9 else {})


def bounded_indices(totals: dict[str, float], low: dict[str, float], high: dict[str, float]) -> v1.Indices:
    return v1.Indices(**{name: estimates.exact(totals[name], low[name], high[name]) for name in totals})


def _add_frequency(indices: v1.Indices, balance: Balance, risk: Risk, is_exact: bool) -> None:
    """A loss begins when a unit fails within a step, or when load or capacity moves between steps."""
    lolf = float(balance.expected(risk.crossings_per_hour * balance.horizon.step_hours + risk.onset).sum())
    is_noise = lolf <= _LEAST_EVENTS_PER_LOSS_HOUR * indices.lolh.value
    found = {"lolf": 0.0} if is_noise else {"lolf": lolf, "lold_hours": indices.lolh.value / lolf}
    for name, value in found.items():
        getattr(indices, name).CopyFrom(estimates.exact(value) if is_exact else v1.Estimate(value=value))


def table_at(
    balance: Balance, position: int, grid_mw: float | None, rounding: Rounding
) -> Working[tuple[Table, CapacityGrid]]:
    """The table of all units as they are at one position."""
    at = np.array([position])
    blocks = [
        (block, float(block.capacity_mw(at)[0]), float(block.rate_factors(at)[0]))
        for block in merge_into_blocks(balance)
    ]
    sizes = np.concatenate([np.zeros(0), *(outage_table.sizes_mw(block, [mw]) for block, mw, _ in blocks)])
    span_mw = sum(block.units * mw for block, mw, _ in blocks)
    points = int(np.clip(FULL.tables / (4 * len(blocks) + 1), 20_000, MAX_GRID_POINTS))
    grid = outage_table.choose_grid(sizes, span_mw, points, grid_mw)
    return (yield from outage_table.add_blocks(outage_table.EMPTY, blocks, grid, rounding)), grid


def describe_table(balance: Balance, position: int, table: Table, grid: CapacityGrid) -> v1.OutageTable:
    year, step = divmod(position, balance.horizon.steps)
    points = np.flatnonzero(table.probabilities)
    sums = outage_table.tails(table, grid).sums[points]
    outage_mw = points * grid.spacing_mw
    per_year = sums[:, FREQUENCY] * HOURS_PER_YEAR
    return v1.OutageTable(
        step=step,
        weather_year=balance.weather.names[year],
        grid=v1.ConvolutionGrid(spacing_mw=grid.spacing_mw, exact=grid.is_exact),
        outage_mw=outage_mw.tolist(),
        available_mw=np.maximum(0.0, balance.capacity_mw[year, step] - outage_mw).tolist(),
        probability=table.probabilities[points].tolist(),
        cumulative_probability=np.minimum(1.0, sums[:, PROBABILITY]).tolist(),
        cumulative_frequency_per_year=per_year.tolist() if balance.has_frequency else [],
    )
