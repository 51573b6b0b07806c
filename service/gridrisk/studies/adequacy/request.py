"""Checks that the chosen method can honour the system, and picks the code that runs it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from gridrisk import v1
from gridrisk.model.generators import FLAT
from gridrisk.model.limits import MAX_GRID_POINTS, MAX_LEVELS
from gridrisk.model.outages import OutageModel
from gridrisk.model.problems import OPEN_FRACTION, POSITIVE, Place, listed
from gridrisk.model.system import System, check_load_series
from gridrisk.montecarlo.chronology import check_chronology
from gridrisk.studies.adequacy import exact, load_shapes, sampling, sequential
from gridrisk.studies.job import Context, Job, Reporting, Sampling

_DEFAULT_LEVELS = (0.5, 0.9, 0.95, 0.99)

Run = Callable[[Context], Reporting[v1.StudyResult]]


def prepare(study: Place, system: System) -> Job:
    request, components = study.child("adequacy"), study.child("system")
    method = request.message.WhichOneof("method") or "exact"
    if system.branches:
        names = listed([branch.name for branch in system.branches], most=3)
        components.warn("branches", f"adequacy treats all buses as one, so it leaves out branches {names}.")
    if method != "sequential":
        _use_forecasts(components, system)
        system = replace(
            system,
            generators=tuple(
                replace(each, modelled_profile="") if each.modelled_profile else each
                for each in system.generators
            ),
        )
        for store in components.each("storage", "store"):
            store.warn("", "left out, as storage needs the sequential method; risk is overstated.")
    if not request.child("exact").message.WhichOneof("load"):
        check_load_series(components, system)
    run = _METHODS[method](request, components, system)

    def run_and_describe(context: Context) -> Reporting[v1.StudyResult]:
        result = yield from run(context)
        nameplate = (each.units * each.nameplate_mw for each in system.generators)
        result.adequacy.installed_capacity_mw = sum(nameplate)
        return result

    return Job(run_and_describe, None if method == "exact" else Sampling())


def _use_forecasts(components: Place, system: System) -> None:
    for index, generator in enumerate(system.generators):
        if generator.modelled_profile:
            place = components.item("generators", index, "generator")
            text = "its renewable model needs the sequential method"
            if generator.shape.profile:
                place.warn("profile", f"{text}; it runs at its forecast.")
            else:
                place.error("profile", f"{text}; or give it a fixed profile of the same name.")


def _prepare_exact(request: Place, components: Place, system: System) -> Run:
    place = request.child("exact")
    grid_mw = place.optional("grid_mw", POSITIVE)
    if grid_mw and not place.findings.errors:
        points = exact.greatest_outage_mw(system) / grid_mw
        if points > MAX_GRID_POINTS:
            text = f"grid_mw gives a table of {points:.3g} points; the limit is {MAX_GRID_POINTS}."
            place.error("grid_mw", text)
    options = exact.Options(grid_mw, place.message.include_outage_table, request.message.include_step_risk)
    form = place.message.WhichOneof("load")
    if form is None:
        _warn_if_no_frequency(components, system)
        return lambda _: exact.run(system, options)
    _require_steady_supply(components, system, form)
    if options.include_step_risk:
        request.error("include_step_risk", f"include_step_risk needs a load series, not {form}.")
    read = load_shapes.read_curve if form == "duration_curve" else load_shapes.read_peaks
    load = read(place.child(form))
    if system.peak_load_mw and not place.findings.errors and load.peak_mw == 0:
        place.error(form, f"peak_load_mw is given, but {form} has no load to scale.")
    return lambda _: load_shapes.run(system, load, options)


def _prepare_sampling(request: Place, components: Place, system: System) -> Run:
    _warn_if_no_frequency(components, system)
    return partial(sampling.run, system, request.message.include_step_risk)


def _prepare_sequential(request: Place, components: Place, system: System) -> Run:
    place = request.child("sequential")
    levels = place.numbers("quantile_levels", OPEN_FRACTION).tolist() or _DEFAULT_LEVELS
    if len(levels) > MAX_LEVELS:
        place.error("quantile_levels", f"there are {len(levels)} levels; the limit is {MAX_LEVELS}.")
    check_chronology(components, _failing(components, system), system.horizon, needs_durations=True)
    for generator, each in zip(components.each("generators", "generator"), system.generators, strict=True):
        if each.modelled_profile and each.technology in system.output_uncertainties:
            generator.error(
                "technology",
                "it follows a renewable model, so its technology cannot have an uncertainty too.",
            )
    return partial(sequential.run, system, tuple(levels), request.message.include_step_risk)


_METHODS = {
    "exact": _prepare_exact,
    "sampling": _prepare_sampling,
    "sequential": _prepare_sequential,
}


def _failing(components: Place, system: System) -> Iterator[tuple[Place, OutageModel, int]]:
    for index, generator in enumerate(system.generators):
        if generator.outage and generator.unit_mw and generator.units:
            yield (
                components.item("generators", index, "generator"),
                generator.outage,
                generator.units,
            )
    for index, store in enumerate(system.storage):
        if store.outage:
            yield components.item("storage", index, "store"), store.outage, 1


def _warn_if_no_frequency(components: Place, system: System) -> None:
    failing = {
        each.name: each.outage for each in system.generators if each.outage and each.unit_mw and each.units
    }
    if names := [name for name, outage in failing.items() if not outage.has_durations]:
        text = f"lolf and lold_hours are not given, as these have no repair time: {listed(names)}."
        components.warn("generators", text)
    elif names := [name for name, outage in failing.items() if outage.rate_profile]:
        text = "lolf and lold_hours need the sequential method, as these have a rate_profile"
        components.warn("generators", f"{text}: {listed(names)}.")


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
