"""Checks what a dispatch and the checks of a schedule share: the system, and what secure means."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from gridrisk import v1
from gridrisk.dispatch.criterion import Criterion, Kind
from gridrisk.model.maintenance import Window
from gridrisk.model.problems import POSITIVE, Place, Range, doubtful, left_out, listed
from gridrisk.model.stores import Store, store_places
from gridrisk.model.system import System, check_load_series
from gridrisk.network.dc import check_network
from gridrisk.network.topology import find_topology
from gridrisk.renewables.farms import can_be_listed
from gridrisk.studies.common.caveats import mark_link_losses, store_caveat
from gridrisk.studies.common.checks import warn_if_interfaces, warn_of_each
from gridrisk.studies.common.farms import check_turbines, require_one_forecast, warn_of_common_causes
from gridrisk.studies.common.operating import read_load_error, read_units_on, warn_if_load_uncertainty

DEFAULT_SAMPLES = 10_000
_DEFAULT_RISK = 0.1  # of an insecure step, where the wind is sampled
_DEFAULT_TOLERANCE_MW = 1e-3
_MOST_VALUES = 100_000_000  # steps x components


def read_criterion(place: Place, components: Place, system: System) -> Criterion:
    """Of a dispatch's model, from a SecurityCriterion."""
    warn_if_interfaces(components, system)
    criterion = read_conditions(place, components, system, with_storage=place.message.with_storage)
    if place.message.with_storage and not criterion.stores:
        place.warn("with_storage", "with_storage has no effect, as the system has no store or reservoir.")
    names = {
        v1.COMPONENT_KIND_BRANCH: {each.name for each in system.branches},
        v1.COMPONENT_KIND_UNIT: {each.name for each in criterion.units},
        v1.COMPONENT_KIND_FARM: {each.name for each in criterion.farms},
        v1.COMPONENT_KIND_LOAD: {each.name for each in system.buses if each.load_mw},
        v1.COMPONENT_KIND_STORE: {each.name for each in criterion.stores},
    }
    wanted = _read_components(place, "outages", names) if place.message.outages else names
    excluded = _read_components(place, "excluded_outages", names)
    warn_of_common_causes(components, system, farms_only=False)
    if groups := dict.fromkeys(each.trip_group for each in system.branches if each.trip_group):
        text = (
            f"this study loses one branch at a time, though those of these trip together: {listed(groups)}."
        )
        components.warn("branches", text, left_out("the loss of branches that trip together"))
    return replace(
        _with_steady_islands(criterion),
        contingencies={kind: wanted[kind] - excluded[kind] for kind in names},
        use_emergency_ratings=place.message.use_emergency_ratings,
    )


def _with_steady_islands(criterion: Criterion) -> Criterion:
    """A dispatch balances the same islands in every step."""
    system = criterion.system
    if len(criterion.topologies) == 1 or criterion.components.findings.errors:
        return criterion
    ends = np.array([(each.from_bus, each.to_bus) for each in system.branches]).T
    is_line = np.array([each.reactance_pu is not None for each in system.branches])
    islands = {
        find_topology(len(system.buses), ends[0], ends[1], is_line & ~is_open).island_of.tobytes()
        for is_open, _ in criterion.topologies
    }
    if len(islands) == 1:
        return criterion
    is_ever_open = is_line & criterion.is_open.any(axis=0)
    names = listed([each.name for each in compress(system.branches, is_ever_open)])
    text = f"planned outages split the network in some steps, so these stay out throughout: {names}."
    criterion.components.warn(
        "maintenance", text, doubtful("it takes planned branch outages to last throughout")
    )
    throughout = (Window(0, system.horizon.steps, None),)
    branches = tuple(
        replace(each, maintenance=throughout) if is_out else each
        for each, is_out in zip(system.branches, is_ever_open, strict=True)
    )
    return replace(criterion, system=replace(system, branches=branches))


