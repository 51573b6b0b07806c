"""Farms' output in MW: a random profile, times the turbines that are running."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.model.generators import Generator
from gridrisk.model.renewables import ScenarioSet
from gridrisk.model.system import System
from gridrisk.montecarlo.availability import Availability, build_availability
from gridrisk.renewables.predictors import MEMORY_HOURS
from gridrisk.renewables.sources import ScenarioSource, Sources, build_sources, models_of
from gridrisk.work import Working

_BATCH_COST = 5e7  # in rough nanoseconds
_MOST_BATCH_VALUES = 4_000_000


@dataclass(frozen=True)
class Farms:
    """For a system with one weather year."""

    sources: Sources
    profile_of: Ints  # by farm, among the sources' profiles
    turbines: Availability

    @property
    def batch_samples(self) -> int:
        values = max(1, self.turbines.capacity_mw.size, len(self.sources.profiles) * self.sources.steps)
        cost = self.sources.sample_cost + 30 * self.turbines.intervals + 5 * values
        return int(np.clip(min(_BATCH_COST / cost, _MOST_BATCH_VALUES / values), 1, 8192))

    def draw(self, first_sample: int, samples: int) -> Floats:
        """MW by sample, farm and step."""
        output = self.sources.draw(first_sample, np.zeros(samples, np.int64))[:, self.profile_of]
        return np.asarray(output * self.turbines.running_mw(first_sample, samples))

    def listed(self) -> tuple[Floats, Floats]:
        """Every outcome, as `draw` gives them, and its probability. See `can_be_listed`."""
        if not self.profile_of.size:
            return np.zeros((1, *self.turbines.capacity_mw.shape)), np.ones(1)
        [source] = self.sources.sources
        assert isinstance(source, ScenarioSource)
        outputs, probabilities = source.scenarios.outputs, source.scenarios.probabilities
        return outputs[:, self.profile_of] * self.turbines.capacity_mw, probabilities


def can_be_listed(system: System, farms: Sequence[Generator]) -> bool:
    """Whether the farms' outcomes are just the scenarios of one set."""
    models = models_of(system, [farm.modelled_profile for farm in farms])
    is_given = len(models) <= 1 and all(isinstance(model, ScenarioSet) for model in models)
    return is_given and not any(farm.outage for farm in farms)


def planned_mw(generator: Generator, steps: int) -> Floats:
    """What a generator can give with no forced outage, in the first weather year."""
    return np.asarray(generator.planned_mw(steps)[0])


def forecast_mw(farms: Sequence[Generator], mean_mw: Floats) -> Floats:
    """By farm and step: its fixed profile, or its mean output if it has none."""
    forecasts_mw = mean_mw.copy()
    for row, farm in zip(forecasts_mw, farms, strict=True):
        if farm.shape.profile:
            row[:] = planned_mw(farm, row.size)
    return forecasts_mw


def build_farms(
    system: System, farms: Sequence[Generator], seed: int, swings_beyond_hours: float = MEMORY_HOURS
) -> Working[Farms]:
    profiles = [farm.modelled_profile for farm in farms]
    sources = yield from build_sources(system, profiles, seed, swings_beyond_hours)
    profile_of = np.array(list(map(sources.profiles.index, profiles)), np.int64)
    turbines = [replace(farm, shape=replace(farm.shape, profile=None)) for farm in farms]
    return Farms(sources, profile_of, build_availability(turbines, system.horizon, seed))
