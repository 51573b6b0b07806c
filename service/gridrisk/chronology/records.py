"""The arrays that recorders fill: a log of losses, an adjoint record and a trace."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.jit import inlined, plain

# A sample is numbered as in Year.recorded_as.
_LOSS = np.dtype([("sample", np.int32), ("step", np.int32), ("mw", np.float64)])
_BUS_LOSS = np.dtype([("loss", np.int32), ("bus", np.int32), ("mw", np.float64)])
_STORE_STEP = np.dtype(
    [(name, np.float64) for name in ("soc_mwh", "output_mw", "released_mw", "calls", "is_available")]
    + [("floor_mwh", np.float64)]  # of a store that is refilled
)
# A loss's cuts come after one that holds what each bus shed.
_ADJOINT_STEP = np.dtype(
    [(name, np.int64) for name in ("sample", "step", "window", "first_cut", "end_cut")]
    + [("lost_mw", np.float64)]
)
# The window of the steps through which refills were planned. They come before the year's own, last step
# first.
PLANNING = -1
# What a store did in a step, and which of its limits held it.
_MOVE = np.dtype(
    [
        (name, np.float64)
        for name in (
            "kept",
            "released_mw",
            "offer_mw",
            "given_mw",
            "refilled_mw",
            "taken_mw",  # after that
            "unpaid_mwh",
            "cost_mwh_per_mw",
            "held_mwh_per_mw",  # above the floor, for each MW that it can offer
            "room_marginal",  # scratch for `marginal_eue`
        )
    ]
    + [("store", np.int32), ("cut", np.int32)]
    + [(name, np.bool_) for name in ("is_overdrawn", "is_drained", "is_emptied", "ends_full", "is_settled")]
    + [("has_floor", np.bool_)],  # one that was planned
    align=True,
)
# A log's arrays are its first fields. Its counts are by one of these, and by array. The last row of an array
# is scratch, and takes whatever has no room.
USED, IN_WHOLE_YEARS, _ROOM = range(3)
LOSSES, _BUS_LOSSES = range(2)
STEPS, MOVES, CUTS = range(3)
_FIRST_ROOM = 100_000  # a few megabytes, which hold many years


class Outcome(NamedTuple):
    """Of one step."""

    step: int
    bare_shortfall_mw: float  # with no store
    lost_mw: float
    used_stores: bool


class LossLog(NamedTuple):
    """In the order of sample and step."""

    losses: Records
    bus_losses: Records
    counts: Ints
    is_by_bus: bool  # whether a network's losses are split among its buses


class AdjointRecord(NamedTuple):
    """What is needed to go back through the steps that lead to a loss."""

    steps: Records
    moves: Records  # by step and rank of discharge; the last row is by store, of the step in hand
    cuts: Floats  # the change in a shortfall, or a store's output, for a MW less at each node and on each row
    counts: Ints
    by_region: bool  # see NetworkModel.price_loss


Log = TypeVar("Log", LossLog, AdjointRecord)


def _new_counts(*rooms: int) -> Ints:
    counts = np.zeros((3, len(rooms)), np.int64)
    counts[_ROOM] = rooms
    return counts


def new_loss_log(*, is_by_bus: bool = True) -> LossLog:
    rows = _FIRST_ROOM + 1
    counts = _new_counts(_FIRST_ROOM, _FIRST_ROOM)
    return LossLog(np.empty(rows, _LOSS), np.empty(rows, _BUS_LOSS), counts, is_by_bus)


def new_adjoint_record(cut_size: int, stores: int, *, by_region: bool) -> AdjointRecord:
    steps = _FIRST_ROOM // (1 + stores)
    cuts = 8 * _FIRST_ROOM // (1 + cut_size)
    return AdjointRecord(
        np.zeros(steps + 1, _ADJOINT_STEP),
        np.empty((steps + 1, stores), _MOVE),
        np.empty((cuts + 1, cut_size)),
        _new_counts(steps, steps, cuts),
        by_region,
    )


NO_ADJOINT = AdjointRecord(
    np.zeros(0, _ADJOINT_STEP), np.zeros((0, 0), _MOVE), np.zeros((0, 0)), _new_counts(), False
)


def whole_years(log: Log) -> Log:
    for name, count in zip(log._fields, log.counts[IN_WHOLE_YEARS], strict=False):
        log = log._replace(**{name: getattr(log, name)[:count]})
    return log


def emptied(log: Log) -> Log:
    """The same arrays, or longer ones if a year did not fit."""
    needs = log.counts[USED] - log.counts[IN_WHOLE_YEARS]
    rooms = np.maximum(log.counts[_ROOM], needs + needs // 4)
    for name, room in zip(log._fields, rooms, strict=False):
        array: Any = getattr(log, name)
        if room >= len(array):
            array = np.zeros((room + 1, *array.shape[1:]), array.dtype)
        log = log._replace(**{name: array})
    return log._replace(counts=_new_counts(*rooms))


class Trace(NamedTuple):
    """By step, from first_step on. With no steps, nothing is traced."""

    first_step: int
    load_mw: Floats  # by node
    available_mw: Floats
    flows_mw: Floats  # by row
    limits_mw: Floats  # by (least, most) and row; NaN for a branch that is out
    stores: Records  # at the step's end
    bare_shortfall_mw: Floats  # with no store


def new_trace(steps: range, nodes: int, rows: int, stores: int) -> Trace:
    count = len(steps)
    return Trace(
        steps.start,
        np.zeros((count, nodes)),
        np.zeros((count, nodes)),
        np.zeros((count, rows)),
        np.zeros((count, 2, rows)),
        np.zeros((count, stores), _STORE_STEP),
        np.zeros(count),
    )


NO_TRACE = new_trace(range(0), 0, 0, 0)


@inlined
def next_row(counts: Ints, array: int) -> int:
    counts[USED, array] += 1
    return int(min(counts[USED, array] - 1, counts[_ROOM, array]))


@inlined
def is_full(counts: Ints) -> bool:
    lacking = 0
    for array in range(counts.shape[1]):
        lacking += counts[USED, array] > counts[_ROOM, array]
    return lacking > 0


@inlined
def keep_year(counts: Ints) -> None:
    for array in range(counts.shape[1]):
        counts[IN_WHOLE_YEARS, array] = counts[USED, array]


@inlined
def log_loss(log: LossLog, sample: int, step: int, mw: float) -> None:
    loss = log.losses[next_row(log.counts, plain(LOSSES))]
    loss["sample"] = sample
    loss["step"] = step
    loss["mw"] = mw


@inlined
def log_bus_loss(log: LossLog, bus: int, mw: float) -> None:
    """As a part of the loss logged last."""
    loss = log.bus_losses[next_row(log.counts, plain(_BUS_LOSSES))]
    loss["loss"] = log.counts[USED, LOSSES] - 1
    loss["bus"] = bus
    loss["mw"] = mw


@inlined
def new_cut(record: AdjointRecord) -> int:
    """Gives its row, which is all zero."""
    row = next_row(record.counts, plain(CUTS))
    for index in range(record.cuts.shape[1]):
        record.cuts[row, index] = 0.0
    return row
