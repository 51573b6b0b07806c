"""Estimates with their errors and 95% intervals."""

import math

from gridrisk import v1
from gridrisk.montecarlo.tally import Tally

Z95 = 1.959963984540054


def exact(value: float, low: float | None = None, high: float | None = None) -> v1.Estimate:
    """A figure without sampling error, and the bounds that rounding leaves on it."""
    return v1.Estimate(
        value=value,
        standard_error=0.0,
        coefficient_of_variation=0.0,
        ci95_low=value if low is None else min(low, value),
        ci95_high=value if high is None else max(high, value),
    )


def positive(value: float, standard_error: float, ceiling: float = math.inf) -> v1.Estimate:
    """A figure above zero. Its interval is normal in the logarithm: rare losses skew an estimate
    to the right, and a symmetric interval would then be too low, or even negative."""
    spread = math.exp(min(Z95 * standard_error / value, 100))
    return v1.Estimate(
        value=value,
        standard_error=standard_error,
        coefficient_of_variation=standard_error / value,
        ci95_low=value / spread,
        ci95_high=max(value, min(value * spread, ceiling)),
    )


def mean(tally: Tally, column: int, ceiling: float, scale: float = 1.0) -> v1.Estimate:
    """The scaled mean of a column whose values lie between 0 and a ceiling.

    With nothing seen, the one-sided 95% bound on the chance of a non-zero sample, times the ceiling,
    bounds the mean without any assumption about the size of a loss.
    """
    value = float(tally.mean[column]) * scale
    if value <= 0:
        chance = -math.expm1(math.log(0.05) / tally.samples)
        return v1.Estimate(value=0.0, ci95_low=0.0, ci95_high=chance * ceiling * scale)
    covariance = tally.covariance_of_mean()
    if covariance is None:
        return v1.Estimate(value=value)
    return positive(value, math.sqrt(covariance[column, column]) * scale, ceiling * scale)


def ratio(tally: Tally, numerator: int, denominator: int) -> v1.Estimate | None:
    """The ratio of two columns' means, with its error by the delta method."""
    top, bottom = float(tally.mean[numerator]), float(tally.mean[denominator])
    if top <= 0 or bottom <= 0:
        return None
    covariance = tally.covariance_of_mean()
    if covariance is None or tally.hits < 2:
        return v1.Estimate(value=top / bottom)
    relative_variance = (
        covariance[numerator, numerator] / top**2
        + covariance[denominator, denominator] / bottom**2
        - 2 * covariance[numerator, denominator] / (top * bottom)
    )
    return positive(top / bottom, top / bottom * math.sqrt(max(relative_variance, 0.0)))


def proportion(count: float, samples: int) -> v1.Estimate:
    """A share of samples, with the score interval of Wilson (1927)."""
    share = count / samples
    variance = share * (1 - share) / samples
    weight = Z95**2 / samples
    centre = (share + weight / 2) / (1 + weight)
    half_width = Z95 * math.sqrt(variance + weight / (4 * samples)) / (1 + weight)
    estimate = v1.Estimate(
        value=share,
        ci95_low=min(share, max(0.0, centre - half_width)),
        ci95_high=max(share, min(1.0, centre + half_width)),
    )
    if variance > 0:
        estimate.standard_error = math.sqrt(variance)
        estimate.coefficient_of_variation = math.sqrt(variance) / share
    return estimate
