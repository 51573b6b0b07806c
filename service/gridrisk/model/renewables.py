"""Renewable models: random sources of profiles."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.model.histories import OUTPUT_FRACTION, ErrorChain, OutputRegression, read_histories
from gridrisk.model.horizon import Horizon
from gridrisk.model.order import name_order
from gridrisk.model.problems import Place, listed, shown
from gridrisk.model.profiles import Profile
from gridrisk.model.wind_sites import ArmaWind, read_arma_wind

_MOST_PERIODS = 1_000_000


@dataclass(frozen=True)
class ScenarioSet:
    name: str
    profiles: tuple[str, ...]
    outputs: Floats  # by scenario, profile and step
    probabilities: Floats


RenewableModel = ArmaWind | ErrorChain | OutputRegression | ScenarioSet


def read_renewable_models(
    system: Place, profiles: Mapping[str, Profile], horizon: Horizon
) -> tuple[RenewableModel, ...]:
    system.unique_names("renewable_models", "renewable model")
    models: list[RenewableModel] = []
    supplied: set[str] = set()
    followed = {generator.profile: generator.name for generator in system.message.generators}
    for place in system.each("renewable_models", "renewable model"):
        name = place.message.name
        kind = place.message.WhichOneof("kind")
        if kind == "arma":
            models.append(read_arma_wind(name, place.child(kind), horizon))
            _limit_periods(place, horizon, 1.0)
        elif kind == "error_chain":
            models.append(learned := read_histories(name, place.child(kind), profiles, horizon, followed))
            _limit_periods(place, horizon, learned.period_hours)
        elif kind == "scenarios":
            models.append(_read_scenario_set(name, place.child(kind), horizon))
        else:
            place.error("", "it has no kind; set its arma, error_chain or scenarios.")
            continue
        for profile in models[-1].profiles:
            if not profile:
                place.error("", "one of its profiles has no name.")
            elif profile in supplied:
                place.error("", f'profile "{shown(profile)}" is supplied twice.')
            elif profile not in followed:
                place.warn("", f'no generator follows its profile "{shown(profile)}".')
            supplied.add(profile)
    _refuse_other_uses(system, supplied - {""})
    return tuple(models)


def _limit_periods(place: Place, horizon: Horizon, period_hours: float) -> None:
    if (periods := (horizon.first_lead_hours + horizon.hours) / period_hours) > _MOST_PERIODS:
        text = f"it would run for {periods:.0f} periods in each sample; the limit is {_MOST_PERIODS}."
        place.error("", text)


def _refuse_other_uses(system: Place, supplied: set[str]) -> None:
    """They would silently get the forecast."""
    if not supplied:
        return
    uses = [(place, "profile") for place in system.each("buses", "bus")]
    uses += [(place, "capacity_profile") for place in system.each("generators", "generator")]
    for place, field in uses:
        if getattr(place.message, field) in supplied:
            text = f"{field} is from a renewable model, which only a generator's profile can follow."
            place.error(field, text)


def _read_scenario_set(name: str, place: Place, horizon: Horizon) -> ScenarioSet:
    scenarios = place.message.scenarios
    if not scenarios or not scenarios[0].series:
        place.error("scenarios", "it has no scenarios, or they have no series.")
        return ScenarioSet(name, (), np.zeros((0, 0, 0)), np.zeros(0))
    profiles = tuple(series.profile for series in scenarios[0].series)
    outputs = []
    for scenario in place.each("scenarios", "scenario"):
        given = {}
        for series in scenario.each("series"):
            given[series.message.profile] = values = series.numbers("output_fractions", OUTPUT_FRACTION)
            if values.size != horizon.steps:
                text = f'"{shown(series.message.profile)}" has {values.size} values'
                series.error("output_fractions", f"{text}, but the horizon has {horizon.steps} steps.")
        if sorted(series.profile for series in scenario.message.series) != sorted(profiles):
            text = f"it must give the first scenario's profiles, once each: {listed(profiles)}."
            scenario.error("series", text)
        elif all(values.size == horizon.steps for values in given.values()):
            outputs.append([given[profile] for profile in profiles])
    probabilities = place.optional_probabilities("scenarios", "scenario")
    order = name_order(each.name for each in scenarios)
    if len(outputs) == len(scenarios):
        outputs = [outputs[at] for at in order]
    return ScenarioSet(name, profiles, np.array(outputs), probabilities[order])
