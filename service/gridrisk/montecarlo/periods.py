"""Indices by month, season, hour of the day and weather year, and by area on a copper plate.

Each is a cell. A loss adds its five figures to one cell of each kind.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.jit import inlined, kernel
from gridrisk.model.profiles import Profile
from gridrisk.model.series_table import SeriesTable, factor_at, python_row
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.figures import COLUMNS, LOSS_HOURS, UNSERVED_MWH, Column, moments
from gridrisk.montecarlo.tally import Tally

# Months from 0, by name.
Seasons = Mapping[str, tuple[int, ...]]
Figures = tuple[float, float, float, float, float]

# Cells are numbered: 12 months, 24 hours, 12 x 24 pairs of them, the seasons, weather years and areas.
_FIRST_HOUR = 12
_FIRST_MONTH_HOUR = 36
_FIRST_SEASON = 324
_MONTHS: tuple[str, ...] = ("January", "February", "March", "April", "May", "June")
_MONTHS += ("July", "August", "September", "October", "November", "December")
_LOAD = np.dtype([("area", np.int64), ("series", np.int64), ("mw", np.float64)])
_IN_DAYS = ("lole_days", "event_days")


class Cells(NamedTuple):
    """For the kernels. With no steps, nothing is broken down."""

    # By weather year (one row if all are alike) and step: its month, hour, both together, and season.
    of_step: Ints
    first_year: int
    first_area: int  # areas are the last cells
    loads: Records  # the areas' loads, and the rest's as the area after the last
    series: Floats  # a SeriesTable

    @property
    def years(self) -> slice:
        return slice(self.first_year, self.first_area)


NO_CELLS = Cells(np.zeros((1, 0, 4), np.int64), 0, 0, np.zeros(0, _LOAD), np.zeros((0, 0)))


class Sums(NamedTuple):
    totals: Floats  # by (sum, sum of squares), cell and column, over samples
    sample: Floats  # by cell and column, of the sample in hand
    area_mw: Floats


@dataclass(frozen=True)
class Periods:
    cells: Cells
    system: System
    seasons: tuple[str, ...]
    areas: tuple[str, ...]

    @property
    def count(self) -> int:
        return self.cells.first_area + len(self.areas)

    def area_shares(self, year: int, steps: slice) -> Floats:
        """Each area's share of the load, by area and step."""
        loads_mw = np.zeros((len(self.areas) + 1, len(self.cells.of_step[0, steps])))
        for area, series, mw in self.cells.loads.tolist():
            factors = self.cells.series[python_row(series, year), steps] if series >= 0 else 1.0
            loads_mw[area] += np.maximum(mw * factors, 0.0)
        return np.asarray(loads_mw[:-1] / np.maximum(loads_mw.sum(axis=0), 1e-300))

    def expected(self, figures: Mapping[int, Floats]) -> Floats:
        """The means by cell and column, from some columns' expectations by weather year and step."""
        means = np.zeros((self.count, COLUMNS))
        chances = self.system.weather.probabilities
        for column, values in figures.items():
            means[:, column] = self._by_cell(values)
            means[self.cells.years, column] = values.sum(axis=1)
        for year, chance in enumerate(chances if self.areas else ()):
            shares = self.area_shares(year, slice(None))
            areas = means[self.cells.first_area :]
            areas[:, LOSS_HOURS] += chance * (shares > 0) @ figures[LOSS_HOURS][year]
            areas[:, UNSERVED_MWH] += chance * shares @ figures[UNSERVED_MWH][year]
        return means

    def _by_cell(self, values: Floats) -> Floats:
        """The expected sum in each period, of values by weather year and step."""
        chances = self.system.weather.probabilities
        weighted = chances[:, np.newaxis] * values if len(self.cells.of_step) > 1 else chances @ values
        return np.bincount(self.cells.of_step.ravel(), weighted.repeat(4), self.count).astype(np.float64)

    def _lengths(self) -> tuple[Floats, Floats]:
        """By cell: the hours that it has, and the days."""
        horizon, weather = self.system.horizon, self.system.weather
        has_step = weather.has_step()
        starts_day = has_step & (np.diff(horizon.days(), prepend=-1) > 0)
        starts_month = has_step & (np.diff(weather.months(), prepend=-1) != 0)
        hours = self._by_cell(has_step.astype(np.float64)).round(9) * horizon.step_hours
        hours[self.cells.years] = [each.hours for each in weather.calendars]
        hours[self.cells.first_area :] = weather.mean_hours
        days = self._by_cell((starts_day | starts_month).astype(np.float64)).round(9)
        days[self.cells.years] = starts_day.sum(axis=1)
        return hours, days

    def sampled(
        self, tally: Tally, columns: Mapping[str, Column]
    ) -> tuple[v1.TimeBreakdown, list[v1.NamedIndices]]:
        """A weather year's figure is the mean of the n samples that drew it: sum(w x) / n * q / p.

        The weights w hold a factor p / q, the year's probability over its share of the draws.
        """
        sums = tally.sums["periods"]
        chances = self.system.weather.probabilities
        counts, expected_counts = tally.sums["weather_years"]
        means, errors = moments(sums, tally.samples)
        samples = np.full(self.count, tally.samples)
        factors = np.ones(self.count)
        quantiles = np.full(self.count, estimates.Z95)
        is_drawn = (counts > 0) & (chances > 0)
        for year in np.flatnonzero(is_drawn):
            cell = self.cells.first_year + year
            count = int(counts[year])
            means[cell], errors[cell] = moments(sums[:, cell], count)
            samples[cell] = count
            factors[cell] = expected_counts[year] / tally.samples / chances[year]
            # A year may have only a few samples, however long the run.
            quantiles[cell] = stdtrit(max(1, count - 1), 0.975)

        def read(cell: int, at: Column, scale: float) -> v1.Estimate:
            scale *= factors.item(cell)
            value = means.item(cell, at.index) * scale
            error = errors.item(cell, at.index) * scale
            ceiling = at.ceiling * scale
            return estimates.bounded(value, error, samples.item(cell), ceiling, quantiles.item(cell))

        return self.describe(columns, read, means, errors, is_drawn)

    def describe(
        self,
        columns: Mapping[str, Column],
        read: Callable[[int, Column, float], v1.Estimate],
        means: Floats,
        errors: Floats,
        is_drawn: Flags | bool = True,
    ) -> tuple[v1.TimeBreakdown, list[v1.NamedIndices]]:
        """The periods and the areas. `read` gives the estimate of a cell's column, times a scale.

        A weather year that cannot come, or that no sample drew, has no figure.
        """
        weather = self.system.weather
        hours, days = self._lengths()
        has_figure = hours > 0
        has_figure[self.cells.years] = is_drawn & (weather.probabilities > 0)

        def named(first: int, names: tuple[str, ...], without: tuple[str, ...] = ()) -> list[v1.NamedIndices]:
            listed = []
            for cell, name in enumerate(names, first):
                if has_figure[cell]:
                    found = {
                        index: read(cell, at, 1 / hours[cell] if index == "lolp" else 1.0)
                        for index, at in columns.items()
                        if index not in ("normalised_eue_ppm", *without)
                    }
                    indices = v1.Indices(**found)
                    estimates.keep_within(indices, hours[cell], days[cell])
                    listed.append(v1.NamedIndices(name=name, indices=indices))
            return listed

        both = slice(_FIRST_MONTH_HOUR, _FIRST_SEASON)
        years = weather.names if len(weather.names) > 1 else ()
        breakdown = v1.TimeBreakdown(
            months=named(0, _MONTHS),
            seasons=named(_FIRST_SEASON, self.seasons),
            hours_of_day=named(_FIRST_HOUR, tuple(f"{hour:02}:00" for hour in range(24)), _IN_DAYS),
            weather_years=named(self.cells.first_year, years),
            month_by_hour=v1.MonthByHour(
                lolh=np.minimum(means[both, LOSS_HOURS], hours[both]).tolist(),
                lolh_standard_error=errors[both, LOSS_HOURS].tolist(),
                eue_mwh=means[both, UNSERVED_MWH].tolist(),
                eue_standard_error_mwh=errors[both, UNSERVED_MWH].tolist(),
            ),
        )
        return breakdown, named(self.cells.first_area, self.areas, ("lolf", *_IN_DAYS))


