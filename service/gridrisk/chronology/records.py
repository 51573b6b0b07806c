"""What simulated years leave behind: a log of their losses and, if wanted, a tape or a trace."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.kernels import inlined

LOSS = np.dtype([("sample", np.int32), ("step", np.int32), ("mw", np.float64)])  # by its place in the batch
BUS_LOSS = np.dtype([("loss", np.int32), ("bus", np.int32), ("mw", np.float64)])
STORE_STEP = np.dtype(
    [(name, np.float64) for name in ("soc_mwh", "output_mw", "released_mw", "calls", "is_available")]
    + [("floor_mwh", np.float64)]  # of a store that is refilled
)


# A step on the tape. A loss's cuts come after one that holds what each bus shed. The steps through which
# refills were planned come before the year's own, last step first.
MOMENT = np.dtype(
    [(name, np.int64) for name in ("sample", "step", "is_first", "is_planning", "first_cut", "end_cut")]
    + [("lost_mw", np.float64)]
)
# What a store did in a moment, and which of its limits held it. See `adjoint`.
MOVE = np.dtype(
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
            "room_marginal",  # scratch for `marginals`
        )
    ]
    + [("store", np.int32), ("cut", np.int32)]
    + [(name, np.bool_) for name in ("is_overdrawn", "is_drained", "is_emptied", "ends_full", "is_settled")]
    + [("has_floor", np.bool_)],  # one that was planned
    align=True,
)
LOSSES, BUS_LOSSES, MOMENTS, CUTS = range(4)
_ROOM = 100_000


class Log(NamedTuple):
    """In the order of sample and step. What has no room is counted all the same."""

    losses: Records
    bus_losses: Records  # on a network
    # The tape, which holds what is needed to go back through the steps that lead to a loss.
    moments: Records
    # Each gives the change in a shortfall, or in a store's output, for a MW less at each node and on each
    # row.
    # The last is scratch.
    cuts: Floats
    moves: Records  # by moment and store, in the order of discharge. The last is scratch, by store.
    counts: Ints  # of the first four

    def trimmed(self) -> "Log":
        return Log._make((*(each[:count] for each, count in zip(self, self.counts, strict=False)), *self[4:]))


def new_log(needs: Ints, tape_sizes: tuple[int, int] | None) -> Log:
    """With room for a year that needs this much.

    A tape takes the length of a cut and the number of stores.
    """
    cut_size, stores = tape_sizes or (0, 0)
    usual = [_ROOM, _ROOM, _ROOM // (1 + stores), 8 * _ROOM // (1 + cut_size)]
    losses, bus_losses, moments, cuts = np.maximum(needs + needs // 4, usual) * [
        1,
        1,
        cut_size > 0,
        cut_size > 0,
    ]
    return Log(
        np.empty(losses, LOSS),
        np.empty(bus_losses, BUS_LOSS),
        np.empty(moments, MOMENT),
        np.empty((cuts + 1, cut_size)),
        np.empty((moments + 1, stores), MOVE),
        np.zeros(4, np.int64),
    )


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
        np.zeros((count, stores), STORE_STEP),
        np.zeros(count),
    )


NO_TRACE = new_trace(range(0), 0, 0, 0)


@inlined
def log_loss(log: Log, sample: int, step: int, mw: float) -> None:
    if log.counts[LOSSES] < log.losses.size:
        loss = log.losses[log.counts[LOSSES]]
        loss["sample"] = sample
        loss["step"] = step
        loss["mw"] = mw
    log.counts[LOSSES] += 1


@inlined
def log_bus_loss(log: Log, bus: int, mw: float) -> None:
    """As a part of the loss logged last."""
    if log.counts[BUS_LOSSES] < log.bus_losses.size:
        loss = log.bus_losses[log.counts[BUS_LOSSES]]
        loss["loss"] = log.counts[LOSSES] - 1
        loss["bus"] = bus
        loss["mw"] = mw
    log.counts[BUS_LOSSES] += 1


@inlined
def new_cut(log: Log) -> int:
    """Gives its place, where it is all zero."""
    place = min(log.counts[CUTS], len(log.cuts) - 1)
    for index in range(log.cuts.shape[1]):
        log.cuts[place, index] = 0.0
    log.counts[CUTS] += 1
    return int(place)
