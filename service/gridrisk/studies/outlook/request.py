"""Checks an outlook's request, and finds what keeps it from being exact."""

from dataclasses import replace

import numpy as np

from gridrisk import v1
from gridrisk.model.outages import OutageModel
from gridrisk.model.problems import (
    NOT_NEGATIVE,
    OPEN_FRACTION,
    POSITIVE,
    Place,
    Range,
    doubtful,
    left_out,
    listed,
    shown,
)
from gridrisk.model.system import System, check_load_series
from gridrisk.model.wind_sites import ArmaWind
from gridrisk.network.dc import check_network
from gridrisk.outlook.inputs import Out, OutlookInputs
from gridrisk.outlook.ramps import units_with_ramps_left_out
from gridrisk.renewables.sources import models_of
from gridrisk.studies.common.caveats import load_outruns_ramps, slow_generators
from gridrisk.studies.common.checks import (
    check_sequential,
    failing_components,
    warn_if_branches,
    without_common_causes,
)
from gridrisk.studies.common.farms import require_one_forecast
from gridrisk.studies.common.job import Places
from gridrisk.studies.common.operating import read_load_error, read_units_on, warn_if_load_uncertainty

_MOST_VALUES = 20_000_000  # steps x units, branches and stores
_MOST_SAMPLED_STEPS = 4032  # two weeks of five minutes


def read_inputs(places: Places, system: System) -> tuple[OutlookInputs, bool]:
    """Also whether the exact method is to answer it."""
    request, components = places.request, places.components
    method = request.choice("method")
    is_network = request.message.network
    check_load_series(components, system)
    require_one_forecast(components, system)
    warn_if_load_uncertainty(request, components, system)
    system = replace(system, load_uncertainty=None, output_uncertainties={})
    steps = system.horizon.steps
    size = steps * (
        sum(each.units for each in system.generators) + len(system.branches) + len(system.storage)
    )
    if size > _MOST_VALUES:
        text = f"steps x components is {size}; the limit is {_MOST_VALUES}. Study fewer steps."
        raise components.refusal("horizon", text)
    check_sequential(components, system, with_branches=is_network)
    _warn_of_assumptions(components, system, is_network=is_network)
    out = _read_outages(request, system)
    if is_network:
        check_network(components, system)
    else:
        warn_if_branches(components, system)
        system = system.without_network()
    if method == v1.OUTLOOK_METHOD_EXACT:
        if names := [each.name for each in system.working_stores]:
            text = f"the exact method leaves out these stores, so risk is overstated: {listed(names)}."
            components.warn("storage", text, left_out("storage"))
        system = replace(without_common_causes(components, system), storage=())
    inputs = OutlookInputs(
        system=system,
        units_on=read_units_on(request, [each for each in system.generators if each.is_dispatchable], steps),
        out=out,
        load_error=read_load_error(request, system.horizon),
        is_network=is_network,
        risk=request.optional("risk", OPEN_FRACTION),
        reserve_mw=request.optional("reserve_mw", NOT_NEGATIVE),
        wants_quantiles=request.message.include_margin_quantiles,
    )
    _warn_of_early_starts(request, inputs)
    if names := units_with_ramps_left_out(inputs):
        text = "these have no initial_mw, so their ramps are left out and risk may be understated"
        components.warn("generators", f"{text}: {listed(names)}.", left_out("ramp limits"))
    elif not request.findings.errors:
        _warn_of_early_ramping(components, inputs)
    obstacle = _why_not_exact(inputs)
    if obstacle and method == v1.OUTLOOK_METHOD_EXACT:
        request.error("method", f"the exact method cannot follow {obstacle}; sample instead.")
    is_exact = method != v1.OUTLOOK_METHOD_SAMPLING and not obstacle
    if not is_exact and steps > _MOST_SAMPLED_STEPS:
        text = f"it has {steps} steps, and a sampled outlook takes at most {_MOST_SAMPLED_STEPS}"
        components.error("horizon", f"the horizon is too long: {text}. Study the coming hours alone.")
    if is_exact and request.has("importance_sampling"):
        request.warn("importance_sampling", "importance_sampling has no effect, as the answer is exact.")
    return inputs, is_exact