def year_counts(counts: Ints, shares: Floats) -> Floats:
    """A batch's sum "weather_years": how many samples drew each year, and how many were expected to.

    `shares` are the chances with which the years are drawn: their probabilities, unless by importance.
    """
    return np.array([counts, counts.sum() * shares])


def build_periods(system: System, seasons: Seasons, *, with_areas: bool) -> Periods:
    """A network has figures of its own for areas."""
    months, hours = np.broadcast_arrays(system.weather.months(), system.horizon.hours_of_day())
    season_of = np.full(12, len(seasons))  # a spare cell
    for index, chosen in enumerate(seasons.values()):
        season_of[list(chosen)] = index
    month_hours = _FIRST_MONTH_HOUR + 24 * months + hours
    of_step = np.dstack([months, _FIRST_HOUR + hours, month_hours, _FIRST_SEASON + season_of[months]])
    areas = {bus.area: 0 for bus in system.buses if with_areas and bus.area and bus.has_load}
    numbers = {area: index for index, area in enumerate(areas)}
    loads_mw: dict[tuple[int, Profile | None, bool], float] = defaultdict(float)
    for bus in system.buses if areas else ():
        loads_mw[numbers.get(bus.area, len(areas)), bus.profile, bus.load_mw > 0] += bus.load_mw
    table = SeriesTable(system.horizon.steps)
    loads = [(area, table.add_profile(profile), mw) for (area, profile, _), mw in loads_mw.items()]
    first_year = _FIRST_SEASON + len(seasons) + 1
    first_area = first_year + len(system.weather.names)
    cells = Cells(of_step, first_year, first_area, np.array(loads, _LOAD), table.values())
    return Periods(cells, system, tuple(seasons), tuple(areas))


