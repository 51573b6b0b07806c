"""What the planning studies share: how they find the risk, and how their searches are run."""

from collections.abc import Callable
from dataclasses import replace

from google.protobuf.message import Message

from gridrisk import v1
from gridrisk.model.problems import Place
from gridrisk.model.system import LOSS_TOLERANCE_MW, System, check_load_series
from gridrisk.network.dc import check_network
from gridrisk.searches.risk import Scope
from gridrisk.searches.standard import UNHEALTHY, Standard
from gridrisk.searches.watch import Watch
from gridrisk.studies.common import memory
from gridrisk.studies.common.caveats import warn_of_idealisations
from gridrisk.studies.common.checks import (
    check_sequential,
    warn_if_branches,
    without_chronology,
    without_common_causes,
)
from gridrisk.studies.common.job import Context, Job, Places, Reporting, Sampling
from gridrisk.work import Working, mapped

_USUAL_YEARS = Sampling(default_samples=10_000)


def read_scope(places: Places, system: System, *, prefers_sequential: bool = False) -> Scope:
    """From a request's `method` and its OnNetwork."""
    request = places.request
    network = request.child("network")
    scope = read_method(places, on_network=request.has("network"), prefers_sequential=prefers_sequential)
    areas = {each.area for each in system.buses} - {""}
    buses = {each.name: at for at, each in enumerate(system.buses)}
    area = network.message.area and network.reference("area", areas, "area")
    bus = buses.get(network.reference("load_bus", buses, "bus")) if network.message.load_bus else None
    if area and bus is not None and system.buses[bus].area != area:
        network.error("load_bus", "load_bus is not in the area; name one of its buses, or no area.")
    return replace(scope, area=area, load_bus=bus, asked=network.message if scope.on_network else None)


def read_method(places: Places, *, on_network: bool, prefers_sequential: bool) -> Scope:
    method = places.request.choice("method")
    if on_network and method == v1.PLANNING_METHOD_EXACT:
        text = "the exact method sees one bus; on the network, use the sequential one."
        places.request.error("method", text)
    is_exact = not on_network and (method == v1.PLANNING_METHOD_EXACT if method else not prefers_sequential)
    return Scope(places.components, is_exact, on_network)


def as_seen(system: System, scope: Scope, standard: Standard | None, most_load_mw: float = 0.0) -> System:
    """Checks the system, and warns of what the method leaves out of it, at any load up to the most."""
    components = scope.components
    check_load_series(components, system)
    warn_of_idealisations(components, system)
    if scope.on_network:
        check_network(components, system)
    else:
        warn_if_branches(components, system, "`network` brings them in", most_load_mw)
    if scope.is_exact:
        system = without_chronology(components, system, "`PLANNING_METHOD_SEQUENTIAL` follows it")
        return without_common_causes(components, system, "`PLANNING_METHOD_SEQUENTIAL` follows them")
    if standard and standard.index == UNHEALTHY:
        system = without_common_causes(components, system)
        if scope.on_network:
            text = "a reserve is defined for one bus only; take another standard."
            standard.place.error("healthy_probability", text)
    if standard and standard.index == "lole_days":
        text = "the sequential method holds event_days, the days with any loss, to this limit."
        standard.place.warn("lole_days", text)
    check_sequential(components, system, with_branches=scope.on_network)
    return system


def check_has_load(place: Place, field: str, system: System, scope: Scope) -> None:
    if not place.findings.errors and scope.load_mw(system).max() <= LOSS_TOLERANCE_MW:
        place.error(field, f"the {'area' if scope.area else 'system'} has no load to scale in proportion.")


def search_job(
    kind: str,
    system: System,
    scope: Scope,
    answer: Callable[[Watch], Working[Message]],
    sampling: Sampling = _USUAL_YEARS,
) -> Job:
    """A study that streams what its watch is told, from the work that gives its own part of the result."""

    def run(context: Context) -> Reporting[v1.StudyResult]:
        watch = Watch(context, scope.method)
        found = yield from mapped(answer(watch), lambda _: watch.progress)
        result = watch.frame()
        own = getattr(result, kind)
        own.CopyFrom(found)
        own.method = scope.method
        own.horizon.CopyFrom(system.horizon.summary(len(system.weather.names)))
        if scope.asked is not None:
            own.network.CopyFrom(scope.asked)
        return result

    # A search holds two systems at a time, and may build a proposal or keep an adjoint record.
    needs = memory.NOTHING if scope.is_exact else memory.for_proposal(system, on_network=scope.on_network)
    needs += memory.for_network(system) * 1.5 * scope.on_network
    return Job(run, None if scope.is_exact else sampling, is_search=True, memory=needs)
