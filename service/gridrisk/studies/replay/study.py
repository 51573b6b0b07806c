"""Simulates one year of a sequential run again, and tells all that happened in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.chronology.loss_accumulator import Breakdowns
from gridrisk.chronology.replay import Replayed, replay
from gridrisk.chronology.runs import Chronology
from gridrisk.chronology.simulation import for_years, on_copper_plate, on_network
from gridrisk.model.limits import MAX_SCENARIO_VALUES
from gridrisk.model.problems import Place, Range
from gridrisk.model.system import System, check_load_series
from gridrisk.montecarlo.periods import build_periods
from gridrisk.montecarlo.pool import gather
from gridrisk.montecarlo.training import UNHURRIED
from gridrisk.network.by_bus.setting import NOTHING, build_setting
from gridrisk.network.copper_plate.balance import build_balance
from gridrisk.network.dc import check_network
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
from gridrisk.work import Working

_KINDS = {
    "generator": v1.FAILING_KIND_GENERATOR,
    "branch": v1.FAILING_KIND_BRANCH,
    "store": v1.FAILING_KIND_STORE,
    "common cause": v1.FAILING_KIND_COMMON_CAUSE,
}


@dataclass(frozen=True)
class _ReplayInputs:
    system: System
    components: Place
    sample: int  # from 0
    is_by_bus: bool
    is_weighted: bool
    has_foresight: bool
    shown: range


def prepare(places: Places, system: System) -> Job:
    request = places.request
    components = places.components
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
        request.error(
            "steps",
            f"these steps would hold {values} values; the limit is {MAX_SCENARIO_VALUES}. Ask for fewer.",
        )
    inputs = _ReplayInputs(
        system=system,
        components=components,
        sample=int(request.number("sample", Range(1))) - 1,
        is_by_bus=is_by_bus,
        is_weighted=request.message.importance_sampling,
        has_foresight=read_foresight(request, system, is_by_bus=is_by_bus),
        shown=shown,
    )
    needs = memory.for_years(system, request.message, on_network=is_by_bus) + memory.for_values(values)
    return Job(partial(_run, inputs), Sampling(default_samples=1, can_stop_early=False), memory=needs)


def _run(inputs: _ReplayInputs, context: Context) -> Reporting[v1.StudyResult]:
    system = inputs.system
    chronology = yield from preparing(_set_up(inputs, context.seed))
    unmarked = np.zeros((len(system.weather.names), system.horizon.steps), np.bool_)
    periods = build_periods(system, {}, with_areas=not inputs.is_by_bus)
    breakdowns = Breakdowns(system, unmarked, periods, is_by_bus=inputs.is_by_bus)
    work = partial(replay, chronology, breakdowns, inputs.sample, inputs.shown, inputs.has_foresight)
    [year] = yield from report(gather(work, [()], context.local))
    context.count_samples(1)
    result = completed()
    result.run.samples = 1
    result.run.seed = context.seed
    _describe(inputs, chronology, breakdowns, year, result.replay)
    return result


def _set_up(inputs: _ReplayInputs, seed: int) -> Working[Chronology]:
    system, components = inputs.system, inputs.components
    training = UNHURRIED if inputs.is_weighted else None
    if inputs.is_by_bus:
        setting = yield from build_setting(system, components, NOTHING)
        setting, mixture = yield from for_years(setting, training)
        return (yield from on_network(setting, seed, mixture))
    return (
        yield from on_copper_plate(
            system, (yield from build_balance(system)), components, seed, training=training
        )
    )


def _describe(
    inputs: _ReplayInputs,
    chronology: Chronology,
    breakdowns: Breakdowns,
    year: Replayed,
    answer: v1.ReplayResult,
) -> None:
    system = inputs.system
    trace = year.trace
    answer.MergeFrom(
        v1.ReplayResult(
            unserved_mwh=year.events["mwh"].sum(),
            loss_hours=year.events["steps"].sum() * inputs.system.horizon.step_hours,
            weight=year.weight,
            sample=inputs.sample + 1,
            weather_year=system.weather.names[year.weather],
            horizon=inputs.system.horizon.summary(len(system.weather.names)),
            first_step=inputs.shown.start,
            events=breakdowns.describe(year.events),
            shortfall_mw=year.shortfall_mw.tolist(),
            outages=_outages(chronology, year),
        )
    )
    for index, name in enumerate([each.name for each in system.buses] if inputs.is_by_bus else ["system"]):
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
