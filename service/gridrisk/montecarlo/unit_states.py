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
from gridrisk.model.outages import OutageModel
from gridrisk.model.problems import Place
from gridrisk.model.series_table import SeriesTable, factor_at
from gridrisk.montecarlo.streams import exponential, open_stream, uniform

# Streams are opened once for this many samples. It is part of what a seed means.
CHUNK = 1024

_DISTRIBUTION = np.dtype(
    [
        ("first_state", np.int64),
        ("end_state", np.int64),
        ("highest_probability", np.float64),  # of any outage state, in any step
        ("skip_scale", np.float64),
        ("rate_series", np.int64),
    ]
)
_STATE = np.dtype([("lost_fraction", np.float64), ("probability", np.float64), ("repair_rate", np.float64)])
_OUTAGE = np.dtype([("sample", np.int32), ("unit", np.int32), ("state", np.int64)])


class Population(NamedTuple):
    """Units that can fail."""

    keys: Keys  # by unit
    distribution_of: Ints  # by unit
    distributions: Records
    states: Records
    rates: Floats  # a SeriesTable


def new_outages(room: int) -> Records:
    return np.zeros(room, _OUTAGE)


def highest_probability(model: OutageModel) -> float:
    """The chance that a unit is below full capacity, in its worst step."""
    first, *others = (state.probability for state in model.states)
    return first * (model.rate_profile.highest if model.rate_profile else 1.0) + sum(others)


@inlined
def chance_out(member: np.void, rates: Floats, year: int, step: int) -> float:
    """That one of the units of a Setting's member is below full capacity."""
    factor = factor_at(rates, member["rate_series"], year, step)
    return float(member["first_probability"] * factor + member["other_probability"])


def check_units_out(system: Place, failing: Iterable[tuple[Place, OutageModel, int]]) -> float:
    """The mean number out at once, among components with their outage models and numbers of units."""
    if (out := sum(units * highest_probability(outage) for _, outage, units in failing)) > MAX_UNITS_OUT:
        system.error(
            "generators",
            f"about {out:.0f} units are out at once; the limit for this method is {MAX_UNITS_OUT}.",
        )
    return out


def build_population(members: Sequence[tuple[Keys, OutageModel]], steps: int) -> Population:
    """A population from each component's keys, one for each unit, and outage model."""
    models = {model: index for index, model in enumerate({model: 0 for _, model in members})}
    distributions: list[tuple[float, ...]] = []
    states: list[tuple[float, ...]] = []
    table = SeriesTable(steps)
    for model in models:
        highest = highest_probability(model)
        skip_scale = -1 / np.log1p(-np.clip(highest, 1e-100, 1 - 1e-16))
        distributions.append(
            (
                len(states),
                len(states) + len(model.states),
                highest,
                skip_scale,
                table.add_profile(model.rate_profile),
            )
        )
        states += zip(model.lost_fractions(), model.probabilities(), model.repair_rates(), strict=True)
    return Population(
        keys=np.concatenate([np.zeros(0, np.uint64), *(keys for keys, _ in members)]),
        distribution_of=np.repeat(
            np.array([models[model] for _, model in members], np.int64),
            [keys.size for keys, _ in members],
        ),
        distributions=np.array(distributions, _DISTRIBUTION),
        states=np.array(states, _STATE),
        rates=table.values(),
    )


@subroutine
def draw_outages(population: Population, chunk: int, years: Ints, steps: Ints, out: Records) -> int:
    """Draw the outages of one chunk, whose samples lie in the given weather years and steps.

    Returns their count. They are all there only if out has the room.
    """
    count = 0
    for unit in range(population.keys.size):
        distribution = population.distributions[population.distribution_of[unit]]
        first, end = distribution["first_state"], distribution["end_state"]
        is_plain = end - first == 1 and distribution["rate_series"] < 0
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
                factor = factor_at(
                    population.rates, distribution["rate_series"], years[sample], steps[sample]
                )
                point *= distribution["highest_probability"]
                while state < end and point >= factor * population.states[state]["probability"]:
                    point -= factor * population.states[state]["probability"]
                    state = state + 1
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
