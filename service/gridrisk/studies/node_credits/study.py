"""MISO's capacity credit (Heath, Tyson and Lawhorn, 2013): a system-wide ELCC, shared among nodes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.model.generators import Generator
from gridrisk.model.problems import POSITIVE, Place, Range, shown
from gridrisk.model.system import LOSS_TOLERANCE_MW, System
from gridrisk.model.weather import Weather
from gridrisk.montecarlo.estimates import Z95, cap
from gridrisk.searches.capacity_value import WITHOUT, CapacityValueInputs, sampled_value
from gridrisk.searches.load_carrying import Bounded, ExactSupply, Told
from gridrisk.searches.load_levels import Noisy, with_tolerance
from gridrisk.searches.risk import Scope
from gridrisk.searches.standard import Standard
from gridrisk.searches.watch import Watch
from gridrisk.studies.common.job import Job, Places
from gridrisk.studies.common.planning import as_seen, read_scope, search_job
from gridrisk.studies.common.resources import most_credit_mw, nameplate_mw, read_resources, scaled
from gridrisk.studies.common.standard import read_standard
from gridrisk.work import Working

_MOST_PENETRATIONS = 50


@dataclass(frozen=True)
class NodeCreditInputs:
    names: frozenset[str]
    standard: Standard
    penetrations: Sequence[float]
    present_peak_load_mw: float | None
    peak_days: int
    histories: Mapping[str, Sequence[int]]
    scope: Scope
    place: Place


def prepare(places: Places, system: System) -> Job:
    request, components = places.request, places.components
    names = read_resources(request, system)
    scope = read_scope(places, system)
    standard = read_standard(places, system, is_exact=scope.is_exact) if request.has("standard") else None
    inputs = NodeCreditInputs(
        names=names,
        standard=standard or Standard("lole_days", 0.1, request),
        penetrations=request.numbers("penetrations_of_peak", Range(0, 100, excludes_low=True)).tolist(),
        present_peak_load_mw=request.optional("present_peak_load_mw", POSITIVE),
        peak_days=int(request.number("peak_days", Range(1), 8)),
        histories=_read_histories(request, system, names),
        scope=scope,
        place=request,
    )
    years = components.message.weather_years
    if years and years[-1].name != system.weather.names[-1] and not inputs.present_peak_load_mw:
        text = f"today's peak is taken from weather year {shown(system.weather.names[-1])}, the last by name."
        request.warn("present_peak_load_mw", text)
    if len(inputs.penetrations) > _MOST_PENETRATIONS:
        request.error("penetrations_of_peak", f"the limit is {_MOST_PENETRATIONS} penetrations.")
    if not system.horizon.resolves_days or system.horizon.days()[-1] + 1 < inputs.peak_days:
        request.error("peak_days", f"peak_days is {inputs.peak_days}, but the horizon has fewer daily peaks.")
    if not request.findings.errors and scope.load_mw(system).max(axis=1).min() <= LOSS_TOLERANCE_MW:
        components.error("buses", "every weather year needs load.")
    system = as_seen(system, scope, inputs.standard)
    return search_job("node_credits", system, scope, partial(_evaluate, system, inputs))


def _read_histories(request: Place, system: System, names: frozenset[str]) -> dict[str, list[int]]:
    histories: dict[str, list[int]] = {}
    for place in request.each("histories", "history", "generator"):
        if (name := place.reference("generator", names, "generator of the resource")) in histories:
            place.error("generator", "it has two histories.")
        years = set(place.message.weather_years)
        for unknown in sorted(years - set(system.weather.names)):
            place.error("weather_years", f'there is no weather year "{shown(unknown)}".')
        if name:
            histories[name] = [at for at, year in enumerate(system.weather.names) if year in years]
    return histories


def _in_one_year(system: System, year: int) -> Weather:
    return replace(system.weather, probabilities=np.eye(len(system.weather.names))[year])


def _credits(
    system: System, inputs: NodeCreditInputs, watch: Watch, sizes: Floats
) -> Working[list[v1.Estimate]]:
    """The sizes are multiples of the resource's own, by weather year and penetration."""
    names, scope, standard = inputs.names, inputs.scope, inputs.standard
    size_mw = nameplate_mw(system, names)
    credits = list[v1.Estimate]()

    def carried(supply: ExactSupply, year: int, told: Told | None = None) -> Working[Bounded]:
        alone = replace(supply.balance, weather=_in_one_year(system, year))
        return supply.most_added_mw(standard, watch, alone, is_proportional=False, told=told)

    def exact_elcc(year: int, size: float, without_mw: Bounded) -> Working[Bounded]:
        supply = yield from ExactSupply.of(scaled(system, names, size))
        return (yield from carried(supply, year, ("elcc_mw", lambda mw: mw - without_mw))) - without_mw

    def sampled_elcc(year: int, size: float) -> Working[Noisy]:
        """Each weather year has outages of its own, so that their errors are independent."""
        built = replace(scaled(system, names, size), weather=_in_one_year(system, year))
        asked = CapacityValueInputs(partial(scaled, built, names), size * size_mw, scope, standard)
        return (yield from sampled_value(asked, watch, 1 / (sizes.size - len(credits)), year)).firm_mw

    without = (yield from ExactSupply.of(scaled(system, names, 0.0), WITHOUT)) if scope.is_exact else None
    for year, name in enumerate(system.weather.names):
        watch.part = name
        without_mw = (yield from carried(without, year)) if without else None
        for size in sizes[year].tolist():
            elcc_mw = (
                yield from exact_elcc(year, size, without_mw) if without_mw else sampled_elcc(year, size)
            )
            credits.append(elcc_mw.mapped(partial(np.multiply, 1 / (size * size_mw))).describe())
    return credits


