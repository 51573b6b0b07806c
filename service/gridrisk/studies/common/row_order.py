"""Studies work in the order of names. Results go back to the caller's order, which programs index by."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.model.order import SortedPlace, name_order, ranks
from gridrisk.model.problems import Place
from gridrisk.model.sorted_system import sort_system
from gridrisk.model.system import System
from gridrisk.studies.common.job import Context, Job, Places, Reporting
from gridrisk.work import mapped

# The tables within requests, and the field that names a row of each.
_REQUEST_TABLES = {
    "portfolio": {"candidates": "name"},
    "maintenance": {"tasks": "resource", "crews": "name"},
}


def prepare_by_name(prepare: Callable[[Places, System], Job], study: Place, kind: str, system: System) -> Job:
    """Prepare a study as if every table were sorted by name."""
    request, components, settings = map(study.child, (kind, "system", "settings"))
    if study.findings.errors:
        return prepare(Places(request, components, settings), system)
    components, system = sort_system(components, system)
    request = SortedPlace.of(request, **_REQUEST_TABLES.get(kind, {}))
    job = prepare(Places(request, components, settings), system)

    def restored(progress: v1.Progress) -> v1.Progress:
        if progress.HasField("portfolio"):
            _restore(progress.portfolio, study.message)
        return progress

    def run(context: Context) -> Reporting[v1.StudyResult]:
        result = yield from mapped(job.run(context), restored)
        _restore(getattr(result, kind), study.message)
        return result

    return replace(job, run=run)


def _positions(labels: Iterable[Hashable]) -> dict[Hashable, int]:
    """Where each first comes."""
    return {label: at for at, label in enumerate(dict.fromkeys(labels))}


def _arrange(entries: Any, labels: Iterable[Hashable], *fields: str) -> None:
    """Sort a list of messages as their names, or other fields, first come among some labels."""
    if len(entries) > 1:
        positions = _positions(labels)
        label_of = attrgetter(*fields or ["name"])
        entries.sort(key=lambda each: positions.get(label_of(each), len(positions)))


def _names(components: Iterable[Any]) -> list[str]:
    return [each.name for each in components]


def _restore(result: Any, study: v1.Study) -> None:
    """The results that are not named here list no components."""
    system = study.system
    generators = _names(system.generators)
    areas = [bus.area for bus in system.buses]
    stores = _names([*system.storage, *system.reservoirs, *system.demand_response])
    sites = [site.profile for model in system.renewable_models for site in model.arma.sites]

    def arrange_tables(*tables: str) -> None:
        for table in tables:
            _arrange(getattr(result, table), _names(getattr(system, table)))

    match result:
        case v1.AccreditationResult():
            _arrange(result.resources, [*generators, *stores])
            _arrange(result.technologies, (each.technology for each in result.resources))
            classes = ((each.area, each.technology) for each in result.resources)
            _arrange(result.area_technologies, classes, "area", "name")
            _arrange(result.area_technologies, areas, "area")
            arrange_tables("buses", "branches", "interfaces")
        case v1.AdequacyResult():
            _arrange(result.areas, (bus.area for bus in system.buses if bus.load_mw > 0))
            _arrange(result.by_time.weather_years, _names(system.weather_years))
        case v1.CapacityValueResult():
            result.generators.sort(key=_positions(generators).__getitem__)
        case v1.CheckResult():
            _arrange(result.flows, _names(system.branches))
            _arrange(result.voltages, _names(system.buses), "bus")
            _arrange(result.stored, stores)
            _arrange(result.fix.schedule.generators, generators)
            _arrange(result.fix.schedule.links, _names(system.branches))
            _arrange(result.fix.schedule.stores, stores)
        case v1.CompositeResult():
            _arrange(result.areas, areas)
            _arrange(result.by_time.weather_years, _names(system.weather_years))
            arrange_tables("buses", "generators", "branches", "interfaces", "common_causes")
            # The greatest contribution comes first, and the caller's order settles ties.
            for contributions in (result.generators, result.branches, result.common_causes):
                contributions.sort(key=lambda each: -each.avoidable_eue_mwh.value)
        case v1.DispatchResult():
            for dispatch in (result.dispatch, result.forecast_only):
                _arrange(dispatch.schedule.generators, generators)
                _arrange(dispatch.schedule.links, _names(system.branches))
                _arrange(dispatch.schedule.stores, stores)
                _arrange(dispatch.stored, stores)
                _arrange(dispatch.prices, _names(system.buses), "bus")
        case v1.MaintenanceResult():
            tasks = _positions(each.resource for each in study.maintenance.tasks)
            by_task = sorted(
                system.generators, key=lambda each: tasks.get(each.name, tasks.get(each.technology, -1))
            )
            _arrange(result.windows, _names(by_task), "generator")
        case v1.MarkovResult():
            for band in result.bands:
                band.resources.sort(key=_positions(generators).__getitem__)
            _restore_flow(result, system)
        case v1.NodeCreditResult():
            _arrange(result.nodes, generators)
            _arrange(result.curves, _names(system.weather_years), "weather_year")
        case v1.PortfolioResult():
            _arrange(result.builds, _names(study.portfolio.candidates))
            if study.portfolio.each_area:
                _arrange(result.standards, areas, "area")
        case v1.ReplayResult():
            arrange_tables("buses")
            _arrange(result.flows, _names(system.branches))
            _arrange(result.stores, stores)
        case v1.ScenarioResult():
            farms = _positions(study.scenarios.farms or generators)
            for scenario in result.scenarios:
                scenario.farms.sort(key=lambda each: farms[each.name])
                _arrange(scenario.sites, sites, "profile")
            _arrange(result.fitted_sites, sites, "profile")
        case v1.ScenarioTreeResult():
            _arrange(result.available, generators)
        case v1.SecurityCheckResult():
            _arrange(result.flows, _names(system.branches))
            _arrange(result.stored, stores)
        case v1.WpcrResult():
            _arrange(result.areas, areas)
            _arrange(result.farms, study.wpcr.farms or generators)
            _arrange(result.fitted_sites, sites, "profile")
            lead_hours = [each.lead_hours for each in result.speeds]
            _arrange(result.speeds, sites, "profile")
            _arrange(result.speeds, lead_hours, "lead_hours")


def _restore_flow(result: v1.MarkovResult, system: v1.System) -> None:
    """Its lists are bare numbers, and its angles count from the first bus."""
    flow = result.peak_flow
    for components, lists in (
        (system.buses, (flow.voltages_pu, flow.angles_degrees)),
        (system.branches, (flow.flows_mw, flow.flows_mvar)),
    ):
        for values in filter(None, lists):
            values[:] = np.array(values)[ranks(name_order(_names(components)))]
    if flow.angles_degrees:
        from_first = np.array(flow.angles_degrees) - flow.angles_degrees[0]
        flow.angles_degrees[:] = from_first - 360 * np.round(from_first / 360)
