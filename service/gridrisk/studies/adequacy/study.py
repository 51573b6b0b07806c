"""Checks that the chosen method can honour the system, and picks the code that runs it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from gridrisk import v1
from gridrisk.convolution import exact, load_shapes
from gridrisk.model.generators import FLAT
from gridrisk.model.limits import MAX_GRID_POINTS
from gridrisk.model.problems import POSITIVE, Place
from gridrisk.model.system import System, check_load_series
from gridrisk.montecarlo.periods import Seasons
from gridrisk.montecarlo.unit_states import check_units_out
from gridrisk.studies.adequacy import sampling, sequential
from gridrisk.studies.adequacy.load_shapes import read_curve, read_peaks
from gridrisk.studies.common import memory
from gridrisk.studies.common.bounds import Bounds
from gridrisk.studies.common.caveats import warn_of_idealisations
from gridrisk.studies.common.checks import (
    check_sequential,
    failing_components,
    read_seasons,
    warn_if_branches,
    warn_if_no_frequency,
    without_chronology,
    without_common_causes,
)
from gridrisk.studies.common.job import Context, Job, Places, Reporting, Sampling, exact_job
from gridrisk.studies.common.sequential import read_options
from gridrisk.studies.common.warm_up import one_unit
from gridrisk.work import mapped

Run = Callable[[Context], Reporting[v1.StudyResult]]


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
    run = _METHODS[method](request, components, system, seasons)

    def run_and_describe(context: Context) -> Reporting[v1.StudyResult]:
        bounds = Bounds(system, seasons)
        result = yield from mapped(run(context), bounds.held)
        nameplate = (each.units * each.nameplate_mw for each in system.generators)
        result.adequacy.installed_capacity_mw = sum(nameplate)
        if has_load_series:
            bounds.hold_adequacy(result.adequacy, is_sequential=method == "sequential")
        return result

    return Job(run_and_describe, None if method == "exact" else Sampling(), memory=_memory(request, system))


def _memory(request: Place, system: System) -> memory.Memory:
    message = request.message
    if message.HasField("sequential"):
        return memory.for_years(system, message.sequential, on_network=False)
    if message.sampling.importance_sampling:
        return memory.for_proposal(system, on_network=False) + memory.for_states(system)
    if message.exact.grid_mw > 0 and not request.findings.errors:
        return memory.for_values(2 * exact.greatest_outage_mw(system) / message.exact.grid_mw)
    return memory.NOTHING


def _prepare_exact(request: Place, components: Place, system: System, seasons: Seasons) -> Run:
    place = request.child("exact")
    grid_mw = place.optional("grid_mw", POSITIVE)
    if grid_mw and not place.findings.errors:
        points = exact.greatest_outage_mw(system) / grid_mw
        if points > MAX_GRID_POINTS:
            text = f"grid_mw gives a table of {points:.3g} points; the limit is {MAX_GRID_POINTS}."
            place.error("grid_mw", text)
    options = exact.Options(
        grid_mw, place.message.include_outage_table, request.message.include_step_risk, seasons
    )
    form = place.message.WhichOneof("load")
    if form is None:
        warn_if_no_frequency(components, failing_components(components, system))
        return exact_job("adequacy", lambda _: exact.evaluate(system, options)).run
    _require_steady_supply(components, system, form)
    if options.include_step_risk:
        request.error("include_step_risk", f"include_step_risk needs a load series, not {form}.")
    if seasons:
        request.error("seasons", f"seasons need a load series, not {form}.")
    read = read_curve if form == "duration_curve" else read_peaks
    load = read(place.child(form))
    if system.peak_load_mw and not place.findings.errors and load.peak_mw == 0:
        place.error(form, f"peak_load_mw is given, but {form} has no load to scale.")
    return exact_job("adequacy", lambda _: load_shapes.evaluate(system, load, options)).run


def _prepare_sampling(request: Place, components: Place, system: System, seasons: Seasons) -> Run:
    warn_if_no_frequency(components, failing_components(components, system))
    check_units_out(components, failing_components(components, system))
    if not request.message.sampling.importance_sampling:
        return partial(sampling.run, system, components, seasons, request.message.include_step_risk)
    if request.message.include_step_risk:
        request.error("include_step_risk", "importance sampling gives no step risk; use the exact method.")
    return partial(sampling.run_with_importance, system, components, seasons)


def _prepare_sequential(request: Place, components: Place, system: System, seasons: Seasons) -> Run:
    options = read_options(request.child("sequential"), system, seasons, is_by_bus=False)
    check_sequential(components, system)
    if options.is_weighted and request.message.include_step_risk:
        request.error("include_step_risk", "importance sampling gives no step risk; leave one of them out.")
    return partial(
        sequential.run, system, components, replace(options, has_steps=request.message.include_step_risk)
    )


_METHODS = {
    "exact": _prepare_exact,
    "sampling": _prepare_sampling,
    "sequential": _prepare_sequential,
}


def _require_steady_supply(components: Place, system: System, form: str) -> None:
    """Load without a time order cannot be lined up with supply that has one."""
    for place, generator in zip(components.each("generators", "generator"), system.generators, strict=True):
        has_rate_profile = generator.outage and generator.outage.rate_profile
        if (
            has_rate_profile
            or generator.shape != FLAT
            or any(group.maintenance for group in generator.groups)
        ):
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
    return [
        v1.Study(system=system, settings=v1.RunSettings(max_samples=1), adequacy=method)
        for method in (
            v1.AdequacyStudy(exact=v1.AdequacyExact()),
            v1.AdequacyStudy(sequential=v1.AdequacySequential(importance_sampling=True)),
            v1.AdequacyStudy(sampling=v1.AdequacySampling()),
        )
    ]
