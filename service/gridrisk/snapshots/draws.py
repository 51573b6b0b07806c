"""Draws independent states by their true probabilities."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Keys, Records
from gridrisk.jit import inlined, kernel
from gridrisk.montecarlo import unit_states
from gridrisk.montecarlo.streams import State, open_stream, stream_keys, uniform
from gridrisk.montecarlo.unit_states import CHUNK, Population, draw_outages
from gridrisk.network.by_bus.setting import Setting
from gridrisk.network.by_bus.states import OUTAGE


class Drawn(NamedTuple):
    """States, with the outages of each from first[state] to first[state + 1]."""

    first_sample: int
    conditions: Ints
    first: Ints
    outages: Records
    weights: Floats  # by state; empty if they were drawn plainly


class Conditions(NamedTuple):
    """A distribution to draw conditions from."""

    key: Keys
    cumulative: Floats
    guide: Ints  # where to start looking, for each equal part of [0, 1)
    rows: int
    steps: int
    in_order: bool

    @classmethod
    def of(cls, setting: Setting, odds: Floats, seed: int, *, in_order: bool) -> "Conditions":
        cumulative = np.cumsum(odds)
        cumulative /= cumulative[-1]
        guide = np.searchsorted(cumulative, np.arange(cumulative.size) / cumulative.size)
        key = stream_keys(seed, "condition")
        return cls(key, cumulative, guide, len(setting.model.values), setting.model.steps, in_order)


class PlainStates:
    def __init__(self, setting: Setting, seed: int, *, in_order: bool) -> None:
        self._conditions = Conditions.of(setting, setting.conditions.probabilities, seed, in_order=in_order)
        self.weather_shares = setting.system.weather.probabilities
        self._member_of = setting.model.member_of
        self._population = unit_states.build_population(setting.keyed(seed), setting.model.steps)
        self.outages_in_a_state = self._population.most_out()

    def draw(self, first_sample: int, samples: int) -> Drawn:
        """first_sample is a multiple of CHUNK."""
        room = int(1.2 * samples * self.outages_in_a_state) + 256
        chunk_room = int(1.2 * min(CHUNK, samples) * self.outages_in_a_state) + 256
        while True:
            drawn = new_drawn(first_sample, samples, room, is_weighted=False)
            scratch = np.zeros((3, CHUNK), np.int64), unit_states.new_outages(chunk_room)
            if _draw(self._conditions, self._population, self._member_of, *scratch, drawn):
                return drawn
            room *= 2
            chunk_room *= 2


def new_drawn(first_sample: int, samples: int, room: int, *, is_weighted: bool) -> Drawn:
    conditions = np.empty(samples, np.int64)
    first = np.zeros(samples + 1, np.int64)
    return Drawn(first_sample, conditions, first, np.empty(room, OUTAGE), np.empty(samples * is_weighted))


@inlined
def draw_condition(conditions: Conditions, stream: State, state: int, states: int) -> tuple[State, int]:
    """For one of a batch's states."""
    stream, point = uniform(stream)
    condition = conditions.guide[int(point * conditions.guide.size)]
    while conditions.cumulative[condition] <= point:
        condition += 1
    if conditions.in_order:
        # One from each equal part of the horizon, so that a run is even wherever it stops.
        stream, point = uniform(stream)
        step = int((state + point) / states * conditions.steps)
        condition += min(step, conditions.steps - 1) - condition % conditions.steps
    return stream, condition


@kernel
def _draw(
    conditions: Conditions, units: Population, member_of: Ints, scratch: Ints, listed: Records, out: Drawn
) -> bool:
    """False if there is too little room for the outages."""
    years, steps, cursors = scratch[0], scratch[1], scratch[2]
    states = out.conditions.size
    for begin in range(0, states, CHUNK):
        size = min(CHUNK, states - begin)
        chunk = (out.first_sample + begin) // CHUNK
        stream = open_stream(conditions.key[0], chunk)
        for index in range(size):
            stream, condition = draw_condition(conditions, stream, begin + index, states)
            out.conditions[begin + index] = condition
            cursors[index] = 0
            if units.rates.size:
                years[index], steps[index] = divmod(condition % conditions.rows, conditions.steps)
        count = draw_outages(units, chunk, years[:size], steps[:size], listed)
        if count > min(listed.size, out.outages.size - out.first[begin]):
            return False
        # They come by unit, and are wanted by state.
        for position in range(count):
            cursors[listed[position]["sample"]] += 1
        for index in range(size):
            out.first[begin + index + 1] = out.first[begin + index] + cursors[index]
            cursors[index] = out.first[begin + index]
        for position in range(count):
            found = listed[position]
            state = units.states[found["state"]]
            outage = out.outages[cursors[found["sample"]]]
            cursors[found["sample"]] += 1
            outage["unit"] = found["unit"]
            outage["member"] = member_of[found["unit"]]
            outage["lost_fraction"] = state["lost_fraction"]
            outage["repair_rate"] = state["repair_rate"]
    return True
