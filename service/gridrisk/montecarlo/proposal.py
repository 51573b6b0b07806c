"""An importance-sampling proposal, in the form that kernels draw from. `gridrisk.importance` builds it.

It is a mixture of modes and the true distribution. A mode is a scenario (a weather year with its forecast
errors), a step, a cut and a tilt. At that step it multiplies each unit's odds of an outage by
exp(tilt x the MW that the outage takes from the cut), and has the cut's forced members out for certain. All
else is drawn as it truly is. A sample is weighted by the whole mixture, so no weight passes 1 / PLAIN_SHARE.

A spread mode has no scenario, step or tilt. It has its members out at any time when they could be.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.jit import inlined, kernel, subroutine
from gridrisk.model.series_table import factor_at
from gridrisk.montecarlo.streams import State, choose, uniform

# The least share of samples that are drawn as they truly are.
PLAIN_SHARE = 0.1
MODE_STREAM = "aim"  # the stream that picks a sample's mode; its name is part of what a seed means
MOST_FORCED = 4  # members that one mode has out for certain
SPREAD = -1  # as a scenario
NO_MODE = LEFT_TO_CHANCE = -1
MODE = np.dtype(
    [(name, np.int64) for name in ("scenario", "combination", "weather", "step", "cut")]
    + [
        ("tilt", np.float64),  # per MW
        ("cumulative", np.float64),  # share of the tilted samples, up to and with this mode
        ("odds", np.float64),  # its share of all samples, over its scenario's probability
        # For a spread mode, the odds are over its members' mean chance of being out, and this is the
        # logarithm of one over their highest chance.
        ("log_scale", np.float64),  # what turns exp(tilt x MW out) into a ratio of probabilities
    ]
)
# Identical units. One that is forced is a single unit, and has no MW to tilt.
MEMBER = np.dtype(
    [
        (name, np.int64)
        for name in ("group", "units", "rate_series", "size_series", "scale", "first_state", "end_state")
    ]
    + [("mw", np.float64)]
)
STATE = np.dtype([(name, np.float64) for name in ("lost_fraction", "probability", "repair_rate")])
# A component's stream, the numbers of some of its units, and the place of a member's first among those.
Origin = tuple[str, range, int]


class Proposal(NamedTuple):
    """A group is the members that no cut tells apart."""

    modes: Records  # in the order of scenario and step
    weights: Floats  # by cut and group: the MW that the cut loses with each MW out
    forced: Ints  # by cut: members, padded with -1
    members: Records
    states: Records
    series: Floats  # a SeriesTable, of what multiplies the members' rates and sizes
    scales: Floats  # by combination of errors: what else multiplies the sizes that vary
    weather: Floats  # the weather years' cumulative probabilities
    weather_shares: Floats  # of the samples
    steps: int
    plain_share: float


@dataclass(frozen=True)
class Mixture:
    """A proposal, with what it stands for. With no modes, sampling is plain."""

    proposal: Proposal
    origins: Sequence[Origin] = ()  # by member
    trials: int = 0  # the states solved in building it


PLAIN = Mixture(
    Proposal(
        modes=np.zeros(0, MODE),
        weights=np.zeros((0, 0)),
        forced=np.zeros((0, MOST_FORCED), np.int64),
        members=np.zeros(0, MEMBER),
        states=np.zeros(0, STATE),
        series=np.zeros((0, 0)),
        scales=np.zeros((0, 0)),
        weather=np.ones(1),
        weather_shares=np.ones(1),
        steps=1,
        plain_share=1.0,
    )
)


@inlined
def choose_mode(modes: Records, point: float) -> int:
    """The point is uniform on the shares of the tilted samples."""
    low, high = 0, modes.size - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if point < modes[middle]["cumulative"] else (middle + 1, high)
    return low


@inlined
def first_mode(modes: Records, scenario: int, step: int) -> int:
    """The place of the first mode at or after a step of a scenario."""
    low, high = 0, modes.size
    while low < high:
        middle = modes[(low + high) // 2]
        if middle["scenario"] < scenario or (middle["scenario"] == scenario and middle["step"] < step):
            low = (low + high) // 2 + 1
        else:
            high = (low + high) // 2
    return low


@inlined
def state_chance(proposal: Proposal, member: np.void, state: int, year: int, step: int) -> float:
    """The true one. A rate profile moves the first state alone."""
    chance = float(proposal.states[state]["probability"])
    if state == member["first_state"]:
        chance *= factor_at(proposal.series, member["rate_series"], year, step)
    return chance


@subroutine
def draw_spread_time(proposal: Proposal, mode: np.void, stream: State) -> tuple[int, int]:
    """A weather year and a step, by the chance that a spread mode's members are all out then."""
    while True:
        stream, year = choose(stream, proposal.weather)
        stream, point = uniform(stream)
        step = int(point * proposal.steps)
        odds = math.exp(mode["log_scale"])
        for place in range(MOST_FORCED):
            if proposal.forced[mode["cut"], place] >= 0:
                odds *= _chance_out(
                    proposal, proposal.members[proposal.forced[mode["cut"], place]], year, step
                )
        stream, point = uniform(stream)
        if point < odds:
            return year, step