def read_conditions(place: Place, components: Place, system: System, *, with_storage: bool) -> Criterion:
    """From the fields that a SecurityCriterion and a CheckStudy both have."""
    require_one_forecast(components, system)
    check_load_series(components, system)
    check_network(components, system, follows_planned_outages=True)
    mark_link_losses(components)
    stores = _read_stores(components, system, with_storage)
    warn_if_load_uncertainty(place, components, system)
    size = system.horizon.steps * sum(map(len, (system.buses, system.branches, system.generators, stores)))
    if size > _MOST_VALUES:
        components.error("horizon", f"steps x components is {size}; the limit is {_MOST_VALUES}.")
        system = replace(system, horizon=replace(system.horizon, steps=1))
    load_error = read_load_error(place, system.horizon)

    # The loss of a whole farm is a contingency, so a farm of one unit does not fail in the scenarios too.
    generators = tuple(
        replace(each, outage=None) if each.units == 1 and each.modelled_profile else each
        for each in system.generators
    )
    system = replace(system, generators=generators)
    random = [index for index, each in enumerate(generators) if each.modelled_profile]
    units = [each for each in generators if each.is_dispatchable]
    farms = [each for each in generators if not each.is_dispatchable]
    if steady := [
        each.name for each in farms if each.outage and each.units > 1 and not each.modelled_profile
    ]:
        text = "these farms follow no renewable model, so their turbines' outage data is not used"
        components.warn("generators", f"{text}: {listed(steady)}.")
    check_turbines(components, system, random, in_time_order=False)
    is_sampled = bool(load_error) or not can_be_listed(system, [generators[index] for index in random])
    response_minutes = place.optional("response_minutes", POSITIVE)
    if response_minutes and (unlimited := [each.name for each in units if each.ramp_mw_per_hour == np.inf]):
        text = "these have no ramp_mw_per_hour, so response_minutes does not limit them"
        place.warn("response_minutes", f"{text}: {listed(unlimited)}.")
    criterion = Criterion(
        system=system,
        components=components,
        units=units,
        farms=farms,
        units_on=read_units_on(place, units, system.horizon.steps),
        is_sampled=is_sampled,
        risk=place.number("risk", Range(0, 1, excludes_high=True), _DEFAULT_RISK if is_sampled else 0.0),
        tolerance_mw=place.number("tolerance_mw", Range(1e-5), _DEFAULT_TOLERANCE_MW),
        stores=stores,
        response_minutes=response_minutes,
        ramps_from_present=place.message.ramps_from_present,
        load_error=load_error,
    )
    before, now = criterion.units_on[:-1], criterion.units_on[1:]
    changes_in_part = ((now != before) & (now * before > 0)).any(axis=0)
    if changing := [units[at].name for at in criterion.slow_units if changes_in_part[at]]:
        text = "some units of these start or stop while others run, so only their total is held to the ramps"
        place.warn("units_on", f"{text}: {listed(changing)}. Give each unit a generator of its own.")
    return criterion


def _read_stores(components: Place, system: System, with_storage: bool) -> list[Store]:
    """Those that have set points."""
    stores = []
    idle = []
    for at, store in zip(store_places(components), system.storage, strict=True):
        if store.calls:
            text = "left out, as a schedule gives demand response no set point."
            at.warn("", text, store_caveat(system, store))
        elif with_storage:
            stores.append(store)
        else:
            idle.append(at)
    caveat = store_caveat(system, *(each for each in system.storage if not each.calls))
    warn_of_each(idle, "left out, as `with_storage` is not set", caveat=caveat)
    return stores


def _read_components(criterion: Place, field: str, names: Mapping[Kind, set[str]]) -> dict[Kind, set[str]]:
    chosen: dict[Kind, set[str]] = {kind: set() for kind in names}
    for place in criterion.each(field):
        kind = place.message.kind
        if kind not in names:
            place.error("kind", "an outage's kind must be a branch, unit, farm, load or store.")
        elif place.message.name:
            word = v1.ComponentKind.Name(kind).removeprefix("COMPONENT_KIND_").lower()
            chosen[kind].add(place.reference("name", names[kind], word))
        else:
            chosen[kind] |= names[kind]
    return chosen
