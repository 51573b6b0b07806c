"""A PyPSA network's generators, and its links that burn a fuel."""

import math
import re

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.cases.readers.pypsa.rows import NetRow, varies

_WEATHER = re.compile(
    r"wind|solar|photovolt|(?<![a-z])(pv|ror|vre)(?![a-z])|run.of.(the.)?river", re.IGNORECASE
)
_SHEDDING = re.compile(
    r"shedding|load.?(shed|curtail)|lost.?load|unserved|unsupplied|unmet|not.(served|supplied)"
    r"|(?<![a-z])voll(?![a-z])",
    re.IGNORECASE,
)
_SHEDDING_CARRIERS = ("load", "ens", "shed")
_SUSPECT_COST_PER_MWH = 1000


def sheds_load(row: NetRow) -> bool:
    carrier = row.text("carrier")
    return carrier.lower() in _SHEDDING_CARRIERS or bool(_SHEDDING.search(f"{carrier} {row.name}"))


def injection(row: NetRow) -> tuple[Floats, Floats]:
    """The least and the most that a generator gives its bus."""
    low, high = row.limits()
    if not (sign := row.number("sign")):
        return np.zeros((1, 1)), np.zeros((1, 1))
    return (low * sign, high * sign) if sign > 0 else (high * sign, low * sign)


def add_generator(row: NetRow) -> None:
    # It bears only on emissions.
    row.series("efficiency", optional=True)
    add_unit(row, row.text("bus"), injection(row), row.number("sign"))


def add_unit(row: NetRow, bus: str, limits: tuple[Floats, Floats], gain: float, fuel_cost: float = 0) -> None:
    """`gain` is the MW at the bus for each unit of the row's own power."""
    net = row.net
    low, high = limits
    if not (low.any() or high.any() or (row.size() and gain)):
        return row.leave_out("they have no capacity")
    if (drawn := np.minimum(high, 0)).any():
        row.remark(True, "what these generators must draw is load")
        net.load_mw[bus] = net.load_mw[bus] - drawn
        low, high = low - drawn, high - drawn
        if not (low.any() or high.any()):
            return row.unread.clear()
    size = abs(row.size() * gain)
    if math.isinf(size):
        row.remark(True, "these have no limit, and are given twice the peak load")
        most = 2 * sum(float(np.abs(each).max()) for each in net.load_mw.values())
        low = np.maximum(low, -most)
        high = np.minimum(high, most)
        size = most
    modules = row.size() / (row.number("p_nom_mod") or math.inf)
    units = round(modules) if 1 < modules < 1e6 and math.isclose(modules, round(modules), rel_tol=1e-6) else 1
    low, high, size = low / units, high / units, max(size, float(high.max())) / units
    unit = v1.Generator(
        name=row.name,
        bus=bus,
        technology=row.text("carrier"),
        units=units if units > 1 else None,
        cost_per_mwh=(row.number("marginal_cost") + fuel_cost) / gain,
        cost_per_mw2h=row.number("marginal_cost_quadratic") / gain**2 * units,
    )
    stand_by_cost = row.number("stand_by_cost")
    if is_committable := row.number("committable"):
        unit.no_load_cost_per_hour = stand_by_cost
    else:
        row.unread -= {"start_up_cost", "shut_down_cost", "min_up_time", "min_down_time"}
    unit.capacity_mw, profile = net.scaled(high, row.name, size)
    is_held = bool((low == high).all() and high.any() and not is_committable)
    # A name says less than a carrier does: Windsor may burn gas.
    is_weather = bool(_WEATHER.search(unit.technology or (row.name if profile else "")))
    if is_held or (is_weather and size and not (low < 0).any()):
        row.remark(True, "these are farms, which a dispatch neither curtails nor counts in its cost")
        unit.profile = profile
        if not profile:
            unit.capacity_mw, unit.capacity_factor = size, unit.capacity_mw / size
    else:
        unit.capacity_profile = profile
        unit.min_mw = float(low.min()) + 0.0
        row.remark(varies(low), "the least output of these varies, and its lowest is used")
        row.remark(is_committable, "these are committable, but a dispatch has them on unless told otherwise")
        _set_ramp(unit, row, gain / units)
    row.remark(
        unit.cost_per_mwh >= _SUSPECT_COST_PER_MWH and size * units >= net.load_mw[bus].max() > 0,
        'these are dear and large enough to stand for load shedding; if so, give them the carrier "load"',
    )
    net.put("generators", unit, row)
    return None


def _set_ramp(unit: v1.Generator, row: NetRow, gain: float) -> None:
    """PyPSA's limits are from one snapshot to the next, however long that is."""
    if not row.unread & {"ramp_limit_up", "ramp_limit_down"} or (np.diff(row.net.snapshots) != 1).any():
        return
    up, down = (
        math.inf if math.isnan(limit := row.number(f"ramp_limit_{direction}", optional=True)) else limit
        for direction in ("up", "down")
    )
    row.remark(up != down, "these ramp up and down at the slower of their two rates")
    if (ramp_mw := min(up, down) * abs(row.size() * gain)) < math.inf:
        unit.ramp_mw_per_hour = ramp_mw / row.net.step_hours
        if not math.isnan(initial := row.number("p_init", optional=True)):
            unit.initial_mw = min(initial * gain, unit.capacity_mw)
