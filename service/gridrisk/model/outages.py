"""Forced outages: from whichever figures were given to one model."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gridrisk.arrays import Floats, Records
from gridrisk.model.horizon import HOURS_PER_YEAR
from gridrisk.model.problems import FRACTION, NOT_NEGATIVE, POSITIVE, Place, Range, shown
from gridrisk.model.profiles import Profile, multiplier

# Published tables round their figures, so small disagreements mean nothing.
_AGREEMENT = 0.01
_WEIBULL_SHAPE = Range(0.2, 20)
# An OutageState, for kernels. Its repair rate is per hour, and 0 if it is not known.
STATE = np.dtype([(name, np.float64) for name in ("lost_fraction", "probability", "repair_rate")])
Factor = TypeVar("Factor", float, Floats)


@dataclass(frozen=True)
class OutageState:
    """A state below full capacity, entered from full capacity and left to it."""

    lost_fraction: float
    probability: float
    mean_hours: float | None


@dataclass(frozen=True)
class OutageModel:
    """How one unit fails. A rate profile multiplies the probability of the first state."""

    states: tuple[OutageState, ...]
    rate_profile: Profile | None = None
    failure_shape: float = 1.0
    repair_shape: float = 1.0

    @property
    def has_durations(self) -> bool:
        return all(state.mean_hours is not None for state in self.states)

    @property
    def is_simple(self) -> bool:
        """Two states with exponential durations."""
        return len(self.states) == 1 and self.failure_shape == self.repair_shape == 1

    @property
    def rate_factors(self) -> Floats:
        """By weather year and step; or a single 1, with no rate profile."""
        return self.rate_profile.values if self.rate_profile else np.ones((1, 1))

    def chance_out(self, rate_factor: Factor) -> Factor:
        """That a unit is below full capacity, where its rate profile has this value."""
        first, *others = (state.probability for state in self.states)
        return first * rate_factor + sum(others)

    @property
    def highest_chance_out(self) -> float:
        return self.chance_out(self.rate_profile.highest if self.rate_profile else 1.0)

    def lost_fractions(self) -> Floats:
        return np.array([state.lost_fraction for state in self.states])

    def probabilities(self) -> Floats:
        """Of each state, before the rate profile."""
        return np.array([state.probability for state in self.states])

    def repair_rates(self) -> Floats:
        """Departures per hour from each state; 0 where not known."""
        return np.array([1 / (state.mean_hours or math.inf) for state in self.states])


def state_records(models: Iterable[OutageModel]) -> Records:
    """The states of one model after another."""
    states = [state for model in models for state in model.states]
    rows = [(each.lost_fraction, each.probability, 1 / (each.mean_hours or math.inf)) for each in states]
    return np.array(rows, STATE)


def read_outage(
    component: Place, profiles: Mapping[str, Profile], capacity_mw: float | None = None
) -> OutageModel | None:
    """A component's outage model, or None if it never fails. A generator gives its capacity."""
    place = component.child("outage")
    has_errors = place.watch_errors()
    rate, repair_hours = _read_rate_and_repair(place)
    rate_profile = multiplier(place, "rate_profile", profiles)
    failure_shape = place.number("failure_shape", _WEIBULL_SHAPE, 1)
    repair_shape = place.number("repair_shape", _WEIBULL_SHAPE, 1)
    # A unit that is always out is never repaired.
    states = [OutageState(1.0, rate, math.inf if rate == 1 and not rate_profile else repair_hours)]
    if capacity_mw is not None:
        states += _read_derated_states(component, capacity_mw, repair_hours)
    if has_errors():
        return None

    if rate_profile and rate == 0:
        place.warn("rate_profile", "rate_profile has no effect, as the forced outage rate is 0.")
        rate_profile = None
    highest = rate * (rate_profile.highest if rate_profile else 1)
    total = highest + sum(state.probability for state in states[1:])
    if rate_profile and highest > 1:
        text = f'"{shown(rate_profile.name)}" takes the forced outage rate to {highest:g}'
        place.error("rate_profile", f"rate_profile {text}; it must stay at most 1.")
        return None
    if total > 1 + 1e-12:
        text = f"the outage and derated probabilities sum to {total:g}; they must be at most 1."
        component.error("derated_states", text)
        return None
    possible = tuple(state for state in states if state.probability and state.lost_fraction)
    return OutageModel(possible, rate_profile, failure_shape, repair_shape) if possible else None


