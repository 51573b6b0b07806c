"""What can fail, and whether a proposal tilts it or forces it out."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.model.outages import OutageModel, state_records
from gridrisk.model.series_table import NO_SERIES, SeriesTable, python_row
from gridrisk.model.stores import Store
from gridrisk.montecarlo.proposal import Origin
from gridrisk.network.by_bus.setting import Model, Setting

# An outlier is a unit that is larger than the median one, and is out less than this share as often. It is
# forced out, as any tilt that suited it would hardly move the others.
_OUTLIER_RATE = 0.2
_MOST_OUTLIERS = 8
# What a member's outage takes out: a branch, or MW of a series at a bus. The other of the two is -1.
_PART = np.dtype(
    [*((name, np.int64) for name in ("member", "branch", "bus", "series", "component")), ("mw", np.float64)]
)


class Members:
    """A Setting's members, and the stores that can fail. Arrays are by member, unless they say otherwise.

    Branches, common causes and outliers are forceable: each is a single unit, with no MW to tilt and no bus.
    """

    def __init__(
        self, setting: Setting, stores: Sequence[Store], replaced: Mapping[tuple[str, range], OutageModel]
    ) -> None:
        model = setting.model
        stores = [each for each in stores if each.outage]
        streams = [*setting.streams, *((f"store/{each.name}", range(1)) for each in stores)]
        own = [*setting.outages, *(each.outage for each in stores if each.outage)]
        outages = [replaced.get(stream, outage) for stream, outage in zip(streams, own, strict=True)]
        of_stores = np.array([(0, -1, bus_of(each, model), 0, -1, each.power_mw) for each in stores], _PART)
        parts = np.append(_as_parts(model, model.members), of_stores)
        units = np.array([len(numbers) for _, numbers in streams], np.int64)

        # Each unit of an outlier becomes a member. A common cause that takes nothing out is dropped.
        is_outlier = _outliers(parts["mw"], units, outages)
        is_kept = (parts["branch"] >= 0) | (parts["bus"] >= 0)
        is_kept[: model.members.size] |= model.members["first_cover"] < model.members["end_cover"]
        source = np.arange(units.size).repeat(np.where(is_outlier, units, is_kept))
        offsets = (np.arange(source.size) - np.searchsorted(source, source)).tolist()
        is_outlier = is_outlier[source]
        parts = parts[source]
        parts["member"] = np.arange(source.size)
        # Forcing out one unit of an outlier leaves the others, so each counts as a component of its own.
        parts["component"] = np.where(is_outlier, -2 - parts["member"], parts["component"])

        self.source = source  # its place among the Setting's members, and then the stores
        self.origins: list[Origin] = [(*streams[at], unit) for at, unit in zip(source, offsets, strict=True)]
        self.outages: list[OutageModel] = [outages[at] for at in source.tolist()]
        self.units = np.where(is_outlier, 1, units[source])
        self.mw = np.where(is_outlier, 0.0, parts["mw"])  # of one unit, before its series multiplies it
        self.series = parts["series"]
        self.bus = np.where(is_outlier, -1, parts["bus"])
        self.component = parts["component"]
        self.forceable = np.flatnonzero(self.bus < 0)
        self.taken = _taken_when_forced(model, parts, source, is_outlier)
        self.taken_by = defaultdict[int, list[Any]](list)
        for member, *part in self.taken.tolist():
            self.taken_by[member].append(part)
        self._weather = setting.system.weather.probabilities
        self._steps = model.steps
        self._set_states(model.step_hours)

    def _set_states(self, step_hours: float) -> None:
        outages = self.outages
        table = SeriesTable(self._steps)
        self.rate_series = np.array([table.add_profile(each.rate_profile) for each in outages], np.int64)
        self._rates = table.values()
        hours = np.array([each.states[0].mean_hours or 0 for each in outages])
        self.mean_steps = (hours / step_hours).clip(0.1, 1e9)  # of an outage
        self.most_chances = np.array([each.highest_chance_out for each in outages]) * (self.bus < 0)
        self.state_counts = np.array([len(each.states) for each in outages], np.int64)
        self.first_state = self.state_counts.cumsum() - self.state_counts
        # These three are by outage state.
        self.states = state_records(outages)
        self.member_of_state = np.arange(len(outages)).repeat(self.state_counts)
        self.rate_of_state = np.full(self.states.size, NO_SERIES)
        self.rate_of_state[self.first_state] = self.rate_series

    def rate_factors(self, rows: Ints, series: Ints) -> Floats:
        """By row, which is a step of a weather year, and rate series."""
        years, steps = np.divmod(rows[:, np.newaxis], self._steps)
        factors = np.ones((rows.size, series.size))
        factors[:, series >= 0] = self._rates[python_row(series[series >= 0], years), steps]
        return factors

    def state_chances(self, rows: Ints, states: Ints) -> Floats:
        """By row and outage state."""
        factors = self.rate_factors(rows, self.rate_of_state[states])
        return np.asarray(factors * self.states["probability"][states])

    def chances_out(self, member: int, rows: Ints) -> Floats:
        """By row: that one of its units is below full capacity."""
        outage = self.outages[member]
        if not outage.rate_profile:
            return np.full(rows.size, outage.chance_out(1.0))
        return outage.chance_out(outage.rate_factors.take(rows % outage.rate_factors.size))

    def most_chance(self, forced: Iterable[int]) -> float:
        """That all are out at once, with each at its highest rate."""
        return math.prod(self.most_chances.item(each) for each in forced)

    def yearly_chances(self, forced: Sequence[int]) -> Floats:
        """By weather year: that all are out at once, in a step at random."""
        if (self.rate_series[list(forced)] < 0).all():
            return np.full(self._weather.size, self.most_chance(forced))
        rows = np.arange(self._weather.size * self._steps)
        chances = np.prod([self.chances_out(each, rows) for each in forced], axis=0)
        return np.asarray(chances.reshape(-1, self._steps).mean(axis=1))

    def mean_chance(self, forced: Sequence[int]) -> float:
        return float(self._weather @ self.yearly_chances(forced))

    def ending_rate(self, forced: Sequence[int]) -> float:
        """Per step: that at which an outage of all of them ends, as the first comes back."""
        return float((1 / self.mean_steps[list(forced)]).sum())

    def can_spread(self, forced: Sequence[int]) -> bool:
        """A spread mode has no step at which to weigh one outage state against another."""
        outages = [self.outages[each] for each in forced]
        return bool(forced) and not any(each.rate_profile and len(each.states) > 1 for each in outages)


def bus_of(store: Store, model: Model) -> int:
    """A copper plate has only bus 0."""
    return store.bus if model.layout.area_of.size > 1 else 0


def _as_parts(model: Model, records: Records) -> Records:
    parts = np.zeros(records.size, _PART)
    for name in ("branch", "series", "component", "mw"):
        parts[name] = records[name]
    parts["bus"] = np.append(model.grid.variables["bus"], -1)[records["variable"]]
    return parts


def _taken_when_forced(model: Model, parts: Records, source: Ints, is_outlier: Flags) -> Records:
    """An outlier or a branch takes out itself, and a common cause all that it covers."""
    covers = _as_parts(model, model.covers)
    taken = [parts[is_outlier | (parts["branch"] >= 0)]]
    for member in np.flatnonzero((parts["branch"] < 0) & (parts["bus"] < 0)).tolist():
        cause = model.members[source[member]]
        taken.append(covers[cause["first_cover"] : cause["end_cover"]])
        taken[-1]["member"] = member
    return np.concatenate(taken)


def _outliers(unit_mw: Floats, units: Ints, outages: Sequence[OutageModel]) -> Any:
    """The largest of them, if there are too many."""
    is_unit = unit_mw > 0
    if not is_unit.any():
        return is_unit
    chances = np.array([mean_chance_out(each) for each in outages])
    usual_chance, usual_mw = (np.median(each.repeat(units * is_unit)) for each in (chances, unit_mw))
    is_outlier = (chances < _OUTLIER_RATE * usual_chance) & (unit_mw > usual_mw) & (units <= _MOST_OUTLIERS)
    largest = np.argsort(-unit_mw * is_outlier, kind="stable")
    is_outlier[largest] &= units[largest].cumsum() <= _MOST_OUTLIERS
    return is_outlier


def mean_chance_out(outage: OutageModel) -> float:
    """In the weather year where it is highest."""
    return outage.chance_out(outage.rate_profile.mean if outage.rate_profile else 1.0)
