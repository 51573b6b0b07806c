"""The error of a load forecast: a normal series that starts from zero now, and forgets at a steady rate."""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats, Ints, Keys
from gridrisk.jit import kernel
from gridrisk.montecarlo.streams import normal, open_stream, stream_keys


@dataclass(frozen=True)
class LoadError:
    """As a fraction of the forecast."""

    deviation: float  # at long leads
    hourly_correlation: float
    lead_hours: Floats  # by step

    def variances(self) -> Floats:
        return np.asarray(self.deviation**2 * (1 - self.hourly_correlation ** (2 * self.lead_hours)))

    def covariances(self, steps: Ints) -> Floats:
        """Of the error in each of some steps with that in every step."""
        apart_hours = np.abs(self.lead_hours - self.lead_hours[steps, np.newaxis])
        earlier = np.minimum(self.variances(), self.variances()[steps, np.newaxis])
        return np.asarray(earlier * self.hourly_correlation**apart_hours)

    def draw(self, seed: int, first_sample: int, samples: int) -> Floats:
        """By sample and step."""
        kept = self.hourly_correlation ** np.diff(self.lead_hours, prepend=0.0)
        errors = np.empty((samples, kept.size))
        added = self.deviation * np.sqrt(1 - kept**2)
        _draw(stream_keys(seed, "load error"), first_sample, kept, added, errors)
        return errors


@kernel
def _draw(key: Keys, first_sample: int, kept: Floats, added: Floats, errors: Floats) -> None:
    for sample in range(len(errors)):
        stream = open_stream(key[0], first_sample + sample)
        error = 0.0
        for step in range(kept.size):
            stream, shock = normal(stream)
            errors[sample, step] = error = kept[step] * error + added[step] * shock
