"""The outlook on a copper plate by convolution. Steps need no order, as each has its own chances."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.convolution import stepwise
from gridrisk.convolution.outage_table import CapacityGrid, Rounding, choose_grid
from gridrisk.convolution.stepwise import CHANCE, QUANTILES, SHORTFALL, Cells, no_outages, risk_of
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo import estimates
from gridrisk.outlook.deficits import (
    DEVIATIONS_EACH_WAY,
    Wind,
    listed_cells,
    normal_cells,
    wind_of,
    with_normal,
)
from gridrisk.outlook.fleet import Fleet, build_fleet
from gridrisk.outlook.inputs import LOAD, MARGIN_LEVELS, OUTAGES, RENEWABLES, SHAPLEY, Answer, OutlookInputs
from gridrisk.work import Working

_MOST_WORK = 2e9  # units x steps x points
_MOST_POINTS = 400_000  # of the grid
_LEAST_POINTS = 2000
_MOST_CELLS_CONVOLVED = 10_000  # where the wind's cells are convolved with the load's
_WORK_BETWEEN_YIELDS = 2e8
_VALUES_AT_ONCE = 2_000_000
# Sizes are taken, largest first, until so small a largest unit is this unlikely.
_UNLIKELY = 1e-14
_NO_LEVELS = np.zeros(0)


@dataclass(frozen=True)
class _Units:
    """By cohort, step and state. Smaller units come first, which keeps the tables short for longest."""

    counts: Ints
    chances: Floats
    lost_mw: Floats
    reserve_mw: Floats  # what one of them would call for, as the largest

    @classmethod
    def of(cls, fleet: Fleet, chosen: Flags) -> "_Units":
        places = np.flatnonzero(chosen)
        places = places[np.argsort(fleet.unit_mw[places].max(axis=1), kind="stable")]
        lost_mw = fleet.lost_mw(places)
        left_mw = fleet.unit_mw[places, :, np.newaxis] - lost_mw
        reserve_mw = left_mw * fleet.is_dispatchable[places, np.newaxis, np.newaxis]
        return cls(fleet.counts[places], fleet.chains.chances[fleet.process_of[places]], lost_mw, reserve_mw)

    def most_out_mw(self, slack_mw: float = 0.0) -> float:
        """All but a negligible chance, by Bernstein's inequality. Each outage may be rounded up by some
        slack."""
        lost_mw = self.lost_mw + slack_mw * (self.lost_mw > 0)
        logarithm = -math.log(stepwise.NEGLIGIBLE)
        mean_mw, squares = (self.counts @ (self.chances * lost_mw**power).sum(axis=2) for power in (1, 2))
        bound_mw = mean_mw + np.sqrt(2 * logarithm * squares) + 2 / 3 * logarithm * lost_mw.max(initial=0.0)
        return float(np.minimum(bound_mw, self.counts @ lost_mw.max(axis=2)).max())

    def largest_mw(self) -> Floats:
        """By rank and step: the sizes that the largest available unit can have, in descending order."""
        sizes_mw = [self.reserve_mw.max(axis=(0, 2), initial=0.0)]
        while sizes_mw[-1].any():
            is_smaller = self.reserve_mw < sizes_mw[-1][:, np.newaxis]
            all_smaller = (self.chances * is_smaller).sum(axis=2) ** self.counts[:, np.newaxis]
            if all_smaller.prod(axis=0).max() < _UNLIKELY:
                break
            sizes_mw.append((self.reserve_mw * is_smaller).max(axis=(0, 2)))
        return np.array(sizes_mw)


@dataclass(frozen=True)
class _Plan:
    inputs: OutlookInputs
    small: _Units
    large: _Units  # those that can be the largest available
    reserves_mw: Floats  # by rank and step
    needed_mw: Floats  # from the renewable models, for no deficit
    wind: Wind | None
    deviations_mw: Floats | None
    grid: CapacityGrid
    points: int

    @cached_property
    def sources(self) -> int:
        return OUTAGES + RENEWABLES * bool(self.wind) + LOAD * (self.deviations_mw is not None)

    @cached_property
    def roundings(self) -> tuple[Rounding, ...]:
        """For the value, and for its lower and upper bounds if it has any."""
        is_exact = self.grid.is_exact and self.sources != OUTAGES + RENEWABLES + LOAD
        return (Rounding.NEAREST,) if is_exact else (Rounding.NEAREST, Rounding.DOWN, Rounding.UP)

    @cached_property
    def levels(self) -> Floats:
        return np.array([self.inputs.risk or 0.5, *(MARGIN_LEVELS if self.inputs.wants_quantiles else ())])


def exact_outlook(inputs: OutlookInputs) -> Working[Answer]:
    fleet = build_fleet(inputs)
    steps = inputs.system.horizon.steps
    plan = _plan(inputs, fleet, (yield from wind_of(fleet)))
    cells = plan.points + (plan.wind.width if plan.wind else 0)
    units = 20 + plan.small.counts.sum() + len(plan.reserves_mw) * plan.large.counts.sum()
    work = cells * units * len(plan.roundings)
    size = max(1, int(min(_VALUES_AT_ONCE / cells, _WORK_BETWEEN_YIELDS / work)))
    parts = []
    for first in range(0, steps, size):
        yield first / steps
        parts.append(_figures(plan, slice(first, first + size)))
    found = {name: np.concatenate([each[name] for each in parts], axis=-1) for name in parts[0]}
    found["planned"] -= fleet.out_now_mw({})
    return _answer(plan, found)


def _plan(inputs: OutlookInputs, fleet: Fleet, wind: Wind | None) -> _Plan:
    steps = inputs.system.horizon.steps
    error = inputs.load_error
    if inputs.reserve_mw is None:
        reserves_mw = _Units.of(fleet, fleet.is_dispatchable).largest_mw()
        is_large = fleet.is_dispatchable & (fleet.unit_mw > reserves_mw[-1]).any(axis=1)
    else:
        reserves_mw = np.full((1, steps), inputs.reserve_mw)
        is_large = np.zeros(fleet.counts.size, np.bool_)
    small = _Units.of(fleet, (fleet.process_of > 0) & ~is_large)
    large = _Units.of(fleet, is_large)
    deviations_mw = np.sqrt(error.variances()) * inputs.system.total_load()[0][0] if error else None
    range_mw = wind.most_mw if wind else 0.0
    range_mw += 0.0 if deviations_mw is None else 2 * DEVIATIONS_EACH_WAY * deviations_mw.max()
    span_mw = small.most_out_mw() + large.most_out_mw() + reserves_mw.max() + range_mw
    most_points = _MOST_WORK / (steps * (20 + small.counts.sum() + large.counts.sum()))
    if wind and error and range_mw:
        most_points = min(most_points, _MOST_CELLS_CONVOLVED * span_mw / range_mw)
    # Random wind or load needs a fine grid, even if the units would not.
    fine_mw = [10.0 ** math.floor(math.log10(max(span_mw / _LEAST_POINTS, 1e-6)))] if range_mw else []
    sizes_mw = np.unique(np.concatenate([small.lost_mw, large.lost_mw, reserves_mw, fine_mw], axis=None))
    grid = choose_grid(sizes_mw, span_mw, int(np.clip(most_points, _LEAST_POINTS, _MOST_POINTS)), None)
    slack_mw = 0.0 if grid.is_exact else grid.spacing_mw
    most_mw = small.most_out_mw(slack_mw) + large.most_out_mw(slack_mw) + reserves_mw.max()
    points = int(most_mw / grid.spacing_mw) + 3
    needed_mw = -fleet.margin_without_models_mw() - LOSS_TOLERANCE_MW
    return _Plan(inputs, small, large, reserves_mw, needed_mw, wind, deviations_mw, grid, points)


def _deficits(plan: _Plan, steps: slice) -> tuple[dict[int, Cells], Floats]:
    """For each set of wind and load that is needed; and the deficit at the forecast."""
    spacing_mw = plan.grid.spacing_mw
    deficit_mw = plan.needed_mw[steps]
    cells = {}
    if plan.wind:
        outputs_mw, chances = plan.wind.outcomes(steps, deficit_mw, spacing_mw)
        cells[RENEWABLES] = listed_cells(deficit_mw[:, np.newaxis] - outputs_mw, chances, spacing_mw)
        given_mw = plan.wind.forecast_mw
        forecast_mw = (outputs_mw * chances).sum(axis=1) if given_mw is None else given_mw[steps]
        deficit_mw = deficit_mw - forecast_mw
    cells[0] = listed_cells(deficit_mw[:, np.newaxis], np.ones(1), spacing_mw)
    if plan.deviations_mw is not None:
        cells[LOAD] = normal_cells(deficit_mw, plan.deviations_mw[steps], spacing_mw)
        if plan.wind:
            cells[RENEWABLES + LOAD] = with_normal(cells[RENEWABLES], plan.deviations_mw[steps], spacing_mw)
    return cells, deficit_mw


def _tables(plan: _Plan, steps: slice, rounding: Rounding) -> tuple[Floats, Floats]:
    """Of the outage, and of the outage plus the reserve. The largest available unit has a size when none is
    larger, but not all are smaller."""
    reserves_mw = plan.reserves_mw[:, steps]

    def added(tables: Floats, units: _Units, at_most_mw: Floats | None = None) -> Floats:
        """If a size is given, only the states in which no unit is larger count."""
        chances = units.chances[:, steps]
        if at_most_mw is not None:
            chances = chances * (units.reserve_mw[:, steps] <= at_most_mw[:, np.newaxis])
        stepwise.add_units(tables, units.counts, plan.grid.points(units.lost_mw[:, steps], rounding), chances)
        return tables

    small = added(no_outages(reserves_mw.shape[1], plan.points), plan.small)
    whole = given = added(small.copy(), plan.large) if plan.large.counts.size else small
    held = np.zeros_like(whole)
    for rank, shifts in enumerate(plan.grid.points(reserves_mw, rounding), 1):
        own = given
        if rank < len(reserves_mw):
            given = added(small.copy(), plan.large, reserves_mw[rank])
            own = own - given
        for row, table, shift in zip(held, own, shifts.tolist(), strict=True):
            row[shift:] += table[: plan.points - shift]
    return whole, held


def _figures(plan: _Plan, steps: slice) -> dict[str, Floats]:
    """Each is by rounding first, and by step last."""
    deficits, planned_mw = _deficits(plan, steps)
    spacing_mw = plan.grid.spacing_mw
    found = defaultdict[str, list[Any]](list)
    for rounding in plan.roundings:
        cells = dict(deficits)
        if both := cells.get(RENEWABLES + LOAD):
            cells[RENEWABLES + LOAD] = both._replace(first=both.first + int(rounding))
        tables, held = _tables(plan, steps, rounding)
        whole = cells[plan.sources - OUTAGES]
        risk = risk_of(tables, whole, spacing_mw, plan.levels)
        chances = {plan.sources: risk[CHANCE]}
        for sources in {each & plan.sources for each in range(8) if plan.inputs.risk} - {plan.sources}:
            own = tables if sources & OUTAGES else no_outages(len(tables), 1)
            chances[sources] = risk_of(own, cells[sources & ~OUTAGES], spacing_mw, _NO_LEVELS)[CHANCE]
        # With outages alone, a quantile is known exactly within its cell.
        gaps_mw = whole.gaps_mw[:, 0] if plan.sources == OUTAGES else 0.0
        needs_mw = risk[QUANTILES:] * spacing_mw - gaps_mw + LOSS_TOLERANCE_MW * (plan.sources == OUTAGES)
        found["chances"].append([chances.get(each & plan.sources, risk[CHANCE]) for each in range(8)])
        found["shortfall"].append(risk[SHORTFALL] + LOSS_TOLERANCE_MW * risk[CHANCE])
        found["unhealthy"].append(risk_of(held, whole, spacing_mw, _NO_LEVELS)[CHANCE])
        found["needs"].append(needs_mw)
        found["planned"].append(-planned_mw - LOSS_TOLERANCE_MW)
    return {name: np.array(rows) for name, rows in found.items()}


def _answer(plan: _Plan, found: dict[str, Floats]) -> Answer:
    """A figure's three rows are its value and its bounds."""
    rows = [0, 1, 2] if len(plan.roundings) > 1 else [0, 0, 0]
    flipped = [0, 2, 1]
    chances = found["chances"][rows].clip(0, 1)
    unhealthy = found["unhealthy"][rows].clip(0, 1)
    needs_mw = found["needs"][rows].round(9)
    needs_mw[1] -= plan.grid.spacing_mw * (plan.sources != OUTAGES)
    causes = SHAPLEY.clip(0) @ chances + SHAPLEY.clip(max=0) @ chances[flipped]
    for row, source in enumerate((OUTAGES, RENEWABLES, LOAD)):
        causes[:, row] *= bool(plan.sources & source)

    def listed(figure: Floats) -> list[v1.Estimate]:
        return list(map(estimates.exact, *(figure + 0.0).tolist()))

    return Answer(
        planned_margin_mw=found["planned"][0],
        lolp=listed(chances[:, -1]),
        shortfall_mw=listed(found["shortfall"][rows].clip(0)),
        healthy=listed(1 - unhealthy[flipped]),
        marginal=listed((unhealthy - chances[flipped, -1]).clip(0)),
        reserve_mw=listed(needs_mw[:, 0].clip(0)) if plan.inputs.risk else [],
        is_short_anyway=chances[0, 0],
        causes=[listed(causes[:, row]) for row in range(3) if plan.inputs.risk],
        margins_mw=[listed(-needs_mw[flipped, row]) for row in range(1, plan.levels.size)],
    )
