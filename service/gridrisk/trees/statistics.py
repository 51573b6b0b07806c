"""The statistics of forecast errors, and how they are measured on paths."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gridrisk import v1
from gridrisk.arrays import Flags, Floats
from gridrisk.model.system import LOSS_TOLERANCE_MW

LAGS = 4  # of autocorrelation, the most that a tree aims at


@dataclass(frozen=True)
class Statistics:
    """Moments by step."""

    means_mw: Floats
    deviations_mw: Floats
    skewness: Floats
    kurtosis: Floats
    autocorrelations: Floats

    @property
    def varies(self) -> Flags:
        return self.deviations_mw > LOSS_TOLERANCE_MW

    def message(self) -> v1.ErrorStatistics:
        return v1.ErrorStatistics(**{name: values.tolist() for name, values in vars(self).items()})


def no_errors(steps: int) -> Statistics:
    return Statistics(np.zeros(steps), np.zeros(steps), np.zeros(steps), np.zeros(steps), np.zeros(0))


def standardised(errors_mw: Floats, probabilities: Floats) -> tuple[Floats, Floats, Floats]:
    """Paths in deviations from their mean, or zero where they do not vary; with the means and deviations."""
    means_mw = probabilities @ errors_mw
    deviations_mw = np.sqrt(probabilities @ (errors_mw - means_mw) ** 2)
    varies = deviations_mw > LOSS_TOLERANCE_MW
    scores = (errors_mw - means_mw) * varies / np.where(varies, deviations_mw, 1)
    return scores, means_mw, deviations_mw * varies


def sample_moments(errors_mw: Floats) -> tuple[Floats, tuple[float, ...]]:
    """Equally likely errors, standardised; and their mean, deviation, skewness and kurtosis."""
    equal = np.full(errors_mw.size, 1 / errors_mw.size)
    scores, [mean_mw], [deviation_mw] = standardised(errors_mw[:, np.newaxis], equal)
    return scores[:, 0], (mean_mw, deviation_mw, float(np.mean(scores**3)), float(np.mean(scores**4)))


def mean_correlation(one: Floats, other: Floats, probabilities: Floats) -> float | None:
    """Of standardised paths, over the steps in which both vary."""
    both = one.any(axis=0) & other.any(axis=0)
    return float((probabilities @ (one * other))[both].mean()) if both.any() else None


def measure(errors_mw: Floats, probabilities: Floats) -> Statistics:
    """Of paths with probabilities (equation 2). Lags that no two varying steps span are left out."""
    scores, means_mw, deviations_mw = standardised(errors_mw, probabilities)
    correlations = []
    for lag in range(1, LAGS + 1):
        if (found := mean_correlation(scores[:, :-lag], scores[:, lag:], probabilities)) is None:
            break
        correlations.append(found)
    return Statistics(
        means_mw, deviations_mw, probabilities @ scores**3, probabilities @ scores**4, np.array(correlations)
    )


def toeplitz(autocorrelations: Floats) -> Floats:
    """The correlations among as many neighbouring steps as the lags span."""
    return np.asarray(linalg.toeplitz(np.append(1.0, autocorrelations)))
