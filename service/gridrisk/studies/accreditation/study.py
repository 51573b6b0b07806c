"""Checks an accreditation, scales its load to the standard, and rates it."""

import math
from collections import Counter
from dataclasses import replace

from gridrisk import v1
from gridrisk.model.problems import Place, RefusalError, listed, shown
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.stopping import LEAST_HITS
from gridrisk.searches.load_levels import with_tolerance
from gridrisk.searches.peak import adequate_peak_mw
from gridrisk.searches.sampled_load_carrying import Capabilities
from gridrisk.searches.standard import Standard
from gridrisk.searches.watch import Watch
from gridrisk.studies.accreditation.ratings import AccreditationInputs, rate
from gridrisk.studies.common.bounds import Bounds
from gridrisk.studies.common.checks import read_seasons
from gridrisk.studies.common.job import Job, Places, Sampling
from gridrisk.studies.common.planning import as_seen, check_has_load, read_method, search_job
from gridrisk.studies.common.resources import scaled
from gridrisk.studies.common.standard import read_standard
from gridrisk.studies.common.warm_up import one_sample, one_unit
from gridrisk.work import Working

# Convolution makes a table for each generator that fails, again for each maintenance window.
_MOST_QUICK_TABLES = 2000
_CURVE_SIZES = (0.5, 1.0, 1.5, 2.0, 3.0)  # times the technology's present capacity
_USUAL_CURVES = 4
_MOST_CURVES = 20


def prepare(places: Places, system: System) -> Job:
    request = places.request
    message = request.message
    prefers_sequential = message.importance_sampling or _needs_years(system)
    scope = read_method(places, on_network=message.network, prefers_sequential=prefers_sequential)
    standard = read_standard(places, system, is_exact=scope.is_exact) if request.has("standard") else None
    if scope.is_exact and message.importance_sampling:
        request.warn("importance_sampling", "importance_sampling has no effect on the exact method.")
    check_has_load(places.components, "buses", system, scope)
    system = as_seen(system, scope, standard)
    inputs = AccreditationInputs(scope, read_seasons(request), message.importance_sampling, request)
    curves = _read_curves(request, system)

    def answer(watch: Watch) -> Working[v1.AccreditationResult]:
        peak_mw = estimates.exact(float(scope.load_mw(system).max()))
        rated = system
        if standard:
            work = adequate_peak_mw(
                system, scope, standard, watch, "peak_load_mw", time_share=0.5, variation=_index_variation
            )
            peak_mw = (yield from work).describe()
            rated = _at_peak(system, peak_mw.value)
        result = yield from rate(rated, inputs, watch)
        bounds = Bounds(rated, inputs.seasons)
        bounds.hold(result.indices)
        bounds.hold_seasons(result.seasons)
        margin = _margin(result.accredited_capacity_mw, peak_mw, is_exact=scope.is_exact)
        result.accredited_reserve_margin.CopyFrom(margin)
        result.peak_load_mw.CopyFrom(peak_mw)
        result.network = scope.on_network
        if standard:
            result.standard.CopyFrom(standard.describe())
        for technology in curves:
            result.curves.extend((yield from _curve(rated, inputs, watch, result, technology)))
        return result

    return search_job("accreditation", system, scope, answer, Sampling())


def _needs_years(system: System) -> bool:
    """Whether convolution would leave something out or be slow, and years can be drawn."""
    failing = [each for each in system.generators if each.outage]
    windows = sum(len(group.maintenance) for each in failing for group in each.groups)
    has_time = (
        system.storage
        or any(each.generators for each in system.common_causes)
        or any(each.modelled_profile for each in system.generators)
    )
    is_slow = len(failing) * (5 + 2 * windows) > _MOST_QUICK_TABLES
    return bool(has_time or is_slow) and all(each.outage and each.outage.has_durations for each in failing)