def _warn_of_early_ramping(components: Place, inputs: OutlookInputs) -> None:
    slow = [each.name for each in slow_generators(inputs.system)]
    repaired = {stream for stream, out in inputs.out.items() if out.return_hours is None}
    if names := [name for name in slow if f"generator/{name}" in repaired]:
        text = "these have no return_hours, so once repaired they count as if they had been ramping all along"
    elif (names := slow) and inputs.system.horizon.steps > 1 and load_outruns_ramps(inputs.system):
        text = "these are taken to ramp up from now on, though the load may leave no room for that"
    else:
        return
    caveat = doubtful("it lets units ramp up sooner than they may be able to")
    components.warn("generators", f"{text}, so risk may be understated: {listed(names)}.", caveat)


def _warn_of_early_starts(request: Place, inputs: OutlookInputs) -> None:
    units = [each for each in inputs.system.generators if each.is_dispatchable]
    lead_hours = inputs.system.horizon.lead_hours()
    is_more = inputs.units_on > inputs.units_on[0] * [each.initial_mw != 0 for each in units]
    if names := [
        units[at].name
        for at in np.flatnonzero(is_more.any(axis=0))
        if lead_hours[is_more[:, at].argmax()] + 1e-9 < units[at].start_hours < np.inf
    ]:
        text = "these come on sooner than their start_hours allow, so they are taken to be starting already"
        request.warn("units_on", f"{text}: {listed(names)}.")


def _why_not_exact(inputs: OutlookInputs) -> str:
    system = inputs.system
    farms = [each for each in system.generators if each.modelled_profile and each.unit_mw and each.units]
    profiles = {each.modelled_profile for each in farms}
    models = models_of(system, profiles)
    obstacles = {
        "the network": inputs.is_network,
        "stores": system.working_stores,
        "common causes": system.common_causes,
        "more than one renewable model": len(models) > 1,
        "more than one ARMA site": len(profiles) > 1 and isinstance(models[0], ArmaWind),
        "outages of a farm that follows a renewable model": any(
            each.outage or f"generator/{each.name}" in inputs.out for each in farms
        ),
    }
    return next((name for name, is_there in obstacles.items() if is_there), "")


def _warn_of_assumptions(components: Place, system: System, *, is_network: bool) -> None:
    failing = failing_components(components, system, with_branches=is_network)
    if names := [
        at.message.name for at, each, _ in failing if not each.failure_shape == each.repair_shape == 1
    ]:
        text = "these are taken to have exponential durations, as the age of their present state is not known"
        components.warn("", f"{text}: {listed(names)}.")
    if names := [each.name for each in components.message.storage if not each.HasField("initial_fraction")]:
        components.warn("storage", f"these have no initial_fraction, so they start empty: {listed(names)}.")


def _read_outages(request: Place, system: System) -> dict[str, Out]:
    """By stream."""
    units = {each.name: each.units for each in system.generators}
    known: dict[str, dict[str, OutageModel | None]] = {
        "generator": {each.name: each.outage for each in system.generators},
        "branch": {each.name: each.outage for each in system.branches},
        "store": {each.name: each.outage for each in system.storage},
        "common_cause": {each.name: each.outage for each in system.common_causes},
    }
    found: dict[str, Out] = {}
    for place in request.each("present_outages"):
        if not (field := place.message.WhichOneof("component")):
            place.error("", "a present outage needs a generator, a branch, a store or a common cause.")
            continue
        kind = field.replace("_", " ")
        if not (name := place.reference(field, known[field], kind)):
            continue
        place.component = f"present outage of {shown(name)}"
        size = units[name] if field == "generator" else 1
        if (stream := f"{kind}/{name}") in found:
            place.error(field, "it is listed twice.")
        count = int(place.number("units", Range(1), size))
        if count > size:
            place.error("units", f"units is {count}, but it has {size}.")
        found[stream] = Out(count, place.optional("return_hours", POSITIVE))
        outage = known[field][name]
        if field == "branch" and not request.message.network:
            place.warn("", "it has no effect, as all buses are taken as one.")
        elif not (place.has("return_hours") or (outage and outage.states[0].lost_fraction == 1)):
            place.warn("return_hours", "it has no outage rate and no return_hours, so it stays out.")
    return found
