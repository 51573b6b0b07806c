"""Checks a CheckStudy: its rules, its schedule, and the terms of a fix."""

import math
from dataclasses import replace

import numpy as np

from gridrisk.arrays import Flags, Floats
from gridrisk.model.problems import (
    ANY,
    FRACTION,
    NOT_NEGATIVE,
    POSITIVE,
    Place,
    Range,
    left_out,
    listed,
    missing_data,
    shown,
)
from gridrisk.model.system import System
from gridrisk.operations.rules import HIGH, LOW, Parts, Rules
from gridrisk.operations.terms import Terms
from gridrisk.studies.check.contingencies import Watched, read_contingencies, with_closable_branches
from gridrisk.studies.common.criterion import read_conditions
from gridrisk.studies.common.job import Places
from gridrisk.studies.common.operating import read_set_points

_USUAL_LOSS_FRACTION = 0.05
_MOST_FIXED_SET_POINTS = 200_000


def read_rules(places: Places, system: System) -> Rules:
    request, components = places.request, places.components
    message = request.message
    system = with_closable_branches(request, components, system)
    # A store need not end as it began, as it must in a dispatch.
    stores = tuple(replace(each, final_fraction=each.final_fraction or 0.0) for each in system.storage)
    criterion = read_conditions(request, components, replace(system, storage=stores), with_storage=True)
    parts = Parts(criterion)
    contingencies = read_contingencies(request, criterion)
    watched = Watched(request.child("monitor"), system, parts, contingencies)
    committed = {each.generator for each in message.units_on}
    rules = Rules(
        criterion=criterion,
        parts=parts,
        contingencies=contingencies,
        is_committed=np.array([each.name in committed for each in criterion.units], np.bool_),
        is_row_monitored=watched.rows,
        is_bus_monitored=watched.buses,
        accepted_mw=watched.accepted_mw,
        max_lost_load_mw=request.optional("max_lost_load_mw", NOT_NEGATIVE),
        max_loss_fraction=request.number("max_loss_fraction", FRACTION, _USUAL_LOSS_FRACTION),
        max_shortfall_mw=request.optional("max_shortfall_mw", NOT_NEGATIVE),
        corrective_minutes=request.optional("corrective_minutes", POSITIVE),
        restores_normal_ratings=message.restores_normal_ratings,
        is_ac=message.ac,
        max_voltage_change_pu=request.number(
            "max_voltage_change_pu", Range(0, 1, excludes_low=True), math.inf
        ),
        near_limit_fraction=request.number("near_limit_percent", Range(1, 100), 90) / 100,
    )
    if message.restores_normal_ratings and not rules.corrective_minutes:
        request.error("restores_normal_ratings", "restores_normal_ratings needs corrective_minutes.")
    if request.has("max_voltage_change_pu") and not message.ac:
        request.error("max_voltage_change_pu", "max_voltage_change_pu needs `ac`.")
    _warn_of_gaps(request, components, rules)
    return rules


def _warn_of_gaps(request: Place, components: Place, rules: Rules) -> None:
    criterion = rules.criterion
    system = criterion.system
    rows = [
        each
        for each, is_monitored in zip(rules.parts.rows, rules.is_row_monitored, strict=True)
        if is_monitored
    ]
    if rows and all(each.limits_mw == each.emergency_limits_mw == (-math.inf, math.inf) for each in rows):
        text = "no monitored branch has a rating, so none can be overloaded."
        components.warn("branches", text, missing_data("no branch has a rating"))
    if not rules.is_row_monitored.all():
        count = f"{len(rows):,} of {rules.is_row_monitored.size:,}"
        text = f"only {count} branches and interfaces are monitored."
        request.warn("monitor", text, left_out("the elements that are not monitored"))
    unlimited = [each.name for each in criterion.units if each.ramp_mw_per_hour == math.inf]
    if unlimited and rules.corrective_minutes:
        text = f"these have no ramp_mw_per_hour, so they can move by any amount: {listed(unlimited)}."
        request.warn("corrective_minutes", text)
    if rules.is_ac and all(each.voltage_setpoint_pu is None for each in system.buses):
        components.warn(
            "buses", "no bus has a voltage_setpoint_pu, so those with dispatchable units hold 1 pu."
        )
    if rules.is_ac and not any(
        each.voltage_limits_pu[LOW] or each.emergency_voltage_limits_pu[LOW] for each in system.buses
    ):
        text = "no bus has a min_voltage_pu, so no voltage is too low."
        components.warn("buses", text, missing_data("no bus has a voltage limit"))
    if criterion.error_count and (rules.is_ac or rules.corrective_minutes):
        request.warn("", "the chance of insecurity is found by DC flows, and with no corrective action.")


