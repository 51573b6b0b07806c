"""Draws the profiles that renewable models supply."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints, Keys
from gridrisk.model.histories import ErrorChain, OutputRegression
from gridrisk.model.renewables import RenewableModel, ScenarioSet
from gridrisk.model.system import System
from gridrisk.montecarlo.streams import draw_points, stream_keys
from gridrisk.renewables.arma import ArmaSource, arma_source
from gridrisk.renewables.error_chain import ChainSource, chain_source
from gridrisk.renewables.paths import PathSource, path_source
from gridrisk.renewables.predictors import MEMORY_HOURS
from gridrisk.work import Working


@dataclass(frozen=True)
class ScenarioSource:
    scenarios: ScenarioSet
    key: Keys

    def draw(self, first_sample: int, years: Ints) -> Floats:
        """Output by sample, profile and step."""
        points = draw_points(self.key, first_sample, years.size)
        chosen = np.searchsorted(np.cumsum(self.scenarios.probabilities)[:-1], points, side="right")
        return self.scenarios.outputs[chosen]


Source = ArmaSource | ChainSource | PathSource | ScenarioSource


@dataclass(frozen=True)
class Sources:
    profiles: tuple[str, ...]
    sources: tuple[Source, ...]
    steps: int
    sample_cost: float  # in rough nanoseconds

    def draw(self, first_sample: int, years: Ints) -> Floats:
        """Output fractions by sample, profile and step, for samples in these weather years."""
        parts = [source.draw(first_sample, years) for source in self.sources]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([np.zeros((years.size, 0, self.steps)), *parts], axis=1)

    def arma(self) -> list[ArmaSource]:
        return [source for source in self.sources if isinstance(source, ArmaSource)]

    def fitted_sites(self) -> list[v1.FittedSite]:
        return [site for source in self.arma() for site in source.fitted]


def models_of(system: System, profiles: Collection[str]) -> list[RenewableModel]:
    """The models that supply any of these profiles."""
    return [model for model in system.renewable_models if not set(model.profiles).isdisjoint(profiles)]


def build_sources(
    system: System, profiles: Collection[str], seed: int, swings_beyond_hours: float = MEMORY_HOURS
) -> Working[Sources]:
    """The sources of these profiles, and of any others that their models supply.

    Beyond `swings_beyond_hours`, a regression also uses the forecasts of a step's neighbours. That gives
    truer ramps, but a step's distribution then depends on the window, which a promise's may not.
    """
    models = models_of(system, profiles)
    horizon = system.horizon
    sources: list[Source] = []
    cost = 0.0
    for model in models:
        key = stream_keys(seed, f"renewables/{model.name}")
        count = len(model.profiles)
        cost += 8 * count * horizon.steps
        if isinstance(model, ScenarioSet):
            sources.append(ScenarioSource(model, key))
        elif isinstance(model, ErrorChain):
            sources.append((yield from chain_source(model, horizon, len(system.weather.names), key)))
            cost += 20 * horizon.periods_after(model.age_hours, model.period_hours)[-1]
        elif isinstance(model, OutputRegression):
            sources.append((yield from path_source(model, system, key, swings_beyond_hours)))
            cost += (40 + 10 * count) * horizon.steps
        else:
            sources.append(source := (yield from arma_source(model, horizon, key)))
            cost += count * (20 + count) * source.paths.hours[-1] + source.paths.start_factor.size
    names = tuple(profile for model in models for profile in model.profiles)
    return Sources(names, tuple(sources), horizon.steps, cost)
