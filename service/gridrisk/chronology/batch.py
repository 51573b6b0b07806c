"""A batch of years, of which one at a time has its outages drawn."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology.draws import Draws, Scales, Year
from gridrisk.chronology.windows import Passes, Windows
from gridrisk.jit import call_at, inlined
from gridrisk.montecarlo.outage_intervals import OutageIntervals, new_intervals


class Batch(NamedTuple):
    draws: Draws
    draw_at: int  # the addresses of `draw_year` and `weigh_year`
    weigh_at: int
    samples: Records
    errors: Floats  # by sample
    profiles: Floats  # by sample, random profile and step
    passes: Passes
    # Scratch for one year.
    intervals: OutageIntervals
    interval_count: Ints  # one value, which may be above their room
    links: Ints
    scales: Scales
    windows: Windows


def with_room(batch: Batch) -> Batch:
    """For the outage intervals of the year that was drawn last."""
    if batch.interval_count[0] <= batch.intervals.records.size:
        return batch
    room = 2 * int(batch.interval_count[0])
    return batch._replace(intervals=new_intervals(batch.draws.fleet, room), links=np.empty(room, np.int64))


@inlined
def draw(batch: Batch, place: int) -> bool:
    """False if the year's outage intervals need more room."""
    count = int(call_at(batch.draw_at, (batch.draws, batch.samples, place, batch.intervals)))
    batch.interval_count[0] = count
    return count <= batch.intervals.records.size


@inlined
def year_in_pass(batch: Batch, place: int, number: int) -> Year:
    """After `draw`."""
    recorded_passes = len(batch.passes.added) - batch.passes.unrecorded
    rank = number - batch.passes.unrecorded
    return Year(
        place=place,
        recorded_as=place * recorded_passes + rank if rank >= 0 else -1,
        added=batch.passes.added[number],
        weather=batch.samples[place]["weather"],
        combination=batch.samples[place]["combination"],
        errors=batch.errors[place],
        profiles=batch.profiles[place],
        intervals=batch.intervals,
        interval_count=batch.interval_count[0],
        links=batch.links,
    )


@inlined
def weigh(batch: Batch, year: Year) -> None:
    """Give an importance-sampled year its weight."""
    if batch.weigh_at:
        drawn = (batch.draws, batch.samples, year.place, batch.intervals, year.interval_count, batch.scales)
        batch.samples[year.place]["weight"] = call_at(batch.weigh_at, drawn)
