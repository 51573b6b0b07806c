"""The chance of not being healthy, by convolution.

The largest available unit is at most s exactly when every larger unit is down to s or less. That event has
a product for its chance, and leaves the units independent, so each size needs one more convolution.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.convolution import chronological
from gridrisk.convolution.outage_table import Rounding, Tails
from gridrisk.model.generators import Generator
from gridrisk.model.outages import OutageModel
from gridrisk.model.system import System
from gridrisk.network.copper_plate.balance import Balance
from gridrisk.work import Working, share

# Sizes are taken, largest first, until so small a largest unit is this unlikely.
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True)
class _Term:
    """When no more than size_mw is available from any unit, that is the reserve, and not larger_mw."""

    plan: chronological.Plan
    chances: Floats  # by weather year and step
    size_mw: float
    larger_mw: float


@dataclass
class Health:
    """A system's supply against its reserve criterion, for any load."""

    plan: chronological.Plan
    most_reserve_mw: float
    terms: list[_Term]
    is_exact: bool

    @classmethod
    def of(cls, system: System, plan: chronological.Plan, reserve_mw: float | None) -> "Working[Health]":
        if reserve_mw is not None:
            return cls(plan, reserve_mw, [], plan.grid.is_exact)
        units = {each.name: each for each in system.generators if each.is_dispatchable and each.units}
        sizes_mw = sorted({0.0, *(mw for each in units.values() for mw in _levels_mw(each))}, reverse=True)
        terms = []
        for larger_mw, size_mw in pairwise(sizes_mw):
            larger = {name: each for name, each in units.items() if each.unit_mw > size_mw}
            chances = np.ones_like(plan.balance.margin_mw)
            for each in larger.values():
                chances *= _chance_down_to(each, size_mw) ** each.units_in_service(system.horizon.steps)
            if chances.max() < _NEGLIGIBLE:
                break
            failing = (
                replace(each, outage=_given_down_to(each.outage, each.unit_mw, size_mw))
                if each.generator in larger
                else each
                for each in plan.balance.units
            )
            given = replace(plan.balance, units=tuple(failing))
            planned = yield from chronological.plan(given, None, with_onsets=False, effort=chronological.FULL)
            terms.append(_Term(planned, chances, size_mw, larger_mw))
        is_exact = plan.grid.is_exact and all(each.plan.grid.is_exact for each in terms)
        return cls(plan, sizes_mw[0], terms, is_exact)

    def unhealthy_probability(
        self, balance: Balance, rounding: Rounding, kept: dict[int, Tails]
    ) -> Working[float]:
        def short_of(
            plan: chronological.Plan, reserve_mw: float, rounding: Rounding, kept: dict[int, Tails]
        ) -> Working[Floats]:
            held = replace(balance, margin_mw=balance.margin_mw - reserve_mw)
            risk = yield from share(chronological.convolve(replace(plan, balance=held), rounding, kept), 0, 0)
            self.is_exact &= not risk.bin_mw
            return risk.probability

        chances = yield from short_of(self.plan, self.most_reserve_mw, rounding, kept)
        for term in self.terms:
            tables: dict[int, Tails] = {}
            short = yield from short_of(term.plan, term.size_mw, rounding, tables)
            # A bound on a difference rounds its two sides opposite ways.
            reused = {} if rounding else tables
            counted = yield from short_of(term.plan, term.larger_mw, Rounding(-rounding), reused)
            chances = chances + term.chances * (short - counted)
        return float(np.clip(balance.expected(chances).mean(), 0, 1))


def _levels_mw(generator: Generator) -> Iterator[float]:
    yield generator.unit_mw
    for state in generator.outage.states if generator.outage else ():
        yield generator.unit_mw * (1 - state.lost_fraction)


def _low_states(outage: OutageModel, unit_mw: float, size_mw: float) -> OutageModel:
    low = (each for each in outage.states if unit_mw * (1 - each.lost_fraction) <= size_mw)
    return replace(outage, states=tuple(low))


def _chance_down_to(generator: Generator, size_mw: float) -> Floats:
    if (outage := generator.outage) is None:
        return np.zeros(1)
    chance = float(_low_states(outage, generator.unit_mw, size_mw).probabilities().sum())
    return chance * outage.rate_factors


def _given_down_to(outage: OutageModel, unit_mw: float, size_mw: float) -> OutageModel:
    low = _low_states(outage, unit_mw, size_mw)
    if not (total := float(low.probabilities().sum())):
        return outage  # it is never that low, so this counts only while it is in maintenance
    return OutageModel(tuple(replace(each, probability=each.probability / total) for each in low.states))
