"""Stores on one bus: they charge from any surplus and discharge only against a shortfall."""

from collections.abc import Sequence

import numpy as np

from gridrisk.arrays import Ints, Records
from gridrisk.kernels import inlined, subroutine
from gridrisk.model.system import Store

_STORE = np.dtype(
    [
        ("power_mw", np.float64),
        ("capacity_mwh", np.float64),
        ("initial_mwh", np.float64),
        ("gain_mwh_per_mw", np.float64),  # in one step of charging
        ("drain_mwh_per_mw", np.float64),  # in one step of discharging
        ("unit", np.int64),  # in the fleet; -1 if it never fails
        ("stored_mwh", np.float64),
        ("is_available", np.int64),
    ]
)


def build_stores(storage: Sequence[Store], step_hours: float, first_unit: int) -> Records:
    """The stores that can fail are the fleet's units from first_unit on."""
    units = first_unit + np.cumsum([store.outage is not None for store in storage]) - 1
    return np.array(
        [
            (
                store.power_mw,
                store.energy_mwh,
                store.energy_mwh * store.initial_fraction,
                step_hours * store.charge_efficiency,
                step_hours / store.discharge_efficiency,
                unit if store.outage else -1,
                0.0,
                1,
            )
            for store, unit in zip(storage, units, strict=True)
        ],
        _STORE,
    )


@inlined
def reset(stores: Records, order: Ints) -> None:
    for index in range(stores.size):
        stores[index]["stored_mwh"] = stores[index]["initial_mwh"]
        order[index] = index


@inlined
def are_full(stores: Records) -> bool:
    unfilled = 0
    for index in range(stores.size):
        unfilled += stores[index]["stored_mwh"] < stores[index]["capacity_mwh"]
    return unfilled == 0


@inlined
def _goes_first(stores: Records, one: int, other: int) -> bool:
    """Longer time-to-go comes first; a tie goes by the order in the system."""
    a, b = stores[one], stores[other]
    a_time = a["stored_mwh"] / (a["power_mw"] * a["drain_mwh_per_mw"])
    b_time = b["stored_mwh"] / (b["power_mw"] * b["drain_mwh_per_mw"])
    return bool(a_time > b_time or (a_time == b_time and one < other))


@subroutine
def operate(stores: Records, order: Ints, margin_mw: float) -> float:
    """Run the stores for one step, and give the margin that is left.

    The longest time-to-go discharges first, and the shortest charges first.
    """
    # Insertion sort, as the order seldom changes from one step to the next.
    for sorted_count in range(1, order.size):
        place, index = sorted_count, order[sorted_count]
        while place > 0 and _goes_first(stores, index, order[place - 1]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
    is_short = margin_mw < 0
    for rank in range(order.size):
        store = stores[order[rank if is_short else order.size - 1 - rank]]
        if not store["is_available"]:
            continue
        # Limits are met exactly: crumbs of energy would decide ties between empty stores.
        flow_mw = min(abs(margin_mw), store["power_mw"])
        if is_short:
            rate, end_mwh = -store["drain_mwh_per_mw"], 0.0
        else:
            rate, end_mwh = store["gain_mwh_per_mw"], store["capacity_mwh"]
        to_end_mw = (end_mwh - store["stored_mwh"]) / rate
        store["stored_mwh"] = end_mwh if to_end_mw <= flow_mw else store["stored_mwh"] + flow_mw * rate
        margin_mw += min(flow_mw, to_end_mw) * (1 if is_short else -1)
    return margin_mw
