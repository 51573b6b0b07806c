"""The conditions that a system can be in apart from its outages: every series in every step."""

import itertools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.model.generators import Generator, UnitGroup, in_service
from gridrisk.model.growth import Growth
from gridrisk.model.problems import Place
from gridrisk.model.system import Bus, System
from gridrisk.model.uncertainty import Uncertainty
from gridrisk.network.curtailment.arrays import FIRM, RENEWABLE, SHED
from gridrisk.network.curtailment.build import Part
from gridrisk.work import Working

_MOST_VALUES = 200_000_000  # steps x weather years x series
_MOST_CONDITIONS = 20_000_000  # each has a probability in memory
_ROWS_AT_ONCE = 512
# What a twin follows, if not a series.
FLAT_LOAD = -1
FLAT_SUPPLY = -2


@dataclass(frozen=True)
class Series:
    values: Floats  # by weather year (one row if all are alike) and step
    error: int | None  # the forecast error that scales it
    modelled_profile: str  # a further, random multiplier, or ""
    group: str | None  # "" for load, a technology for a renewable, None for the rest


@dataclass(frozen=True)
class Conditions:
    """A condition is a combination of forecast errors and a row, numbered combination x rows + row.
    Rows run through one weather year after another."""

    series: tuple[Series, ...]
    values: Floats  # by row and series
    scales: Floats  # by combination and series
    probabilities: Floats
    parts: list[Part]
    series_of_group: dict[tuple[str, int], int]  # by generator and the group's first unit
    limit_series: Ints  # by (least, most) flow and row; series 0 is flat
    # For added load: series that the sequential kernel sets, each with the one that it follows.
    twins: Ints
    twin_parts: list[Part]

    def totals(self, mw: Floats) -> Floats:
        """By condition, the sum of the series each times its MW."""
        return np.asarray((self.scales * mw) @ self.values.T).ravel()

    def series_mw(self, *kinds: int) -> Floats:
        chosen = [part for part in self.parts if part.kind in kinds]
        totals_mw = np.bincount(
            [part.series for part in chosen], [part.mw for part in chosen], len(self.series)
        )
        return totals_mw.astype(np.float64)

    def factors(self, condition: int) -> Floats:
        combination, row = divmod(condition, len(self.values))
        return np.asarray(self.values[row] * self.scales[combination])

    def varying(self) -> Flags:
        is_modelled = np.array([bool(each.modelled_profile) for each in self.series])
        return np.asarray((np.ptp(self.values, axis=0) + np.ptp(self.scales, axis=0) > 0) | is_modelled)

    def only_varying_series(self) -> int:
        """The series that alone varies, if all load follows it or none does; else -1.

        Curtailment is then a convex function of it.
        """
        varying = np.flatnonzero(self.varying())
        follows = {part.series in varying for part in self.parts if part.kind == SHED}
        if varying.size > 1 or len(follows) > 1 or any(each.modelled_profile for each in self.series):
            return -1
        return int(varying[0]) if varying.size else 0


