"""Stores, reservoirs and demand response as arrays for the kernels.

Each has a state of charge (soc) between a floor and a top. Demand response has a top of zero, and is below it
by what it owes. A floor keeps the energy that an end level or a later release needs. Where inflow alone must
meet those, it is the same in every sample, and is worked out here. Otherwise `refills.py` finds it for each
sample.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology.draws import Roster
from gridrisk.jit import kernel
from gridrisk.model.series_table import SeriesTable, python_row
from gridrisk.model.stores import Store
from gridrisk.model.system import System

# The limits that may vary in time. POWER and CHARGE limit what it gives to the grid and takes from it. DRAW
# limits what leaves the store, and FILL what enters it, from the grid and inflow together. RELEASE must leave
# in any case. TOP and FLOOR bound the soc at the end of a step.
POWER, CHARGE, TOP, FLOOR, INFLOW, RELEASE, DRAW, FILL = range(8)
_QUANTITIES = {
    POWER: "power_mw",
    CHARGE: "charge_power_mw",
    INFLOW: "inflow_mw",
    RELEASE: "min_release_mw",
    DRAW: "max_draw_mw",
    FILL: "max_fill_mw",
}
_FIXED = np.dtype(
    [
        ("bus", np.int64),
        ("unit", np.int64),  # in the fleet; -1 if it never fails
        ("initial_mwh", np.float64),
        ("final_mwh", np.float64),
        ("gain_mwh_per_mw", np.float64),  # in one step of charging
        ("drain_mwh_per_mw", np.float64),  # in one step of discharging
        ("kept_fraction", np.float64),  # of its energy, through a step's standing loss
        ("inflow_efficiency", np.float64),
        ("max_calls", np.float64),
        ("most_call_steps", np.int64),
        ("rest_steps", np.int64),
        ("payback_steps", np.int64),  # -1 for no deadline
        ("is_called", np.bool_),  # whether it is demand response, which has the four limits above
        ("drains", np.bool_),
        ("loses_inflow", np.bool_),
        ("can_fill", np.bool_),
        ("is_refilled", np.bool_),  # whether its floor is found for each sample
        ("has_release", np.bool_),
        ("is_plain", np.bool_),  # whether only its own charging and discharging change it
        ("can_renew", np.bool_),  # whether, once full and rested, it is the same whatever came before
        ("is_restless", np.bool_),  # whether a calm step can change it even when it is full
    ],
    align=True,
)
_STATE = np.dtype(
    [
        ("soc_mwh", np.float64),
        ("opening_mwh", np.float64),  # the soc as the step began
        ("inflow_mw", np.float64),
        ("released_mw", np.float64),
        ("given_mw", np.float64),  # against the shortfall
        ("output_mw", np.float64),  # in all: released and given, less charging
        ("unpaid_mwh", np.float64),  # what demand response fails to pay back in this step
        ("refilled_mw", np.float64),  # the charging that brought it to its floor
        ("needed_mwh", np.float64),  # for its end level, while its floors are being found
        ("kept_back_mwh", np.float64),  # added to the floor, for what storing inflow loses
        *[(name, np.int64) for name in ("is_available", "next_change")],  # of its own outages
        *[(name, np.int64) for name in ("calls", "call_steps", "last_used", "owed_since")],
    ]
)
_VARYING = np.dtype([("store", np.int64), ("limit", np.int64), ("series", np.int64), ("scale", np.float64)])
# The floor at a step's end, and the charge in that step that the floor before it counts on.
_REFILL = np.dtype([("floor_mwh", np.float64), ("charge_mw", np.float64)])


class Stores(NamedTuple):
    fixed: Records
    varying: Records  # the limits that follow a series
    series: Floats  # a SeriesTable
    first_called: int  # demand response is listed last
    steps: int
    step_hours: float
    last_steps: Ints  # by weather year
    # What changes through a year.
    limits: Floats  # by store and limit
    states: Records
    order: Ints  # of discharge
    time_to_go: Floats
    refills: Records  # by step and store; empty if no store is refilled, and until it has its own state


def build_stores(roster: Roster) -> Stores:
    system = roster.system
    storage = system.working_stores
    hours = system.horizon.step_hours
    table = SeriesTable(system.horizon.steps)
    fixed = np.zeros(len(storage), _FIXED)
    limits = np.zeros((len(storage), 8))
    varying = []
    for index, (record, store) in enumerate(zip(fixed, storage, strict=True)):
        _describe(record, store, hours)
        record["unit"] = roster.add(f"store/{store.name}", store.outage) if store.outage else -1
        for limit, name in {**_QUANTITIES, FLOOR if store.calls else TOP: "energy_mwh"}.items():
            limits[index, limit] = getattr(store, name) * (-1 if limit == FLOOR else 1)
            if profile := store.profiles.get(name):
                varying.append((index, limit, table.add_profile(profile), limits[index, limit]))
        if (store.min_release_mw or store.final_mwh) and not record["is_refilled"]:
            varying.append(
                (index, FLOOR, table.add(_floors_mwh(store, float(record["kept_fraction"]), system)), 1.0)
            )
    states = np.zeros(len(storage), _STATE)
    order = np.arange(len(storage))
    return Stores(
        fixed,
        np.array(varying, _VARYING),
        table.values(),
        int(np.count_nonzero(~fixed["is_called"])),
        system.horizon.steps,
        float(hours),
        _last_steps(system),
        limits,
        states,
        order,
        np.zeros(len(storage)),
        np.zeros((0, len(storage)), _REFILL),
    )


def with_own_state(stores: Stores) -> Stores:
    steps = stores.steps if stores.fixed["is_refilled"].any() else 0
    return stores._replace(
        limits=stores.limits.copy(),
        states=stores.states.copy(),
        order=stores.order.copy(),
        time_to_go=stores.time_to_go.copy(),
        refills=np.zeros((steps, stores.fixed.size), _REFILL),
    )


def _last_steps(system: System) -> Ints:
    return np.array([each.steps - 1 for each in system.weather.calendars], np.int64)


def limits_through(stores: Stores, weather: int, steps: range) -> Floats:
    """By limit, step and store."""
    limits = np.repeat(stores.limits.T[:, np.newaxis], len(steps), axis=1)
    for store, limit, series, scale in stores.varying.tolist():
        limits[limit, :, store] = scale * stores.series[python_row(series, weather), steps.start : steps.stop]
    return limits


def _describe(record: np.void, store: Store, step_hours: float) -> None:
    record["bus"] = store.bus
    record["drains"] = store.drains
    record["loses_inflow"] = store.loses_inflow_when_out
    record["initial_mwh"] = 0.0 if store.calls else store.energy_mwh * store.initial_fraction
    record["gain_mwh_per_mw"] = step_hours * store.charge_efficiency
    record["drain_mwh_per_mw"] = step_hours / store.discharge_efficiency
    record["kept_fraction"] = (1 - store.standing_loss_per_hour) ** step_hours
    record["inflow_efficiency"] = store.inflow_efficiency
    record["payback_steps"] = -1
    record["can_fill"] = store.charge_power_mw > 0 or store.inflow_mw > 0 or bool(store.calls)
    record["final_mwh"] = store.final_mwh
    record["has_release"] = store.min_release_mw > 0
    may_lose_inflow = store.loses_inflow_when_out and store.outage is not None
    record["is_refilled"] = store.final_mwh > 0 and (store.charge_power_mw > 0 or may_lose_inflow)
    has_moving_top = "energy_mwh" in store.profiles and not store.calls
    record["is_restless"] = store.standing_loss_per_hour > 0 or store.min_release_mw > 0 or has_moving_top
    record["is_plain"] = not (
        record["is_restless"] or store.profiles or store.inflow_mw or store.final_mwh or store.calls
    )
    record["can_renew"] = not has_moving_top and not (store.calls and store.calls.most < np.inf)
    if calls := store.calls:
        record["is_called"] = True
        record["max_calls"] = calls.most
        record["most_call_steps"] = calls.most_steps
        record["rest_steps"] = calls.rest_steps
        record["payback_steps"] = -1 if calls.payback_steps is None else calls.payback_steps


def _floors_mwh(store: Store, kept_fraction: float, system: System) -> Floats:
    """By weather year and step: the least level from which inflow alone meets every later duty."""
    series = partial(store.series, years=len(system.weather.names), steps=system.horizon.steps)
    spare_mw = series("inflow_mw") - series("min_release_mw")
    kept_mw = np.where(
        spare_mw > 0, np.minimum(spare_mw, series("max_fill_mw")) * store.inflow_efficiency, spare_mw
    )
    floors_mwh = series("energy_mwh")
    _lower_to_floors(
        floors_mwh,
        kept_mw * system.horizon.step_hours,
        store.final_mwh,
        _last_steps(system),
        max(kept_fraction, 1e-300),
    )
    return floors_mwh


@kernel
def _lower_to_floors(
    tops_mwh: Floats, gains_mwh: Floats, final_mwh: float, last_steps: Ints, kept_fraction: float
) -> None:
    for year in range(len(tops_mwh)):
        needed_mwh = 0.0
        for step in range(tops_mwh.shape[1] - 1, -1, -1):
            needed_mwh = final_mwh if step == last_steps[year] else needed_mwh
            tops_mwh[year, step] = min(tops_mwh[year, step], needed_mwh)
            needed_mwh = max(0.0, tops_mwh[year, step] - gains_mwh[year, step]) / kept_fraction