def read_schedule(request: Place, rules: Rules) -> Floats:
    """By step and set point. A farm that is not curtailed has infinity."""
    if not request.has("schedule"):
        return _own_dispatch(request, rules)
    criterion, parts = rules.criterion, rules.parts
    schedule = request.child("schedule")
    steps = criterion.system.horizon.steps
    names = [each.name for each in parts.resources]
    running = [name for name, counts in zip(names, criterion.units_on.T, strict=False) if counts.any()]
    outputs_mw = read_set_points(
        schedule, "generators", "generator", names[: parts.farms.stop], running, steps
    )
    links = [
        name
        for name, is_open in zip(names[parts.links], _links_open(rules).T, strict=True)
        if not is_open.all()
    ]
    flows_mw = read_set_points(schedule, "links", "link", names[parts.links], links, steps)
    stores_mw = read_set_points(schedule, "stores", "store", names[parts.stores], (), steps)
    given = {each.name for each in schedule.message.generators}
    for at, name in enumerate(names[parts.farms], parts.farms.start):
        if name not in given:
            outputs_mw[:, at] = np.inf
        elif outputs_mw[:, at].min() < -criterion.tolerance_mw:
            schedule.error("generators", f'farm "{shown(name)}" is curtailed to below zero.')
    if resting := [
        name for name in names[parts.stores] if name not in {each.name for each in schedule.message.stores}
    ]:
        schedule.warn(
            "stores", f"the schedule has no set points for these stores, so they rest: {listed(resting)}."
        )
    return np.hstack([outputs_mw, stores_mw, flows_mw])


def _links_open(rules: Rules) -> Flags:
    return np.asarray(rules.criterion.is_open[:, rules.parts.row_branches[rules.parts.link_rows]])


def _own_dispatch(request: Place, rules: Rules) -> Floats:
    """A unit gives its share of its generator's set point for as long as it is on."""
    criterion, parts = rules.criterion, rules.parts
    links = [criterion.system.branches[at] for at in parts.row_branches[parts.link_rows]]
    lacking = [
        each.name for each in criterion.units if each.setpoint_mw is None and each.units and not each.is_slack
    ]
    if lacking := lacking + [each.name for each in links if each.setpoint_mw is None]:
        text = f"give a `schedule`, as the case has no setpoint_mw for: {listed(lacking)}."
        request.error("schedule", text)
    shares = criterion.units_on / np.maximum([each.units for each in criterion.units], 1)
    outputs_mw = shares * [each.setpoint_mw or 0.0 for each in criterion.units]
    farms_mw = [
        np.inf if each.setpoint_mw is None else max(each.setpoint_mw, 0.0) for each in criterion.farms
    ]
    steady_mw = np.tile([*farms_mw, *(each.setpoint_mw for each in criterion.stores)], (len(shares), 1))
    return np.hstack(
        [outputs_mw, steady_mw, ~_links_open(rules) * np.array([each.setpoint_mw or 0.0 for each in links])]
    )


def read_terms(request: Place, rules: Rules) -> Terms | None:
    if not request.has("fix"):
        return None
    place = request.child("fix")
    parts = rules.parts
    named: dict[str, list[int]] = {}
    for at, each in enumerate(parts.resources):
        named.setdefault(each.name, []).append(at)
    is_generator = np.arange(parts.links.stop) < parts.farms.stop
    can_move = np.array([~is_generator | (not place.message.offers)] * 2)
    prices = np.array([1.0 * (is_generator & (not place.message.offers))] * 2)
    offered = place.unique_names("offers", "offer of")
    for offer in place.each("offers", "offer of"):
        own = named.get(offer.reference("name", named, "generator, link or store"), [])
        for side, field in ((LOW, "down_price_per_mwh"), (HIGH, "up_price_per_mwh")):
            can_move[side, own] = offer.has(field)
            prices[side, own] = offer.number(field, ANY)
        if can_move[:, own].all() and prices[:, own].sum() < 0:
            offer.error("down_price_per_mwh", "it pays back more for a fall than it asks for a rise.")
    if offered and (
        fixed := [each.name for each in parts.resources[: parts.farms.stop] if each.name not in offered]
    ):
        place.warn("offers", f"these have no offer, so they do not move: {listed(fixed)}.")
    for index, name in enumerate(place.message.locked):
        can_move[:, named.get(name, [])] = False
        if name not in named:
            place.error(f"locked[{index}]", f'there is no generator, link or store "{shown(name)}" to lock.')
    if (size := parts.links.stop * rules.criterion.system.horizon.steps) > _MOST_FIXED_SET_POINTS:
        place.error(
            "",
            f"there are {size} set points to fix; the limit is {_MOST_FIXED_SET_POINTS}. Study fewer steps.",
        )
    return Terms(
        can_move=can_move,
        prices=prices,
        has_offers=bool(offered),
        may_start=place.message.may_start,
        loss_fraction=place.optional("loss_fraction", Range(0, rules.max_loss_fraction)),
        excess_price=place.optional("excess_price_per_mwh", Range(0, 1e9, excludes_low=True)),
    )
