"""Why units fail together: the same temperature, or one cause."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.model.generators import CELSIUS, Generator, temperature_profile
from gridrisk.model.outages import OutageModel, OutageState, read_outage
from gridrisk.model.problems import FRACTION, NOT_NEGATIVE, Place, shown
from gridrisk.model.profiles import Profile


@dataclass(frozen=True)
class CommonCause:
    name: str
    generators: frozenset[str]
    branches: frozenset[str]
    outage: OutageModel


def read_common_causes(system: Place, profiles: Mapping[str, Profile]) -> tuple[CommonCause, ...]:
    """Those that can happen."""
    system.unique_names("common_causes", "common cause")
    known = {
        "generator": {each.name for each in system.message.generators},
        "branch": {each.name for each in system.message.branches},
    }
    causes = []
    for place in system.each("common_causes", "common cause"):
        has_errors = place.watch_errors()
        members = {kind: set[str]() for kind in known}
        for member in place.each("members"):
            if kind := member.message.WhichOneof("component"):
                members[kind].add(member.reference(kind, known[kind], kind))
            else:
                member.error("", "a member needs a generator or a branch.")
        if not place.message.members:
            place.error("members", "it has no members.")
        if outage := read_outage(place, profiles):
            generators, branches = map(frozenset, members.values())
            causes.append(CommonCause(place.message.name, generators, branches, outage))
        elif not has_errors():
            place.warn("outage", "it never happens, as it has no outage rate; only a check tries it.")
    return tuple(causes)


@dataclass(frozen=True)
class _Curve:
    celsius: Floats
    values: Floats
    is_relative: bool


def with_outage_curves(
    system: Place, generators: Sequence[Generator], profiles: Mapping[str, Profile]
) -> tuple[Generator, ...]:
    """Each curve becomes a rate profile, which all its units at one temperature share."""
    curves = _read_curves(system, {each.technology for each in generators} - {""})
    buses = list(system.each("buses", "bus"))
    temperatures = [
        temperature_profile(bus, "temperature_profile", profiles) if bus.message.temperature_profile else None
        for bus in buses
    ]
    if not curves:
        if any(temperatures):
            system.warn("buses", "temperature_profile has no effect without outage_curves.")
        return tuple(generators)
    rates: dict[tuple[str, Profile], Profile] = {}
    changed = list(generators)
    for index, each in enumerate(generators):
        if not (curve := curves.get(each.technology)) or not buses:
            continue
        place = system.item("generators", index, "generator")
        if celsius := temperatures[each.bus]:
            if (key := (each.technology, celsius)) not in rates:
                values = np.interp(celsius.values, curve.celsius, curve.values)
                rates[key] = Profile.of(f"outage curve of {each.technology}", values)
            changed[index] = replace(each, outage=_following(place, each.outage, rates[key], curve))
        elif not buses[each.bus].message.temperature_profile:
            place.error("bus", "its technology has an outage curve, so its bus needs a temperature_profile.")
    return tuple(changed)


def _following(place: Place, own: OutageModel | None, rates: Profile, curve: _Curve) -> OutageModel | None:
    states = list(own.states if own else ())
    if own and own.rate_profile:
        place.error("outage.rate_profile", "its technology has an outage curve too; remove one of them.")
    full = states.pop(0) if states and states[0].lost_fraction == 1 else None
    if curve.is_relative and not full:
        place.warn("outage", "it has no forced outage rate for its technology's outage curve to multiply.")
        return own
    given_hours = place.message.outage.mttr_hours
    hours = full.mean_hours if full and full.probability < 1 else given_hours if given_hours > 0 else None
    full = OutageState(1.0, full.probability if full and curve.is_relative else 1.0, hours)
    if (total := full.probability * rates.highest + sum(each.probability for each in states)) > 1:
        text = f"its technology's outage curve takes its chance of being out or derated to {total:g}"
        place.error("outage", f"{text}; it must stay at most 1.")
        return own
    if not rates.highest:
        return replace(own, states=tuple(states)) if own and states else None
    return replace(own or OutageModel(()), states=(full, *states), rate_profile=rates)


def _read_curves(system: Place, technologies: set[str]) -> dict[str, _Curve]:
    curves: dict[str, _Curve] = {}
    for place in system.each("outage_curves", "outage curve of", "technology"):
        has_errors = place.watch_errors()
        technology = place.reference("technology", technologies, "technology")
        if technology in curves:
            place.error("technology", f'"{shown(technology)}" already has an outage curve.')
        points = list(place.each("points"))
        celsius = np.array([each.number("celsius", CELSIUS) for each in points])
        kinds = {each.message.WhichOneof("value") for each in points}
        if len(kinds) != 1 or None in kinds:
            place.error("points", "it needs points that all have forced_outage_rate, or all rate_factor.")
            continue
        [kind] = kinds
        allowed = NOT_NEGATIVE if kind == "rate_factor" else FRACTION
        values = np.array([each.number(kind, allowed) for each in points])
        order = np.argsort(celsius)
        if not has_errors() and np.unique(celsius).size < celsius.size:
            place.error("points", "two of its points have the same temperature.")
        if not has_errors():
            curves[technology] = _Curve(celsius[order], values[order], kind == "rate_factor")
    return curves
