"""Blocks of identical units, and the distribution of how many of them are out."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.jit import kernel
from gridrisk.model.generators import Maintenance, in_service
from gridrisk.model.outages import OutageModel
from gridrisk.network.copper_plate.balance import Balance, FailingUnits, Series

# Less likely states are dropped. That keeps tables short and arithmetic clear of subnormal numbers.
NEGLIGIBLE = 1e-40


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
    series: Series
    maintenance: Maintenance
    outage: OutageModel
    error: int | None

    @property
    def repeats(self) -> int:
        """How many independent copies of its states make up the block."""
        return 1 if len(self.outage.states) == 1 else self.units

    @property
    def follows_weather(self) -> bool:
        profile = self.outage.rate_profile
        return len(self.series.values) > 1 or bool(profile and len(profile.values) > 1)

    @cached_property
    def in_service(self) -> Flags:
        return in_service(self.maintenance, self.series.values.shape[1])

    def capacity_mw(self, positions: Ints) -> Floats:
        capacity_mw = self.unit_mw * sample_series(self.series.values, positions)
        if not self.maintenance:
            return capacity_mw
        return capacity_mw * self.in_service[positions % self.in_service.size]

    def rate_factors(self, positions: Ints) -> Floats:
        profile = self.outage.rate_profile
        return sample_series(profile.values, positions) if profile else np.ones(positions.size)

    @cached_property
    def changes(self) -> Ints:
        """The steps at which capacity or outage rate may differ from the step before, in any year."""
        changes = self.series.changes
        if self.maintenance:
            changes = np.union1d(changes, np.flatnonzero(np.diff(self.in_service)) + 1)
        if profile := self.outage.rate_profile:
            changes = np.union1d(changes, Series(profile.values).changes)
        return changes

    @cached_property
    def state_count(self) -> int:
        """The most states that `states` can give."""
        if self.outage.rate_profile and len(self.outage.states) == 1:
            return self.units + 1
        if self.units < 8 or len(self.outage.states) > 1:
            return self.units // self.repeats * len(self.outage.states) + 1
        return self.states(np.ones(1)).lost_units.size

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
            lost_units = every.lost_units[kept] * state.lost_fraction
            return States(lost_units, every.probabilities[:, kept], every.flows[kept])
        down = np.tile(outage.probabilities(), (rate_factors.size, 1))
        down[:, 0] *= rate_factors
        up = np.maximum(0.0, 1 - down.sum(axis=1))
        repairs = down[0] * outage.repair_rates()
        flows = np.append(-repairs.sum(), repairs)
        return States(np.append(0.0, outage.lost_fractions()), np.column_stack([up, down]), flows)


@kernel
def _binomial(rates: Floats, repair_rate: float, out: States) -> tuple[int, int]:
    """Fill in the states of two-state units, and give the range of those that matter."""
    units = out.flows.size - 1
    first, end = units, 1
    for row in range(rates.size):
        probabilities = out.probabilities[row]
        rate = rates[row]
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


def likeness(units: Block | FailingUnits) -> tuple[float, Series, Maintenance, OutageModel, int | None]:
    """What the units of one block share."""
    return units.unit_mw, units.series, units.maintenance, units.outage, units.error


def merge_into_blocks(balance: Balance) -> list[Block]:
    counts = Counter[Any]()
    for each in balance.units:
        counts[likeness(each)] += len(each.members)
    return [Block(units, *shared) for shared, units in counts.items()]
