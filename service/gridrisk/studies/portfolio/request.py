"""Checks a portfolio's candidates and standards."""

import numpy as np

from gridrisk.model.candidates import read_candidate
from gridrisk.model.generators import Generator
from gridrisk.model.problems import POSITIVE, Place, doubtful
from gridrisk.model.profiles import warn_of_unused_profiles
from gridrisk.model.stores import Store
from gridrisk.model.system import System
from gridrisk.montecarlo.outage_intervals import check_chronology
from gridrisk.searches.mixes import Choice
from gridrisk.searches.risk import Scope
from gridrisk.studies.common.job import Places
from gridrisk.studies.common.planning import as_seen

_MOST_CANDIDATES = 500
_MOST_STANDARDS = 200


def read_choice(places: Places, system: System) -> Choice:
    request, components = places.request, places.components
    if not 1 <= (count := len(request.message.candidates)) <= _MOST_CANDIDATES:
        text = f"there are {count} candidates; give from 1 to {_MOST_CANDIDATES}."
        raise request.refusal("candidates", text)
    request.unique_names("candidates", "candidate")
    profiles = system.profiles
    candidates = [read_candidate(at, system, profiles) for at in request.each("candidates", "candidate")]
    warnings = components.findings.warnings
    used = {name for each in request.message.candidates for name in (each.profile, each.outage.rate_profile)}
    warnings[:] = [each for each in warnings if each.field != f"{components.path}.profiles"]
    warn_of_unused_profiles(components, {name: each for name, each in profiles.items() if name not in used})

    links = [each for each in candidates if not isinstance(each.part, Generator | Store)]
    limits_mwh = _read_limits(request, system)
    on_network = request.message.network if request.has("network") else bool(system.branches or links)
    if not on_network and links:
        links[0].place.error("", "link capacity needs the network.")
    if not on_network and any(limits_mwh):
        request.error("network", "a standard for an area needs the network, and branches between the areas.")
    if links and any(limits_mwh):
        text = "link capacity can make an area worse off, so a mix that costs less than the bound may exist."
        links[0].place.warn("", text, doubtful("with links among the candidates a cheaper mix may exist"))
    failing = [
        (each.place, each.outage, getattr(each.part, "units", 1)) for each in candidates if each.outage
    ]
    check_chronology(components, failing, system.horizon, needs_durations=True)
    scope = Scope(components, is_exact=False, on_network=on_network)
    system = as_seen(system, scope, None)
    return Choice(system, scope, candidates, list(limits_mwh), np.array(list(limits_mwh.values())))


def _read_limits(request: Place, system: System) -> dict[str, float]:
    """By area."""
    areas = dict.fromkeys(each.area for each in system.buses if each.area)
    limit_mwh = request.optional("eue_mwh", POSITIVE)
    if request.message.each_area and not (areas and limit_mwh):
        request.error("each_area", "each_area needs eue_mwh, and buses that are in areas.")
    limits_mwh = dict.fromkeys(areas if request.message.each_area else [""], limit_mwh) if limit_mwh else {}
    named = set[str]()
    for place in request.each("area_standards"):
        if (area := place.reference("area", areas, "area")) in named - {""}:
            place.error("area", "this area has two standards.")
        named.add(area)
        limits_mwh[area] = place.number("eue_mwh", POSITIVE)
    if not 1 <= len(limits_mwh) <= _MOST_STANDARDS:
        request.error("eue_mwh", f"give from 1 to {_MOST_STANDARDS} standards, by eue_mwh or area_standards.")
    return limits_mwh