@dataclass
class _Catalogue:
    """Numbers series by their content. Series 0 is flat."""

    series: list[Series] = field(default_factory=list)
    _alike: dict[Hashable, list[int]] = field(default_factory=dict)

    def number(self, series: Series) -> int:
        if series.error is None and not series.modelled_profile and (series.values == 1).all():
            series = Series(np.ones((1, 1)), None, "", None)
        # A few values tell most series apart, without a copy of them all.
        sampled = series.values.ravel()[:: 1 + series.values.size // 500].tobytes()
        alike = self._alike.setdefault((sampled, series.error, series.modelled_profile, series.group), [])
        for number in alike:
            if np.array_equal(self.series[number].values, series.values):
                return number
        alike.append(len(self.series))
        self.series.append(series)
        return alike[-1]


def build_conditions(
    system: System, components: Place, growth: Growth | None = None, stores: int = 0
) -> Working[Conditions]:
    steps = system.horizon.steps
    years = len(system.weather.names)
    errors: list[Uncertainty] = list(system.output_uncertainties.values())
    load_error = len(errors) if system.load_uncertainty else None
    errors += [system.load_uncertainty] if system.load_uncertainty else []
    catalogue = _Catalogue()
    catalogue.number(Series(np.ones((1, 1)), None, "", None))
    parts = []
    series_of_group = {}
    known: dict[Hashable, int] = {}

    def add(key: Hashable, series: Callable[[], Series]) -> int:
        if key not in known:
            known[key] = catalogue.number(series())
            if len(catalogue.series) * steps * years > _MOST_VALUES:
                raise components.refusal(
                    "profiles",
                    f"steps x weather years x distinct series is over the limit of {_MOST_VALUES}.",
                )
        return known[key]

    for index, bus in enumerate(system.buses):
        lowest, highest = (bus.profile.lowest, bus.profile.highest) if bus.profile else (1, 1)
        # Where a profile is below zero, a load is an injection and an injection a load.
        for sign in (sign for sign, reach in ((1, highest), (-1, -lowest)) if reach > 0 and bus.load_mw):
            yield 0.0
            is_load = sign * bus.load_mw > 0
            error, modelled = (load_error, system.load_profile) if is_load else (None, "")
            series = add((bus.profile, sign, is_load), partial(_bus_series, bus, sign, error, modelled))
            parts.append(
                Part(
                    SHED if is_load else FIRM,
                    index,
                    series,
                    abs(bus.load_mw) * (system.load_scale if is_load else 1),
                )
            )
    technologies = list(system.output_uncertainties)
    for generator in system.generators:
        error = technologies.index(generator.technology) if generator.technology in technologies else None
        for group in generator.groups if generator.unit_mw else ():
            yield 0.0
            key = (
                generator.shape,
                group.maintenance,
                generator.modelled_profile,
                generator.technology,
                generator.is_dispatchable,
            )
            series = series_of_group[generator.name, group.units.start] = add(
                key, partial(_generator_series, generator, group, error, steps)
            )
            parts.append(
                Part(
                    FIRM if generator.is_dispatchable else RENEWABLE,
                    generator.bus,
                    series,
                    generator.unit_mw * len(group.units),
                )
            )

    limit_series = [
        add(profile, partial(Series, profile.values, None, "", None)) if profile else 0
        for row in system.rows
        for profile in row.limit_profiles
    ]
    twins, twin_parts = _twins(parts, growth, len(catalogue.series)) if growth else ({}, [])
    # The sequential kernel sets these: the twins, and each store's discharge and its charge.
    catalogue.series += [Series(np.zeros((1, 1)), None, "", None)] * (len(twins) + 2 * stores)
    if (count := math.prod(error.errors.size for error in errors) * steps * years) > _MOST_CONDITIONS:
        text = f"steps x weather years x levels of uncertainty is {count}; the limit is {_MOST_CONDITIONS}."
        raise components.refusal("output_uncertainties", text)
    levels = np.array(list(itertools.product(*(1 + error.errors for error in errors), [1.0])))
    chances = np.prod(list(itertools.product(*(error.probabilities for error in errors), [1.0])), axis=1)
    return Conditions(
        series=tuple(catalogue.series),
        values=_side_by_side(catalogue.series, years, steps),
        scales=np.ascontiguousarray(
            levels[:, [-1 if each.error is None else each.error for each in catalogue.series]]
        ),
        probabilities=np.outer(chances, np.repeat(system.weather.probabilities / steps, steps)).ravel(),
        parts=parts,
        series_of_group=series_of_group,
        limit_series=np.array(limit_series, np.int64).reshape(-1, 2).T.copy(),
        twins=np.array(list(twins.items()), np.int64).reshape(-1, 2),
        twin_parts=twin_parts,
    )


def _twins(parts: list[Part], growth: Growth, first: int) -> tuple[dict[int, int], list[Part]]:
    """New series, numbered from `first`, by what each follows; and their parts."""
    added = [each for each in parts if each.kind == SHED and growth.is_growing[each.bus]]
    for bus in np.flatnonzero(growth.flat_shares).tolist():
        share = float(growth.flat_shares[bus])
        added += [Part(SHED, bus, FLAT_LOAD, share), Part(FIRM, bus, FLAT_SUPPLY, share)]
    twins = {series: twin for twin, series in enumerate(sorted({each.series for each in added}), first)}
    return twins, [each._replace(series=twins[each.series]) for each in added]


def _side_by_side(series: list[Series], years: int, steps: int) -> Floats:
    """A few rows at a time, which stay in the processor's cache."""
    values = np.empty((years, steps, len(series)))
    whole = [np.broadcast_to(each.values, (years, steps)) for each in series]
    for year, first in itertools.product(range(years), range(0, steps, _ROWS_AT_ONCE)):
        rows = slice(first, first + _ROWS_AT_ONCE)
        values[year, rows] = np.array([each[year, rows] for each in whole]).T
    return values.reshape(-1, len(series))


def _bus_series(bus: Bus, sign: int, error: int | None, modelled: str) -> Series:
    if not bus.profile:
        return Series(np.ones((1, 1)), error, modelled, "")
    values = bus.profile.values
    return Series(values if bus.profile.lowest >= 0 else np.maximum(sign * values, 0.0), error, modelled, "")


def _generator_series(generator: Generator, group: UnitGroup, error: int | None, steps: int) -> Series:
    kind = None if generator.is_dispatchable else generator.technology or "renewable"
    factors = generator.drawn_shape.factors(steps)
    values = factors * in_service(group.maintenance, steps) if group.maintenance else factors
    return Series(values, error, generator.modelled_profile, kind)
