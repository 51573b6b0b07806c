"""The links of an Antares study, and those of its binding constraints that are interfaces."""

from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.cases.readers.antares.files import Section, check_range, to_id, to_number
from gridrisk_client.cases.readers.antares.study import HOURS, Study
from gridrisk_client.cases.readers.antares.years import Key
from gridrisk_client.errors import InputError

# What each value of the study's own setting makes of a physical link and of a virtual one.
_OVERRIDES = {
    **dict.fromkeys(("local-values", "true", "enabled"), ("", "")),
    **dict.fromkeys(("null-for-all-links", "false"), ("ignore", "ignore")),
    **dict.fromkeys(("infinite-for-all-links", "infinite"), ("infinite", "infinite")),
    "null-for-physical-links": ("ignore", ""),
    "infinite-for-physical-links": ("infinite", ""),
}
# Each side of a constraint: the ending of its file, and its column in the one file of versions before 8.7.
_SIDES = {"less": ("lt", 0), "greater": ("gt", 1), "equal": ("eq", 2)}


def add_links(study: Study) -> None:
    # By their names in constraints. One that carries nothing has no branch.
    branches: dict[str, str] = {}
    for area in study.areas:
        for link in study.folder.ini(f"input/links/{area}/properties.ini").sections:
            if (other := to_id(link.name)) not in study.areas.keys() - {area}:
                raise InputError(f"{link.file} [{link.name}]: the study has no other area of this name.")
            branches[f"{area}%{other}"] = _add_link(study, area, other, link)
    if study.options.flag("include-constraints", True):
        file = "input/bindingconstraints/bindingconstraints.ini"
        for constraint in study.folder.ini(file, is_optional=True).sections:
            name = constraint.values.get("name", constraint.name)
            if constraint.flag("enabled", True) and not _add_interface(study, constraint, name, branches):
                study.remark(True, "these binding constraints are left out, so risk may be understated", name)


def _add_link(study: Study, area: str, other: str, link: Section) -> str:
    name = study.unique("branches", f"{study.areas[area]} - {study.areas[other]}")
    overrides = _OVERRIDES[study.options.choice("transmission-capacities", "local-values", _OVERRIDES)]
    own = link.choice("transmission-capacities", "enabled", ("ignore", "infinite"))
    state = overrides[link.word("asset-type") == "virt"] or own
    fields = {}
    if state == "enabled":
        if study.version < (8, 2):
            file = f"input/links/{area}/{other}.txt"
            limits = check_range(study.folder.matrix(file, HOURS, 8)[:2], file)[:, study.hours]
            forward_mw, reverse_mw = limits[:1], limits[1:]
        else:
            forward_mw, reverse_mw = (
                study.limit(f"input/links/{area}/capacities/{other}_{direction}.txt")
                for direction in ("direct", "indirect")
            )
        state = state if forward_mw.any() or reverse_mw.any() else "ignore"
        fields = _ratings(study, name, ("ntc", area, other), forward_mw, reverse_mw)
    if state == "ignore":
        study.remark(True, "these links can carry nothing, so are left out", name)
        return ""
    branch = v1.Branch(name=name, from_bus=study.areas[area], to_bus=study.areas[other], **fields)
    study.add("branches", branch, link.file)
    is_charged = link.flag("hurdles-cost") and study.options.flag("include-hurdlecosts", True)
    study.remark(is_charged, "hurdle costs are left out for", name)
    is_shifted = link.flag("loop-flow") or link.flag("use-phase-shifter")
    study.remark(is_shifted, "loop flows and phase shifters are left out for", name)
    return name


def _ratings(
    study: Study, name: str, key: Key, forward_mw: Floats | None, reverse_mw: Floats
) -> dict[str, Any]:
    fields = {} if forward_mw is None else study.varying("rating_mw", forward_mw, name, key)
    fields |= study.varying("reverse_rating_mw", reverse_mw, name, key)
    # Without a profile of its own, the reverse rating would follow the forward one.
    if fields.get("rating_profile") and not fields["reverse_rating_profile"]:
        fields["reverse_rating_profile"] = study.profile(np.ones(study.steps), "steady")
    return fields


def _add_interface(study: Study, constraint: Section, name: str, branches: dict[str, str]) -> bool:
    """Whether it is an hourly limit on a plain sum of flows, which lets that sum be zero."""
    weights = {}
    for term, text in constraint.values.items():
        if "%" in term or "." in term:
            weight, _, offset = text.partition("%")
            if number := to_number(weight.strip(), constraint.place(term), -1e12):
                weights[term if offset.strip() in ("", "0") else "of another hour"] = number
    sizes = set(map(abs, weights.values()))
    if constraint.word("type") != "hourly" or len(sizes) != 1 or not weights.keys() <= branches.keys():
        return False
    operator = constraint.choice("operator", "less", (*_SIDES, "both"))
    size = sizes.pop()
    # The most that may flow forward, and back.
    limits = [
        sign / size * _bound(study, constraint, "equal" if operator == "equal" else side) + 0.0
        if operator in (side, "both", "equal")
        else None
        for side, sign in (("less", 1), ("greater", -1))
    ]
    if any(each is not None and each.min() < 0 for each in limits):
        return False
    # Only the forward direction can be without a limit.
    is_turned = limits[1] is None
    forward_mw, reverse_mw = limits[::-1] if is_turned else limits
    members = [
        v1.InterfaceBranch(branch=branches[term], reversed=(weight < 0) != is_turned)
        for term, weight in weights.items()
        if branches[term]
    ]
    if members and reverse_mw is not None:
        name = study.unique("interfaces", name)
        key = ("bc", to_id(constraint.word("group", "default")))
        ratings = _ratings(study, name, key, forward_mw, reverse_mw)
        study.add("interfaces", v1.Interface(name=name, branches=members, **ratings), constraint.file)
    return True


def _bound(study: Study, constraint: Section, side: str) -> Floats:
    stem = f"input/bindingconstraints/{to_id(constraint.word('id') or constraint.word('name'))}"
    ending, column = _SIDES[side]
    if study.version < (8, 7):
        return study.hourly(f"{stem}.txt", 3)[column : column + 1]
    return study.hourly(f"{stem}_{ending}.txt")
