"""Keeps figures within what is possible. A weighted or noisy estimate can pass a bound; the truth cannot."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.model.profiles import Profile
from gridrisk.model.system import System
from gridrisk.montecarlo.estimates import cap, keep_within
from gridrisk.montecarlo.periods import Seasons

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def cap_tails(distribution: v1.Distribution, most: float) -> None:
    for each in distribution.quantiles:
        cap(each.quantile, most)
        cap(each.cvar, most)


def cap_indices(indices: v1.Indices, hours: float, days: float, demand_mwh: float) -> None:
    keep_within(indices, hours, days)
    cap(indices.eue_mwh, demand_mwh)
    cap(indices.normalised_eue_ppm, 1e6)


class Bounds:
    """The hours, the days and the energy demanded in a system, in all and in its parts."""

    def __init__(
        self, system: System, seasons: Seasons | None = None, *, is_sequential: bool = False
    ) -> None:
        self._system = system
        self._is_sequential = is_sequential
        self._seasons = seasons or {}
        self.hours = system.weather.mean_hours
        self.days = float(system.horizon.days()[-1] + 1)
        self.most_events = (system.horizon.steps + 1) // 2
        error = system.load_uncertainty
        factors = np.maximum(1 + error.errors, 0.0) if error else np.ones(1)
        self._mean_factor = float(factors @ error.probabilities) if error else 1.0
        self._highest_factor = float(factors.max())

    @cached_property
    def _step_mwh(self) -> Floats:
        """By weather year and step."""
        return self._system.total_load()[0] * self._system.horizon.step_hours

    @cached_property
    def _expected_mwh(self) -> Floats:
        """The same, each year weighted by its chance."""
        return self._step_mwh * self._system.weather.probabilities[:, np.newaxis] * self._mean_factor

    @cached_property
    def demand_mwh(self) -> float:
        return float(self._expected_mwh.sum())

    @cached_property
    def area_mwh(self) -> dict[str, float]:
        demands_mwh: dict[str, float] = defaultdict(float)
        for bus in self._system.buses:
            demands_mwh[bus.area] += self._bus_mwh[bus.name]
        return demands_mwh

    def hold(self, *totals: v1.Indices) -> None:
        """For indices of the whole system and horizon."""
        for each in totals:
            cap_indices(each, self.hours, self.days, self.demand_mwh)

    def held(self, progress: v1.Progress) -> v1.Progress:
        if progress.HasField("indices"):
            self.hold(progress.indices)
        for order in progress.orders:
            self.hold(order.indices, order.plain_indices)
        return progress

    def hold_seasons(self, seasons: Iterable[v1.NamedIndices]) -> None:
        weather = self._system.weather
        for each in seasons:
            is_in = np.isin(weather.months(), self._seasons[each.name]) & weather.has_step()
            hours = float(weather.probabilities @ is_in.sum(axis=1)) * self._system.horizon.step_hours
            cap_indices(each.indices, hours, self.days, float(self._expected_mwh[is_in].sum()))

    def hold_adequacy(self, result: v1.AdequacyResult) -> None:
        self._hold_shared(result)
        if shortfalls_mw := result.step_risk.expected_shortfall_mw:
            load_mw = self._expected_mwh.sum(axis=0) / self._system.horizon.step_hours
            shortfalls_mw[:] = np.minimum(shortfalls_mw, load_mw).tolist()

    def hold_composite(self, result: v1.CompositeResult) -> None:
        self._hold_shared(result)
        self.hold(*(indices for _, indices in result.causes.ListFields()))
        for order in result.orders:
            self.hold(order.indices, order.plain_indices)
        for each in (*result.branches, *result.interfaces):
            cap(each.hours_at_limit, self.hours)
        most_costs = {
            each.name: (each.value_of_lost_load_per_mwh or 0.0) * self._bus_mwh[each.name]
            for each in self._system.buses
        }
        for bus in result.buses:
            self._hold_place(bus.indices, self._bus_mwh[bus.name])
            cap(bus.loss_of_load_cost, most_costs[bus.name])
        cap(result.loss_of_load_cost, sum(most_costs.values()))

    def _hold_shared(self, result: v1.AdequacyResult | v1.CompositeResult) -> None:
        self._hold_place(result.indices, self.demand_mwh)
        for area in result.areas:
            self._hold_place(area.indices, self.area_mwh[area.name])
        if result.HasField("by_time"):
            self._hold_times(result.by_time)
        cap_tails(result.yearly.loss_hours, self._system.horizon.hours)
        cap_tails(result.yearly.unserved_mwh, float(self._step_mwh.sum(axis=1).max()) * self._highest_factor)
        cap_tails(result.yearly.event_count, self.most_events)
        cap_tails(result.yearly.event_days, self.days)

    def _hold_place(self, indices: v1.Indices, demand_mwh: float) -> None:
        cap_indices(indices, self.hours, self.days, demand_mwh)
        # Only the sequential method's events begin and end within the horizon.
        if self._is_sequential:
            cap(indices.lolf, self.most_events)
            cap(indices.lold_hours, self._system.horizon.hours)

    @cached_property
    def _bus_mwh(self) -> dict[str, float]:
        system = self._system
        per_mw: dict[tuple[Profile | None, bool], float] = {}
        demands_mwh = {}
        for bus in system.buses:
            is_load = bus.load_mw > 0
            if (bus.profile, is_load) not in per_mw:
                factors = bus.profile.values if bus.profile else np.ones((1, system.horizon.steps))
                by_year = np.maximum(factors if is_load else -factors, 0.0).sum(axis=1)
                per_mw[bus.profile, is_load] = float((by_year * system.weather.probabilities).sum())
            forecast_mwh = abs(bus.load_mw) * per_mw[bus.profile, is_load] * system.horizon.step_hours
            demands_mwh[bus.name] = forecast_mwh * system.load_scale * self._mean_factor
        return demands_mwh

    def _hold_times(self, by_time: v1.TimeBreakdown) -> None:
        """Their hours and days are held where they are estimated."""
        weather = self._system.weather
        cells: Ints = 24 * weather.months() + self._system.horizon.hours_of_day()
        cells = np.broadcast_to(cells, self._expected_mwh.shape)
        cell_mwh = np.bincount(cells.ravel(), self._expected_mwh.ravel(), 12 * 24).reshape(12, 24)
        for each in by_time.months:
            cap(each.indices.eue_mwh, cell_mwh[_MONTHS.index(each.name[:3])].sum())
        for each in by_time.seasons:
            cap(each.indices.eue_mwh, cell_mwh[list(self._seasons[each.name])].sum())
        for each in by_time.hours_of_day:
            cap(each.indices.eue_mwh, cell_mwh[:, int(each.name[:2])].sum())
        for each in by_time.weather_years:
            year_mwh = self._step_mwh[weather.names.index(each.name)].sum()
            cap(each.indices.eue_mwh, year_mwh * self._mean_factor)
        if unserved_mwh := by_time.month_by_hour.eue_mwh:
            unserved_mwh[:] = np.minimum(unserved_mwh, cell_mwh.ravel()).tolist()
