"""The system as one bus: a margin in each step, and what can eat into it."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.model.generators import FLAT, Shape
from gridrisk.model.horizon import Horizon
from gridrisk.model.outages import OutageModel
from gridrisk.model.profiles import Weather
from gridrisk.model.system import System
from gridrisk.model.uncertainty import Uncertainty


@dataclass(frozen=True)
class FailingUnits:
    """Identical units of one generator, each of unit_mw times a series."""

    generator: str
    members: range
    unit_mw: float
    series: int  # index into Balance.series
    outage: OutageModel
    error: int | None  # index into Balance.errors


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
    margin_mw: Floats  # with no forced outage and no forecast error
    units: tuple[FailingUnits, ...]
    series: tuple[Floats, ...]  # distinct, with one row if all years are alike; the first is flat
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


def build_balance(system: System) -> Balance:
    load_mw, injection_mw = system.total_load()
    uncertain = {technology: index for index, technology in enumerate(system.output_uncertainties)}
    catalogue = _SeriesCatalogue(system.horizon.steps)
    totals: dict[tuple[Shape, int | None], float] = defaultdict(float)
    units = []
    for generator in system.generators:
        error = uncertain.get(generator.technology)
        for group in generator.groups:
            totals[group.shape, error] += generator.unit_mw * len(group.units)
            if generator.outage and generator.unit_mw:
                series = catalogue.index(group.shape)
                units.append(
                    FailingUnits(
                        generator.name,
                        group.units,
                        generator.unit_mw,
                        series,
                        generator.outage,
                        error,
                    )
                )

    capacity_mw = np.zeros_like(load_mw)
    uncertain_mw = np.zeros((len(uncertain), *load_mw.shape))
    for (shape, error), total_mw in totals.items():
        supply_mw = total_mw * shape.factors(system.horizon.steps)
        capacity_mw += supply_mw
        if error is not None:
            uncertain_mw[error] += supply_mw
    errors = [
        ForecastError(f"technology/{technology}", uncertainty, uncertain_mw[uncertain[technology]])
        for technology, uncertainty in system.output_uncertainties.items()
    ]
    if system.load_uncertainty:
        errors.append(ForecastError("load", system.load_uncertainty, -load_mw))
    return Balance(
        horizon=system.horizon,
        weather=system.weather,
        load_mw=load_mw,
        capacity_mw=capacity_mw,
        margin_mw=capacity_mw + injection_mw - load_mw,
        units=tuple(units),
        series=tuple(catalogue.series),
        errors=tuple(errors),
        load_uncertainty=system.load_uncertainty,
    )


class _SeriesCatalogue:
    """Numbers series by content, so that units are seen as identical whatever their profiles' names."""

    def __init__(self, steps: int) -> None:
        self.series: list[Floats] = []
        self._steps = steps
        self._by_shape: dict[Shape, int] = {}
        self._by_hash: dict[int, int] = {}
        self.index(FLAT)

    def index(self, shape: Shape) -> int:
        if shape not in self._by_shape:
            factors = shape.factors(self._steps)
            twin = self._by_hash.setdefault(hash(factors.tobytes()), len(self.series))
            if twin == len(self.series) or not np.array_equal(self.series[twin], factors):
                twin = len(self.series)
                self.series.append(factors)
            self._by_shape[shape] = twin
        return self._by_shape[shape]
