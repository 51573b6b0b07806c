"""What a sample draws once for its whole horizon: a weather year, and the level of each forecast error."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Keys
from gridrisk.jit import inlined
from gridrisk.model.system import System
from gridrisk.montecarlo.streams import choose, open_stream, stream_keys


class Odds(NamedTuple):
    """Errors are those of the technologies, in order, and then that of load."""

    keys: Keys  # of each error, then of the weather year
    year_cumulative: Floats
    error_cumulative: Floats  # by error and level
    error_levels: Floats  # by error and level
    level_counts: Ints


def build_odds(system: System, seed: int) -> Odds:
    errors = {f"technology/{name}": each for name, each in system.output_uncertainties.items()}
    errors |= {"load": system.load_uncertainty} if system.load_uncertainty else {}
    counts = np.array([each.errors.size for each in errors.values()], np.int64)
    shape = (counts.size, counts.max(initial=1))
    cumulative = np.ones(shape)
    levels = np.zeros(shape)
    for index, (error, count) in enumerate(zip(errors.values(), counts, strict=True)):
        cumulative[index, : count - 1] = np.cumsum(error.probabilities)[:-1]
        levels[index, :count] = error.errors
    names = [*(f"error/{name}" for name in errors), "weather"]
    keys = np.concatenate([stream_keys(seed, name) for name in names])
    return Odds(keys, np.cumsum(system.weather.probabilities), cumulative, levels, counts)


@inlined
def draw_conditions(odds: Odds, sample: int, errors: Floats) -> tuple[int, int]:
    """Draw a sample's errors, of which the last stays 0.

    Gives its weather year and its combination of levels.
    """
    combination = 0
    for index in range(errors.size - 1):
        _, level = choose(open_stream(odds.keys[index], sample), odds.error_cumulative[index])
        errors[index] = odds.error_levels[index, level]
        combination = combination * odds.level_counts[index] + level
    if odds.year_cumulative.size == 1:
        return 0, combination
    return choose(open_stream(odds.keys[errors.size - 1], sample), odds.year_cumulative)[1], combination


@inlined
def set_errors(odds: Odds, combination: int, errors: Floats) -> None:
    for index in range(errors.size - 2, -1, -1):
        combination, level = divmod(combination, odds.level_counts[index])
        errors[index] = odds.error_levels[index, level]
