"""Blocks of identical units, and the distribution of how many of them are out."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.kernels import kernel
from gridrisk.model.outages import OutageModel
from gridrisk.studies.adequacy.balance import Balance

# Less likely states are dropped. That keeps tables short and arithmetic clear of subnormal numbers.
NEGLIGIBLE = 1e-40
_FLAT = np.ones((1, 1))


class States(NamedTuple):
    """A distribution of outage, in units of one unit's capacity.

    A state's flow is its probability times its rate towards less outage minus its rate towards more.
    Summed over all states beyond a level, flows give the frequency of crossing that level.
    """

    lost_units: Floats
    probabilities: Floats  # one row for each rate factor
    flows: Floats  # per hour, at the first rate factor


def sample_series(series: Floats, positions: Ints) -> Floats:
    """Values at positions, which count steps through one weather year after another."""
    # Division by a constant is vectorised, and the remainder is not.
    return series.take(positions - positions // series.size * series.size)


@dataclass(frozen=True, eq=False)
class Block:
    units: int
    unit_mw: float
    series: Floats
    outage: OutageModel
    error: int | None

    @property
    def repeats(self) -> int:
        """How many independent copies of its states make up the block."""
        return 1 if len(self.outage.states) == 1 else self.units

    def capacity_mw(self, positions: Ints) -> Floats:
        return self.unit_mw * sample_series(self.series, positions)

    def rate_factors(self, positions: Ints) -> Floats:
        profile = self.outage.rate_profile
        return sample_series(profile.values, positions) if profile else np.ones(positions.size)

    def changes(self) -> Ints:
        """The steps at which capacity or outage rate differs from the step before, in any year."""
        varying = [self.series] if self.series.size > 1 else []
        if profile := self.outage.rate_profile:
            varying.append(profile.values)
        changed = [(each[:, 1:] != each[:, :-1]).any(axis=0) for each in varying]
        return np.flatnonzero(np.any(changed, axis=0)) + 1 if changed else np.zeros(0, np.int64)

    def states(self, rate_factors: Floats) -> States:
        """Binomial for two-state units. For multi-state units, those of one unit."""
        outage = self.outage
        if len(outage.states) == 1:
            [state] = outage.states
            size = self.units + 1
            every = States(np.empty(size), np.zeros((rate_factors.size, size)), np.empty(size))
            repair_rate = 1 / (state.mean_hours or math.inf)
            first, end = _binomial(state.probability * rate_factors, repair_rate, every)
            kept = slice(first, end)
            return States(
                every.lost_units[kept] * state.lost_fraction,
                every.probabilities[:, kept],
                every.flows[kept],
            )
        down = np.tile(outage.probabilities(), (rate_factors.size, 1))
        down[:, 0] *= rate_factors
        up = np.maximum(0.0, 1 - down.sum(axis=1))
        repairs = down[0] * outage.repair_rates()
        return States(
            np.append(0.0, outage.lost_fractions()),
            np.column_stack([up, down]),
            np.append(-repairs.sum(), repairs),
        )


@kernel
def _binomial(rates: Floats, repair_rate: float, out: States) -> tuple[int, int]:
    """Fill in the states of two-state units, and give the range of those that matter."""
    units = out.flows.size - 1
    first, end = units, 1
    for row in range(rates.size):
        probabilities, rate = out.probabilities[row], rates[row]
        # Working outwards from the likeliest count cannot underflow or overflow.
        low = high = min(units, int((units + 1) * rate))
        probabilities[low] = total = 1.0
        while high < units and probabilities[high] > NEGLIGIBLE:
            ratio = (units - high) * rate / ((high + 1) * (1 - rate))
            probabilities[high + 1] = probabilities[high] * ratio
            high += 1
            total += probabilities[high]
        while low > 0 and probabilities[low] > NEGLIGIBLE:
            probabilities[low - 1] = probabilities[low] * low * (1 - rate) / ((units - low + 1) * rate)
            low -= 1
            total += probabilities[low]
        for count in range(low, high + 1):
            probabilities[count] /= total
        first, end = min(first, low), max(end, high + 1)
    for count in range(units + 1):
        # Failures out of a state balance repairs into it.
        failures = (count + 1) * out.probabilities[0, count + 1] if count < units else 0.0
        out.lost_units[count] = count
        out.flows[count] = repair_rate * (count * out.probabilities[0, count] - failures)
    return first, end


def merge_into_blocks(balance: Balance) -> list[Block]:
    counts: Counter[tuple[float, int, OutageModel, int | None]] = Counter()
    for each in balance.units:
        counts[each.unit_mw, each.series, each.outage, each.error] += len(each.members)
    return [
        Block(units, unit_mw, balance.series[series] if series else _FLAT, outage, error)
        for (unit_mw, series, outage, error), units in counts.items()
    ]
