"""Effective load carrying capability and equivalent firm capacity (Heath, Tyson and Lawhorn, 2013)."""

from functools import partial

from gridrisk import v1
from gridrisk.model.problems import POSITIVE, listed
from gridrisk.model.system import System
from gridrisk.montecarlo.estimates import cap
from gridrisk.searches.capacity_value import Amount, CapacityValueInputs, Value, exact_value, sampled_value
from gridrisk.searches.standard import Standard
from gridrisk.searches.watch import Watch
from gridrisk.studies.common.job import Job, Places
from gridrisk.studies.common.planning import as_seen, check_has_load, read_scope, search_job
from gridrisk.studies.common.resources import most_credit_mw, nameplate_mw, read_resources, scaled
from gridrisk.studies.common.standard import read_standard
from gridrisk.work import Working


def prepare(places: Places, system: System) -> Job:
    request = places.request
    wanted = set(request.message.resources)
    labels = {label for each in system.generators for label in (each.name, each.technology)}
    stores = frozenset(
        each.name for each in system.storage if each.name in wanted or each.technology in wanted - labels
    )
    store_labels = {label for each in system.storage for label in (each.name, each.technology)} - labels
    names = read_resources(request, system, store_labels | stores)
    is_random = any(each.modelled_profile for each in system.generators if each.name in names)
    scope = read_scope(places, system, prefers_sequential=bool(stores) or is_random)
    standard = read_standard(places, system, is_exact=scope.is_exact) if request.has("standard") else None
    size_mw = nameplate_mw(system, names)
    size_mw += sum(each.power_mw for each in system.storage if each.name in stores)
    is_proportional = request.choice("load_growth") == v1.LOAD_GROWTH_PROPORTIONAL
    if stores & wanted & labels:
        request.error("resources", "a store has the name of a generator or technology; rename one.")
    if left := [
        each.name for each in system.storage if each.technology in wanted and each.name not in stores
    ]:
        text = "these stores share a technology with generators, and are valued only if they are named too"
        request.warn("resources", f"{text}: {listed(left)}.")
    if not request.findings.errors and not size_mw:
        request.error("resources", "the resource has no capacity.")
    if is_proportional and scope.load_bus is not None:
        text = "load at a named bus is flat; leave out load_bus, or let load grow flat."
        request.error("load_growth", text)
    if is_proportional:
        check_has_load(request, "load_growth", system, scope)
    if stores and scope.is_exact:
        request.error("method", "a convolution cannot value a store; use the sequential method.")
    system = as_seen(system, scope, standard)
    inputs = CapacityValueInputs(
        sized=partial(scaled, system, names, stores=stores),
        nameplate_mw=size_mw,
        scope=scope,
        standard=standard or Standard("lolh", 0.0, request),
        is_proportional=is_proportional,
        increment_mw=request.optional("increment_mw", POSITIVE),
        has_curve=request.message.include_curve,
    )

    def answer(watch: Watch) -> Working[v1.CapacityValueResult]:
        if scope.is_exact:
            result = _describe(inputs, (yield from exact_value(inputs, watch)))
        else:
            result = _describe(inputs, (yield from sampled_value(inputs, watch)))
            if result.elcc_mw.ci95_low <= 0 < result.elcc_mw.standard_error:
                watch.unresolved("the interval of elcc_mw includes 0")
            if not standard:
                # A system meets its own index with no load added.
                result.added_load_with_mw.ci95_low = max(0.0, result.added_load_with_mw.ci95_low)
        _keep_within(result, most_credit_mw(system, scope, names, stores), is_proportional=is_proportional)
        result.generators.extend(each.name for each in system.generators if each.name in names)
        result.stores.extend(sorted(stores))
        return result

    return search_job("capacity_value", system, scope, answer)


def _keep_within(result: v1.CapacityValueResult, most_mw: float, *, is_proportional: bool) -> None:
    """Growth in proportion is measured at the peak, and can be more where the risk is at other times."""
    cap(result.equivalent_firm_capacity_mw, most_mw)
    if not is_proportional:
        cap(result.elcc_mw, most_mw)
        cap(result.capacity_credit, most_mw / result.nameplate_mw)
        cap(result.marginal_capacity_credit, most_mw / result.nameplate_mw)


def _describe(inputs: CapacityValueInputs, value: Value[Amount]) -> v1.CapacityValueResult:
    with_mw, without_mw = value.loads_mw[0], value.loads_mw[1]
    standard = value.standard
    elcc_mw = with_mw - without_mw
    result = v1.CapacityValueResult(
        elcc_mw=elcc_mw.describe(),
        equivalent_firm_capacity_mw=value.firm_mw.describe(),
        capacity_credit=elcc_mw.mapped(lambda mw: mw / inputs.nameplate_mw).describe(),
        added_load_with_mw=with_mw.describe(),
        added_load_without_mw=without_mw.describe(),
        nameplate_mw=inputs.nameplate_mw,
        standard=standard.describe(),
    )
    if increment_mw := inputs.increment_mw:
        gain_mw = value.loads_mw[2] - with_mw
        result.marginal_capacity_credit.CopyFrom(gain_mw.mapped(lambda mw: mw / increment_mw).describe())
    for mw, *indices in value.curve.tolist():
        index_with, index_without = map(standard.as_asked, indices)
        result.curve.add(added_load_mw=mw, index_with=index_with, index_without=index_without)
    return result
