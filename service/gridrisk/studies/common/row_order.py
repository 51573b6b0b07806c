"""Studies work in the order of names. Results go back to the caller's order, which programs index by."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import partial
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
    return replace(job, run=partial(_run, job, study.message, kind))


def _run(job: Job, study: v1.Study, kind: str, context: Context) -> Reporting[v1.StudyResult]:
    def restored(progress: v1.Progress) -> v1.Progress:
        if progress.HasField("portfolio"):
            _restore_portfolio(progress.portfolio, study)
        return progress

    result = yield from mapped(job.run(context), restored)
    if restore := _RESTORERS.get(kind):
        restore(getattr(result, kind), study)
    return result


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


def _stores(system: v1.System) -> list[Any]:
    return [*system.storage, *system.reservoirs, *system.demand_response]


def _sites(system: v1.System) -> list[str]:
    return [site.profile for model in system.renewable_models for site in model.arma.sites]


def _restore_adequacy(result: v1.AdequacyResult, study: v1.Study) -> None:
    _arrange(result.areas, (bus.area for bus in study.system.buses if bus.load_mw > 0))
    _arrange(result.by_time.weather_years, _names(study.system.weather_years))


def _restore_composite(result: v1.CompositeResult, study: v1.Study) -> None:
    system = study.system
    _arrange(result.areas, (bus.area for bus in system.buses))
    _arrange(result.by_time.weather_years, _names(system.weather_years))
    for table in ("buses", "generators", "branches", "interfaces", "common_causes"):
        _arrange(getattr(result, table), _names(getattr(system, table)))
    for contributions in (result.generators, result.branches, result.common_causes):
        contributions.sort(key=lambda each: -each.avoidable_eue_mwh.value)


def _restore_accreditation(result: v1.AccreditationResult, study: v1.Study) -> None:
    system = study.system
    _arrange(result.resources, _names([*system.generators, *_stores(system)]))
    _arrange(result.technologies, (each.technology for each in result.resources))
    classes = ((each.area, each.technology) for each in result.resources)
    _arrange(result.area_technologies, classes, "area", "name")
    _arrange(result.area_technologies, (bus.area for bus in system.buses), "area")
    for table in ("buses", "branches", "interfaces"):
        _arrange(getattr(result, table), _names(getattr(system, table)))


def _restore_capacity_value(result: v1.CapacityValueResult, study: v1.Study) -> None:
    result.generators.sort(key=_positions(_names(study.system.generators)).__getitem__)


def _restore_node_credits(result: v1.NodeCreditResult, study: v1.Study) -> None:
    _arrange(result.nodes, _names(study.system.generators))
    _arrange(result.curves, _names(study.system.weather_years), "weather_year")


def _restore_portfolio(result: v1.PortfolioResult, study: v1.Study) -> None:
    _arrange(result.builds, _names(study.portfolio.candidates))
    if study.portfolio.each_area:
        _arrange(result.standards, (bus.area for bus in study.system.buses), "area")


def _restore_maintenance(result: v1.MaintenanceResult, study: v1.Study) -> None:
    tasks = _positions(each.resource for each in study.maintenance.tasks)
    generators = sorted(
        study.system.generators, key=lambda each: tasks.get(each.name, tasks.get(each.technology, -1))
    )
    _arrange(result.windows, _names(generators), "generator")


def _restore_dispatch(result: v1.DispatchResult, study: v1.Study) -> None:
    system = study.system
    for dispatch in (result.dispatch, result.forecast_only):
        _arrange(dispatch.schedule.generators, _names(system.generators))
        _arrange(dispatch.schedule.links, _names(system.branches))
        _arrange(dispatch.schedule.stores, _names(_stores(system)))
        _arrange(dispatch.stored, _names(_stores(system)))
        _arrange(dispatch.prices, _names(system.buses), "bus")


def _restore_security_check(result: v1.SecurityCheckResult, study: v1.Study) -> None:
    _arrange(result.flows, _names(study.system.branches))
    _arrange(result.stored, _names(_stores(study.system)))


def _restore_markov(result: v1.MarkovResult, study: v1.Study) -> None:
    flow = result.peak_flow
    system = study.system
    generators = _positions(_names(system.generators))
    for band in result.bands:
        band.resources.sort(key=generators.__getitem__)
    for components, lists in (
        (system.buses, (flow.voltages_pu, flow.angles_degrees)),
        (system.branches, (flow.flows_mw, flow.flows_mvar)),
    ):
        for values in filter(None, lists):
            values[:] = np.array(values)[ranks(name_order(_names(components)))]
    if flow.angles_degrees:
        from_first = np.array(flow.angles_degrees) - flow.angles_degrees[0]
        flow.angles_degrees[:] = from_first - 360 * np.round(from_first / 360)


def _restore_replay(result: v1.ReplayResult, study: v1.Study) -> None:
    _arrange(result.buses, _names(study.system.buses))
    _arrange(result.flows, _names(study.system.branches))
    _arrange(result.stores, _names(_stores(study.system)))


def _restore_scenarios(result: v1.ScenarioResult, study: v1.Study) -> None:
    farms = _positions(study.scenarios.farms or _names(study.system.generators))
    sites = _sites(study.system)
    for scenario in result.scenarios:
        scenario.farms.sort(key=lambda each: farms[each.name])
        _arrange(scenario.sites, sites, "profile")
    _arrange(result.fitted_sites, sites, "profile")


def _restore_scenario_tree(result: v1.ScenarioTreeResult, study: v1.Study) -> None:
    _arrange(result.available, _names(study.system.generators))


def _restore_wpcr(result: v1.WpcrResult, study: v1.Study) -> None:
    _arrange(result.areas, (bus.area for bus in study.system.buses))
    _arrange(result.farms, study.wpcr.farms or _names(study.system.generators))
    _arrange(result.fitted_sites, _sites(study.system), "profile")
    lead_hours = [each.lead_hours for each in result.speeds]
    _arrange(result.speeds, _sites(study.system), "profile")
    _arrange(result.speeds, lead_hours, "lead_hours")


# The other studies' results list no components.
_RESTORERS: dict[str, Callable[[Any, v1.Study], None]] = {
    "accreditation": _restore_accreditation,
    "adequacy": _restore_adequacy,
    "capacity_value": _restore_capacity_value,
    "composite": _restore_composite,
    "dispatch": _restore_dispatch,
    "maintenance": _restore_maintenance,
    "markov": _restore_markov,
    "node_credits": _restore_node_credits,
    "portfolio": _restore_portfolio,
    "replay": _restore_replay,
    "scenario_tree": _restore_scenario_tree,
    "scenarios": _restore_scenarios,
    "security_check": _restore_security_check,
    "wpcr": _restore_wpcr,
}
