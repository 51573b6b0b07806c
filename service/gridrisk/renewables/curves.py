"""A power curve's output, and its distribution when the speed is normal."""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.jit import inlined, kernel
from gridrisk.model.power_curves import COEFFICIENTS, PowerCurve

# Output this close to a commitment meets it.
TOLERANCE = 1e-9


class _Pieces(NamedTuple):
    """A PowerCurve, for kernels."""

    edges: Floats
    coefficients: Floats
    levels: Floats  # by piece: the output at its two ends


def output(curve: PowerCurve, speeds: Floats) -> Floats:
    """As a fraction of capacity."""
    pieces = curve.coefficients[np.searchsorted(curve.edges, speeds, side="right") - 1]
    return np.asarray(np.clip(np.polynomial.polynomial.polyval(speeds, pieces.T, tensor=False), 0, 1))


def shortfall_probability(curve: PowerCurve, mean: Floats, deviation: Floats, committed: Floats) -> Floats:
    """The chance that output is below a commitment: WPCR (Thapa, Karki and Billinton, 2013, section 3)."""
    return _solve(curve, mean, deviation, committed, inverse=False)


def largest_commitment(curve: PowerCurve, mean: Floats, deviation: Floats, risk: Floats) -> Floats:
    """The most that can be committed with a chance of shortfall of at most the risk."""
    return _solve(curve, mean, deviation, risk, inverse=True)


def _solve(curve: PowerCurve, mean: Floats, deviation: Floats, given: Floats, *, inverse: bool) -> Floats:
    cases = np.stack(np.broadcast_arrays(mean, deviation, given), axis=-1).astype(np.float64, order="C")
    out = np.zeros(cases.shape[:-1])
    # The two outer pieces are constant, so any finite speed stands in for their infinite ends.
    ends = np.clip(np.column_stack([curve.edges[:-1], curve.edges[1:]]), -1, 1e6)
    levels = np.polynomial.polynomial.polyval(ends.T, curve.coefficients.T, tensor=False).T
    pieces = _Pieces(curve.edges, curve.coefficients, np.ascontiguousarray(levels))
    _solve_each(pieces, cases.reshape(-1, 3), inverse, np.zeros(curve.edges.size), out.reshape(-1))
    return out


@inlined
def polynomial_at(coefficients: Floats, piece: int, speed: float) -> float:
    value = 0.0
    for power in range(COEFFICIENTS - 1, -1, -1):
        value = value * speed + coefficients[piece, power]
    return value


@inlined
def _normal_cdf(speed: float, mean: float, deviation: float) -> float:
    return 0.5 * math.erfc((mean - speed) / (deviation * math.sqrt(2.0)))


@inlined
def _crossing(curve: _Pieces, piece: int, level: float) -> float:
    """The speed at which a piece passes a level, by the Illinois form of false position."""
    edges, coefficients, levels = curve
    one, other = edges[piece], edges[piece + 1]
    one_gap, other_gap = levels[piece, 0] - level, levels[piece, 1] - level
    for _ in range(100):
        speed = other - other_gap * (other - one) / (other_gap - one_gap)
        gap = polynomial_at(coefficients, piece, speed) - level
        if abs(gap) < 1e-14:
            break
        if (gap < 0) == (other_gap < 0):
            one_gap /= 2
        else:
            one = other
            one_gap = other_gap
        other = speed
        other_gap = gap
    return float(speed)


@inlined
def _chance_below(curve: _Pieces, cdf: Floats, mean: float, deviation: float, level: float) -> float:
    """`cdf` is the speed's, at each edge."""
    levels = curve.levels
    if not 0 < level <= 1:
        return 0.0 if level <= 0 else 1.0
    chance = 0.0
    for piece in range(levels.shape[0]):
        starts_below = levels[piece, 0] < level
        ends_below = levels[piece, 1] < level
        if starts_below and ends_below:
            chance += cdf[piece + 1] - cdf[piece]
        elif starts_below or ends_below:
            between = _normal_cdf(_crossing(curve, piece, level), mean, deviation)
            chance += between - cdf[piece] if starts_below else cdf[piece + 1] - between
    return min(chance, 1.0)


@kernel
def _solve_each(curve: _Pieces, cases: Floats, inverse: bool, cdf: Floats, out: Floats) -> None:
    for case in range(out.size):
        mean, deviation, given = cases[case, 0], cases[case, 1], cases[case, 2]
        is_new = case == 0 or mean != cases[case - 1, 0] or deviation != cases[case - 1, 1]
        for edge in range(cdf.size if is_new else 0):
            cdf[edge] = _normal_cdf(curve.edges[edge], mean, deviation)
        if not inverse:
            out[case] = _chance_below(curve, cdf, mean, deviation, given - TOLERANCE)
            continue
        # Bisection that tries full output first. It ends well within the tolerance of the answer.
        low = 0.0
        high = 1.0
        level = 1.0
        while high - low > TOLERANCE / 8:
            if _chance_below(curve, cdf, mean, deviation, level) <= given:
                low = level
            else:
                high = level
            level = (low + high) / 2
        out[case] = low
