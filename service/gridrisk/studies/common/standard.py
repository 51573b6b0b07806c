"""Reads a reliability standard, and the reserve that makes a state healthy."""

from gridrisk.model.generators import FLAT
from gridrisk.model.problems import NOT_NEGATIVE, OPEN_FRACTION, POSITIVE, Place
from gridrisk.model.system import System
from gridrisk.searches.standard import UNHEALTHY, Standard
from gridrisk.studies.common.job import Places


def read_standard(places: Places, system: System, *, is_exact: bool = True) -> Standard:
    place = places.request.child("standard")
    index = place.message.WhichOneof("index")
    if index == "healthy_probability":
        reserve_mw = read_reserve(place, places.components, system, is_exact=is_exact)
        return Standard(UNHEALTHY, 1 - place.number(index, OPEN_FRACTION), place, reserve_mw)
    if place.has("reserve_mw"):
        place.warn("reserve_mw", "reserve_mw has no effect without healthy_probability.")
    if index is None:
        place.error("", "no standard is given; set lole_days, lolh, eue_mwh or healthy_probability.")
        return Standard("lolh", 1.0, place)
    if index == "lole_days" and not system.horizon.resolves_days:
        place.error(index, "the horizon's steps do not resolve days; use lolh or eue_mwh.")
    return Standard(index, place.number(index, POSITIVE), place)


def read_reserve(place: Place, components: Place, system: System, *, is_exact: bool) -> float | None:
    """A fixed reserve, or None for the largest available unit."""
    reserve_mw = place.optional("reserve_mw", NOT_NEGATIVE)
    for at, each in zip(components.each("generators", "generator"), system.generators, strict=True):
        if reserve_mw is not None or not each.is_dispatchable:
            continue
        has_varying_states = each.outage and each.outage.rate_profile and len(each.outage.states) > 1
        if each.technology in system.output_uncertainties:
            at.error("technology", "its size is uncertain, so the largest unit is too; give reserve_mw.")
        elif is_exact and (each.shape != FLAT or has_varying_states):
            text = (
                "convolution cannot rank a unit whose size varies in time, or "
                "that has derated states and a rate_profile"
            )
            at.error("", f"{text}; give reserve_mw, or use sequential well-being.")
    return reserve_mw
