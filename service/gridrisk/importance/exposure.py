"""A system as a proposal is built for it: what can fail, and the margin of any cut.

A cut gives each bus a price: the MW of load that a MW of supply there saves. For a set of buses behind full
branches the prices are 1 inside and 0 outside. On the DC network they may be fractions. The load lost is
never less than the MW out, at those prices, less the cut's margin.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.model.outages import STATE, OutageModel
from gridrisk.model.series_table import NO_SERIES, SeriesTable, python_row
from gridrisk.model.stores import Store
from gridrisk.montecarlo.proposal import MEMBER, Origin
from gridrisk.network.by_bus.setting import Setting
from gridrisk.network.curtailment.arrays import HIGH, LOW, SHED

_USUAL_MODELLED_OUTPUT = 0.25
_MOST_VALUES_AT_ONCE = 2_000_000
_MOST_DENSE_VALUES = 50_000  # up to which a dense matrix is the quicker
_NOISE_DEVIATIONS = 10  # how far a forecast error can go
# A unit that is this much rarer to fail than the median one, and larger, is forced out and not tilted. Any
# tilt that suited it would hardly move the others.
_OUTLIER_RATE = 0.2
_MOST_OUTLIERS = 8
# `origin` is its place among the Setting's members, and then the stores. A forced one has a bus of -1.
_PLACE = np.dtype([*((name, np.int64) for name in ("origin", "bus", "series")), ("mean_steps", np.float64)])
# What a forced member takes out: a branch, or MW of a series at a bus.
_TAKEN = np.dtype(
    [*((name, np.int64) for name in ("member", "branch", "bus", "series", "component")), ("mw", np.float64)]
)


@dataclass(frozen=True)
class Forecasts:
    """The outlook's random profiles. Load comes last, and its error is normal."""

    profiles: tuple[str, ...]
    values: Floats  # by profile and step
    errors: Floats  # by sample, profile and step; none for load
    load_variances: Floats  # by step

    @cached_property
    def variances(self) -> Floats:
        return np.vstack([self.errors.var(axis=0), self.load_variances])


@dataclass(frozen=True, eq=False)
class Cut:
    prices: Floats  # by bus
    row_prices: Floats  # by branch and interface; below zero for a backward flow
    offset_mw: float  # what phase shifts add to the margin
    forced: tuple[int, ...]  # members
    net_mw: Floats  # by series: the margin is these times a condition's factors
    weights: Floats  # by member: its bus's price, or 0 if a forced member takes it out anyway


class Moments(NamedTuple):
    """Of one cut."""

    spare_mw: Floats  # by scenario and step: the margin with the forced members out, less mean_mw
    mean_mw: Floats  # of the other outages, by condition within one period
    variance: Floats  # likewise; it takes outages as rare
    range_mw: Floats  # likewise: a bound on how far past their mean they can go


