"""Judges whether what a study leaves out, or what its system lacks, could change the answer."""

import math
from collections import defaultdict

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.model.branches import Branch
from gridrisk.model.generators import Generator, Shape
from gridrisk.model.problems import Place, doubtful, left_out, listed, missing_data
from gridrisk.model.stores import Store
from gridrisk.model.system import LOSS_TOLERANCE_MW, System
from gridrisk.network.topology import find_topology

RENEWABLE_UNCERTAINTY = "the uncertainty of renewables"
LOAD_UNCERTAINTY = "the uncertainty of load"


def store_caveat(system: System, *stores: Store) -> v1.Caveat | None:
    """For stores that are left out. One that can give nothing changes nothing."""
    names = {each.name for each in stores}
    working = [each for each in system.working_stores if each.name in names]
    if not working:
        return None
    return left_out("demand response" if all(each.calls for each in working) else "storage")


def network_caveat(system: System, most_load_mw: float = 0.0) -> v1.Caveat | None:
    """For a study that takes all buses as one. It may grow the load up to a peak of its own."""
    ends = np.array([(each.from_bus, each.to_bus) for each in system.branches], np.int64).reshape(-1, 2)
    could_matter = (
        system.interfaces
        or any(each.outage for each in system.branches)
        or any(each.branches for each in system.common_causes)
        or has_branch_limits(system, most_load_mw)
        or (system.buses and find_topology(len(system.buses), *ends.T).first_buses.size > 1)
    )
    return left_out("the network") if could_matter else None


def has_branch_limits(system: System, most_load_mw: float = 0.0) -> bool:
    """Files often write "no limit" as a rating above all the load and all the capacity."""
    # A phase shift or a negative reactance can drive any flow round a loop.
    if any(each.phase_shift_degrees or (each.reactance_pu or 0) < 0 for each in system.branches):
        most_load_mw = math.inf
    load_mw = system.load_scale * sum(each.peak_mw for each in system.buses)
    capacity_mw = sum(each.units * each.unit_mw for each in system.generators)
    stores_mw = sum(max(each.power_mw, each.charge_power_mw) for each in system.storage)
    most_flow_mw = max(load_mw, most_load_mw, capacity_mw) + stores_mw
    return any(_tightest_mw(each) < most_flow_mw for each in system.branches)


def _tightest_mw(branch: Branch) -> float:
    least_mw, most_mw = branch.limits_mw
    reverse, forward = (profile.lowest if profile else 1.0 for profile in branch.limit_profiles)
    return min(-least_mw * reverse, most_mw * forward)


def mark_link_losses(components: Place) -> None:
    """Every study is warned that they are left out, but they bear only on one that serves load."""
    for warning in components.findings.warnings:
        if warning.field.endswith(".loss_fraction"):
            warning.caveat.CopyFrom(left_out("the losses of links"))


def warn_of_idealisations(components: Place, system: System) -> None:
    """For a study of risk that lets every unit go to its capacity at once, and links lose nothing."""
    warn_if_no_outage_data(components, system)
    mark_link_losses(components)
    slow = slow_generators(system)
    if slow and not components.findings.errors and (load_outruns_ramps(system) or _starts_too_low(system)):
        names = listed([each.name for each in slow])
        text = f"this study leaves out ramp limits, and these may be too slow to follow the load: {names}."
        components.warn("generators", text, left_out("ramp limits"))


def warn_if_no_outage_data(components: Place, system: System) -> None:
    """A rate of 0 is data: it says that the unit never fails."""
    given = {
        each.name for each in components.message.generators if each.outage.ListFields() or each.derated_states
    }
    lacking = [each for each in system.generators if not (each.name in given or each.outage)]
    if not lacking:
        return
    if len(lacking) == len(system.generators):
        outages = [each.outage for each in system.branches] + [each.outage for each in system.storage]
        subject = "the generators have" if any(outages) or system.common_causes else "the case has"
        text = "no generator has outage data, such as a forced_outage_rate, so none ever fails"
        caveat = missing_data(f"{subject} no outage data")
    elif _dispatchable_mw(*lacking) > _dispatchable_mw(*system.generators) / 2:
        names = listed([each.name for each in lacking if each.is_dispatchable])
        text = f"most of the dispatchable capacity has no outage data, so it never fails: {names}"
        caveat = missing_data("most of the capacity has no outage data")
    else:
        return
    components.warn("generators", f"{text}. For a unit that truly never fails, give a rate of 0.", caveat)


def _dispatchable_mw(*generators: Generator) -> float:
    return sum(each.units * each.unit_mw for each in generators if each.is_dispatchable)


