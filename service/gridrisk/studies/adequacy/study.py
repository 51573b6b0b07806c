"""Checks that the chosen method can honour the system, and picks the code that runs it."""

from dataclasses import replace
from functools import partial

from gridrisk import v1
from gridrisk.convolution import exact, load_shapes
from gridrisk.model.limits import MAX_GRID_POINTS
from gridrisk.model.problems import POSITIVE, Place
from gridrisk.model.system import System, check_load_series
from gridrisk.montecarlo.periods import Seasons
from gridrisk.montecarlo.unit_states import check_units_out
from gridrisk.studies.adequacy import sampled
from gridrisk.studies.adequacy.load_shapes import read_curve, read_peaks
from gridrisk.studies.common import memory
from gridrisk.studies.common.bounds import Bounds
from gridrisk.studies.common.caveats import warn_of_idealisations
from gridrisk.studies.common.checks import (
    check_sequential,
    failing_components,
    read_seasons,
    varies_in_time,
    warn_if_branches,
    warn_if_no_frequency,
    without_chronology,
    without_common_causes,
)
from gridrisk.studies.common.job import Context, Job, Places, Reporting, Sampling, run_exactly
from gridrisk.studies.common.sequential import read_options
from gridrisk.studies.common.warm_up import one_sample, one_unit
from gridrisk.work import mapped


def prepare(places: Places, system: System) -> Job:
    request, components = places.request, places.components
    method = request.message.WhichOneof("method") or "exact"
    warn_if_branches(components, system)
    warn_of_idealisations(components, system)
    if method != "sequential":
        system = without_chronology(components, system, "`sequential` follows it")
    if method != "sequential" and not request.message.sampling.importance_sampling:
        system = without_common_causes(components, system, "use the sequential method or importance sampling")
    has_load_series = not request.child("exact").message.WhichOneof("load")
    if has_load_series:
        check_load_series(components, system)
    seasons = read_seasons(request)
    methods = {"exact": _prepare_exact, "sampling": _prepare_sampling, "sequential": _prepare_sequential}
    job = methods[method](request, components, system, seasons)

    def run(context: Context) -> Reporting[v1.StudyResult]:
        bounds = Bounds(system, seasons, is_sequential=method == "sequential")
        result = yield from mapped(job.run(context), bounds.held)
        nameplate = (each.units * each.nameplate_mw for each in system.generators)
        result.adequacy.installed_capacity_mw = sum(nameplate)
        if has_load_series:
            bounds.hold_adequacy(result.adequacy)
        return result

    return replace(job, run=run)


def _prepare_exact(request: Place, components: Place, system: System, seasons: Seasons) -> Job:
    place = request.child("exact")
    grid_mw = place.optional("grid_mw", POSITIVE)
    points = exact.greatest_outage_mw(system) / grid_mw if grid_mw and not place.findings.errors else 0
    if points > MAX_GRID_POINTS:
        text = f"grid_mw gives a table of {points:.3g} points; the limit is {MAX_GRID_POINTS}."
        place.error("grid_mw", text)
    needs = memory.for_values(2 * points)
    options = exact.Options(
        grid_mw, place.message.include_outage_table, request.message.include_step_risk, seasons
    )
    form = place.message.WhichOneof("load")
    if form is None:
        warn_if_no_frequency(components, failing_components(components, system))
        return Job(lambda _: run_exactly("adequacy", exact.evaluate(system, options)), None, memory=needs)
    _require_steady_supply(components, system, form)
    if options.include_step_risk:
        request.error("include_step_risk", f"include_step_risk needs a load series, not {form}.")
    if seasons:
        request.error("seasons", f"seasons need a load series, not {form}.")
    read = read_curve if form == "duration_curve" else read_peaks
    load = read(place.child(form))
    if system.peak_load_mw and not place.findings.errors and load.peak_mw == 0:
        place.error(form, f"peak_load_mw is given, but {form} has no load to scale.")
    evaluate = partial(load_shapes.evaluate, system, load, options)
    return Job(lambda _: run_exactly("adequacy", evaluate()), None, memory=needs)


def _prepare_sampling(request: Place, components: Place, system: System, seasons: Seasons) -> Job:
    warn_if_no_frequency(components, failing_components(components, system))
    check_units_out(components, failing_components(components, system))
    has_steps = request.message.include_step_risk
    if not request.message.sampling.importance_sampling:
        return Job(partial(sampled.by_states, system, components, seasons, has_steps), Sampling())
    if has_steps:
        request.error("include_step_risk", "importance sampling gives no step risk; use the exact method.")
    needs = memory.for_proposal(system, on_network=False) + memory.for_states(system)
    return Job(partial(sampled.by_weighted_states, system, components, seasons), Sampling(), memory=needs)


def _prepare_sequential(request: Place, components: Place, system: System, seasons: Seasons) -> Job:
    options = read_options(request.child("sequential"), system, seasons, is_by_bus=False)
    options = replace(options, has_steps=request.message.include_step_risk)
    check_sequential(components, system)
    if options.is_weighted and options.has_steps:
        request.error("include_step_risk", "importance sampling gives no step risk; leave one of them out.")
    needs = memory.for_years(system, request.message.sequential, on_network=False)
    return Job(partial(sampled.by_years, system, components, options), Sampling(), memory=needs)


def _require_steady_supply(components: Place, system: System, form: str) -> None:
    """Load without a time order cannot be lined up with supply that has one."""
    for place, generator in zip(components.each("generators", "generator"), system.generators, strict=True):
        if varies_in_time(generator) or (generator.outage and generator.outage.rate_profile):
            text = f"it varies in time, which {form} cannot follow; use capacity_factor, or a load series."
            place.error("", text)
    for place, bus in zip(components.each("buses", "bus"), system.buses, strict=True):
        if bus.profile and min(bus.load_mw * bus.profile.lowest, bus.load_mw * bus.profile.highest) < 0:
            place.error("profile", f"it injects power that varies in time, which {form} cannot follow.")
    if system.output_uncertainties:
        components.error("output_uncertainties", f"output_uncertainties need a load series, not {form}.")


def warm_ups() -> list[v1.Study]:
    system = one_unit()
    system.reservoirs.add(name="lake", bus="bus", power_mw=0.5, energy_mwh=1, final_fraction=1)
    methods = {"exact": {}, "sequential": {"importance_sampling": True}, "sampling": {}}
    return [one_sample(system, adequacy={name: options}) for name, options in methods.items()]
