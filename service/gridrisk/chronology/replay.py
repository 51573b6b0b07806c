"""One year again, with every step kept."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Records
from gridrisk.chronology.foresight import best_plan
from gridrisk.chronology.loss_accumulator import Breakdowns, LossAccumulator, build_calendar
from gridrisk.chronology.records import Trace
from gridrisk.chronology.runs import Chronology
from gridrisk.chronology.storage import NO_PLAN


class Replayed(NamedTuple):
    """The events are the whole year's. The rest is of the steps that were asked for."""

    weather: int
    weight: float
    events: Records
    trace: Trace
    shortfall_mw: Floats
    bus_shortfall_mw: Floats  # by step and node
    intervals: Records  # by their first step


def replay(
    chronology: Chronology, breakdowns: Breakdowns, sample: int, shown: range, has_foresight: bool
) -> Replayed:
    batch = chronology.new_batch(sample, 1)
    trace = chronology.new_trace(shown)
    with chronology.open(batch) as run:
        plan = best_plan(chronology, run, 0) if has_foresight else NO_PLAN
        log = run.one_year(0, plan, trace)
    losses, bus_losses = log.losses, log.bus_losses
    accumulator = LossAccumulator(breakdowns, build_calendar(breakdowns), batch.samples)
    events = accumulator.with_zones(accumulator.add(log), log)

    shortfall_mw = np.bincount(losses["step"], losses["mw"], shown.stop)[shown.start : shown.stop].astype(
        np.float64
    )
    by_bus_mw = np.zeros_like(trace.load_mw) if breakdowns.is_by_bus else shortfall_mw[:, np.newaxis]
    at = losses["step"][bus_losses["loss"]] - shown.start
    is_shown = (at >= 0) & (at < len(shown))
    by_bus_mw[at[is_shown], bus_losses["bus"][is_shown]] = bus_losses["mw"][is_shown]
    intervals = run.batch.intervals.records[: run.batch.interval_count[0]]
    intervals = intervals[
        (intervals["end"] > np.maximum(intervals["start"], shown.start)) & (intervals["start"] < shown.stop)
    ]
    [drawn] = batch.samples
    in_order = intervals[np.argsort(intervals["start"], kind="stable")]
    return Replayed(
        int(drawn["weather"]), float(drawn["weight"]), events, trace, shortfall_mw, by_bus_mw, in_order
    )
