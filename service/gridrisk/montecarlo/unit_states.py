"""Draws which units are below full capacity in independent samples.

Each unit skips geometrically from one sample in which it is out to the next, so the cost follows
the number of outages, not the number of units.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Keys, Records
from gridrisk.jit import inlined, subroutine
from gridrisk.model.limits import MAX_UNITS_OUT
from gridrisk.model.outages import OutageModel, state_records
from gridrisk.model.problems import Place
from gridrisk.model.series_table import SeriesTable, factor_at
from gridrisk.montecarlo.streams import exponential, open_stream, uniform

# Streams are opened once for this many samples. It is part of what a seed means.
CHUNK = 1024

_DISTRIBUTION = np.dtype(
    [(name, np.int64) for name in ("first_state", "end_state", "rate_series")]
    # The highest chance of being out in any step, and one over its hazard: the scale of a skip.
    + [(name, np.float64) for name in ("highest_probability", "skip_scale")]
)
_OUTAGE = np.dtype([("sample", np.int32), ("unit", np.int32), ("state", np.int64)])


class Population(NamedTuple):
    """Units that can fail."""

    keys: Keys  # by unit
    distribution_of: Ints  # by unit
    distributions: Records
    states: Records
    rates: Floats  # a SeriesTable

    def most_out(self) -> float:
        """The mean number of units out at once, at most."""
        return float(self.distributions["highest_probability"][self.distribution_of].sum())


def new_outages(room: int) -> Records:
    return np.zeros(room, _OUTAGE)


@inlined
def chance_out(member: np.void, rates: Floats, year: int, step: int) -> float:
    """OutageModel.chance_out for kernels, from the record of a Setting's member."""
    factor = factor_at(rates, member["rate_series"], year, step)
    return float(member["first_probability"] * factor + member["other_probability"])


def check_units_out(system: Place, failing: Iterable[tuple[Place, OutageModel, int]]) -> float:
    """The mean number out at once, among components with their outage models and numbers of units."""
    if (out := sum(units * outage.highest_chance_out for _, outage, units in failing)) > MAX_UNITS_OUT:
        text = f"about {out:.0f} units are out at once; the limit for this method is {MAX_UNITS_OUT}."
        system.error("generators", text)
    return out


def number_units(members: Sequence[tuple[Keys, OutageModel]]) -> tuple[list[OutageModel], Keys, Ints]:
    """From each component's keys, one for each unit, and its outage model: the distinct models; and by unit,
    its key and the place of its model."""
    models: dict[OutageModel, int] = {}
    model_of = np.array([models.setdefault(model, len(models)) for _, model in members], np.int64)
    keys = np.concatenate([np.zeros(0, np.uint64), *(own for own, _ in members)])
    return list(models), keys, model_of.repeat([own.size for own, _ in members])


def build_population(members: Sequence[tuple[Keys, OutageModel]], steps: int) -> Population:
    models, keys, model_of = number_units(members)
    table = SeriesTable(steps)
    rows = []
    first = 0
    for model in models:
        highest = model.highest_chance_out
        skip_scale = -1 / np.log1p(-np.clip(highest, 1e-100, 1 - 1e-16))
        end = first + len(model.states)
        rows.append((first, end, table.add_profile(model.rate_profile), highest, skip_scale))
        first = end
    return Population(keys, model_of, np.array(rows, _DISTRIBUTION), state_records(models), table.values())


@subroutine
def draw_outages(population: Population, chunk: int, years: Ints, steps: Ints, out: Records) -> int:
    """Draw the outages of one chunk, whose samples lie in the given weather years and steps.

    Returns their count. They are all there only if out has the room.
    """
    count = 0
    for unit in range(population.keys.size):
        distribution = population.distributions[population.distribution_of[unit]]
        first, end = distribution["first_state"], distribution["end_state"]
        series = distribution["rate_series"]
        is_plain = end - first == 1 and series < 0
        stream = open_stream(population.keys[unit], chunk)
        sample = -1
        while True:
            stream, wait = exponential(stream)
            sample += 1 + int(min(wait * distribution["skip_scale"], float(CHUNK)))
            if sample >= steps.size:
                break
            state = first
            if not is_plain:
                stream, point = uniform(stream)
                factor = factor_at(population.rates, series, years[sample], steps[sample])
                point *= distribution["highest_probability"]
                while state < end and point >= factor * population.states[state]["probability"]:
                    point -= factor * population.states[state]["probability"]
                    state += 1
                    factor = 1.0
                if state == end:
                    continue
            if count < out.size:
                outage = out[np.uint64(count)]
                outage["sample"] = sample
                outage["unit"] = unit
                outage["state"] = state
            count += 1
    return count
