"""Random streams that cost nothing to open, one for each component and sample.

A stream is SplitMix64 (Steele, Lea and Flood, 2014) started from a hash of the seed, the component's
name and the sample's number. NumPy's generators take microseconds to seed, which is as long as a
whole simulated year. Each draw takes a state and returns the next state with its value.
"""

import hashlib
import math

import numpy as np

from gridrisk.arrays import Floats, Keys
from gridrisk.jit import inlined, kernel

State = np.uint64

# SplitMix64's increment and its two multipliers.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
_ULP = 2.0**-53  # turns 53 random bits into a fraction


def stream_keys(seed: int, name: str, members: range = range(1)) -> Keys:
    """One key for each numbered member of a component. Other components do not affect them."""
    source = hashlib.shake_128(seed.to_bytes(8, "little") + name.encode())
    return np.frombuffer(source.digest(8 * members.stop), "<u8")[members.start :].astype(np.uint64)


@inlined
def _mix(bits: State) -> State:
    bits = (bits ^ (bits >> np.uint64(30))) * _MIX_1
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX_2
    return bits ^ (bits >> np.uint64(31))


@inlined
def open_stream(key: State, sample: int) -> State:
    """The stream of one key in one sample."""
    return _mix(key ^ _mix(np.uint64(sample) * _GOLDEN))


@inlined
def _fraction(bits: State) -> float:
    return float(np.int64(bits >> np.uint64(11))) * _ULP


@inlined
def uniform(state: State) -> tuple[State, float]:
    """A draw from [0, 1)."""
    state += _GOLDEN
    return state, _fraction(_mix(state))


@inlined
def choose(state: State, cumulative: Floats) -> tuple[State, int]:
    """An index, drawn by cumulative probabilities."""
    state, point = uniform(state)
    index = 0
    while index < cumulative.size - 1 and point >= cumulative[index]:
        index += 1
    return state, index


def _ziggurat_edges(power: int, tail_start: float, tail_area: float) -> Floats:
    """Edges of 256 layers of equal area under exp(-x^power / power) (Marsaglia and Tsang, 2000)."""

    def height(x: float) -> float:
        return math.exp(-(x**power) / power)

    area = tail_start * height(tail_start) + tail_area
    edges = [area / height(tail_start), tail_start]
    while len(edges) < 256:
        edges.append((-power * math.log(area / edges[-1] + height(edges[-1]))) ** (1 / power))
    return np.array([*edges, 0.0])


# Where the tails of the exponential and the normal must start, for their 256 layers to close at the top.
_TAIL = 7.69711747013104972
_BELL_TAIL = 3.6541528853610088
_EDGES = _ziggurat_edges(1, _TAIL, math.exp(-_TAIL))
_HEIGHTS = np.exp(-_EDGES)
_BELL_EDGES = _ziggurat_edges(2, _BELL_TAIL, math.sqrt(math.pi / 2) * math.erfc(_BELL_TAIL / math.sqrt(2)))
_BELL_HEIGHTS = np.exp(-(_BELL_EDGES**2) / 2)


@inlined
def exponential(state: State) -> tuple[State, float]:
    """A draw with mean 1. The ziggurat needs no logarithm in 98% of draws."""
    beyond = 0.0
    while True:
        state += _GOLDEN
        bits = _mix(state)
        layer = bits & np.uint64(255)
        above = layer + np.uint64(1)
        value = _fraction(bits) * _EDGES[layer]
        if value < _EDGES[above]:
            return state, beyond + value
        if layer == 0:
            beyond += _EDGES[1]
            continue
        state, height = uniform(state)
        if _HEIGHTS[layer] + height * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-value):
            return state, beyond + value


@inlined
def normal(state: State) -> tuple[State, float]:
    """A standard normal draw, by a ziggurat too."""
    while True:
        state += _GOLDEN
        bits = _mix(state)
        layer = bits & np.uint64(255)
        above = layer + np.uint64(1)
        value = (2 * _fraction(bits) - 1) * _BELL_EDGES[layer]
        if abs(value) < _BELL_EDGES[above]:
            return state, value
        state, height = uniform(state)
        while layer == 0:
            beyond = -math.log1p(-height) / _BELL_EDGES[1]
            state, height = uniform(state)
            if -2 * math.log1p(-height) >= beyond * beyond:
                return state, math.copysign(_BELL_EDGES[1] + beyond, value)
            state, height = uniform(state)
        height = _BELL_HEIGHTS[layer] + height * (_BELL_HEIGHTS[above] - _BELL_HEIGHTS[layer])
        if height < math.exp(-value * value / 2):
            return state, value


@inlined
def gamma(state: State, shape: float) -> tuple[State, float]:
    """A draw with scale 1: Marsaglia and Tsang (2000) for shape + 1, times U^(1 / shape)."""
    centre = shape + 2 / 3
    while True:
        state, x = normal(state)
        state, slack = exponential(state)
        cube = (1 + x / math.sqrt(9 * centre)) ** 3
        if cube > 0 and -slack < x * x / 2 + centre * (1 - cube + math.log(cube)):
            state, shrink = exponential(state)
            return state, centre * cube * math.exp(-shrink / shape)


def draw_points(key: Keys, first_sample: int, samples: int) -> Floats:
    """One uniform draw for each sample."""
    points = np.empty(samples)
    _draw_points(key, first_sample, points)
    return points


@kernel
def _draw_points(key: Keys, first_sample: int, out: Floats) -> None:
    for sample in range(out.size):
        out[sample] = uniform(open_stream(key[0], first_sample + sample))[1]
