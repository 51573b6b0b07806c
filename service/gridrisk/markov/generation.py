"""The exact risk of generation alone, over the scenarios and over the series that they stand for."""

from dataclasses import replace

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.convolution import chronological
from gridrisk.convolution.exact import energy_totals
from gridrisk.convolution.outage_table import Rounding
from gridrisk.markov.inputs import LOAD
from gridrisk.markov.states import States
from gridrisk.model.generators import Shape, UnitGroup
from gridrisk.model.horizon import Horizon
from gridrisk.model.outages import OutageModel
from gridrisk.model.profiles import Profile
from gridrisk.model.system import System
from gridrisk.model.weather import Weather
from gridrisk.network.copper_plate.balance import build_balance
from gridrisk.work import Working, share

_VALUES_AT_ONCE = 4_000_000


def generation_risk(system: System, states: States) -> Working[v1.GenerationRisk]:
    generators = tuple(replace(each, modelled_profile="") for each in system.generators)
    system = replace(system, generators=generators, output_uncertainties={})
    in_order = by_scenario = (yield from share(_risk(system), 0, 0.5)).mean(axis=1)
    if states.own_chains:
        scenarios, probabilities = states.scenarios()
        by_scenario = np.zeros(2)
        stride = 1 + _VALUES_AT_ONCE // (20 + states.factors.shape[1])
        for first in range(0, probabilities.size, stride):
            part = slice(first, first + stride)
            risk = yield from share(_risk(_as_steps(system, states, scenarios[part])), 0.5, 1)
            by_scenario += risk @ probabilities[part]

    def indices(means: Floats) -> v1.Indices:
        lolh, eue_mwh = means * system.horizon.hours
        totals = energy_totals(lolh, eue_mwh, system.horizon.hours, 0)
        return v1.Indices(**{name: v1.Estimate(value=value) for name, value in totals.items()})

    return v1.GenerationRisk(scenarios=indices(by_scenario), chronological=indices(in_order))


def _risk(system: System) -> Working[Floats]:
    """By (chance of loss, expected shortfall) and step."""
    balance = yield from build_balance(system)
    risk = yield from chronological.rough_risk(balance, Rounding.NEAREST)
    return np.array([balance.expected(risk.probability), balance.expected(risk.shortfall_mw)])


def _as_steps(system: System, states: States, scenarios: Ints) -> System:
    """A system whose steps are the scenarios."""
    profiles: dict[int, Profile] = {}

    def profile(series: int, column: int) -> Profile:
        if column not in profiles:
            values = states.factors[scenarios[:, series], column]
            profiles[column] = Profile.of("", values.round(12)[np.newaxis])
        return profiles[column]

    buses = zip(system.buses, states.bus_columns.tolist(), strict=True)
    generators = (
        replace(
            each.generator,
            shape=Shape(profile(each.series, each.column)),
            groups=(UnitGroup(each.group.units, ()),),
            outage=each.generator.outage and _at_its_mean_rate(each.generator.outage, system.weather),
        )
        for each in states.plants
    )
    horizon = Horizon(len(scenarios), system.horizon.step_minutes)
    return replace(
        system,
        horizon=horizon,
        weather=Weather(("",), np.ones(1), (horizon,)),
        buses=tuple(replace(bus, profile=profile(LOAD, column)) for bus, column in buses),
        generators=tuple(generators),
    )


def _at_its_mean_rate(outage: OutageModel, weather: Weather) -> OutageModel:
    if not outage.rate_profile:
        return outage
    first, *others = outage.states
    factor = weather.probabilities @ np.resize(outage.rate_profile.values.mean(axis=1), len(weather.names))
    first = replace(first, probability=first.probability * float(factor))
    return replace(outage, states=(first, *others), rate_profile=None)
