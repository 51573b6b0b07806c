"""A PyPSA network's storage units and stores."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.cases.readers.pypsa.rows import NetRow, varies
from gridrisk_client.errors import InputError

_UNLIMITED = 1e9


@dataclass
class Converter:
    """What charges a store, or discharges it: the limit at the grid, and the share that arrives."""

    limit_mw: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    efficiency: float = 1.0


class Levels(NamedTuple):
    """NaN where one is left open."""

    start_mwh: float
    end_mwh: float
    is_cyclic: bool


def add_storage_unit(row: NetRow) -> None:
    if not row.size():
        return row.leave_out("they have no capacity")
    charging = Converter(np.maximum(0, -row.share("p_min_pu")), row.number("efficiency_store"))
    discharging = Converter(np.maximum(0, row.share("p_max_pu")), row.number("efficiency_dispatch"))
    hours = row.number("max_hours", optional=True)
    energy_mwh = np.full((1, 1), hours and hours * row.size())
    levels = _levels(row, "state_of_charge", "cyclic_state_of_charge")
    return _add(row, row.text("bus"), charging, discharging, energy_mwh, levels, row.series("inflow"))


def add_store(
    row: NetRow,
    bus: str,
    converters: tuple[Converter, Converter] | None = None,
    inflow_mw: Floats | None = None,
) -> None:
    """Without links, nothing but its energy limits its power."""
    if not row.size():
        return row.leave_out("they have no capacity")
    floor = np.maximum(row.share("e_min_pu"), -_UNLIMITED)
    is_varied = floor.shape[1] > 1 and varies(floor[:, :-1])
    row.remark(is_varied, "the e_min_pu of these varies, and its lowest is used until the last snapshot")
    energy_mwh = np.maximum(0, row.share("e_max_pu") - floor.min())
    start_mwh, end_mwh, is_cyclic = _levels(row, "e", "e_cyclic")
    free = Converter(np.full((1, 1), energy_mwh.max() / row.net.step_hours))
    levels = Levels(start_mwh - floor.min(), np.fmax(end_mwh, floor[:, -1].max()) - floor.min(), is_cyclic)
    return _add(row, bus, *(converters or (free, free)), energy_mwh, levels, inflow_mw)


def _levels(row: NetRow, level: str, cyclic: str) -> Levels:
    start_mwh, is_cyclic = _start(row, level, cyclic)
    held_mwh = row.series(f"{level}_set", optional=True)
    is_held_sooner = np.isfinite(held_mwh[:, :-1]).any()
    row.remark(is_held_sooner, f"the {level}_set of these holds only in the last snapshot")
    return Levels(start_mwh, float(np.fmax.reduce(held_mwh[:, -1])), is_cyclic)


def _start(row: NetRow, level: str, cyclic: str) -> tuple[float, bool]:
    """What it holds at the start, or NaN if that is left open; and whether it must end with as much."""
    initial = row.number(f"{level}_initial")
    per_period = row.number(f"{cyclic}_per_period")
    has_periods = len(row.net.source.periods) > 0
    is_fresh = row.number(f"{level}_initial_per_period") and has_periods
    if not ((row.number(cyclic) and not is_fresh) or (per_period and has_periods)):
        row.remark(
            row.net.snapshots[0] and not is_fresh,
            "these start at their initial level, and not where the period before left them",
        )
        return initial, False
    last = float(row.series(level, optional=True)[:, -1].mean()) if row.net.is_solved else math.nan
    meaning = "half full" if math.isnan(last) else "at their optimised level"
    row.remark(True, f"these are cyclic, and start {meaning}")
    return last, True


def _add(
    row: NetRow,
    bus: str,
    charging: Converter,
    discharging: Converter,
    energy_mwh: Floats,
    levels: Levels,
    inflow_mw: Floats | None,
) -> None:
    if discharging.efficiency <= 0:
        return row.leave_out("they deliver nothing")
    if charging.efficiency <= 0:
        charging = Converter()
    if not charging.limit_mw.any():
        charging = Converter(efficiency=min(1, 1 / discharging.efficiency))
    if (round_trip := charging.efficiency * discharging.efficiency) > 1 + 1e-9:
        raise InputError(f"{row.place}: it gives back {round_trip:g} times what it takes; the most is 1.")
    energy_mwh = np.minimum(energy_mwh, _UNLIMITED)
    held_mwh, end_mwh, is_cyclic = levels
    full_mwh = float(energy_mwh.max())
    fraction = 0.5 if math.isnan(held_mwh) else held_mwh / full_mwh if full_mwh else 0
    row.remark(not -1e-6 < fraction < 1 + 1e-6, "these would start beyond their limits, so start at them")
    fraction = min(1, max(0, fraction))
    end_fraction = min(1, end_mwh / full_mwh) if full_mwh and end_mwh > 0 else 0
    # A cyclic store starts with all that it must end with.
    fraction = max(fraction, end_fraction * is_cyclic)
    fields: dict[str, Any] = {
        "name": row.name,
        "bus": bus,
        # Solving gives a store without a carrier that of its bus.
        "technology": "" if (carrier := row.text("carrier")) in ("AC", "DC") else carrier,
        "initial_fraction": fraction,
        "final_fraction": fraction if is_cyclic else end_fraction,
        "standing_loss_per_hour": row.number("standing_loss"),
    }
    series = {"power_mw": discharging.limit_mw, "charge_power_mw": charging.limit_mw}
    is_reservoir = inflow_mw is not None and bool(inflow_mw.any())
    if is_reservoir or max(charging.efficiency, discharging.efficiency) > 1:
        # Counted as the energy that it would deliver.
        series["energy_mwh"] = energy_mwh * discharging.efficiency
        fields["charge_efficiency"] = min(1, round_trip)
    else:
        series["energy_mwh"] = energy_mwh
        fields |= {"charge_efficiency": charging.efficiency, "discharge_efficiency": discharging.efficiency}
    if inflow_mw is not None and is_reservoir:
        row.remark((inflow_mw < 0).any(), "the inflow of these is taken as 0 where it is negative")
        series["inflow_mw"] = np.maximum(inflow_mw, 0) * discharging.efficiency
    for name, values in series.items():
        quantity = name.rpartition("_")[0]
        fields[name], fields[f"{quantity}_profile"] = row.net.scaled(
            np.minimum(values, _UNLIMITED), f"{quantity.replace('_', ' ')} of {row.name}"
        )
    table, kind = ("reservoirs", v1.Reservoir) if is_reservoir else ("storage", v1.Store)
    row.net.put(table, kind(**fields), row)
    return None
