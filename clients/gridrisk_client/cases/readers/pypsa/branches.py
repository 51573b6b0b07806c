"""A PyPSA network's lines, transformers and links between electric buses."""

import math
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.cases.readers.pypsa.rows import NetRow, Network, varies
from gridrisk_client.errors import InputError

_BASE_MVA = 100
_MOST_CIRCUITS = 1000
# Stands for a reactance of zero, as a share of the least other one.
_SHORT = 1e-4


def add_passive_branches(net: Network) -> None:
    types = {table: _types(net, f"{table[:-1]}_types") for table in ("lines", "transformers")}
    added = []
    for table, describe in (("lines", _line), ("transformers", _transformer)):
        for row in net.rows[table]:
            if (kind := row.text("type")) and kind not in types[table]:
                raise InputError(f'{row.place}: its type "{kind}" is not among the {table[:-1]}_types.')
            if not 0 <= (parallel := row.number("num_parallel")) <= _MOST_CIRCUITS:
                raise InputError(
                    f"{row.place}: num_parallel is {parallel:g}; it must be from 0 to {_MOST_CIRCUITS}."
                )
            if row.text("bus0") == row.text("bus1"):
                row.leave_out("both their ends are at one bus")
            elif kind and not parallel:
                row.leave_out("they have no circuit")
            else:
                added += _add_circuits(row, *describe(row, types[table].get(kind), parallel), parallel)
    least = min((abs(each.reactance_pu) for each in added if each.reactance_pu), default=0)
    for branch in (each for each in added if not each.reactance_pu):
        if least:
            branch.reactance_pu = least * _SHORT
        else:
            branch.ClearField("reactance_pu")
        meaning = "a very small one" if least else "a flow that can be chosen"
        net.remark(True, f"these have no reactance, and so are given {meaning}", branch.name)


def _types(net: Network, table: str) -> dict[str, dict[str, Any]]:
    static = net.source.components[table].static
    return dict(zip(static.index.get_level_values(-1), static.to_dict("records"), strict=True))


def _line(row: NetRow, kind: dict[str, Any] | None, parallel: float) -> tuple[v1.Branch, float]:
    """All its circuits as one, and their nominal power."""
    r, x, b = (row.number(field) for field in "rxb")
    if kind:
        length = row.number("length")
        r, x = (kind[f"{field}_per_length"] * length / parallel for field in "rx")
        b = 2e-9 * math.pi * kind["f_nom"] * kind["c_per_length"] * length * parallel
    bus = row.net.buses[row.text("bus0")]
    if (kilovolts := bus.number("v_nom")) <= 0:
        raise InputError(f"{bus.place}: v_nom is {kilovolts:g}; it must be above 0.")
    # Direct current divides by resistance as alternating current does by reactance.
    if bus.text("carrier") == "DC":
        r, x, b = 0, r, 0
    ohms = kilovolts**2 / _BASE_MVA
    return v1.Branch(resistance_pu=r / ohms, reactance_pu=x / ohms, charging_pu=b * ohms), row.size()


def _transformer(row: NetRow, kind: dict[str, Any] | None, parallel: float) -> tuple[v1.Branch, float]:
    r, x, b, tap, shift = (row.number(field) for field in ("r", "x", "b", "tap_ratio", "phase_shift"))
    own_mva = row.number("s_nom")
    size = row.size()
    side = row.number("tap_side")
    if kind:
        own_mva = kind["s_nom"]
        shift = kind["phase_shift"]
        side = kind["tap_side"]
        b = 0
        size = size if row.is_extendable else own_mva
        r = kind["vscr"] / 100 / parallel
        x = math.sqrt(kind["vsc"] ** 2 - kind["vscr"] ** 2) / 100 / parallel
        tap = 1 + (row.number("tap_position") - kind["tap_neutral"]) * kind["tap_step"] / 100
        row.unread.discard("g")
        row.remark(parallel > 1, "as in PyPSA, these parallel transformers share the rating of one")
    if own_mva <= 0:
        raise InputError(f"{row.place}: s_nom is {own_mva:g}; it must be above 0, as it is the base of x.")
    row.remark(side and tap != 1, "these have their tap moved to bus0, which changes only AC flows")
    scale = _BASE_MVA / own_mva
    return v1.Branch(
        resistance_pu=r * scale,
        reactance_pu=x * scale,
        charging_pu=b / scale,
        tap_ratio=None if tap == 1 else tap,
        phase_shift_degrees=shift,
    ), size


def _add_circuits(row: NetRow, branch: v1.Branch, size: float, parallel: float) -> list[v1.Branch]:
    count = max(1, int(parallel + 0.5))
    row.remark(
        parallel > 1 and not math.isclose(parallel, count),
        "these have num_parallel rounded to whole circuits, with the same total impedance and rating",
    )
    row.remark(not size, "these have an s_nom of 0, so may carry nothing")
    branch.from_bus, branch.to_bus = row.text("bus0"), row.text("bus1")
    branch.resistance_pu *= count
    branch.reactance_pu *= count
    branch.charging_pu /= count
    factors = row.series("s_max_pu")
    if size < math.inf:
        branch.rating_mw, branch.rating_profile = row.net.scaled(
            size / count * factors, f"rating of {row.name}", size / count
        )
    circuits = []
    for number in range(1, count + 1):
        branch.name = f"{row.name} circuit {number}" if count > 1 else row.name
        circuits.append(row.net.put("branches", branch, row))
    return circuits


def add_link(row: NetRow) -> None:
    one, other = row.text("bus0"), row.text("bus1")
    if one == other:
        return row.leave_out("both their ends are at one bus")
    low, high = row.limits()
    if (high <= 0).all() and (high < 0).any():
        one, other, low, high = other, one, -high, -low
    if (high < 0).any() or ((low > 0).any() and (low < 0).any()):
        row.remark(True, "these links must carry power one way and then the other, but may carry less")
        low, high = np.minimum(low, 0), np.maximum(high, 0)
    efficiency = row.number("efficiency")
    if efficiency <= 0:
        return row.leave_out("they deliver nothing to bus1")
    row.remark(efficiency > 1, "these links have an efficiency above 1, which is taken as 1")
    row.remark(len(row.buses()) > 2, "the ports of these links beyond bus1 are left out")
    row.unread -= {f"efficiency{field[3:]}" for field in row.buses()}
    link = v1.Branch(name=row.name, from_bus=one, to_bus=other, loss_fraction=max(0, 1 - efficiency))
    _set_ratings(link, row, low, high)
    row.net.put("branches", link, row)
    return None


def _set_ratings(link: v1.Branch, row: NetRow, low: Floats, high: Floats) -> None:
    net = row.net
    if np.isinf(high).all() and np.isinf(low).all():
        return
    # One direction cannot be unlimited while the other is not, nor in some steps only.
    low, high = np.maximum(low, -1e9), np.minimum(high, 1e9)
    link.rating_mw, link.rating_profile = net.scaled(high, f"rating of {row.name}")
    if not varies(low) and not varies(high):
        link.reverse_rating_mw = 0.0 - low.flat[0]
    elif low.any():
        # On the rating's own scale, rounding cannot put a least flow above it.
        link.reverse_rating_mw = -link.rating_mw if (low > 0).any() else -low.min()
        link.reverse_rating_profile = net.profile(
            -low / link.reverse_rating_mw, f"reverse rating of {row.name}"
        )
    else:
        link.reverse_rating_mw = 0