def _read_rate_and_repair(place: Place) -> tuple[float, float | None]:
    """Ahadi et al., equation 1: rate = MTTR / (MTTF + MTTR)."""
    has_errors = place.watch_errors()
    rate = place.optional("forced_outage_rate", FRACTION)
    mttr = place.optional("mttr_hours", NOT_NEGATIVE)
    mttf = _read_mttf(place)
    if has_errors():
        return 0.0, None
    if rate is None:
        if mttf is not None and mttr is not None and mttf + mttr > 0:
            return mttr / (mttf + mttr), mttr or None
        if bool(mttr) or (mttf is not None and 0 < mttf < math.inf):
            given, needed = ("mttr_hours", "mttf_hours") if mttr else ("a time to failure", "mttr_hours")
            place.error("", f"{given} alone is not enough; add {needed} or forced_outage_rate.")
        return 0.0, None
    if mttr is None and mttf is not None and 0 < rate < 1 and 0 < mttf < math.inf:
        return rate, mttf * rate / (1 - rate)
    if mttr == 0 and 0 < rate < 1:
        text = f"mttr_hours is 0, but forced_outage_rate is {rate:g}; leave it out if not known."
        place.error("mttr_hours", text)
    elif mttf is not None and mttr:
        implied = mttr / (mttf + mttr)
        if not math.isclose(implied, rate, rel_tol=_AGREEMENT):
            text = f"forced_outage_rate is {rate:g}, but the times to fail and repair give {implied:.4g}"
            place.warn("forced_outage_rate", f"{text}; using {rate:g} with mttr_hours {mttr:g}.")
    elif mttf is not None and (rate > 0) != (0 < mttf < math.inf) and rate < 1:
        text = f"forced_outage_rate is {rate:g}, which a time to failure of {mttf:g} h cannot give"
        place.warn("forced_outage_rate", f"{text}; using {rate:g} alone.")
    return rate, mttr or None


def _read_mttf(place: Place) -> float | None:
    mttf = place.optional("mttf_hours", NOT_NEGATIVE)
    per_year = place.optional("failures_per_year", NOT_NEGATIVE)
    if per_year is None:
        return mttf
    implied = HOURS_PER_YEAR / per_year if per_year else math.inf
    if mttf and not math.isclose(mttf, implied, rel_tol=_AGREEMENT):
        text = f"failures_per_year is {per_year:g}, but mttf_hours gives {HOURS_PER_YEAR / mttf:.4g}"
        place.error("failures_per_year", f"{text}; give only one of them.")
    return mttf or implied


def _read_derated_states(
    generator: Place, capacity_mw: float, repair_hours: float | None
) -> list[OutageState]:
    states = []
    for place in generator.each("derated_states"):
        available_mw = place.number("available_mw", NOT_NEGATIVE)
        if available_mw > capacity_mw:
            text = f"its derated state has {available_mw:g} MW, more than capacity_mw, {capacity_mw:g}."
            place.error("available_mw", text)
        lost_fraction = 1 - available_mw / capacity_mw if capacity_mw else 0.0
        hours = place.optional("mean_duration_hours", POSITIVE)
        if hours is None and repair_hours is not None:
            text = f"its derated state has no duration; using the repair time, {repair_hours:g} h."
            place.warn("mean_duration_hours", text)
        probability = place.number("probability", FRACTION)
        states.append(OutageState(lost_fraction, probability, hours or repair_hours))
    # The deepest first, whatever the order of the rows.
    return sorted(states, key=lambda each: (-each.lost_fraction, each.probability, each.mean_hours or 0))
