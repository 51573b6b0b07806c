"""Renewable models: random sources of profiles."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.model.horizon import Horizon
from gridrisk.model.order import name_order
from gridrisk.model.problems import Place, Range, listed, shown
from gridrisk.model.profiles import Profile
from gridrisk.model.wind_sites import ArmaWind, read_arma_wind

# Metered output can be a little over nameplate. Much more suggests MW.
OUTPUT_FRACTION = Range(0, 1.5)
_LEAST_PERIODS_TO_DEPEND = 400
_MOST_STATES = 1000
_MOST_PERIODS = 1_000_000


@dataclass(frozen=True)
class ErrorChain:
    name: str
    profiles: tuple[str, ...]
    forecasts: tuple[Profile, ...]
    errors: Floats  # by past period and profile
    last_errors: Floats
    states: int
    period_hours: float
    past_forecasts: Floats | None = None  # like the errors, if those depend on the forecast


@dataclass(frozen=True)
class ScenarioSet:
    name: str
    profiles: tuple[str, ...]
    outputs: Floats  # by scenario, profile and step
    probabilities: Floats


RenewableModel = ArmaWind | ErrorChain | ScenarioSet


def read_renewable_models(
    system: Place, profiles: Mapping[str, Profile], horizon: Horizon
) -> tuple[RenewableModel, ...]:
    system.unique_names("renewable_models", "renewable model")
    models: list[RenewableModel] = []
    supplied: set[str] = set()
    followed = {generator.profile for generator in system.message.generators}
    for place in system.each("renewable_models", "renewable model"):
        name, kind = place.message.name, place.message.WhichOneof("kind")
        if kind == "arma":
            models.append(read_arma_wind(name, place.child(kind)))
            _limit_periods(place, horizon, 1.0)
        elif kind == "error_chain":
            models.append(chain := _read_error_chain(name, place.child(kind), profiles))
            _limit_periods(place, horizon, chain.period_hours)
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
        place.error(
            "", f"it would run for {periods:.0f} periods in each sample; the limit is {_MOST_PERIODS}."
        )


def _refuse_other_uses(system: Place, supplied: set[str]) -> None:
    """They would silently get the forecast."""
    if not supplied:
        return
    uses = [(place, "profile") for place in system.each("buses", "bus")]
    uses += [(place, "capacity_profile") for place in system.each("generators", "generator")]
    for place, field in uses:
        if getattr(place.message, field) in supplied:
            place.error(
                field, f"{field} is from a renewable model, which only a generator's profile can follow."
            )


def _read_error_chain(name: str, place: Place, profiles: Mapping[str, Profile]) -> ErrorChain:
    errors_before = len(place.findings.errors)
    states = int(place.number("states", Range(1, _MOST_STATES), 41))
    period_hours = place.number("period_minutes", Range(1, 1440), 60) / 60
    if not place.message.histories:
        place.error("histories", "it has no histories.")
    names, columns, last_errors, past = [], [], [], []
    for history in place.each("histories", "forecast history of", "profile"):
        names.append(history.message.profile)
        history.reference("profile", profiles, "fixed profile to be its forecast")
        forecast, actual = (
            history.numbers(f"{kind}_fractions", OUTPUT_FRACTION) for kind in ("forecast", "actual")
        )
        periods = len(place.message.histories[0].forecast_fractions)
        if not forecast.size == actual.size == periods or periods < 2:
            text = f"it has {forecast.size} forecasts and {actual.size} actual values"
            history.error("", f"{text}; all series of a chain must be equally long, at least 2.")
            continue
        columns.append(actual - forecast)
        past.append(forecast)
        last_errors.append(history.number("last_error_fraction", Range(-1.5, 1.5), columns[-1][-1]))
    if len(place.findings.errors) > errors_before:
        return ErrorChain(name, tuple(names), (), np.zeros((0, 0)), np.zeros(0), states, period_hours)
    states = min(states * len(names), _MOST_STATES)
    if columns[0].size < 10 * states:
        place.warn(
            "states", f"{columns[0].size} periods are few for {states} states, so errors will repeat history."
        )
    forecasts = tuple(profiles[each] for each in names)
    errors = np.column_stack(columns)
    can_depend = len(errors) >= _LEAST_PERIODS_TO_DEPEND and np.ptp(past, axis=1).all()
    if place.message.depends_on_forecast and not can_depend:
        text = f"depends_on_forecast needs {_LEAST_PERIODS_TO_DEPEND} periods, and past forecasts that vary."
        place.error("depends_on_forecast", text)
    depends = can_depend and (place.message.depends_on_forecast or not place.has("depends_on_forecast"))
    past_forecasts = np.column_stack(past) if depends else None
    return ErrorChain(
        name, tuple(names), forecasts, errors, np.array(last_errors), states, period_hours, past_forecasts
    )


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
            scenario.error(
                "series", f"it must give the first scenario's profiles, once each: {listed(profiles)}."
            )
        elif all(values.size == horizon.steps for values in given.values()):
            outputs.append([given[profile] for profile in profiles])
    probabilities = place.optional_probabilities("scenarios", "scenario")
    order = name_order(each.name for each in scenarios)
    if len(outputs) == len(scenarios):
        outputs = [outputs[at] for at in order]
    return ScenarioSet(name, profiles, np.array(outputs), probabilities[order])