def new_sums(cells: Cells) -> Sums:
    areas = int(cells.loads["area"].max(initial=-1)) + 1
    shape = (cells.first_area + areas, COLUMNS)
    return Sums(np.zeros((2, *shape)), np.zeros(shape), np.zeros(areas))


@inlined
def add(cells: Cells, sums: Sums, year: int, step: int, figures: Figures) -> None:
    """Add a loss to the sample in hand."""
    for kind in range(5):
        at = cells.of_step[year % len(cells.of_step), step, kind] if kind < 4 else cells.first_year + year
        cell = sums.sample[at]
        for column in range(COLUMNS):
            cell[column] += figures[column]
    total_mw = 0.0
    for index in range(cells.loads.size):
        load = cells.loads[index]
        load_mw = max(0.0, load["mw"] * factor_at(cells.series, load["series"], year, step))
        sums.area_mw[load["area"]] += load_mw
        total_mw += load_mw
    for area in range(sums.area_mw.size):
        if sums.area_mw[area] > 0:
            cell = sums.sample[cells.first_area + area]
            cell[LOSS_HOURS] += figures[LOSS_HOURS]
            cell[UNSERVED_MWH] += figures[UNSERVED_MWH] * sums.area_mw[area] / total_mw
            sums.area_mw[area] = 0.0


@inlined
def _commit(sums: Sums, cell: int) -> None:
    if sums.sample[cell, LOSS_HOURS] > 0:
        for column in range(COLUMNS):
            value = sums.sample[cell, column]
            sums.sample[cell, column] = 0.0
            sums.totals[0, cell, column] += value
            sums.totals[1, cell, column] += value * value


@inlined
def commit_step(cells: Cells, sums: Sums, year: int, step: int) -> None:
    """Once a sample has added all its losses, call this for the step of each, and then `commit_sample`."""
    for kind in range(4):
        _commit(sums, cells.of_step[year % len(cells.of_step), step, kind])


@inlined
def commit_sample(cells: Cells, sums: Sums, year: int) -> None:
    _commit(sums, cells.first_year + year)
    for cell in range(cells.first_area, len(sums.sample)):
        _commit(sums, cell)


def sum_states(cells: Cells, rows: Ints, figures: Floats) -> Floats:
    """The totals of samples that are one step each. Rows run through one weather year after another."""
    sums = new_sums(cells)
    if cells.of_step.size:
        _add_states(cells, sums, np.ascontiguousarray(rows), np.ascontiguousarray(figures))
    return sums.totals


@kernel
def _add_states(cells: Cells, sums: Sums, rows: Ints, figures: Floats) -> None:
    for index in range(rows.size):
        year, step = divmod(rows[index], cells.of_step.shape[1])
        row = figures[index]
        add(cells, sums, year, step, (row[0], row[1], row[2], row[3], row[4]))
        commit_step(cells, sums, year, step)
        commit_sample(cells, sums, year)
