"""Balances as arrays for kernels. Each balance is a node: the whole system, or one of its zones."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Keys, Records
from gridrisk.jit import inlined
from gridrisk.model.generators import Maintenance, in_service
from gridrisk.model.outages import OutageModel
from gridrisk.model.series_table import NO_SERIES, SeriesTable, factor_at
from gridrisk.montecarlo.streams import stream_keys
from gridrisk.network.copper_plate.balance import Balance, Units

_UNIT = np.dtype(
    [
        ("mw", np.float64),
        ("highest_mw", np.float64),  # over time, but before any error; 0 if it follows a renewable model
        ("series", np.int64),  # in factors
        ("service_row", np.int64),
        ("error", np.int64),  # the entry after the last forecast error stands for none
        ("profile", np.int64),  # among the random profiles; -1 for none
        ("is_steady", np.int64),  # whether it has `mw` in every step
    ]
)
_MODELLED = np.dtype([(name, np.int64) for name in ("node", "profile", "error", "series")])


class Supply(NamedTuple):
    margin_mw: Floats  # by node, weather year and step
    load_mw: Floats  # likewise
    error_supply_mw: Floats  # by node, error, weather year and step
    units: Records  # node by node: those that fail, then those that a common cause takes out
    first_unit: Ints  # by node, with an end
    modelled: Records  # what the random profiles multiply
    factors: Floats  # a SeriesTable
    in_service: Flags  # by row and step


def generator_keys(balance: Balance, seed: int) -> list[tuple[Keys, OutageModel]]:
    return [
        (stream_keys(seed, f"generator/{each.generator}", each.members), each.outage)
        for each in balance.units
    ]


def build_supply(
    balances: Iterable[Balance], nodes: int, profiles: Sequence[str] = ()
) -> tuple[Supply, list[Units]]:
    """Also the units, in order. The balances are taken one at a time, as together they can be large."""
    listed: list[Units] = []
    first_unit = [0]
    modelled = list[tuple[int, ...]]()
    for node, balance in enumerate(balances):
        if not node:
            steps = balance.horizon.steps
            errors = len(balance.errors)
            shape = balance.margin_mw.shape
            table = SeriesTable(steps)
            margin_mw = np.empty((nodes, *shape))
            load_mw = np.empty((nodes, *shape))
            error_mw = np.empty((nodes, errors, *shape))
        margin_mw[node] = balance.margin_mw
        load_mw[node] = balance.load_mw
        for index, uncertain in enumerate(balance.errors):
            error_mw[node, index] = uncertain.supply_mw
        modelled += [
            (node, profiles.index(name), errors if error is None else error, table.add(mw))
            for (name, error), mw in balance.modelled_mw.items()
        ]
        listed += (own := (*balance.units, *balance.covered))
        first_unit.append(first_unit[-1] + sum(len(each.members) for each in own))
    schedules: dict[Maintenance, int] = {}
    units = [
        (
            each.unit_mw,
            0.0 if each.modelled_profile else each.unit_mw * each.series.highest,
            NO_SERIES if each.series.is_all_ones else table.add(each.series.values),
            schedules.setdefault(each.maintenance, len(schedules)),
            errors if each.error is None else each.error,
            profiles.index(each.modelled_profile) if each.modelled_profile else -1,
            each.is_steady,
        )
        for each in listed
    ]
    supply = Supply(
        margin_mw=margin_mw,
        load_mw=load_mw,
        error_supply_mw=error_mw,
        units=np.repeat(np.array(units, _UNIT), [len(each.members) for each in listed]),
        first_unit=np.array(first_unit),
        modelled=np.array(modelled, _MODELLED),
        factors=table.values(),
        in_service=np.array([in_service(each, steps) for each in schedules], np.bool_).reshape(-1, steps),
    )
    return supply, listed


@inlined
def margin_at(supply: Supply, node: int, year: int, step: int, errors: Floats) -> float:
    """The margin with no unit out, and without the random profiles."""
    margin_mw: float = supply.margin_mw[node, year, step]
    for index in range(errors.size - 1):
        margin_mw += errors[index] * supply.error_supply_mw[node, index, year, step]
    return margin_mw


@inlined
def unit_mw_at(supply: Supply, unit: int, year: int, step: int, errors: Floats) -> float:
    """What a unit would give if it were not out, before any random profile."""
    record = supply.units[unit]
    factor = factor_at(supply.factors, record["series"], year, step)
    factor *= supply.in_service[record["service_row"], step]
    return float(record["mw"] * factor * (1 + errors[record["error"]]))