@inlined
def unit_mw(proposal: Proposal, member: np.void, combination: int, year: int, step: int) -> float:
    if member["size_series"] < 0:
        return float(member["mw"])
    size = factor_at(proposal.series, member["size_series"], year, step)
    return float(member["mw"] * size * proposal.scales[combination, member["scale"]])


@inlined
def _exponent(proposal: Proposal, mode: np.void, member: np.void) -> float:
    tilt = mode["tilt"] * proposal.weights[mode["cut"], member["group"]]
    if tilt == 0:
        return 0.0
    return float(tilt * unit_mw(proposal, member, mode["combination"], mode["weather"], mode["step"]))


@inlined
def _is_forced(proposal: Proposal, cut: int, index: int) -> bool:
    is_forced = False
    for place in range(MOST_FORCED):
        is_forced |= proposal.forced[cut, place] == index
    return is_forced


@inlined
def _gain(proposal: Proposal, mode: np.void, member: np.void, state: int, exponent: float) -> float:
    """What the tilt adds to a state's odds: p (exp(exponent x lost) - 1). For a forced member it is p."""
    chance = state_chance(proposal, member, state, mode["weather"], mode["step"])
    return chance * (math.exp(exponent * proposal.states[state]["lost_fraction"]) - (exponent > 0))


@inlined
def _total_gain(proposal: Proposal, mode: np.void, member: np.void, exponent: float) -> float:
    total = 0.0
    for state in range(member["first_state"], member["end_state"]):
        total += _gain(proposal, mode, member, state, exponent)
    return total


@inlined
def _chance_out(proposal: Proposal, member: np.void, year: int, step: int) -> float:
    total = 0.0
    for state in range(member["first_state"], member["end_state"]):
        total += state_chance(proposal, member, state, year, step)
    return total


@inlined
def imposed_state(proposal: Proposal, mode: np.void, index: int, point: float) -> int:
    """The outage state that a mode puts one of a member's units in, or LEFT_TO_CHANCE.

    With G the sum of the gains, a unit is left to chance 1 / (1 + G) of the time. Each state then has
    (p + gain) / (1 + G), which is its tilted probability. The point is uniform.
    """
    member = proposal.members[index]
    exponent = _exponent(proposal, mode, member)
    if exponent == 0 and (member["mw"] > 0 or not _is_forced(proposal, mode["cut"], index)):
        return LEFT_TO_CHANCE
    # Most units are settled without an exponential, as exp(x) - 1 is below x + x^2 up to this point.
    chance = _chance_out(proposal, member, mode["weather"], mode["step"])
    if 0 < exponent < 1.75 and point > chance * exponent * (1 + exponent):
        return LEFT_TO_CHANCE
    total = _total_gain(proposal, mode, member, exponent)
    point *= total + (exponent > 0)
    if exponent > 0 and point >= total:
        return LEFT_TO_CHANCE
    for state in range(member["first_state"], member["end_state"] - 1):
        point -= _gain(proposal, mode, member, state, exponent)
        if point < 0:
            return state
    return int(member["end_state"] - 1)


@inlined
def ratio(proposal: Proposal, mode: np.void, out_mw: Floats) -> float:
    """A mode's part in the mixture's probability over the true one, given the MW out in each group.

    Its forced members must be out, or else it has no part.
    """
    weights = proposal.weights[mode["cut"]]
    lost_mw = 0.0
    for group in range(weights.size):
        lost_mw += out_mw[group] * weights[group]
    return float(mode["odds"] * math.exp(min(mode["tilt"] * lost_mw + mode["log_scale"], 600.0)))


@kernel
def sum_log_means(proposal: Proposal, modes: Records, members: Ints, out: Floats) -> None:
    """By mode: log E exp(tilt x the MW that some members take from the cut)."""
    for place in range(modes.size):
        mode = modes[place]
        total = 0.0
        for index in range(members.size):
            member = proposal.members[members[index]]
            exponent = _exponent(proposal, mode, member)
            if exponent > 0:
                total += member["units"] * math.log1p(_total_gain(proposal, mode, member, exponent))
        out[place] = total
