"""The system as a copper plate: a margin in each step, and what can eat into it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.model.generators import Generator, Maintenance, Shape
from gridrisk.model.horizon import Horizon
from gridrisk.model.outages import OutageModel
from gridrisk.model.system import System
from gridrisk.model.uncertainty import Uncertainty
from gridrisk.model.weather import Weather
from gridrisk.montecarlo.figures import LOSS_HOURS, UNSERVED_MWH, Column
from gridrisk.work import Working


@dataclass(frozen=True, eq=False)
class Series:
    """Multipliers by weather year (one row if all are alike) and step, which units share."""

    values: Floats

    @cached_property
    def highest(self) -> float:
        return float(self.values.max())

    @cached_property
    def is_all_ones(self) -> bool:
        return bool((self.values == 1).all())

    @cached_property
    def changes(self) -> Ints:
        """The steps that differ from the step before, in any year."""
        return np.flatnonzero((self.values[:, 1:] != self.values[:, :-1]).any(axis=0)) + 1


@dataclass(frozen=True)
class Units:
    """Identical units of one generator, each of unit_mw times a series."""

    generator: str
    members: range
    unit_mw: float
    series: Series
    maintenance: Maintenance
    error: int | None  # index into Balance.errors
    modelled_profile: str  # a further, random multiplier, or ""

    @property
    def is_steady(self) -> bool:
        """Whether each has unit_mw in every step."""
        return self.series.is_all_ones and not (self.maintenance or self.modelled_profile)


@dataclass(frozen=True)
class FailingUnits(Units):
    outage: OutageModel


@dataclass(frozen=True)
class ForecastError:
    """An error on the supply of one technology, or on load as negative supply."""

    name: str
    uncertainty: Uncertainty
    supply_mw: Floats


@dataclass(frozen=True)
class Balance:
    """Arrays are by weather year and step."""

    horizon: Horizon
    weather: Weather
    load_mw: Floats
    capacity_mw: Floats  # of generators in service
    injection_mw: Floats  # from negative loads
    margin_mw: Floats  # with no forced outage and no forecast error
    units: tuple[FailingUnits, ...]
    covered: tuple[Units, ...]  # by a common cause
    # What each random profile multiplies, by that and its forecast error. It is in no other array.
    modelled_mw: Mapping[tuple[str, int | None], Floats]
    errors: tuple[ForecastError, ...]
    load_uncertainty: Uncertainty | None

    @property
    def has_frequency(self) -> bool:
        """Whether the units are in a steady state with known transition rates."""
        return all(each.outage.has_durations and not each.outage.rate_profile for each in self.units)

    def expected(self, by_year: Floats) -> Floats:
        """The mean over the weather years, which are the first axis."""
        return np.asarray(np.einsum("w,w...->...", self.weather.probabilities, by_year))

    def demand_mwh(self) -> float:
        """The expected energy demanded."""
        error = self.load_uncertainty
        bias = float(error.errors @ error.probabilities) if error else 0.0
        return float(self.expected(self.load_mw).sum()) * self.horizon.step_hours * (1 + bias)

    def highest_load_mw(self) -> Floats:
        """The load at its greatest forecast error."""
        error = self.load_uncertainty
        return self.load_mw * (1 + (error.errors.max() if error else 0.0))


def build_balance(system: System) -> Working[Balance]:
    load_mw, injection_mw = system.total_load()
    steps = system.horizon.steps
    uncertain = {technology: index for index, technology in enumerate(system.output_uncertainties)}
    alike: dict[tuple[Shape, int | None, str], list[Generator]] = defaultdict(list)
    for generator in system.generators:
        if generator.unit_mw:
            alike[
                generator.drawn_shape, uncertain.get(generator.technology), generator.modelled_profile
            ].append(generator)

    capacity_mw = np.zeros_like(load_mw)
    uncertain_mw = np.zeros((len(uncertain), *load_mw.shape))
    modelled_mw: dict[tuple[str, int | None], Floats] = {}
    distinct: dict[int, Series] = {}
    units = []
    covered = []
    in_causes = {name for cause in system.common_causes for name in cause.generators}
    for (shape, error, modelled), generators in alike.items():
        yield 0.0
        factors = shape.factors(steps)
        supply_mw = _in_service_mw(generators, steps) * factors
        if modelled:
            modelled_mw[modelled, error] = (
                modelled_mw.get((modelled, error), np.zeros_like(load_mw)) + supply_mw
            )
        else:
            capacity_mw += supply_mw
        if error is not None and not modelled:
            uncertain_mw[error] += supply_mw
        if failing := [each for each in generators if each.outage or each.name in in_causes]:
            # Equal series become one, so that units are seen as identical whatever their profiles' names.
            series = distinct.setdefault(hash(factors.tobytes()), Series(factors))
            series = series if np.array_equal(series.values, factors) else Series(factors)
            for each, group in ((one, group) for one in failing for group in one.groups):
                fields = (each.name, group.units, each.unit_mw, series, group.maintenance, error, modelled)
                units += [FailingUnits(*fields, each.outage)] if each.outage else []
                covered += [Units(*fields)] if each.name in in_causes else []
    errors = [
        ForecastError(f"technology/{technology}", uncertainty, uncertain_mw[uncertain[technology]])
        for technology, uncertainty in system.output_uncertainties.items()
    ]
    if system.load_uncertainty:
        errors.append(ForecastError("load", system.load_uncertainty, -load_mw))
    if system.load_profile:
        modelled_mw[system.load_profile, None] = -load_mw
    return Balance(
        horizon=system.horizon,
        weather=system.weather,
        load_mw=load_mw,
        capacity_mw=capacity_mw,
        injection_mw=injection_mw,
        margin_mw=capacity_mw + injection_mw - (0.0 if system.load_profile else load_mw),
        units=tuple(units),
        covered=tuple(covered),
        modelled_mw=modelled_mw,
        errors=tuple(errors),
        load_uncertainty=system.load_uncertainty,
    )


def _in_service_mw(generators: list[Generator], steps: int) -> Floats:
    total_mw = np.full(steps, sum(each.unit_mw * each.units for each in generators))
    for generator in generators:
        for group in generator.groups:
            for start, end in group.maintenance:
                total_mw[start:end] -= generator.unit_mw * len(group.units)
    return total_mw


def basic_columns(balance: Balance, most_mwh: float, most_weight: float = 1.0) -> dict[str, Column]:
    """The indices that every sampled run gives, by name."""
    demand_mwh = balance.demand_mwh()
    columns = {
        "lolp": Column(LOSS_HOURS, balance.horizon.hours * most_weight, 1 / balance.weather.mean_hours),
        "lolh": Column(LOSS_HOURS, balance.horizon.hours * most_weight),
        "eue_mwh": Column(UNSERVED_MWH, most_mwh * most_weight),
    }
    if demand_mwh > 1e-9:
        columns["normalised_eue_ppm"] = Column(UNSERVED_MWH, most_mwh * most_weight, 1e6 / demand_mwh)
    return columns
