"""Checks a composite study, and picks the code that runs it."""

from functools import partial

from gridrisk import v1
from gridrisk.model.limits import MAX_ENUMERATED_STATES
from gridrisk.model.problems import Place, Range, doubtful, left_out, listed, missing_data
from gridrisk.model.system import System, check_load_series
from gridrisk.montecarlo.periods import Seasons
from gridrisk.montecarlo.unit_states import check_units_out
from gridrisk.network.by_bus.setting import Wanted
from gridrisk.network.dc import check_network
from gridrisk.snapshots.enumeration import Options as EnumerationOptions
from gridrisk.snapshots.enumeration import count_states
from gridrisk.snapshots.sampler import Options as SamplingOptions
from gridrisk.studies.common import memory
from gridrisk.studies.common.bounds import Bounds
from gridrisk.studies.common.caveats import warn_of_idealisations
from gridrisk.studies.common.checks import (
    check_sequential,
    failing_components,
    read_seasons,
    warn_if_no_frequency,
    without_chronology,
)
from gridrisk.studies.common.job import Context, Job, Places, Reporting, Sampling
from gridrisk.studies.common.sequential import read_options
from gridrisk.studies.common.warm_up import OUTAGE, one_sample, too_large_for_a_table, two_buses
from gridrisk.studies.composite import enumeration, sampled
from gridrisk.work import mapped

_ORDER = Range(0, 20)  # how many components are out at once


def prepare(places: Places, system: System) -> Job:
    request, components = places.request, places.components
    method = request.message.WhichOneof("method") or "sampling"
    check_load_series(components, system)
    check_network(components, system)
    warn_of_idealisations(components, system)
    loads = [bus for bus in system.buses if bus.load_mw]
    unpriced = [bus.name for bus in loads if bus.value_of_lost_load_per_mwh is None and bus.load_mw > 0]
    if unpriced and any(bus.value_of_lost_load_per_mwh is not None for bus in loads):
        components.warn(
            "buses", f"no cost is given, as these buses have no value of lost load: {listed(unpriced)}."
        )
    if len(system.buses) > 1 and not system.branches:
        caveat = missing_data("no branches join the buses")
        components.warn("branches", "there are no branches, so each bus is an island.", caveat)
    if method != "sequential":
        system = without_chronology(components, system, "`sequential` follows it")
    check_units_out(components, failing_components(components, system, with_branches=True))
    skips = request.message
    wanted = Wanted(not skips.skip_causes, not skips.skip_contributions, not skips.skip_spill)
    seasons = read_seasons(request)
    loses_time = method == "enumeration" or request.message.sampling.correlation > v1.CORRELATION_SAME_STEP
    if seasons and loses_time:
        request.warn("seasons", "seasons have no effect, as this method does not keep the time of a loss.")
    place = request.child(method)
    if method == "sampling":
        options = _read_sampling(place, components, system, wanted, seasons)
        run = partial(sampled.by_states, system, components, options)
        needs = memory.for_network(system) + memory.for_proposal(system) + memory.for_states(system)
    elif method == "sequential":
        check_sequential(components, system, with_branches=True)
        if wanted.spill and any(each.modelled_profile for each in system.generators):
            components.warn("renewable_models", "spill is not given, as it needs fixed series.")
        years = read_options(place, system, seasons, is_by_bus=True)
        run = partial(sampled.by_years, system, components, wanted, years)
        needs = memory.for_years(system, place.message, on_network=True)
    else:
        run = partial(enumeration.run, system, components, wanted, _read_orders(place, components, system))
        needs = memory.for_network(system) + memory.for_levels(system)

    def run_within_bounds(context: Context) -> Reporting[v1.StudyResult]:
        bounds = Bounds(system, seasons, is_sequential=method == "sequential")
        result = yield from mapped(run(context), bounds.held)
        bounds.hold_composite(result.composite)
        return result

    return Job(run_within_bounds, None if method == "enumeration" else Sampling(), memory=needs)


def _read_sampling(
    place: Place, components: Place, system: System, wanted: Wanted, seasons: Seasons
) -> SamplingOptions:
    correlation = place.choice("correlation") or v1.CORRELATION_SAME_STEP
    if place.has("chain_states") and correlation != v1.CORRELATION_CHAIN:
        place.warn("chain_states", "chain_states has no effect without CORRELATION_CHAIN.")
    if correlation == v1.CORRELATION_SAME_STEP:
        warn_if_no_frequency(components, failing_components(components, system, with_branches=True))
    elif correlation == v1.CORRELATION_CHAIN and system.profiles:
        text = "a few states stand for each series, which hides its peaks."
        place.warn("correlation", text, doubtful("reducing the series to a few states hides their peaks"))
    elif len(system.profiles) > 1:
        text = "each series takes its value from a step of its own, so what they do together is lost."
        place.warn("correlation", text, left_out("the correlation between series"))
    return SamplingOptions(
        seasons=seasons,
        wanted=wanted,
        importance_sampling=place.message.importance_sampling or not place.has("importance_sampling"),
        in_order=place.message.quasi_sequential,
        correlation=correlation,
        chain_states=int(place.number("chain_states", Range(1, 1000), 20)),
    )


def _read_orders(place: Place, components: Place, system: System) -> EnumerationOptions:
    unit_order = int(place.number("unit_order", _ORDER, 3))
    branch_order = int(place.number("branch_order", _ORDER, min(unit_order, 2)))
    clusters = place.optional("clusters", Range(1, 10_000))
    if clusters and system.profiles and clusters < system.horizon.steps * len(system.weather.names):
        text = "clusters stand for the steps, which hides peaks, so risk is understated."
        place.warn("clusters", text, doubtful("clustering the steps understates the risk"))
    options = EnumerationOptions(unit_order, branch_order, None if clusters is None else int(clusters))
    for component, outage, _ in failing_components(components, system, with_branches=True):
        if outage.rate_profile:
            component.error("outage.rate_profile", "enumeration needs steady outage rates; sample instead.")
    if (count := count_states(system, options)) > MAX_ENUMERATED_STATES:
        place.error("", f"these orders give about {count:.3g} states; the limit is {MAX_ENUMERATED_STATES}.")
    return options


def warm_ups() -> list[v1.Study]:
    lines = two_buses(2, reactance_pu=1)
    zones = two_buses(2)
    for system in (lines, zones):
        system.generators[0].MergeFrom(v1.Generator(capacity_factor=1, outage=OUTAGE))
    methods = ("sampling", "sequential")
    return [
        *(one_sample(system, composite={method: {}}) for system in (lines, zones) for method in methods),
        one_sample(lines, composite={"enumeration": {}}),
        one_sample(too_large_for_a_table(), composite={"sampling": {"importance_sampling": False}}),
    ]
