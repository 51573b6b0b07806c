"""An importance-sampling proposal, in the form that kernels draw from.

`gridrisk.importance` builds it, and defines its terms. With p the true distribution, it is the mixture

    q(x) = plain_share p(x) + sum over modes of share q_mode(x)

A mode fixes a scenario and a step. There it has its cut's forced members out for certain, and it tilts the
other units: with L(x) the MW that their outages take from the cut,

    q_mode(x) / p(x) = exp(tilt L(x)) / (E[exp(tilt L)] P(scenario) P(the forced members are out))

for a sample in that scenario with those members out, and 0 for any other. All else is drawn as it truly is.
A spread mode has no scenario, step or tilt: it has its members out at any time when they could be.

A sample's weight is p(x) / q(x), whichever mode drew it, so no weight passes 1 / PLAIN_SHARE.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.jit import inlined, kernel, subroutine
from gridrisk.model.outages import STATE
from gridrisk.model.series_table import factor_at
from gridrisk.montecarlo.streams import State, choose, uniform

# The least share of samples that are drawn as they truly are.
PLAIN_SHARE = 0.1
MODE_STREAM = "aim"  # the stream that picks a sample's mode; its name is part of what a seed means
MOST_FORCED = 4  # members that one mode has out for certain
SPREAD = -1  # the scenario of a spread mode
NO_MODE = -1  # that of a sample in the plain share
LEFT_TO_CHANCE = -1  # in place of an outage state
# A scenario is numbered combination x weather years + weather, where a combination is of forecast errors.
MODE = np.dtype(
    [(name, np.int64) for name in ("scenario", "combination", "weather", "step", "cut")]
    + [
        ("tilt", np.float64),  # per MW
        ("cumulative", np.float64),  # of the samples that have a mode: the share up to and with this one
        ("odds", np.float64),  # share / P(scenario); if spread, share / mean P(forced out)
        ("log_scale", np.float64),  # -log(E[exp(tilt L)] P(forced out)); if spread, -log(highest P)
    ]
)
# A forced member is a single unit, with an `mw` of 0. For the others' sizes, see `unit_mw`.
MEMBER = np.dtype(
    [(name, np.int64) for name in ("group", "units", "first_state", "end_state", "rate_series")]
    + [("mw", np.float64), ("size_series", np.int64), ("scale", np.int64)]
)
# A component's stream, the numbers of some of its units, and the place of a member's first among those.
Origin = tuple[str, range, int]


class Proposal(NamedTuple):
    """The default is plain sampling. A group is the members that have the same weight in every cut."""

    modes: Records = np.zeros(0, MODE)  # in the order of scenario and step, so the spread ones are first
    weights: Floats = np.zeros((0, 0))  # by cut and group: the MW that the cut loses with each MW out
    forced: Ints = np.zeros((0, MOST_FORCED), np.int64)  # by cut: members, padded with -1
    members: Records = np.zeros(0, MEMBER)
    states: Records = np.zeros(0, STATE)  # the members' outage states
    series: Floats = np.zeros((0, 0))  # a SeriesTable, of what multiplies the members' rates and sizes
    scales: Floats = np.zeros((0, 0))  # by combination: what forecast errors multiply each series by
    weather: Floats = np.ones(1)  # the weather years' cumulative probabilities
    weather_shares: Floats = np.ones(1)  # of the samples
    steps: int = 1
    plain_share: float = 1.0


@dataclass(frozen=True)
class Mixture:
    """A proposal, with what it stands for. With no modes, sampling is plain."""

    proposal: Proposal
    origins: Sequence[Origin] = ()  # by member
    trials: int = 0  # the states solved in building it


PLAIN = Mixture(Proposal())


@inlined
def choose_mode(modes: Records, point: float) -> int:
    """By their shares, from a point that is uniform between 0 and 1."""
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
    """The true chance of an outage state. A rate profile moves the first state alone."""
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
        accepted = math.exp(mode["log_scale"])
        for place in range(MOST_FORCED):
            member = proposal.forced[mode["cut"], place]
            if member >= 0:
                accepted *= _chance_out(proposal, proposal.members[member], year, step)
        stream, point = uniform(stream)
        if point < accepted:
            return year, step


@inlined
def unit_mw(proposal: Proposal, member: np.void, combination: int, year: int, step: int) -> float:
    """The capacity of one of a member's units."""
    if member["size_series"] < 0:
        return float(member["mw"])
    size = factor_at(proposal.series, member["size_series"], year, step)
    return float(member["mw"] * size * proposal.scales[combination, member["scale"]])


@inlined
def _exponent(proposal: Proposal, mode: np.void, member: np.void) -> float:
    """tilt x the MW that the cut loses with all of one unit."""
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
    """share q_mode(x) / p(x), from the MW out in each group. The mode's forced members must be out."""
    weights = proposal.weights[mode["cut"]]
    lost_mw = 0.0
    for group in range(weights.size):
        lost_mw += out_mw[group] * weights[group]
    return float(mode["odds"] * math.exp(min(mode["tilt"] * lost_mw + mode["log_scale"], 600.0)))


@kernel
def sum_log_means(proposal: Proposal, modes: Records, members: Ints, out: Floats) -> None:
    """By mode: log E[exp(tilt L)] over some members, which is the sum of log(1 + G) over their units."""
    for place in range(modes.size):
        mode = modes[place]
        total = 0.0
        for index in range(members.size):
            member = proposal.members[members[index]]
            exponent = _exponent(proposal, mode, member)
            if exponent > 0:
                total += member["units"] * math.log1p(_total_gain(proposal, mode, member, exponent))
        out[place] = total
