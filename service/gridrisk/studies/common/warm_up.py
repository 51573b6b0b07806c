"""Small systems, on which studies compile their kernels."""

import math
from typing import Any

from gridrisk import v1
from gridrisk.model.past_output import LEAST_PERIODS
from gridrisk.network.dc import MOST_IN_A_TABLE

OUTAGE = v1.Outage(forced_outage_rate=0.1, mttr_hours=2)


def one_sample(system: v1.System, **request: Any) -> v1.Study:
    return v1.Study(system=system, settings=v1.RunSettings(max_samples=1), **request)


def one_unit() -> v1.System:
    return v1.System(
        horizon=v1.Horizon(steps=2),
        buses=[v1.Bus(name="bus", load_mw=1)],
        generators=[v1.Generator(name="unit", bus="bus", capacity_mw=2, outage=OUTAGE)],
    )


def two_buses(steps: int | None = None, **line: Any) -> v1.System:
    return v1.System(
        horizon=v1.Horizon(steps=steps) if steps else None,
        buses=[v1.Bus(name="a"), v1.Bus(name="b", load_mw=1)],
        generators=[v1.Generator(name="unit", bus="a", capacity_mw=2)],
        branches=[v1.Branch(name="line", from_bus="a", to_bus="b", **line)],
    )


def too_large_for_a_table() -> v1.System:
    """A star of lines, whose flows need sparse factors."""
    system = one_unit()
    for name in map(str, range(math.isqrt(MOST_IN_A_TABLE) + 1)):
        system.buses.add(name=name)
        system.branches.add(name=name, from_bus="bus", to_bus=name, reactance_pu=1)
    return system


def farms_of_every_model(steps: int) -> v1.System:
    site = v1.WindSite(
        profile="arma", speed_unit=v1.SPEED_UNIT_METRES_PER_SECOND, built_in=v1.BUILT_IN_SITE_REGINA
    )
    history = v1.ForecastHistory(profile="chain", forecast_fractions=[0, 0], actual_fractions=[0, 1])
    given = v1.Scenario(series=[v1.ScenarioSeries(profile="given", output_fractions=[1] * steps)])
    return v1.System(
        buses=[v1.Bus(name="bus")],
        generators=[
            v1.Generator(name=name, bus="bus", capacity_mw=1, profile=name, outage=OUTAGE)
            for name in ("arma", "chain", "given")
        ],
        profiles=[v1.Profile(name="chain", values=[0] * steps)],
        renewable_models=[
            v1.RenewableModel(name="arma", arma=v1.ArmaWind(sites=[site])),
            v1.RenewableModel(name="chain", error_chain=v1.ForecastErrorChain(histories=[history])),
            v1.RenewableModel(name="given", scenarios=v1.ScenarioSet(scenarios=[given])),
        ],
    )


def one_sure_farm(model: str) -> v1.System:
    """One of `farms_of_every_model`, with turbines that never fail."""
    every = farms_of_every_model(1)
    return v1.System(
        buses=every.buses,
        generators=[v1.Generator(name=model, bus="bus", capacity_mw=1, profile=model)],
        profiles=[each for each in every.profiles if each.name == model],
        renewable_models=[each for each in every.renewable_models if each.name == model],
    )


def farms_with_a_long_history() -> v1.System:
    system = v1.System(buses=[v1.Bus(name="bus")])
    chain = system.renewable_models.add(name="past").error_chain
    for name in ("one", "other"):
        system.generators.add(name=name, bus="bus", capacity_mw=1, profile=name)
        chain.histories.add(profile=name, actual_fractions=[0.2, 0.4] * LEAST_PERIODS)
    return system
