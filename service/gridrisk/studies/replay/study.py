"""Simulates one year of a sequential run again, and tells all that happened in it."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.chronology.loss_accumulator import Breakdowns
from gridrisk.chronology.replay import Replayed, replay
from gridrisk.chronology.runs import Chronology
from gridrisk.model.limits import MAX_SCENARIO_VALUES
from gridrisk.model.problems import Range
from gridrisk.model.system import System, check_load_series
from gridrisk.montecarlo.periods import build_periods
from gridrisk.montecarlo.pool import gather
from gridrisk.montecarlo.training import UNHURRIED
from gridrisk.network.dc import check_network
from gridrisk.searches.risk import Scope
from gridrisk.studies.common import memory
from gridrisk.studies.common.caveats import warn_of_idealisations
from gridrisk.studies.common.checks import check_sequential, warn_if_branches
from gridrisk.studies.common.job import (
    Context,
    Job,
    Places,
    Reporting,
    Sampling,
    completed,
    preparing,
    report,
)
from gridrisk.studies.common.sequential import read_foresight, traced_values

_KINDS = {
    "generator": v1.FAILING_KIND_GENERATOR,
    "branch": v1.FAILING_KIND_BRANCH,
    "store": v1.FAILING_KIND_STORE,
    "common cause": v1.FAILING_KIND_COMMON_CAUSE,
}


def prepare(places: Places, system: System) -> Job:
    request, components = places.request, places.components
    steps = system.horizon.steps
    is_by_bus = request.message.network
    check_load_series(components, system)
    warn_of_idealisations(components, system)
    check_sequential(components, system, with_branches=is_by_bus)
    if is_by_bus:
        check_network(components, system)
    else:
        warn_if_branches(components, system, "a composite study's year needs `network`")
    if not places.settings.has("seed"):
        places.settings.error("seed", "a replay needs the seed of its run, which that run's result gives.")
    if places.settings.has("max_samples"):
        places.settings.warn("max_samples", "max_samples has no effect, as a replay is of one sample.")
    first = int(request.number("first_step", Range(0, steps - 1)))
    shown = range(first, first + int(request.number("steps", Range(1, steps - first), steps - first)))
    if (values := len(shown) * traced_values(system, is_by_bus=is_by_bus)) > MAX_SCENARIO_VALUES:
        text = f"these steps would hold {values} values; the limit is {MAX_SCENARIO_VALUES}. Ask for fewer."
        request.error("steps", text)
    sample = int(request.number("sample", Range(1)))
    has_foresight = read_foresight(request, system, is_by_bus=is_by_bus)
    scope = Scope(components, is_exact=False, on_network=is_by_bus)
    training = UNHURRIED if request.message.importance_sampling else None

    def run(context: Context) -> Reporting[v1.StudyResult]:
        chronology = yield from preparing(scope.chronology(system, context.seed, training=training))
        unmarked = np.zeros((len(system.weather.names), steps), np.bool_)
        periods = build_periods(system, {}, with_areas=not is_by_bus)
        breakdowns = Breakdowns(system, unmarked, periods, is_by_bus=is_by_bus)
        work = partial(replay, chronology, breakdowns, sample - 1, shown, has_foresight)
        [year] = yield from report(gather(work, [()], context.local))
        context.count_samples(1)
        result = completed(samples=1, seed=context.seed)
        result.replay.CopyFrom(_describe(system, year, is_by_bus=is_by_bus))
        result.replay.sample = sample
        result.replay.first_step = first
        result.replay.events.extend(breakdowns.describe(year.events))
        result.replay.outages.extend(_outages(chronology, year))
        return result

    needs = memory.for_years(system, request.message, on_network=is_by_bus) + memory.for_values(values)
    return Job(run, Sampling(default_samples=1, can_stop_early=False), memory=needs)


def _describe(system: System, year: Replayed, *, is_by_bus: bool) -> v1.ReplayResult:
    trace = year.trace
    answer = v1.ReplayResult(
        unserved_mwh=year.events["mwh"].sum(),
        loss_hours=year.events["steps"].sum() * system.horizon.step_hours,
        weight=year.weight,
        weather_year=system.weather.names[year.weather],
        horizon=system.horizon.summary(len(system.weather.names)),
        shortfall_mw=year.shortfall_mw.tolist(),
    )
    for index, name in enumerate([each.name for each in system.buses] if is_by_bus else ["system"]):
        shortfall_mw = year.bus_shortfall_mw[:, index]
        answer.buses.add(
            name=name,
            load_mw=trace.load_mw[:, index].tolist(),
            available_mw=trace.available_mw[:, index].tolist(),
            shortfall_mw=shortfall_mw.tolist() if shortfall_mw.any() else None,
        )
    for branch, flows_mw in zip(system.branches, trace.flows_mw.T, strict=False):
        answer.flows.add(name=branch.name, power_mw=(flows_mw + 0.0).tolist())
    for store, traced in zip(system.working_stores, trace.stores.T, strict=True):
        answer.stores.add(
            name=store.name, stored_mwh=traced["soc_mwh"].tolist(), output_mw=traced["output_mw"].tolist()
        )
    return answer


def _outages(chronology: Chronology, year: Replayed) -> Iterator[v1.ForcedOutage]:
    owners = [(*stream.split("/", 1), unit) for stream, units in chronology.streams for unit in units]
    for start, end, number, lost_fraction in year.intervals.tolist():
        kind, name, unit = owners[number]
        if kind in _KINDS:
            yield v1.ForcedOutage(
                kind=_KINDS[kind],
                name=name,
                unit=unit + 1,
                first_step=start,
                steps=end - start,
                lost_fraction=lost_fraction,
            )
