"""Lines, transformers and links, and the joint limits on groups of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridrisk.model.maintenance import Window
from gridrisk.model.outages import OutageModel, read_outage
from gridrisk.model.problems import ANY, NOT_NEGATIVE, POSITIVE, Place, Range, shown
from gridrisk.model.profiles import Profile, multiplier

# What multiplies the least flow and the most.
LimitProfiles = tuple[Profile | None, Profile | None]


@dataclass(frozen=True)
class Branch:
    name: str
    from_bus: int
    to_bus: int
    limits_mw: tuple[float, float]  # the least and the most flow from from_bus
    outage: OutageModel | None
    limit_profiles: LimitProfiles = (None, None)
    emergency_limits_mw: tuple[float, float] = (-np.inf, np.inf)
    reactance_pu: float | None = None  # None for a controllable link
    resistance_pu: float = 0.0
    charging_pu: float = 0.0
    tap_ratio: float = 1.0
    phase_shift_degrees: float = 0.0
    trip_group: str = ""
    setpoint_mw: float | None = None
    maintenance: tuple[Window, ...] = ()


@dataclass(frozen=True)
class Interface:
    name: str
    signs: Mapping[int, int]  # by branch: how its flow counts
    limits_mw: tuple[float, float]
    limit_profiles: LimitProfiles
    emergency_limits_mw: tuple[float, float]


def read_branch(
    place: Place, buses: Mapping[str, int], profiles: Mapping[str, Profile], windows: Sequence[Window]
) -> Branch:
    from_bus = place.reference("from_bus", buses, "bus")
    to_bus = place.reference("to_bus", buses, "bus")
    if from_bus and from_bus == to_bus:
        place.error("to_bus", f'both ends are at bus "{shown(to_bus)}"; they must differ.')
    limits_mw, limit_profiles = _read_limits(place, profiles)
    if place.number("loss_fraction", Range(0, 1, excludes_high=True)):
        place.warn("loss_fraction", "its losses are left out, so what it can deliver is overstated.")
    return Branch(
        name=place.message.name,
        from_bus=buses.get(from_bus, 0),
        to_bus=buses.get(to_bus, 0),
        reactance_pu=place.optional("reactance_pu", ANY),
        resistance_pu=place.number("resistance_pu", ANY),
        charging_pu=place.number("charging_pu", ANY),
        tap_ratio=place.number("tap_ratio", POSITIVE, 1),
        phase_shift_degrees=place.number("phase_shift_degrees", Range(-360, 360)),
        limits_mw=limits_mw,
        limit_profiles=limit_profiles,
        emergency_limits_mw=_read_emergency_limits(place, limits_mw),
        outage=read_outage(place, profiles),
        trip_group=place.message.trip_group,
        setpoint_mw=place.optional("setpoint_mw", ANY),
        maintenance=tuple(each for each in windows if each.start < each.end),
    )


def read_interface(place: Place, branches: Mapping[str, int], profiles: Mapping[str, Profile]) -> Interface:
    signs: dict[int, int] = {}
    for member in place.each("branches"):
        if name := member.reference("branch", branches, "branch"):
            if branches[name] in signs:
                member.error("branch", f'branch "{shown(name)}" is listed twice.')
            signs[branches[name]] = -1 if member.message.reversed else 1
    if not place.message.branches:
        place.error("branches", "it has no branches.")
    if not (place.has("rating_mw") or place.has("reverse_rating_mw")):
        place.error("rating_mw", "it limits nothing; give rating_mw, reverse_rating_mw or both.")
    limits_mw, limit_profiles = _read_limits(place, profiles)
    return Interface(
        place.message.name, signs, limits_mw, limit_profiles, _read_emergency_limits(place, limits_mw)
    )


def _read_emergency_limits(place: Place, normal_mw: tuple[float, float]) -> tuple[float, float]:
    rating_mw = place.optional("emergency_rating_mw", NOT_NEGATIVE)
    return normal_mw if rating_mw is None else (-rating_mw, rating_mw)


def _read_limits(place: Place, profiles: Mapping[str, Profile]) -> tuple[tuple[float, float], LimitProfiles]:
    rating_mw = place.number("rating_mw", NOT_NEGATIVE, np.inf)
    reverse_mw = place.number("reverse_rating_mw", Range(max(-rating_mw, ANY.low)), rating_mw)
    forward, own_reverse = (multiplier(place, f"{side}rating_profile", profiles) for side in ("", "reverse_"))
    reverse = own_reverse or forward
    if forward and min(rating_mw, reverse_mw) == np.inf:
        place.error("rating_profile", "rating_profile has no rating to multiply; give rating_mw.")
    if own_reverse and reverse_mw == np.inf:
        place.error("reverse_rating_profile", "it has no rating to multiply; give reverse_rating_mw.")
    most_mw = rating_mw * forward.values if forward and rating_mw < np.inf else rating_mw
    if own_reverse and reverse_mw < 0 and (-reverse_mw * own_reverse.values > most_mw).any():
        place.error("reverse_rating_profile", "its least forward flow passes its rating in some steps.")
    # No limit stays no limit, even where a profile is zero.
    profiles_used = (reverse if reverse_mw < np.inf else None, forward if rating_mw < np.inf else None)
    return (-reverse_mw, rating_mw), profiles_used
