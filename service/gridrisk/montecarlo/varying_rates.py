"""Failures and repairs of a two-state unit whose outage rate changes from step to step.

The unit keeps as much of its memory as lets it meet each step's rate exactly. A change comes where the sum of
the steps' hazards passes an exponential draw. Bounds on that sum let most of the year be passed over in long
and short blocks. They come from the profile alone, so thousands of units with their own rates and repair
times share them.

With r the rate, r' the next and m the repair rate, Jensen's inequality bounds a step's hazard of failure by
(m r + max(0, r' - r)) / (1 - max(r, r')), and that of repair by m + max(0, r - r') / r'.
"""

import math

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.jit import inlined, plain
from gridrisk.montecarlo.streams import State, exponential, uniform

_SHORT_BITS = 3  # a short block has 8 steps
_LONG_BITS = 7  # and a long one 128
_HIGHEST, _TOTAL, _RISE, _FALL = range(4)
_TINY = 1e-300  # keeps a divisor above zero


def block_bounds(factors: Floats) -> Floats:
    """By row, and by short block and then long one: the highest factor, and the sums of the factors, of
    their rises and of their relative falls."""
    starts = [np.arange(0, factors.shape[1], 1 << bits) for bits in (_SHORT_BITS, _LONG_BITS)]
    bounds = np.empty((len(factors), sum(map(len, starts)), 4))
    for row, now in zip(bounds, factors, strict=True):
        later = np.append(now[1:], now[-1])
        falls = np.maximum(now - later, 0) / np.maximum(later, now * 1e-30 + _TINY)
        for column, values in enumerate((np.maximum(now, later), now, np.maximum(later - now, 0), falls)):
            gather = np.maximum if column == _HIGHEST else np.add
            row[:, column] = np.concatenate([gather.reduceat(values, each) for each in starts])
    return bounds


@inlined
def _most_in_block(bound: Floats, bits: int, scale: float, repair_rate: float, is_down: bool) -> float:
    if is_down:
        return float(repair_rate * (1 << bits) + bound[_FALL])
    least_up = max(1 - scale * bound[_HIGHEST], _TINY)
    return float(scale * (repair_rate * bound[_TOTAL] + bound[_RISE]) / least_up)


@inlined
def _most_in_step(rate: float, next_rate: float, repair_rate: float, is_down: bool) -> float:
    if is_down:
        return repair_rate + max(0.0, rate - next_rate) / max(next_rate, _TINY)
    return (repair_rate * rate + max(0.0, next_rate - rate)) / max(1 - max(rate, next_rate), _TINY)


@inlined
def _chance_of_change(rate: float, next_rate: float, repair_rate: float, is_down: bool) -> float:
    up = 1 - rate
    next_up = 1 - next_rate
    memory = math.exp(-min(repair_rate / (up + _TINY), 1e3))
    if next_rate < memory * rate:
        memory = next_rate / rate
    if next_up < memory * up:
        memory = next_up / up
    return next_up - memory * up if is_down else next_rate - memory * rate


@inlined
def _is_change(wait: float, rate: float, next_rate: float, repair_rate: float, is_down: bool) -> bool:
    """Whether a wait is below the step's hazard."""
    chance = _chance_of_change(rate, next_rate, repair_rate, is_down)
    return wait < chance or (wait * (1 - chance) < chance and -math.expm1(-wait) < chance)


@inlined
def outage_start(
    stream: State, factors: Floats, scale: float, repair_steps: float, step: int
) -> tuple[State, int]:
    """The first step of an outage that is known to cover a step, drawn backwards by Bayes' rule."""
    while step > 0:
        earlier_rate = scale * factors[step - 1]
        rate = scale * factors[step]
        failing = (1 - earlier_rate) * _chance_of_change(earlier_rate, rate, 1 / repair_steps, False)
        stream, point = uniform(stream)
        if point * rate < failing or earlier_rate == 0:
            break
        step -= 1
    return stream, step


@inlined
def next_change(
    stream: State,
    factors: Floats,
    bounds: Floats,
    scale: float,
    repair_steps: float,
    step: int,
    is_down: bool,
) -> tuple[State, int]:
    """The first later step in which the unit's state differs, or the number of steps.

    Its rate is scale x factors. A wait that was below a bound is no longer exponential, so it is drawn again.
    """
    last = factors.size - 1
    repair_rate = 1 / repair_steps
    first_long = (last >> _SHORT_BITS) + 1
    stream, wait = exponential(stream)
    for long in range(step >> _LONG_BITS, (last >> _LONG_BITS) + 1):
        bound = bounds[np.uint64(first_long + long)]
        most = _most_in_block(bound, plain(_LONG_BITS), scale, repair_rate, is_down)
        if wait >= most:
            wait -= most
            continue
        first, end = max(step, long << _LONG_BITS), min(last, (long + 1) << _LONG_BITS)
        for short in range(first >> _SHORT_BITS, ((end - 1) >> _SHORT_BITS) + 1):
            most = _most_in_block(bounds[np.uint64(short)], plain(_SHORT_BITS), scale, repair_rate, is_down)
            if wait >= most:
                wait -= most
                continue
            for at in range(max(first, short << _SHORT_BITS), min(end, (short + 1) << _SHORT_BITS)):
                rate = scale * factors[np.uint64(at)]
                next_rate = scale * factors[np.uint64(at + 1)]
                most = _most_in_step(rate, next_rate, repair_rate, is_down)
                if wait >= most:
                    wait -= most
                elif _is_change(wait, rate, next_rate, repair_rate, is_down):
                    return stream, at + 1
                else:
                    stream, wait = exponential(stream)
            stream, wait = exponential(stream)
        stream, wait = exponential(stream)
    return stream, factors.size
