"""Checks a maintenance study, finds its schedule and evaluates it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.convolution import chronological, exact
from gridrisk.convolution.outage_table import Rounding, Tails
from gridrisk.model.generators import Generator, Maintenance, UnitGroup
from gridrisk.model.problems import Place, Range, listed
from gridrisk.model.system import System, check_load_series
from gridrisk.network.copper_plate.balance import Balance, build_balance
from gridrisk.searches.maintenance_weeks import Cost, Outage, find_starts, refine
from gridrisk.studies.common.caveats import warn_of_idealisations
from gridrisk.studies.common.checks import warn_if_branches, without_chronology, without_common_causes
from gridrisk.studies.common.job import Context, Job, Places, run_exactly
from gridrisk.studies.common.resources import find_resource
from gridrisk.work import Working, share

_WEEK_HOURS = 168
_MOST_UNITS = 2000
_RISK_POINTS = 40  # amounts out at which each week's risk is worked out
# Among more units, the expected capacity that is out says enough about the risk.
_MOST_REFINED_UNITS = 40


@dataclass(frozen=True)
class _Task:
    generator: Generator
    weeks: int
    first_week: int  # from 1
    last_week: int
    crew: int


def prepare(places: Places, system: System) -> Job:
    request = places.request
    warn_if_branches(places.components, system)
    check_load_series(places.components, system)
    warn_of_idealisations(places.components, system)
    system = without_common_causes(places.components, without_chronology(places.components, system))
    week_steps = _WEEK_HOURS / system.horizon.step_hours
    if abs(week_steps - round(week_steps)) > 1e-6 or week_steps < 1:
        places.components.error("horizon.step_minutes", "a week must be a whole number of steps.")
    crews = request.unique_names("crews", "crew")
    limits = [int(each.number("max_units", Range(1))) for each in request.each("crews", "crew")]
    tasks = _read_tasks(request, system, crews)
    levels_reserve = request.choice("goal") == v1.MAINTENANCE_GOAL_LEVEL_RESERVE
    evaluate = partial(_evaluate, system, tasks, limits, levels_reserve, request)
    return Job(lambda context: run_exactly("maintenance", evaluate(context)), None)


def _read_tasks(request: Place, system: System, crews: dict[str, int]) -> list[_Task]:
    if not request.message.tasks:
        request.error("tasks", "there are no tasks.")
    whole_weeks = int(system.horizon.hours / _WEEK_HOURS + 1e-9)
    tasks = dict[str, _Task]()
    for place in request.each("tasks", "task", "resource"):
        weeks = int(place.number("weeks", Range(1)))
        first = int(place.number("first_week", Range(1), 1))
        last = int(place.optional("last_week", Range(1)) or whole_weeks)
        if last > whole_weeks:
            place.error("last_week", f"last_week is {last}, but the horizon has {whole_weeks} whole weeks.")
        elif first + weeks - 1 > last:
            place.error("weeks", f"{weeks} weeks do not fit from week {first} to week {last}.")
        crew = crews.get(place.reference("crew", crews, "crew"), -1) if place.message.crew else -1
        names = find_resource(place, "resource", place.message.resource, system)
        generators = [each for each in system.generators if each.name in names]
        if taken := [
            each.name
            for each in generators
            if each.name in tasks or any(group.maintenance for group in each.groups)
        ]:
            place.error("resource", f"these have another task or maintenance already: {listed(taken)}.")
        tasks |= {each.name: _Task(each, weeks, first, last, crew) for each in generators}
    units = sum(each.generator.units for each in tasks.values())
    if not 1 <= units <= _MOST_UNITS and not request.findings.errors:
        request.error("tasks", f"the tasks have {units} units; give from 1 to {_MOST_UNITS}.")
    return list(tasks.values())


def _evaluate(
    system: System,
    tasks: list[_Task],
    limits: list[int],
    levels_reserve: bool,
    request: Place,
    context: Context,
) -> Working[v1.MaintenanceResult]:
    balance = yield from build_balance(system)
    steps = system.horizon.steps
    week_steps = round(_WEEK_HOURS / system.horizon.step_hours)
    week_starts = np.arange(0, steps, week_steps)
    margins_mw = balance.expected(balance.margin_mw)
    tightest = np.array([start + margins_mw[start : start + week_steps].argmin() for start in week_starts])
    units = [task for task in tasks for _ in range(task.generator.units)]
    outages = []
    for task in tasks:
        factors = np.broadcast_to(task.generator.shape.factors(steps), balance.margin_mw.shape)
        size_mw = task.generator.unit_mw * balance.expected(factors)[tightest]
        outage = Outage(task.weeks, task.first_week - 1, task.last_week - task.weeks, task.crew, size_mw)
        outages += [outage] * task.generator.units
    weighed = outages
    cost = _reserve_cost(margins_mw[tightest])
    if not levels_reserve:
        # A unit that might have failed anyway is missed less.
        weighed = [
            replace(each, size_mw=each.size_mw * _availability(task.generator))
            for each, task in zip(outages, units, strict=True)
        ]
        cost = yield from _risk_cost(balance, week_starts, sum(each.size_mw.max() for each in weighed))
    starts = yield from find_starts(weighed, limits, cost, context.local)
    if starts is None:
        raise request.refusal(
            "crews", "no schedule exists: the crews cannot do their tasks within the allowed weeks."
        )

    if not levels_reserve and len(units) <= _MOST_REFINED_UNITS:
        starts = yield from refine(outages, limits, starts, partial(_added_risk, system, units, week_starts))

    result = v1.MaintenanceResult(horizon=system.horizon.summary(len(system.weather.names)))
    out_mw = np.zeros(week_starts.size)
    for task, outage, start in zip(units, outages, starts.tolist(), strict=True):
        name = task.generator.name
        weeks = slice(start, start + task.weeks)
        out_mw[weeks] += outage.size_mw[weeks]
        result.windows.add(
            generator=name, offset_hours=start * _WEEK_HOURS, duration_hours=task.weeks * _WEEK_HOURS, units=1
        )
    result.out_mw.extend(out_mw.tolist())
    result.reserve_mw.extend((margins_mw[tightest] - out_mw).tolist())
    shares = {each.generator.name: each.weeks * week_steps / steps for each in tasks}
    scheduled = _with_windows(system, units, _windows(system, units, starts)).generators
    derated = (
        replace(each, unit_mw=each.unit_mw * (1 - shares.get(each.name, 0))) for each in system.generators
    )
    variants = [
        (result.indices, scheduled),
        (result.indices_without, system.generators),
        (result.indices_derated, derated),
    ]
    for at, (indices, generators) in enumerate(variants):
        work = exact.evaluate(
            replace(system, generators=tuple(generators)), exact.Options(None, False, False)
        )
        indices.CopyFrom((yield from share(work, (at + 1) / 4, (at + 2) / 4)).indices)
    return result


def _windows(system: System, units: Sequence[_Task], starts: Ints) -> list[Maintenance]:
    steps = round(_WEEK_HOURS / system.horizon.step_hours)
    return [
        ((at * steps, (at + task.weeks) * steps),) if at >= 0 else ()
        for task, at in zip(units, starts.tolist(), strict=True)
    ]


def _with_windows(system: System, units: Sequence[_Task], windows: Sequence[Maintenance]) -> System:
    groups: dict[str, list[UnitGroup]] = {}
    for task, maintenance in zip(units, windows, strict=True):
        own = groups.setdefault(task.generator.name, [])
        own.append(UnitGroup(range(len(own), len(own) + 1), maintenance))
    generators = (
        replace(each, groups=tuple(groups.get(each.name, each.groups))) for each in system.generators
    )
    return replace(system, generators=tuple(generators))


def _added_risk(
    system: System, units: Sequence[_Task], week_starts: Ints, index: int, starts: Ints
) -> Working[Floats]:
    """By week, the risk with a unit out less that with it in."""
    windows = _windows(system, units, starts)
    risks = []
    for maintenance in (((0, system.horizon.steps),), ()):
        windows[index] = maintenance
        balance = yield from build_balance(_with_windows(system, units, windows))
        risk = yield from share(chronological.rough_risk(balance, Rounding.NEAREST), 0, 0)
        risks.append(np.add.reduceat(balance.expected(risk.probability), week_starts))
    return np.asarray(np.maximum(0.0, risks[0] - risks[1]))


def _availability(generator: Generator) -> float:
    outage = generator.outage
    return 1 - float(outage.probabilities() @ outage.lost_fractions()) if outage else 1.0


def _reserve_cost(reserves_mw: Floats) -> Cost:
    """The schedule does not move the mean reserve, so the least squares are the least variance."""
    return lambda out_mw: (reserves_mw - out_mw) ** 2


def _risk_cost(balance: Balance, week_starts: Ints, most_mw: float) -> Working[Cost]:
    """Each week's risk, with the capacity that is out taken as firm, interpolated in its logarithm."""
    plan = yield from chronological.plan(balance, None, with_onsets=False, effort=chronological.ROUGH)
    most_mw = max(most_mw, 1e-3)
    logs = []
    kept = dict[int, Tails]()
    for out_mw in most_mw * np.linspace(0, 1, _RISK_POINTS) ** 2:
        lowered = replace(plan, balance=replace(balance, margin_mw=balance.margin_mw - out_mw))
        risk = yield from share(chronological.convolve(lowered, Rounding.NEAREST, kept), 0, 0)
        logs.append(np.log(np.add.reduceat(balance.expected(risk.probability), week_starts) + math.exp(-100)))
    table = np.array(logs)
    weeks = np.arange(week_starts.size)

    def cost(out_mw: Floats) -> Floats:
        point = np.sqrt(np.clip(out_mw / most_mw, 0, 1)) * (_RISK_POINTS - 1)
        below = np.minimum(point.astype(int), _RISK_POINTS - 2)
        part = (point**2 - below**2) / (2 * below + 1)
        return np.asarray(np.exp((1 - part) * table[below, weeks] + part * table[below + 1, weeks]))

    return cost
