"""Outage series, and the reserves that a tree's branches need (section 4)."""

from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.model.system import System
from gridrisk.montecarlo.availability import build_availability
from gridrisk.work import Working

_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Outages:
    available: list[v1.PowerSeries]  # the first draw
    lost_mw: Floats  # to forced outages, by draw and step
    largest_unit_mw: Floats  # of those in service, by step


def draw_outages(system: System, draws: int, seed: int) -> Working[Outages]:
    generators, steps = [each for each in system.generators if each.is_dispatchable], system.horizon.steps
    availability = build_availability(generators, system.horizon, seed)
    lost_mw = np.zeros((draws, steps))
    stride = max(1, int(_VALUES_AT_ONCE / (1 + availability.capacity_mw.size + availability.spells)))
    for first in range(0, draws, stride):
        yield first / draws
        running_mw = availability.running_mw(first, min(stride, draws - first))
        lost_mw[first : first + stride] = (availability.capacity_mw - running_mw).sum(axis=1)
    series = zip(generators, availability.running_mw(0, 1)[0].tolist(), strict=True)
    units = np.reshape([each.units_in_service(steps) for each in generators], (-1, steps))
    return Outages(
        available=[v1.PowerSeries(name=each.name, power_mw=power_mw) for each, power_mw in series],
        lost_mw=lost_mw,
        largest_unit_mw=(availability.capacity_mw / np.maximum(units, 1)).max(axis=0, initial=0),
    )


def replacement_mw(
    wind_errors_mw: Floats, load_errors_mw: Floats, probabilities: Floats, outages: Outages, level: float
) -> Working[Floats]:
    """Equations 10 to 12, by leaf and step: each branch's wind meets every load error and outage draw."""
    steps, covered_mw = wind_errors_mw.shape[1], []
    weights = np.repeat(probabilities, len(outages.lost_mw))
    for step in range(steps):
        yield step / steps
        shortfalls_mw = np.add.outer(load_errors_mw[:, step], outages.lost_mw[:, step]).ravel()
        covered_mw.append(np.quantile(shortfalls_mw, level, weights=weights, method="inverted_cdf"))
    return np.asarray(np.maximum(np.array(covered_mw) - wind_errors_mw, 0.0))
