"""Writes how things stand now into a system."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from gridrisk import v1
from gridrisk_client.cases.clock import first_lead_hours, hours_from_present
from gridrisk_client.cases.readers.state_file import State, stores_of
from gridrisk_client.cases.window import given_steps, rated_mw, step_minutes, units_of
from gridrisk_client.files.report import some

_LEAST_HISTORY_HOURS = 400  # that the service's regression needs


def read_present_from_history(system: v1.System) -> Iterator[str]:
    """For RTS-GMLC's own wind history, which otherwise supposes that there is no error now. Gives notes."""
    chain = system.renewable_models[0].error_chain
    start = datetime.fromisoformat(chain.start_time)
    if -(hours_from_present(system, start) or 0) < _LEAST_HISTORY_HOURS:
        yield (
            "too little of the year comes before the present, so the wind model learns from "
            "all of it, and takes the present error as zero."
        )
        return
    for history in chain.histories:
        history.ClearField("last_error_fraction")


def _units_giving(output_mw: float, generator: v1.Generator, most: int) -> int:
    """As many of some units as its minimum allows, and as few more as its capacity needs."""
    covered = math.floor(output_mw / generator.min_mw + 1e-9) if generator.min_mw > 0 else most
    needed = math.ceil(abs(output_mw) / (generator.capacity_mw or math.inf) - 1e-9)
    return max(min(covered, most), needed)


def set_levels_and_outputs(
    system: v1.System, state: State, units_on: Sequence[v1.UnitsOn], *, counts_units: bool = False
) -> Iterator[str]:
    """Gives notes. A study with set points also needs the count of units that run now."""
    stores = stores_of(system)
    for name, fraction in state.stored_fractions.items():
        stores[name].initial_fraction = fraction
    histories = {
        each.profile: each for model in system.renewable_models for each in model.error_chain.histories
    }
    first_on = {each.generator: each.units[0] for each in units_on if each.units}
    out = {each.generator: each.units or math.inf for each in state.outages}
    unused = []
    for each in system.generators:
        units_in = max(0, units_of(each) - out.get(each.name, 0))
        is_farm = each.profile or each.HasField("capacity_factor")
        if not units_in and not is_farm and each.HasField("initial_mw"):
            each.initial_mw = 0  # a unit that has tripped has no ramp to follow
        if (output_mw := state.outputs_mw.get(each.name)) is None:
            continue
        if not is_farm:
            running = int(min(units_in, first_on.get(each.name, units_in)))
            if counts_units and units_of(each) > 1 and output_mw:
                each.initial_units = running = min(int(units_in), _units_giving(output_mw, each, running))
            each.initial_mw = min(output_mw / max(1, running), each.capacity_mw)
        elif each.profile in histories and units_in:
            histories[each.profile].present_fraction = (
                output_mw * units_of(each) / units_in / (rated_mw(each) or 1)
            )
        else:
            unused.append(each.name)
    if any(each.HasField("present_fraction") for each in histories.values()):
        for history in histories.values():
            history.ClearField("last_error_fraction")
    if unused:
        yield (
            "a farm's present output counts only if it has a history and is not "
            f"out, so these are not used: {some(unused)}."
        )


def plan_outages(system: v1.System, outages: Sequence[v1.PresentOutage]) -> Iterator[str]:
    """For a study that draws no repairs: each is out until its return, or else throughout. Gives notes."""
    lead_hours = first_lead_hours(system)
    step_hours = step_minutes(system) / 60
    steps = given_steps(system) or 1
    early = []
    for outage in _with_members(system, outages):
        hours = min((outage.return_hours or math.inf) - lead_hours, steps * step_hours)
        if hours <= 1e-9:
            continue
        if not outage.store:
            system.maintenance.add(
                generator=outage.generator,
                branch=outage.branch,
                duration_hours=hours,
                units=outage.units or None,
            )
        elif store := stores_of(system).get(outage.store):
            store.power_mw = store.charge_power_mw = store.final_fraction = 0
            early += [store.name] * (hours <= (steps - 1) * step_hours + 1e-9)
    if early:
        yield f"stores cannot return within this study, so these stay out throughout: {some(early)}."


def take_from_schedule(
    system: v1.System, outages: Sequence[v1.PresentOutage], schedule: v1.Schedule
) -> Iterator[str]:
    """What is out cannot give what was planned for it. Gives notes."""
    generators = {each.name: each for each in system.generators}
    changed = []
    planned = {"generator": schedule.generators, "branch": schedule.links, "store": schedule.stores}
    for outage in _with_members(system, outages):
        kind = outage.WhichOneof("component") or ""
        hours = (outage.return_hours or math.inf) - first_lead_hours(system)
        most_mw = 0.0
        if outage.units and (generator := generators.get(outage.generator)):
            most_mw = generator.capacity_mw * max(0, units_of(generator) - outage.units)
        if outage.store and hours > 1e-9:
            hours = math.inf
        for series in (each for each in planned[kind] if each.name == getattr(outage, kind)):
            power_mw = np.array(series.power_mw)
            is_out = np.arange(power_mw.size) * step_minutes(system) / 60 < hours - 1e-9
            series.power_mw[:] = np.where(is_out, power_mw.clip(-most_mw, most_mw), power_mw).tolist()
            changed += [series.name] * (series.power_mw != power_mw.tolist())
    if changed:
        yield f"these are out, so the schedule is checked without what they cannot give: {some(changed)}."


def _with_members(system: v1.System, outages: Sequence[v1.PresentOutage]) -> Iterator[v1.PresentOutage]:
    causes = {each.name: each for each in system.common_causes}
    for outage in outages:
        if not outage.common_cause:
            yield outage
            continue
        for member in list(causes[outage.common_cause].members):
            own = v1.PresentOutage(return_hours=outage.return_hours)
            setattr(own, member.WhichOneof("component") or "branch", member.generator or member.branch)
            yield own
