"""The least unserved energy of a year, as one program over the whole horizon, written a constraint at a time."""

import highspy
import numpy as np

from gridrisk import v1


def least_unserved_mw(year, *, has_network, has_stores=True):
    """By step: among the operations that lose least, the one whose losses come latest without shedding load to
    refill a store. Steps are hours."""
    system, steps, highs = year.system, range(year.steps), highspy.Highs()
    highs.silent()
    for option in ("mip_rel_gap", "mip_feasibility_tolerance"):
        highs.setOptionValue(option, 1e-9)

    def variables(low, high):
        return [
            highs.addVariable(*bounds)
            for bounds in zip(*np.broadcast_arrays(low, high, np.zeros(year.steps))[:2], strict=True)
        ]

    terms, lost = {}, [0] * year.steps  # what goes into each node

    def inject(bus, sign, values):
        terms.setdefault(bus if has_network else "", []).append([sign * each for each in values])

    for bus in system.buses:
        inject(bus.name, 1, shed := variables(0, year.load_mw(bus)))
        inject(bus.name, 1, variables(0, year.available_mw(bus)))
        inject(bus.name, -1, year.load_mw(bus))
        lost = [one + other for one, other in zip(shed, lost, strict=True)]
    if has_network:
        _add_network(year, highs, variables, inject)
    stores = (*system.storage, *system.reservoirs) if has_stores else ()
    for each in stores:
        _add_store(year, highs, variables, inject, each)
    for each in system.demand_response if has_stores else ():
        _add_response(year, highs, variables, inject, each)
    for parts in terms.values():
        for step in steps:
            highs.addConstr(highs.qsum(each[step] for each in parts) == 0)
    highs.minimize(highs.qsum(lost))
    highs.addConstr(highs.qsum(lost) <= highs.getObjectiveValue() + 1e-7)
    if any(each.final_fraction for each in stores):
        bare_mw = least_unserved_mw(year, has_network=has_network, has_stores=False)
        for step in steps:
            highs.addConstr(lost[step] <= bare_mw[step] + 1e-7)
    highs.minimize(highs.qsum((year.steps - step) * lost[step] for step in steps))
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array([highs.val(each) for each in lost])


def _add_network(year, highs, variables, inject):
    angles, flows = {bus.name: variables(-np.inf, np.inf) for bus in year.system.buses}, {}
    for branch in year.system.branches:
        flows[branch.name] = flow = variables(*year.limits_mw(branch))
        inject(branch.from_bus, -1, flow)
        inject(branch.to_bus, 1, flow)
        for step in (
            np.flatnonzero(year.lost(v1.FAILING_KIND_BRANCH, branch.name)[0] == 0)
            if branch.reactance_pu
            else ()
        ):
            highs.addConstr(
                branch.reactance_pu * flow[step]
                == angles[branch.from_bus][step] - angles[branch.to_bus][step]
            )
    for interface in year.system.interfaces:
        for step, total in enumerate(variables(*year.limits_mw(interface))):
            highs.addConstr(
                total
                == highs.qsum(
                    (-1 if each.reversed else 1) * flows[each.branch][step] for each in interface.branches
                )
            )


def _given(message, name, default):
    return (
        getattr(message, name)
        if name in message.DESCRIPTOR.fields_by_name and message.HasField(name)
        else default
    )


def _add_store(year, highs, variables, inject, store):
    is_in, is_reservoir = 1 - year.lost(v1.FAILING_KIND_STORE, store.name)[0], isinstance(store, v1.Reservoir)
    power_mw, top_mwh = (
        store.power_mw * year.series(store.power_profile) * is_in,
        store.energy_mwh * year.series(store.energy_profile),
    )
    given, taken = (
        variables(0, power_mw),
        variables(0, store.charge_power_mw * is_in if is_reservoir else power_mw),
    )
    inject(store.bus, 1, given)
    inject(store.bus, -1, taken)
    inflow_mw = (
        store.inflow_mw * year.series(store.inflow_profile) * (is_in if store.loses_inflow_when_out else 1)
        if is_reservoir
        else np.zeros(year.steps)
    )
    passed, filled, drawn = (
        variables(0, inflow_mw),
        variables(0, inflow_mw),
        variables(0, _given(store, "max_draw_mw", np.inf)),
    )
    level = store.energy_mwh * store.initial_fraction
    for step, (before, after) in enumerate(zip(variables(0, top_mwh), variables(0, top_mwh), strict=True)):
        highs.addConstr(before <= (1 - store.standing_loss_per_hour) * level)
        highs.addConstr(passed[step] + filled[step] <= inflow_mw[step])
        highs.addConstr(filled[step] + taken[step] <= _given(store, "max_fill_mw", 1e9))
        highs.addConstr(given[step] <= passed[step] + drawn[step])
        highs.addConstr(passed[step] + drawn[step] >= (store.min_release_mw if is_reservoir else 0))
        gained = (
            _given(store, "charge_efficiency", 1) * taken[step]
            + _given(store, "inflow_efficiency", 1) * filled[step]
        )
        highs.addConstr(
            after <= before + gained - drawn[step] * (1 / _given(store, "discharge_efficiency", 1))
        )
        level = after
    highs.addConstr(level >= store.final_fraction * store.energy_mwh)


def _add_response(year, highs, variables, inject, response):
    is_in, factors = (
        1 - year.lost(v1.FAILING_KIND_STORE, response.name)[0],
        year.series(response.power_profile),
    )
    longest, steps = int(response.max_call_hours), year.steps
    power_mw = response.power_mw * factors * is_in
    given, paid = (
        variables(0, power_mw),
        variables(0, _given(response, "payback_power_mw", power_mw) * is_in * response.shifts),
    )
    inject(response.bus, 1, given)
    inject(response.bus, -1, paid)
    highest = (
        max(max(each.values) for each in year.system.profiles if each.name == response.power_profile)
        if response.power_profile
        else 1
    )
    owed = variables(0, most_mwh := _given(response, "max_owed_mwh", response.power_mw * highest * longest))
    for step in range(steps) if response.shifts else ():
        highs.addConstr(owed[step] >= (owed[step - 1] if step else 0) + given[step] - paid[step])
    if deadline := int(response.payback_hours):
        is_clear = [highs.addBinary() for _ in range(steps)]
        highs.addConstr(is_clear[-1] == 1)
        for step in range(steps):
            highs.addConstr(owed[step] <= most_mwh * (1 - is_clear[step]))
            if step + deadline < steps:
                highs.addConstr(highs.qsum(is_clear[step : step + deadline + 1]) >= 1)
    if longest:
        # A binary for every call that there could be.
        calls = {
            (first, end): highs.addBinary()
            for first in range(steps)
            for end in range(first + 1, min(steps, first + longest) + 1)
        }
        rest = max(1, int(response.rest_hours))
        highs.addConstr(highs.qsum(calls.values()) <= _given(response, "max_calls", steps))
        for step in range(steps):
            highs.addConstr(
                given[step]
                <= power_mw[step]
                * highs.qsum(each for (first, end), each in calls.items() if first <= step < end)
            )
            highs.addConstr(
                highs.qsum(each for (first, end), each in calls.items() if first <= step < end + rest) <= 1
            )
