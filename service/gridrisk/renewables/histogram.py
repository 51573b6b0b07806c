"""The distribution of farms' total output at some lead times, by sampling."""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.jit import kernel
from gridrisk.montecarlo.tally import Tally
from gridrisk.renewables.curves import TOLERANCE
from gridrisk.renewables.farms import Farms

_BINS = 2048


@dataclass(frozen=True)
class Histogram:
    bins: Floats  # by group and lead together, (count, lowest, highest) and bin

    def __add__(self, other: "Histogram") -> "Histogram":
        merges = enumerate((np.add, np.minimum, np.maximum))
        return Histogram(np.stack([merge(self.bins[:, at], other.bins[:, at]) for at, merge in merges], 1))


@dataclass(frozen=True)
class Outputs:
    """The simulation that the driver runs: the output of each group of farms at each lead time."""

    farms: Farms
    steps: Ints
    weights: Floats  # by group and farm: the group's fraction of nameplate for each MW
    given_fractions: Floats  # by group, lead and commitment

    @property
    def batch_samples(self) -> int:
        return self.farms.batch_samples

    def run(self, first_sample: int, samples: int) -> Tally:
        outputs_mw = self.farms.draw(first_sample, samples)
        groups, leads, commitments = self.given_fractions.shape
        histogram = np.zeros((groups * leads, 3, _BINS + 2))
        histogram[:, 1] = np.inf
        shortfalls = np.zeros((groups * leads, commitments))
        for group, (weights, given) in enumerate(zip(self.weights, self.given_fractions, strict=True)):
            rows = slice(group * leads, (group + 1) * leads)
            fractions = np.einsum("f,sft->st", weights, outputs_mw, order="C")
            _count(fractions, self.steps, given, histogram[rows], shortfalls[rows])
        return Tally.of_sums(samples, {"histogram": Histogram(histogram), "shortfalls": shortfalls})


@kernel
def _count(fractions: Floats, steps: Ints, given: Floats, histogram: Floats, shortfalls: Floats) -> None:
    for lead in range(steps.size):
        for fraction in fractions[:, steps[lead]]:
            # No output and full output are common, so each has a bin of its own.
            slot = 0 if fraction < TOLERANCE else 1 + int(min(fraction + TOLERANCE, 1.0) * _BINS)
            histogram[lead, 0, slot] += 1
            histogram[lead, 1, slot] = min(histogram[lead, 1, slot], fraction)
            histogram[lead, 2, slot] = max(histogram[lead, 2, slot], fraction)
            for index in range(given.shape[1]):
                shortfalls[lead, index] += fraction < given[lead, index] - TOLERANCE