def slow_generators(system: System) -> list[Generator]:
    """Those whose units cannot go from nothing to their capacity in one step."""
    step_hours = system.horizon.step_hours
    return [
        each
        for each in system.generators
        if each.is_dispatchable and each.units and each.ramp_mw_per_hour * step_hours < each.unit_mw
    ]


def load_outruns_ramps(system: System) -> bool:
    """Whether net load, with the trip of one unit on top, can rise faster than all units together.

    Quick units soon reach their capacity, so rises over 1, 2, 4... steps are tried.
    """
    generators = [each for each in system.generators if each.is_dispatchable and each.units]
    units = np.array([each.units for each in generators])
    unit_mw = np.array([each.unit_mw for each in generators])
    step_mw = np.array([each.ramp_mw_per_hour for each in generators]) * system.horizon.step_hours
    can_trip = np.array([each.outage is not None for each in generators])
    net_load_mw = _net_load_mw(system)
    steps = 1
    while (steps * step_mw < unit_mw).any() and steps <= system.horizon.steps:
        reach_mw = np.minimum(steps * step_mw, unit_mw)
        rise_mw = (net_load_mw[:, steps:] - net_load_mw[:, :-steps]).max(initial=0)
        # A unit that trips takes its output with it, and its share of the ramping too.
        trip_mw = (unit_mw + reach_mw).max(initial=0, where=can_trip)
        if rise_mw + trip_mw > units @ reach_mw + LOSS_TOLERANCE_MW:
            return True
        steps *= 2
    return False


def _starts_too_low(system: System) -> bool:
    """Whether units that are still rising from their present outputs can fall short, if one trips."""
    generators = [each for each in system.generators if each.is_dispatchable and each.units]
    if all(each.initial_mw is None for each in generators):
        return False
    lead_hours = (1 + np.arange(system.horizon.steps)) * system.horizon.step_hours
    reach_mw, held_mw, trip_mw = np.zeros((3, lead_hours.size))
    for each in generators:
        own_mw = np.full(lead_hours.size, each.unit_mw)
        if each.initial_mw is not None and math.isfinite(each.ramp_mw_per_hour):
            own_mw = own_mw.clip(max=each.initial_mw + each.ramp_mw_per_hour * lead_hours)
        reach_mw += each.units * own_mw
        held_mw += each.unit_mw - own_mw
        trip_mw = np.maximum(trip_mw, own_mw * (each.outage is not None))
    is_short = _net_load_mw(system) + trip_mw > reach_mw + LOSS_TOLERANCE_MW
    return bool((is_short & (held_mw > 0)).any())


def warn_of_end_levels(components: Place, system: System) -> None:
    """Of those that are out of reach even for a store that has all the surplus, with nothing out."""
    stores = [each for each in system.working_stores if each.final_mwh]
    if not stores or components.findings.errors:
        return
    # A farm that follows a renewable model may give its whole capacity.
    surplus_mw = _surplus_mw(system, [(each, each.drawn_shape) for each in system.generators]).clip(0)
    step_hours = system.horizon.step_hours
    years, steps = surplus_mw.shape
    names = []
    for each in stores:
        gains_mw = np.minimum(each.series("charge_power_mw", years, steps), surplus_mw)
        gains_mw *= each.charge_efficiency
        gains_mw += each.series("inflow_mw", years, steps) * each.inflow_efficiency
        kept = (1 - each.standing_loss_per_hour) ** (step_hours * np.arange(steps, -1, -1))
        ends_mwh = each.initial_fraction * each.energy_mwh * kept[0] + step_hours * gains_mw @ kept[1:]
        if ends_mwh.min() < each.final_mwh * (1 - 1e-6):
            names.append(each.name)
    if names:
        text = "these cannot reach their final_fraction, as no load is shed to fill them"
        components.warn("", f"{text}: {listed(names)}.", doubtful("a store cannot reach its end level"))


def _surplus_mw(system: System, supply: list[tuple[Generator, Shape]]) -> Floats:
    """Of some generators over the load, by weather year and step."""
    sizes_mw: dict[Shape, float] = defaultdict(float)
    for each, shape in supply:
        sizes_mw[shape] += each.units * each.unit_mw
    load_mw, injection_mw = system.total_load()
    supply_mw = sum(mw * shape.factors(system.horizon.steps) for shape, mw in sizes_mw.items())
    return np.asarray(supply_mw + injection_mw - load_mw)


def _net_load_mw(system: System) -> Floats:
    """What is left for dispatchable units, by weather year and step."""
    farms = [each for each in system.generators if not each.is_dispatchable]
    foreseen = [(each, each.shape) for each in farms if each.shape.profile or not each.modelled_profile]
    return -_surplus_mw(system, foreseen).clip(max=0)
