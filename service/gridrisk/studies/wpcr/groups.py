"""Who makes a commitment: all the farms together, those of an area, or one farm."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridrisk.arrays import Flags, Floats
from gridrisk.model.generators import Generator
from gridrisk.model.problems import NOT_NEGATIVE, Place
from gridrisk.model.system import System

Kind = Literal["total", "area", "farm"]

# Groups x lead times. A sampled study keeps a histogram for each.
_MOST_SAMPLED = 2400
_MOST_IN_CLOSED_FORM = 30_000


@dataclass(frozen=True)
class Group:
    kind: Kind
    name: str
    has_farm: Flags  # by farm of the study
    nameplate_mw: float
    committed_mw: Floats | None  # the caller's own, by step


def read_groups(
    request: Place, system: System, farms: list[Generator], leads: int, *, is_sampled: bool
) -> list[Group]:
    """The total, and then those that are asked about."""
    sizes_mw = np.array([farm.units * farm.nameplate_mw for farm in farms])
    labels: dict[Kind, list[str]] = {
        "total": [""] * len(farms),
        "area": [system.buses[farm.bus].area for farm in farms],
        "farm": [farm.name for farm in farms],
    }
    # A fraction of no capacity has no meaning.
    names = {
        kind: dict.fromkeys(name for name, mw in zip(own, sizes_mw, strict=True) if mw)
        for kind, own in labels.items()
    }
    committed_mw = _read_series(request, names, system.horizon.steps)
    wanted: dict[tuple[Kind, str], None] = dict.fromkeys([("total", ""), *committed_mw])
    most = _MOST_SAMPLED if is_sampled else _MOST_IN_CLOSED_FORM
    if len(wanted) * leads > most:
        text = f"series x lead times is {len(wanted) * leads}; the limit is {most}."
        request.error("committed_series", text)
    kinds: tuple[Kind, ...] = ("area", "farm")
    for kind in kinds:
        if not getattr(request.message, field := f"include_{kind}s") or len(names[kind]) < 2:
            continue
        more = wanted | dict.fromkeys((kind, name) for name in names[kind] if name)
        if len(more) * leads <= most:
            wanted = more
        else:
            text = f"each {kind}'s own commitments are too many to give; ask for fewer lead times or farms."
            request.warn(field, text)
    groups = []
    for kind, name in wanted:
        has_farm = np.array([each == name for each in labels[kind]], np.bool_)
        groups.append(Group(kind, name, has_farm, float(sizes_mw @ has_farm), committed_mw.get((kind, name))))
    return groups


def _read_series(
    request: Place, names: dict[Kind, dict[str, None]], steps: int
) -> dict[tuple[Kind, str], Floats]:
    found: dict[tuple[Kind, str], Floats] = {}
    for place in request.each("committed_series"):
        kind: Kind = place.message.WhichOneof("giver") or "total"
        name = "" if kind == "total" else place.reference(kind, names[kind], f"{kind} in this study")
        series_mw = place.numbers("committed_mw", NOT_NEGATIVE)
        if series_mw.size != steps:
            place.error("committed_mw", f"it has {series_mw.size} values, but the horizon has {steps} steps.")
        elif (kind, name) in found:
            place.error("", f"there are two committed_series for {name or 'all the farms together'}.")
        elif name or kind == "total":
            found[kind, name] = series_mw
    return found