def _mean(credits: Sequence[v1.Estimate], weights: Floats, *, is_exact: bool) -> v1.Estimate:
    value, low, high = (weights @ [(each.value, each.ci95_low, each.ci95_high) for each in credits]).tolist()
    errors = weights * [each.standard_error for each in credits]
    if is_exact:
        return Bounded(value, low, high).describe()
    return with_tolerance(value, math.hypot(*errors), max(0.0, high - value - Z95 * float(errors.sum())))


def _evaluate(system: System, inputs: NodeCreditInputs, watch: Watch) -> Working[v1.NodeCreditResult]:
    scope = inputs.scope
    weather = system.weather
    size_mw = nameplate_mw(system, inputs.names)
    loads_mw = scope.load_mw(system)
    today = size_mw / (inputs.present_peak_load_mw or float(loads_mw[-1].max()))
    penetrations = sorted({today, *inputs.penetrations})
    sizes = np.outer(loads_mw.max(axis=1), penetrations) / size_mw
    credits = yield from _credits(system, inputs, watch, sizes)
    todays = credits[penetrations.index(today) :: len(penetrations)]
    result = v1.NodeCreditResult(
        penetration_of_peak=today,
        standard=inputs.standard.describe(),
        capacity_credit=_mean(todays, weather.probabilities, is_exact=scope.is_exact),
        elcc_mw=_mean(todays, weather.probabilities * size_mw, is_exact=scope.is_exact),
    )
    for (name, penetration), credit in zip(product(weather.names, penetrations), credits, strict=True):
        result.curves.add(weather_year=name, penetration_of_peak=penetration, capacity_credit=credit)
    most_mw = most_credit_mw(system, scope, inputs.names)
    cap(result.elcc_mw, most_mw)
    for credit in (result.capacity_credit, *(each.capacity_credit for each in result.curves)):
        cap(credit, most_mw / size_mw)
    peaks = _peak_steps(system, loads_mw, inputs.peak_days)
    for each in system.generators:
        if each.name in inputs.names and each.units and each.nameplate_mw:
            measured = list(inputs.histories.get(each.name, range(len(weather.names))))
            weights = weather.probabilities[measured]
            by_year = _output_fractions(system, each, peaks)[measured].mean(axis=1)
            metric = float(by_year @ weights / weights.sum()) if weights.sum() else None
            result.nodes.add(name=each.name, nameplate_mw=each.units * each.nameplate_mw, peak_metric=metric)
    _allocate(result, inputs.place)
    return result


def _peak_steps(system: System, loads_mw: Floats, count: int) -> Ints:
    """By weather year, the steps of the highest daily peaks."""
    days = system.horizon.days()
    found = []
    for load_mw in loads_mw:
        descending = np.argsort(-load_mw, kind="stable")
        found.append(descending[np.sort(np.unique(days[descending], return_index=True)[1])[:count]])
    return np.array(found)


def _output_fractions(system: System, generator: Generator, peaks: Ints) -> Floats:
    """Expected output over nameplate, by weather year and peak."""
    steps = system.horizon.steps
    outage = generator.outage
    fractions = generator.shape.factors(steps) * generator.units_in_service(steps) / generator.units
    if outage:
        lost = outage.probabilities() * outage.lost_fractions()
        rate_factors = outage.rate_profile.values if outage.rate_profile else 1
        fractions = fractions * (1 - lost[0] * rate_factors - lost[1:].sum())
    at_peaks = np.take_along_axis(np.broadcast_to(fractions, (len(peaks), steps)), peaks, axis=1)
    return at_peaks * generator.unit_mw / generator.nameplate_mw


def _allocate(result: v1.NodeCreditResult, place: Place) -> None:
    """Nodes without a history take the mean credit, and the others share the rest (equations 1 to 3)."""
    known = [each for each in result.nodes if each.HasField("peak_metric")]
    credit = result.capacity_credit.value
    if output_mw := sum(each.nameplate_mw * each.peak_metric for each in known):
        result.allocation_factor = credit * sum(each.nameplate_mw for each in known) / output_mw
    elif known and result.capacity_credit.ci95_low > 0:
        text = "no node gave any output at the peaks, so nothing can share out the ELCC"
        raise place.refusal("peak_days", f"{text} of {result.elcc_mw.value:.6g} MW; take more days.")
    for node in result.nodes:
        has_history = node.HasField("peak_metric")
        node.capacity_credit = result.allocation_factor * node.peak_metric if has_history else credit
        node.credit_mw = node.capacity_credit * node.nameplate_mw
