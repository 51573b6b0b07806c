"""Estimates with their errors and 95% intervals."""

import math

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.montecarlo.tally import Tally

Z95 = 1.959963984540054  # the normal distribution's 97.5% quantile
# Samples that differ by less than this share of their mean differ only by rounding.
_ALIKE = 1e-9
_LEAST_HITS_FOR_A_RATIO = 10  # to have an error bar


def exact(value: float, low: float | None = None, high: float | None = None) -> v1.Estimate:
    """A figure without sampling error, and the bounds that rounding leaves on it."""
    return v1.Estimate(
        value=value,
        standard_error=0.0,
        coefficient_of_variation=0.0,
        ci95_low=value if low is None else min(low, value),
        ci95_high=value if high is None else max(high, value),
    )


def positive(
    value: float, standard_error: float, ceiling: float = math.inf, quantile: float = Z95
) -> v1.Estimate:
    """A figure above zero. Its interval is normal in the logarithm: rare losses skew an estimate
    to the right, and a symmetric interval would then be too low, or even negative."""
    spread = math.exp(min(quantile * standard_error / value, 100))
    return v1.Estimate(
        value=value,
        standard_error=standard_error,
        coefficient_of_variation=standard_error / value,
        ci95_low=value / spread,
        ci95_high=max(value, min(value * spread, ceiling)),
    )


def signed(value: float, standard_error: float) -> v1.Estimate:
    """A figure that can have either sign. Samples that were all alike give it no error bar."""
    if not standard_error:
        return v1.Estimate(value=value)
    return v1.Estimate(
        value=value,
        standard_error=standard_error,
        coefficient_of_variation=standard_error / abs(value) if value else None,
        ci95_low=value - Z95 * standard_error,
        ci95_high=value + Z95 * standard_error,
    )


def bounded(
    value: float, standard_error: float, samples: int, ceiling: float, quantile: float = Z95
) -> v1.Estimate:
    """The mean of samples that lie between 0 and a ceiling.

    If all samples are alike, the one-sided 95% bound on the chance of a different one, with the
    ceiling, bounds the mean without any assumption about what a different one would be.
    """
    value = max(0.0, value)
    if standard_error * math.sqrt(samples) > _ALIKE * value > 0:
        return positive(value, standard_error, ceiling, quantile)
    chance = -math.expm1(math.log(0.05) / samples)
    high = value + chance * max(0.0, ceiling - value)
    return v1.Estimate(value=value, ci95_low=value * (1 - chance), ci95_high=high)


def cap(estimate: v1.Estimate, most: float) -> None:
    """The lower end moves with the value, so that the interval does not close."""
    if estimate.value > most:
        if estimate.ci95_low > 0:
            estimate.ci95_low = most * (estimate.ci95_low / estimate.value)
        estimate.value = most
        if estimate.standard_error and most:
            estimate.coefficient_of_variation = estimate.standard_error / most
    if estimate.ci95_high > most:
        estimate.ci95_high = most


def keep_within(indices: v1.Indices, hours: float, days: float) -> None:
    """Cut a period's indices back to its hours and days. An estimate can pass them, but the truth cannot."""
    for name, most in (("lolp", 1.0), ("lolh", hours), ("lole_days", days), ("event_days", days)):
        cap(getattr(indices, name), most)


def mean(tally: Tally, column: int, ceiling: float, scale: float = 1.0) -> v1.Estimate:
    """The scaled mean of a column whose values lie between 0 and a ceiling."""
    covariance = tally.covariance_of_mean()
    error = 0.0 if covariance is None else math.sqrt(covariance[column, column])
    return bounded(float(tally.mean[column]) * scale, error * scale, tally.samples, ceiling * scale)


def ratio(tally: Tally, numerator: int, denominator: int) -> v1.Estimate | None:
    """The ratio of two columns' means, with its error by the delta method if the hits can show it."""
    top = float(tally.mean[numerator])
    bottom = float(tally.mean[denominator])
    if top <= 0 or bottom <= 0:
        return None
    covariance = tally.covariance_of_mean()
    if covariance is not None and tally.hits >= _LEAST_HITS_FOR_A_RATIO:
        own = covariance[numerator, numerator] / top**2 + covariance[denominator, denominator] / bottom**2
        relative_variance = own - 2 * covariance[numerator, denominator] / (top * bottom)
        if relative_variance > _ALIKE * own + _ALIKE**2:
            return positive(top / bottom, top / bottom * math.sqrt(relative_variance))
    return v1.Estimate(value=top / bottom)


def wilson_interval(counts: Floats, samples: float) -> tuple[Floats, Floats]:
    """The score interval of a share of samples (Wilson, 1927)."""
    share = np.clip(counts / samples, 0, 1)
    weight = Z95**2 / samples
    centre = (share + weight / 2) / (1 + weight)
    half_width = Z95 * np.sqrt(share * (1 - share) / samples + weight / (4 * samples)) / (1 + weight)
    return np.clip(centre - half_width, 0, share), np.clip(centre + half_width, share, 1)


def proportion(count: float, samples: float) -> v1.Estimate:
    """A share of samples."""
    share = min(1.0, count / samples)
    low, high = wilson_interval(np.array(count), samples)
    estimate = v1.Estimate(value=share, ci95_low=float(low), ci95_high=float(high))
    if 0 < share < 1:
        estimate.standard_error = math.sqrt(share * (1 - share) / samples)
        estimate.coefficient_of_variation = estimate.standard_error / share
    return estimate
