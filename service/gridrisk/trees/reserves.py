"""Outage series, and the reserves that a tree's branches need (section 4)."""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.convolution import exact
from gridrisk.convolution.blocks import merge_into_blocks
from gridrisk.convolution.outage_table import Rounding
from gridrisk.model.system import System
from gridrisk.montecarlo.availability import build_availability
from gridrisk.network.copper_plate.balance import build_balance
from gridrisk.work import Working, share

_MOST_FINE_TABLES = 8
_COARSE_POINTS = 20_000
_HALVINGS = 60


@dataclass(frozen=True)
class Outages:
    available: list[v1.PowerSeries]  # one draw
    largest_unit_mw: Floats  # of those in service, by step


def draw_outages(system: System, seed: int) -> Outages:
    generators = [each for each in system.generators if each.is_dispatchable]
    steps = system.horizon.steps
    availability = build_availability(generators, system.horizon, seed)
    series = zip(generators, availability.running_mw(0, 1)[0].tolist(), strict=True)
    units = np.reshape([each.units_in_service(steps) for each in generators], (-1, steps))
    return Outages(
        available=[v1.PowerSeries(name=each.name, power_mw=power_mw) for each, power_mw in series],
        largest_unit_mw=(availability.capacity_mw / np.maximum(units, 1)).max(axis=0, initial=0),
    )


def replacement_mw(
    system: System, wind_errors_mw: Floats, load_errors_mw: Floats, probabilities: Floats, level: float
) -> Working[Floats]:
    """Equations 10 to 12, by leaf and step: each branch's wind meets every load error and every outage."""
    firm = tuple(each for each in system.generators if each.is_dispatchable)
    fleet = replace(system, generators=firm, output_uncertainties={})
    steps = np.arange(system.horizon.steps)
    balance = yield from share(build_balance(fleet), 0, 0)
    blocks = merge_into_blocks(balance)
    figures = [
        0 * steps,
        *(each.capacity_mw(steps) for each in blocks),
        *(each.rate_factors(steps) for each in blocks),
    ]
    _, firsts, table_of = np.unique(np.array(figures), axis=1, return_index=True, return_inverse=True)
    grid_mw = exact.greatest_outage_mw(fleet) / _COARSE_POINTS if firsts.size > _MOST_FINE_TABLES else None
    covered_mw = np.zeros(steps.size)
    for number, first in enumerate(firsts.tolist()):
        done = number / firsts.size
        table, grid = yield from share(
            exact.table_at(balance, first, grid_mw or None, Rounding.NEAREST), done, done
        )
        alike = table_of.ravel() == number
        lost_mw = grid.spacing_mw * np.arange(table.probabilities.size, dtype=np.float64)
        covered_mw[alike] = _quantile(
            lost_mw, table.probabilities, load_errors_mw[:, alike], probabilities, level
        )
    return np.asarray(np.maximum(covered_mw - wind_errors_mw, 0.0))


def _quantile(
    lost_mw: Floats, chances: Floats, errors_mw: Floats, probabilities: Floats, level: float
) -> Floats:
    """Of an outage plus a leaf's error, by step."""
    below = np.append(0.0, chances.cumsum())
    low_mw, high_mw = errors_mw.min(axis=0) - 1, errors_mw.max(axis=0) + lost_mw[-1]
    for _ in range(_HALVINGS):
        middle_mw = (low_mw + high_mw) / 2
        is_enough = (
            probabilities @ below[lost_mw.searchsorted(middle_mw - errors_mw, "right")] >= level - 1e-12
        )
        low_mw, high_mw = np.where(is_enough, low_mw, middle_mw), np.where(is_enough, middle_mw, high_mw)
    return np.asarray(high_mw)
