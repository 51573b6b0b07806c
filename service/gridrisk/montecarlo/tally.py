"""Running moments of a vector of figures. A tally is all the state that a run has."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridrisk.arrays import Floats

# With two, the 95% interval reaches about three events above none seen, as the Poisson distribution asks.
_UNSEEN_EVENTS = 2


@dataclass(frozen=True)
class Tally:
    samples: int
    hits: int  # samples in which the rare event happened
    mean: Floats
    comoment: Floats  # sums of products of deviations from the mean
    sums: Mapping[str, Any] = field(default_factory=dict)  # anything else that merges by +
    # By column: what one event that has not been seen yet might add, if that could dwarf those that have.
    blind_spots: Floats | None = None

    @classmethod
    def of_hits(cls, samples: int, hits: Floats, sums: Mapping[str, Any]) -> "Tally":
        """From one row for each hit; every other sample is a row of zeros."""
        mean = hits.sum(axis=0) / samples
        deviations = hits - mean
        comoment = np.einsum("ni,nj->ij", deviations, deviations)
        comoment += (samples - len(hits)) * np.outer(mean, mean)
        return cls(samples, len(hits), mean, comoment, sums)

    @classmethod
    def of_sums(cls, samples: int, sums: Mapping[str, Any]) -> "Tally":
        """With no columns."""
        return cls(samples, 0, np.zeros(0), np.zeros((0, 0)), sums)

    def merged(self, other: "Tally") -> "Tally":
        """Both tallies as one (Chan, Golub and LeVeque, 1983)."""
        samples = self.samples + other.samples
        shift = other.mean - self.mean
        between = np.outer(shift, shift) * (self.samples * other.samples / samples)
        return Tally(
            samples=samples,
            hits=self.hits + other.hits,
            mean=self.mean + shift * (other.samples / samples),
            comoment=self.comoment + other.comoment + between,
            sums={name: total + other.sums[name] for name, total in self.sums.items()},
            blind_spots=self.blind_spots,
        )

    def covariance_of_mean(self) -> Floats | None:
        """None while there is only one sample."""
        if self.samples < 2:
            return None
        covariance = self.comoment / (self.samples * (self.samples - 1))
        if self.blind_spots is not None:
            covariance += np.diag(_UNSEEN_EVENTS * (self.blind_spots / self.samples) ** 2)
        return covariance