def _read_curves(request: Place, system: System) -> list[str]:
    sizes_mw = Counter[str]()
    limited = set[str]()
    for generator in system.generators:
        sizes_mw[generator.technology] += math.ceil(generator.units * generator.nameplate_mw)
        limited |= {generator.technology} if generator.shape.profile or generator.modelled_profile else set()
    for store in system.storage:
        sizes_mw[store.technology] += math.ceil(store.power_mw)
        limited.add(store.technology)
    known = [name for name, mw in sizes_mw.most_common() if name and mw]
    wanted = list(dict.fromkeys(request.message.curve_technologies))
    for name in sorted(set(wanted) - set(known)):
        text = f'"{shown(name)}" is no technology with any capacity. Those are: {listed(known) or "none"}.'
        request.error("curve_technologies", text)
    if len(wanted) > _MOST_CURVES:
        request.error("curve_technologies", f"the limit is {_MOST_CURVES} technologies.")
    if wanted and not request.message.include_curves:
        request.warn("curve_technologies", "curve_technologies has no effect without include_curves.")
    usual = [name for name in known if name in limited][:_USUAL_CURVES]
    return (wanted or usual) if request.message.include_curves else []


def _index_variation(found: Capabilities) -> float:
    [reading] = found.readings
    mw_per_limit = reading.mw_per_index * found.standard.limit
    return reading.load_mw.error / mw_per_limit if mw_per_limit else 0.0


def _at_peak(system: System, peak_mw: float) -> System:
    return replace(system, load_scale=system.load_scale * peak_mw / float(system.total_load()[0].max()))


def _margin(capacity_mw: v1.Estimate, peak_mw: v1.Estimate, *, is_exact: bool) -> v1.Estimate:
    """The two errors are taken as independent."""
    ratio = capacity_mw.value / peak_mw.value
    if is_exact:
        low = capacity_mw.ci95_low / peak_mw.ci95_high
        high = capacity_mw.ci95_high / max(peak_mw.ci95_low, 1e-9)
        return estimates.exact(ratio - 1, low - 1, high - 1)
    error = math.hypot(capacity_mw.standard_error, ratio * peak_mw.standard_error) / peak_mw.value
    capacity_width, peak_width = (each.ci95_high - each.ci95_low for each in (capacity_mw, peak_mw))
    reach = math.hypot(capacity_width, ratio * peak_width) / 2
    return with_tolerance(ratio - 1, error, max(0.0, reach / peak_mw.value - estimates.Z95 * error))


def _curve(
    system: System,
    inputs: AccreditationInputs,
    watch: Watch,
    present: v1.AccreditationResult,
    technology: str,
) -> Working[list[v1.RatingAtSize]]:
    """Each point has the present unserved energy. A short run of its own finds it, outside the time limit."""
    names = {each.name for each in system.generators if each.technology == technology}
    stores = {each.name for each in system.storage if each.technology == technology}
    standard = Standard("eue_mwh", present.indices.eue_mwh.value, inputs.place)
    points = []
    # Enough years for about 5% on unserved energy.
    variation = present.indices.eue_mwh.coefficient_of_variation
    years = min(watch.samples, math.ceil(4 * LEAST_HITS * watch.samples * variation**2) + LEAST_HITS)
    own = replace(watch.context.rule, target=None, max_samples=years or None)
    own = own if own.is_firm else replace(own, time_limit_seconds=math.inf)
    aside = Watch(replace(watch.context, rule=own), inputs.scope.method)
    plain = replace(inputs, seasons={})
    for size in _CURVE_SIZES:
        found = present
        variant = scaled(system, names, size, stores=stores)
        if size != 1:
            if aside.is_late():
                watch.cut_short()
                break
            try:
                peak_mw = yield from adequate_peak_mw(variant, inputs.scope, standard, aside, "")
                found = yield from rate(_at_peak(variant, peak_mw.value), plain, aside)
            except RefusalError:
                text = f"the curve of {shown(technology)} lacks a size at which it could not be rated."
                watch.doubt(text, "a curve lacks some of its points")
                continue
        [rated] = (each for each in found.technologies if each.name == technology)
        points.append(
            v1.RatingAtSize(technology=technology, nameplate_mw=rated.nameplate_mw, rating=rated.rating)
        )
    return points


def warm_ups() -> list[v1.Study]:
    system = one_unit()
    system.buses[0].load_mw = 3
    return [one_sample(system, accreditation={"method": v1.PLANNING_METHOD_SEQUENTIAL})]
