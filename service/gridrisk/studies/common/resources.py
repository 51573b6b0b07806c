"""The generators that a request names, singly or by technology."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gridrisk.model.problems import Place, listed, shown
from gridrisk.model.system import System
from gridrisk.searches.risk import Scope


def find_resource(place: Place, field: str, wanted: str, system: System) -> set[str]:
    by_name = {each.name for each in system.generators if each.name == wanted}
    by_technology = {each.name for each in system.generators if wanted and each.technology == wanted}
    if by_name and by_technology - by_name:
        place.error(field, f'"{shown(wanted)}" is a generator and also the technology of others; rename one.')
    elif not by_name | by_technology:
        known = listed(sorted({each.technology for each in system.generators} - {""})) or "none"
        place.error(field, f'"{shown(wanted)}" is no generator or technology. The technologies are: {known}.')
    return by_name | by_technology


def read_resources(request: Place, system: System, stores: Collection[str] = ()) -> frozenset[str]:
    """The generators' names. The labels of some stores are passed over."""
    if not request.message.resources:
        request.error("resources", "no resource is named; give generators or technologies.")
    names: set[str] = set()
    for index, wanted in enumerate(request.message.resources):
        if wanted not in stores:
            names |= find_resource(request, f"resources[{index}]", wanted, system)
    if names and not nameplate_mw(system, names) and not request.findings.errors:
        request.error("resources", "the resource has no capacity.")
    return frozenset(names)


def nameplate_mw(system: System, names: Collection[str]) -> float:
    return sum(each.units * each.nameplate_mw for each in system.generators if each.name in names)


def most_credit_mw(
    system: System, scope: Scope, names: Collection[str], stores: Collection[str] = ()
) -> float:
    """The most flat load that a resource can let a system add: all that it can ever give.

    There is no such bound if its MW can free more than themselves, as behind a full tie.
    """
    generators = [each for each in system.generators if each.name in names]
    storage = [each for each in system.storage if each.name in stores]
    if scope.on_network:
        growth = scope.growth(system)
        growing = set(np.flatnonzero(growth.flat_shares).tolist())
        counted = {at for at, each in enumerate(system.buses) if each.has_load and growth.is_growing[at]}
        is_zonal = not system.interfaces and all(each.reactance_pu is None for each in system.branches)
        is_beside_load = {each.bus for each in generators} | {each.bus for each in storage} <= growing
        if len(growing) > 1 or not (is_beside_load or (is_zonal and counted <= growing)):
            return math.inf
    most_mw = sum(float(each.series("power_mw", 1, 1).max()) for each in storage)
    for each in generators:
        if each.modelled_profile:
            return math.inf
        error = system.output_uncertainties.get(each.technology)
        factor = each.shape.factors(system.horizon.steps).max() * (1 + error.errors.max() if error else 1)
        most_mw += each.units * each.unit_mw * float(factor)
    return most_mw


def scaled(system: System, names: Collection[str], factor: float, stores: Collection[str] = ()) -> System:
    """With some generators, and some stores, made larger or smaller."""
    return replace(
        system,
        generators=tuple(each.scaled(factor) if each.name in names else each for each in system.generators),
        storage=tuple(each.scaled(factor) if each.name in stores else each for each in system.storage),
    )
