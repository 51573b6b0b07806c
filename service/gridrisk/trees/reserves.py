"""Outage series, and the reserves that a tree's branches need (section 4)."""

from dataclasses import replace

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.convolution import exact
from gridrisk.convolution.blocks import merge_into_blocks
from gridrisk.convolution.outage_table import Rounding
from gridrisk.model.system import System
from gridrisk.montecarlo.availability import build_availability
from gridrisk.network.copper_plate.balance import build_balance
from gridrisk.trees.shape import Tree
from gridrisk.work import Working, share

# Where steps need many different outage tables, each is built on a coarse grid.
_MOST_FINE_TABLES = 8
_COARSE_POINTS = 20_000
_HALVINGS = 60  # more than a double has bits of precision


def draw_outages(system: System, seed: int) -> tuple[list[v1.PowerSeries], Floats]:
    """One draw of what each generator has available, and by step the largest unit in service."""
    generators = [each for each in system.generators if each.is_dispatchable]
    steps = system.horizon.steps
    availability = build_availability(generators, system.horizon, seed)
    series = zip(generators, availability.running_mw(0, 1)[0].tolist(), strict=True)
    units = np.reshape([each.units_in_service(steps) for each in generators], (-1, steps))
    available = [v1.PowerSeries(name=each.name, power_mw=power_mw) for each, power_mw in series]
    return available, (availability.capacity_mw / np.maximum(units, 1)).max(axis=0, initial=0)


def replacement_mw(system: System, tree: Tree, level: float) -> Working[Floats]:
    """Equations 10 to 12, by leaf and step: each branch's wind meets every load error and every outage."""
    wind_errors_mw, load_errors_mw = tree.errors_mw
    firm = tuple(each for each in system.generators if each.is_dispatchable)
    fleet = replace(system, generators=firm, output_uncertainties={})
    steps = np.arange(system.horizon.steps)
    balance = yield from share(build_balance(fleet), 0, 0)
    blocks = merge_into_blocks(balance)
    capacities_mw = [each.capacity_mw(steps) for each in blocks]
    figures = np.array([0 * steps, *capacities_mw, *(each.rate_factors(steps) for each in blocks)])
    _, firsts, table_of = np.unique(figures, axis=1, return_index=True, return_inverse=True)
    grid_mw = exact.greatest_outage_mw(fleet) / _COARSE_POINTS if firsts.size > _MOST_FINE_TABLES else None
    covered_mw = np.zeros(steps.size)
    for number, first in enumerate(firsts.tolist()):
        done = number / firsts.size
        building = exact.table_at(balance, first, grid_mw or None, Rounding.NEAREST)
        table, grid = yield from share(building, done, done)
        alike = table_of.ravel() == number
        lost_mw = grid.spacing_mw * np.arange(table.probabilities.size, dtype=np.float64)
        covered_mw[alike] = _quantile(
            lost_mw, table.probabilities, load_errors_mw[:, alike], tree.probabilities, level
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
        covered = probabilities @ below[lost_mw.searchsorted(middle_mw - errors_mw, "right")]
        is_enough = covered >= level - 1e-12
        low_mw, high_mw = np.where(is_enough, low_mw, middle_mw), np.where(is_enough, middle_mw, high_mw)
    return np.asarray(high_mw)