class Exposure:
    """Its members are a Setting's, and the stores that can fail.

    Branches, common causes and outliers are forced out, and the rest are tilted.
    """

    def __init__(
        self,
        setting: Setting,
        stores: Sequence[Store] = (),
        outages: Mapping[tuple[str, range], OutageModel] | None = None,
        forecasts: Forecasts | None = None,
    ) -> None:
        """`outages` replace the Setting's own."""
        model = setting.model
        self.setting = setting
        self.stores = stores
        self.forecasts = forecasts
        self.steps = model.steps
        self.buses = model.layout.area_of.size
        self.weather_years = len(model.values) // model.steps
        self.probabilities = setting.conditions.probabilities.reshape(-1, model.steps).sum(axis=1)
        self._set_members(outages or {})
        self._set_series()
        self.most_chances = np.zeros(self.members.size)  # that a forceable member is out, in any step
        highest = np.append(self.rates.max(axis=1, initial=0), 1.0)
        for member in self.forceable.tolist():
            series = self.members[member]["rate_series"]
            rows = python_row(series, np.arange(self.weather_years)) if series >= 0 else -1
            first, others = self._first_and_others[member]
            self.most_chances[member] = first * highest[rows].max() + others

    def store_bus(self, store: Store) -> int:
        return store.bus if self.buses > 1 else 0

    def _set_members(self, replaced: Mapping[tuple[str, range], OutageModel]) -> None:
        model = self.setting.model
        stores = [each for each in self.stores if each.outage]
        streams = [*self.setting.streams, *((f"store/{each.name}", range(1)) for each in stores)]
        own = [*self.setting.outages, *(each.outage for each in stores if each.outage)]
        outages = [replaced.get(stream, outage) for stream, outage in zip(streams, own, strict=True)]
        takes = np.zeros(len(streams), _TAKEN)
        takes[: model.members.size] = self._as_taken(model.members)
        takes[model.members.size :] = [(0, -1, self.store_bus(each), 0, -1, each.power_mw) for each in stores]
        units = np.array([len(numbers) for _, numbers in streams], np.int64)

        # An outlier's units are forced one by one. A common cause that takes nothing out is left alone.
        is_outlier = _outliers(takes["mw"], units, outages)
        is_idle = np.zeros(units.size, np.bool_)
        is_idle[: model.members.size] = model.members["first_cover"] == model.members["end_cover"]
        is_idle &= (takes["branch"] < 0) & (takes["bus"] < 0)
        origin = np.arange(units.size).repeat(np.where(is_outlier, units, ~is_idle))
        offsets = np.arange(origin.size) - np.searchsorted(origin, origin)
        self.origins: list[Origin] = [
            (*streams[at], offset) for at, offset in zip(origin.tolist(), offsets.tolist(), strict=True)
        ]
        self._set_outages([outages[at] for at in origin.tolist()])
        takes = takes[origin]
        is_outlier = is_outlier[origin]
        self.members["units"] = np.where(is_outlier, 1, units[origin])
        self.members["mw"] = np.where(is_outlier, 0.0, takes["mw"])
        self.places["origin"] = origin
        self.places["series"] = takes["series"]
        self.places["bus"] = np.where(is_outlier, -1, takes["bus"])
        self.components = takes["component"]
        self.forceable = np.flatnonzero(self.places["bus"] < 0)

        takes["member"] = np.arange(takes.size)
        takes["component"] = np.where(is_outlier, -2 - takes["member"], takes["component"])
        covers = self._as_taken(model.covers)
        taken = [takes[is_outlier | (takes["branch"] >= 0)]]
        for member in np.flatnonzero((takes["branch"] < 0) & (takes["bus"] < 0)).tolist():
            cause = model.members[origin[member]]
            taken.append(covers[cause["first_cover"] : cause["end_cover"]])
            taken[-1]["member"] = member
        self.taken = np.concatenate(taken)

    def _as_taken(self, parts: Records) -> Records:
        taken = np.zeros(parts.size, _TAKEN)
        for name in ("branch", "series", "component", "mw"):
            taken[name] = parts[name]
        taken["bus"] = np.append(self.setting.model.grid.variables["bus"], -1)[parts["variable"]]
        return taken

    def _set_outages(self, outages: Sequence[OutageModel]) -> None:
        table = SeriesTable(self.steps)
        hours = self.setting.model.step_hours
        self.members = np.zeros(len(outages), MEMBER)
        self.places = np.zeros(len(outages), _PLACE)
        states = [state for each in outages for state in each.states]
        self.states = np.array(
            [(each.lost_fraction, each.probability, 1 / (each.mean_hours or np.inf)) for each in states],
            STATE,
        )
        counts = np.array([len(each.states) for each in outages], np.int64)
        self.member_of_state = np.arange(counts.size).repeat(counts)
        self.members["end_state"] = counts.cumsum()
        self.members["first_state"] = self.members["end_state"] - counts
        self._rate_profiles = [each.rate_profile for each in outages]
        self.members["rate_series"] = [table.add_profile(each) for each in self._rate_profiles]
        self.places["mean_steps"] = [min((each.states[0].mean_hours or 0) / hours, 1e9) for each in outages]
        self.places["mean_steps"] = self.places["mean_steps"].clip(0.1)
        self.rates = table.values()
        self._first_and_others = [
            (each.states[0].probability, sum(state.probability for state in each.states[1:]))
            for each in outages
        ]
        self._rate_of_state = np.full(self.states.size, -1)
        self._rate_of_state[self.members["first_state"]] = self.members["rate_series"]

    def _set_series(self) -> None:
        conditions = self.setting.conditions
        grid = self.setting.model.grid
        kind, bus, series, mw = np.array(conditions.parts, np.float64).reshape(-1, 4).T
        at = (series.astype(int), bus.astype(int))
        shape = (len(conditions.series), self.buses)
        self.supply_mw: Any = sparse.csr_array((mw * (kind != SHED), at), shape=shape)
        self.load_mw: Any = sparse.csr_array((mw * (kind == SHED), at), shape=shape)
        if math.prod(shape) <= _MOST_DENSE_VALUES:
            self.supply_mw = self.supply_mw.toarray()
            self.load_mw = self.load_mw.toarray()
        self.values = conditions.values
        self.scales = conditions.scales
        names = [each.modelled_profile for each in conditions.series]
        if self.forecasts:
            # By profile and series.
            self._follows = np.equal.outer(np.array(self.forecasts.profiles, object), np.array(names, object))
            self.values = self.values * (1 + (self.forecasts.values - 1).T @ self._follows)
        else:
            is_farm = [bool(each.modelled_profile and each.group) for each in conditions.series]
            self.scales = self.scales * np.where(is_farm, _USUAL_MODELLED_OUTPUT, 1.0)
        self.highest = self.values.max(axis=0) * self.scales.max(axis=0)
        most_mw = float(self.load_mw.sum(axis=1) @ self.highest)
        # By (backward, forward) and row.
        self.limits_mw = np.minimum(grid.limits[[LOW, HIGH]] * [[-1], [1]], 2 * most_mw)
        self.limit_series = (
            grid.limit_series if grid.limit_series.size else np.zeros(self.limits_mw.shape, int)
        )

    def cut(
        self,
        prices: Floats,
        row_prices: Floats | None = None,
        forced: Sequence[int] = (),
        offset_mw: float = 0,
    ) -> Cut:
        """Without row prices, it is a set of buses with all that its branches could bring in."""
        row_prices = self._rises(prices) if row_prices is None else row_prices
        # Supply that would do harm is not used, and load that is dearer than that is shed.
        bus_weights = np.append(prices.clip(0), 0.0)
        net_mw = self.supply_mw @ bus_weights[:-1] - self.load_mw @ np.minimum(prices, 1)
        weights = bus_weights[self.places["bus"]]
        row_prices = row_prices.copy()
        taken = set[int]()
        for member in forced:
            # What two of them share is taken once.
            parts = [each for each in self._taken_by[member] if each[3] not in taken]
            for branch, bus, series, component, mw in parts:
                taken.add(component)
                if branch >= 0:
                    row_prices[branch] = 0.0
                else:
                    net_mw[series] -= mw * bus_weights[bus]
                    weights[self.components == component] = 0.0
        rows = np.flatnonzero(row_prices)
        at = (row_prices[rows] > 0).astype(np.int64), rows
        net_mw += np.bincount(
            self.limit_series[at], np.abs(row_prices[rows]) * self.limits_mw[at], net_mw.size
        )
        net_mw[0] += offset_mw
        return Cut(prices, row_prices, offset_mw, tuple(sorted(forced)), net_mw, weights)

    def _rises(self, prices: Floats) -> Floats:
        """By row: how much dearer the far end of a branch is."""
        ends = self.setting.model.grid.ends
        rises = np.zeros(self.limits_mw.shape[1])
        rises[: len(ends)] = prices[ends[:, 1]] - prices[ends[:, 0]]
        return rises

    @cached_property
    def _taken_by(self) -> dict[int, list[Any]]:
        found: dict[int, list[Any]] = {}
        for member, *part in self.taken.tolist():
            found.setdefault(member, []).append(part)
        return found

    def most_lost_mw(self, cut: Cut) -> Floats:
        """By member: the most that forcing it out would take from a cut's margin."""
        taken = self.taken
        rows = np.arange(cut.row_prices.size)
        at = (cut.row_prices > 0).astype(np.int64), rows
        # Prices that come from impedances hold for one topology only.
        is_of_buses = np.array_equal(cut.row_prices, self._rises(cut.prices))
        imports_mw = (
            np.abs(cut.row_prices) * self.limits_mw[at] * self.highest[self.limit_series[at]] * is_of_buses
        )
        lost_mw = np.append(imports_mw, 0.0)[taken["branch"]]
        lost_mw += (
            taken["mw"] * self.highest[taken["series"]] * np.append(cut.prices.clip(0), 0.0)[taken["bus"]]
        )
        return np.bincount(taken["member"], lost_mw, self.members.size).astype(np.float64)

    def state_chances(self, rows: Ints, states: Ints | slice = slice(None)) -> Floats:
        """By row and outage state."""
        return np.asarray(self._rates(rows, self._rate_of_state[states]) * self.states["probability"][states])

    def chances_out(self, member: int, rows: Ints) -> Floats:
        """That one of its units is below full capacity, in some rows."""
        first, others = self._first_and_others[member]
        series = int(self.members["rate_series"][member])
        if series < 0:
            return np.full(rows.size, first + others)
        years, steps = np.divmod(rows, self.steps)
        return np.asarray(first * self.rates[python_row(series, years), steps] + others)

    def mean_chances(self, forced: Sequence[int]) -> Floats:
        """By weather year: that all are out at once, in a step at random."""
        if (self.members["rate_series"][list(forced)] < 0).all():
            return np.full(self.weather_years, self.most_chance(forced))
        chances = np.prod([self.chances_out(each, np.arange(len(self.values))) for each in forced], axis=0)
        return np.asarray(chances.reshape(-1, self.steps).mean(axis=1))

    def mean_chance(self, forced: Sequence[int]) -> float:
        return float(self.setting.system.weather.probabilities @ self.mean_chances(forced))

    def can_spread(self, forced: Sequence[int]) -> bool:
        """A spread mode has no step at which to weigh one outage state against another."""
        members = self.members.take(forced)
        return (
            bool(forced)
            and not (
                (members["rate_series"] >= 0) & (members["end_state"] - members["first_state"] > 1)
            ).any()
        )

    def most_chance(self, forced: Iterable[int]) -> float:
        """That all are out at once."""
        return math.prod(self.most_chances.item(each) for each in forced)

    def _rates(self, rows: Ints, series: Ints) -> Floats:
        years, steps = np.divmod(rows[:, np.newaxis], self.steps)
        rates = np.ones((rows.size, series.size))
        rates[:, series >= 0] = self.rates[python_row(series[series >= 0], years), steps]
        return rates

    def for_kernels(self) -> tuple[Records, Floats]:
        """The members with their sizes, and a SeriesTable of their rates and those."""
        members = self.members.copy()
        series = self.places["series"]
        table = SeriesTable(self.steps)
        members["rate_series"] = [table.add_profile(each) for each in self._rate_profiles]
        members["size_series"] = NO_SERIES
        members["scale"] = series
        for number in np.unique(series[members["mw"] > 0]).tolist():
            sizes = self.values[:, number].reshape(-1, self.steps)
            at = series == number
            if np.ptp(sizes) or np.ptp(self.scales[:, number]):
                members["size_series"][at] = table.add(sizes[:1] if (sizes == sizes[0]).all() else sizes)
            else:
                members["mw"][at] *= sizes[0, 0] * self.scales[0, number]
        return members, table.values()

    def factors(self, conditions: Ints) -> Floats:
        """By condition and series."""
        combinations, rows = np.divmod(conditions, len(self.values))
        return np.asarray(self.values[rows] * self.scales[combinations])

    @cached_property
    def _kinds(self) -> tuple[Ints, Ints, list[Any]]:
        """Outage states that vary alike: their series and rate series; and by kind and member, the mean MW
        out, the mean of its square, and the most."""
        members, member = self.members, self.member_of_state
        series = self.places["series"][member]
        _, firsts, kind = np.unique(
            self._rate_of_state * self.highest.size + series, return_index=True, return_inverse=True
        )
        lost_mw = members["mw"][member] * self.states["lost_fraction"]
        counts = members["units"][member] * self.states["probability"]
        shape = (firsts.size, members.size)
        most_mw = members["units"][member] * lost_mw
        sums = [
            sparse.csr_array((each, (kind, member)), shape=shape)
            for each in (counts * lost_mw, counts * lost_mw**2, most_mw)
        ]
        return series[firsts], self._rate_of_state[firsts], sums

    @cached_property
    def period(self) -> int:
        """The distribution of what is out repeats after so many conditions: 1, the rows, or all."""
        series, rate_series, _ = self._kinds
        if np.ptp(self.scales[:, series], axis=0).any():
            return len(self.values) * len(self.scales)
        varies = self.forecasts or (rate_series >= 0).any() or np.ptp(self.values[:, series], axis=0).any()
        return len(self.values) if varies else 1

    def outage_moments(self, weights: Floats, conditions: Ints) -> Floats:
        """The mean, variance and most of the MW out, by cut and condition. Weights are by cut and member."""
        series, rate_series, sums = self._kinds
        means_mw, squares, most_mw = (
            (each @ weights.T**power).T for each, power in zip(sums, (1, 2, 1), strict=True)
        )
        found = np.empty((3, len(weights), conditions.size))
        size = 1 + _MOST_VALUES_AT_ONCE // (1 + series.size)
        for first in range(0, conditions.size, size):
            some = conditions[first : first + size]
            part = found[:, :, first : first + size]
            combinations, rows = np.divmod(some, len(self.values))
            sizes = self.values[rows[:, np.newaxis], series] * self.scales[:, series][combinations]
            expected = sizes * self._rates(rows, rate_series)
            part[0] = means_mw @ expected.T
            part[1] = squares @ (expected * sizes).T
            part[2] = most_mw @ (sizes * (expected > 0)).T
        return found

    def moments(self, cuts: Sequence[Cut]) -> Iterator[Moments]:
        """For each cut in turn. Neighbours that differ only by a constant are worked out as one."""
        conditions = np.arange(self.period)
        size = 1 + _MOST_VALUES_AT_ONCE // (len(self.values) * len(self.scales) + self.members.size)
        families = [
            list(each)
            for _, each in groupby(cuts, lambda cut: (cut.net_mw[1:].tobytes(), cut.weights.tobytes()))
        ]
        for first in range(0, len(families), size):
            some = families[first : first + size]
            net_mw = np.array([each[0].net_mw for each in some])[:, np.newaxis] * self.scales
            margins_mw = (net_mw.reshape(-1, net_mw.shape[2]) @ self.values.T).reshape(
                len(some), -1, self.period
            )
            outages = self.outage_moments(np.array([each[0].weights for each in some]), conditions).swapaxes(
                0, 1
            )
            for family, margin_mw, (mean_mw, variance, most_mw) in zip(
                some, margins_mw, outages, strict=True
            ):
                range_mw = (most_mw - mean_mw).clip(0)
                if self.forecasts:
                    noise = (self.forecast_mw(family[0]) ** 2 * self.forecasts.variances).sum(axis=0)
                    variance += noise
                    range_mw += _NOISE_DEVIATIONS * np.sqrt(noise)
                spare_mw = (margin_mw - mean_mw).reshape(-1, self.steps)
                for cut in family:
                    more_mw = cut.net_mw[0] - family[0].net_mw[0]
                    yield Moments(spare_mw + more_mw if more_mw else spare_mw, mean_mw, variance, range_mw)

    def forecast_mw(self, cut: Cut) -> Floats:
        """By random profile and step: what it multiplies in a cut's margin."""
        return np.asarray((self._follows * cut.net_mw) @ self.setting.conditions.values.T)


def _outliers(unit_mw: Floats, units: Ints, outages: Sequence[OutageModel]) -> Any:
    is_unit = unit_mw > 0
    if not is_unit.any():
        return is_unit
    chances = np.array([mean_chance(each) for each in outages])
    usual_chance, usual_mw = (np.median(each.repeat(units * is_unit)) for each in (chances, unit_mw))
    is_outlier = (chances < _OUTLIER_RATE * usual_chance) & (unit_mw > usual_mw) & (units <= _MOST_OUTLIERS)
    largest = np.argsort(-unit_mw * is_outlier, kind="stable")
    is_outlier[largest] &= units[largest].cumsum() <= _MOST_OUTLIERS
    return is_outlier


def mean_chance(outage: OutageModel) -> float:
    """That a unit is below full capacity, in the weather year where that is highest."""
    first, *others = (state.probability for state in outage.states)
    return first * (outage.rate_profile.mean if outage.rate_profile else 1.0) + sum(others)
