"""Series of the capacity that generators have left after planned and forced outages."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.jit import kernel
from gridrisk.model.generators import Generator, in_service
from gridrisk.model.horizon import Horizon
from gridrisk.model.outages import OutageModel
from gridrisk.montecarlo.outage_intervals import (
    Fleet,
    OutageIntervals,
    build_fleet,
    draw_intervals,
    expected_intervals,
    new_intervals,
)
from gridrisk.montecarlo.streams import stream_keys


class Availability(NamedTuple):
    """For a system with one weather year."""

    capacity_mw: Floats  # by generator and step, with every unit in service running
    fleet: Fleet
    group_of: Ints  # by unit of the fleet
    group_generator: Ints
    group_mw: Floats  # of one unit, by group and step
    intervals: float  # expected in one sample

    def running_mw(self, first_sample: int, samples: int) -> Floats:
        """By sample, generator and step."""
        if not self.fleet.keys.size:
            return np.broadcast_to(self.capacity_mw, (samples, *self.capacity_mw.shape))
        running_mw = np.tile(self.capacity_mw, (samples, 1, 1))
        done = 0
        room = int(1.2 * self.intervals) + 64
        while done < samples:
            done = _take_out(self, first_sample, done, new_intervals(self.fleet, room), running_mw)
            room *= 2
        return np.maximum(running_mw, 0.0)


def build_availability(generators: Sequence[Generator], horizon: Horizon, seed: int) -> Availability:
    capacity_mw = np.zeros((len(generators), horizon.steps))
    members = []
    group_generator = []
    group_mw = []
    for index, generator in enumerate(generators):
        unit_mw = generator.unit_mw * generator.shape.factors(horizon.steps)[0]
        capacity_mw[index] = unit_mw * generator.units_in_service(horizon.steps)
        for group in generator.groups if generator.outage else ():
            assert generator.outage
            keys = stream_keys(seed, f"generator/{generator.name}", group.units)
            members.append((keys, _with_durations(generator.outage, horizon.step_hours)))
            group_generator.append(index)
            group_mw.append(unit_mw * in_service(group.maintenance, horizon.steps))
    return Availability(
        capacity_mw=capacity_mw,
        fleet=build_fleet(members, horizon),
        group_of=np.repeat(np.arange(len(members)), [keys.size for keys, _ in members]),
        group_generator=np.array(group_generator, np.int64),
        group_mw=np.reshape(group_mw, (-1, horizon.steps)),
        intervals=sum(keys.size * expected_intervals(outage, horizon) for keys, outage in members),
    )


def _with_durations(outage: OutageModel, step_hours: float) -> OutageModel:
    """A study that takes each step by itself gets the same answer from any durations."""
    states = tuple(replace(state, mean_hours=state.mean_hours or step_hours) for state in outage.states)
    return replace(outage, states=states)


@kernel
def _take_out(
    units: Availability, first_sample: int, done: int, intervals: OutageIntervals, running_mw: Floats
) -> int:
    """Subtract the outages of the samples after the first `done`, while the outage intervals have room."""
    for sample in range(done, len(running_mw)):
        count = draw_intervals(units.fleet, first_sample + sample, 0, intervals)
        if count > intervals.records.size:
            return sample
        for position in range(count):
            interval = intervals.records[position]
            group = units.group_of[interval["unit"]]
            for step in range(interval["start"], interval["end"]):
                lost_mw = interval["lost_fraction"] * units.group_mw[group, step]
                running_mw[sample, units.group_generator[group], step] -= lost_mw
    return len(running_mw)
