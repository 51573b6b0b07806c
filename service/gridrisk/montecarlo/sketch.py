"""Quantiles of positive values in fixed memory.

A sketch has 128 bins to each doubling, and keeps the count and the sum in each. A quantile is its
bin's mean: within 0.8% of the true sample quantile, and exact if the bin has one distinct value,
as it has for whole numbers up to 256.
"""

import math
from collections.abc import Sequence

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.jit import inlined
from gridrisk.montecarlo.estimates import Z95, positive

_BINS_PER_OCTAVE = 128
_LOWEST_EXPONENT = -20  # of two: the bins run from about 1e-6 to 2e9
_BINS = 52 * _BINS_PER_OCTAVE
_COUNT, _SUM = range(2)
# A tail thinner than this says nothing about its own error.
_LEAST_TAIL_SAMPLES = 10


def new_sketches(count: int) -> Floats:
    """Empty sketches. The last bin of each holds the sum of squares. Sketches merge by adding."""
    return np.zeros((count, _BINS + 1, 2))


@inlined
def add(sketch: Floats, value: float) -> None:
    mantissa, exponent = math.frexp(value)
    octave = exponent - _LOWEST_EXPONENT
    index = octave * _BINS_PER_OCTAVE + int((2 * mantissa - 1) * _BINS_PER_OCTAVE)
    index = min(max(index, 0), _BINS - 1)
    sketch[index, _COUNT] += 1
    sketch[index, _SUM] += value
    sketch[_BINS, _SUM] += value * value


def count_of(sketch: Floats) -> int:
    return round(float(sketch[:, _COUNT].sum()))


def distribution(
    sketch: Floats, samples: int, levels: Sequence[float], *, independent: bool
) -> v1.Distribution:
    """Samples that were not added count as zeros. Only independent ones get error bars."""
    filled = sketch[:_BINS][sketch[:_BINS, _COUNT] > 0]
    counts = np.append(samples - count_of(sketch), filled[:, _COUNT])
    values = np.append(0.0, filled[:, _SUM] / filled[:, _COUNT])
    mean = float(filled[:, _SUM].sum()) / samples
    squares = max(0.0, sketch[_BINS, _SUM] - samples * mean**2)
    return v1.Distribution(
        mean=mean,
        standard_deviation=math.sqrt(squares / max(1, samples - 1)),
        quantiles=[_with_tail(values, counts, level, independent) for level in levels],
    )


def quantiles(
    values: Floats, counts: Floats, levels: Floats, *, independent: bool = True
) -> list[v1.Estimate]:
    """Of ascending values with their counts. An interval is from the ranks that chance could give."""
    ranks = np.cumsum(counts)
    samples = float(ranks[-1])
    reach = Z95 * np.sqrt(samples * levels * (1 - levels))
    wanted = levels * samples + np.array([0 * reach, -reach, reach + 1])
    found = values[np.searchsorted(ranks, np.clip(wanted - 1e-6, 0.5, samples))]
    has_tails = independent & (samples * np.minimum(levels, 1 - levels) >= _LEAST_TAIL_SAMPLES)
    return [
        v1.Estimate(value=value, ci95_low=low, ci95_high=high) if is_known else v1.Estimate(value=value)
        for (value, low, high), is_known in zip(found.T.tolist(), has_tails, strict=True)
    ]


def _with_tail(values: Floats, counts: Floats, level: float, independent: bool) -> v1.Quantile:
    """Rockafellar and Uryasev (2000): CVaR = VaR + E[(X - VaR)+] / (1 - level)."""
    [point] = quantiles(values, counts, np.array([level]), independent=independent)
    samples = float(counts.sum())
    excess = np.maximum(values - point.value, 0.0) / (1 - level)
    mean_excess = float(counts @ excess) / samples
    cvar = v1.Estimate(value=point.value + mean_excess)
    if point.HasField("ci95_low") and mean_excess > 0:
        variance = float(counts @ (excess - mean_excess) ** 2) / (samples * (samples - 1))
        cvar = positive(cvar.value, math.sqrt(variance))
    return v1.Quantile(level=level, quantile=point, cvar=cvar)
