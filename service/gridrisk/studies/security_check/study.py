"""The security check of a given schedule."""

from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.dispatch.criterion import Criterion
from gridrisk.dispatch.operation import Operation, build_operation
from gridrisk.dispatch.over_time import states_of_charge
from gridrisk.model.problems import listed, unserved_load
from gridrisk.model.system import System
from gridrisk.studies.common import memory
from gridrisk.studies.common.criterion import DEFAULT_SAMPLES, read_criterion
from gridrisk.studies.common.job import Context, Job, Places, Reporting, Sampling, preparing
from gridrisk.studies.common.operating import read_set_points
from gridrisk.studies.common.security_report import assess
from gridrisk.work import Working

# Schedules are often rounded, and then miss the load by a little.
_USUAL_IMBALANCE_MW = 0.1
# Past this share of the load, balancing it would check another schedule than the one given.
_MOST_IMBALANCE = 0.05


def prepare(places: Places, system: System) -> Job:
    request = places.request
    criterion = read_criterion(request.child("criterion"), places.components, system)
    schedule = request.child("schedule")
    steps = criterion.system.horizon.steps
    units_on = criterion.units_on
    running = [each.name for each, counts in zip(criterion.units, units_on.T, strict=True) if counts.any()]
    units = [each.name for each in criterion.units]
    outputs_mw = read_set_points(schedule, "generators", "dispatchable generator", units, running, steps)
    links = [each.name for each in system.branches if each.reactance_pu is None]
    flows_mw = read_set_points(schedule, "links", "link", links, links, steps)
    stores = [each.name for each in criterion.stores]
    if schedule.message.stores and not request.message.criterion.with_storage:
        schedule.error("stores", "the schedule has set points for stores, which need with_storage.")
        stores = [each.name for each in schedule.message.stores]
    stores_mw = read_set_points(schedule, "stores", "store", stores, stores, steps)
    if (stray := np.argwhere((units_on == 0) & (np.abs(outputs_mw) > criterion.tolerance_mw))).size:
        names = listed(dict.fromkeys(units[unit] for _, unit in stray))
        first = system.horizon.name_of(stray[0, 0])
        schedule.error("generators", f"these have output with no unit on, first in {first}: {names}.")
    set_points = np.hstack([outputs_mw * (units_on > 0) / np.maximum(units_on, 1), flows_mw, stores_mw])
    needs = memory.for_operation(criterion, 0)
    sampling = Sampling(DEFAULT_SAMPLES) if criterion.is_sampled else None
    return Job(partial(_run, criterion, set_points), sampling, starts_now=criterion.starts_now, memory=needs)


def _run(criterion: Criterion, set_points: Floats, context: Context) -> Reporting[v1.StudyResult]:
    operation = yield from preparing(build_operation(criterion, context.seed))
    flows_mw, imbalances_mw = yield from preparing(_base_case(operation, set_points))
    [security], result = yield from assess(operation, [set_points], context)
    least_mw, most_mw = criterion.unit_limits_mw * (criterion.units_on > 0)
    outputs_mw = set_points[:, : len(criterion.units)]
    is_unfit = (np.maximum(least_mw - outputs_mw, outputs_mw - most_mw) > criterion.tolerance_mw).any(axis=1)
    misses_mw = np.abs(imbalances_mw)
    is_unfit |= misses_mw > _USUAL_IMBALANCE_MW + _MOST_IMBALANCE * operation.forecast.loads_mw.clip(0).sum(
        axis=1
    )
    horizon = criterion.system.horizon
    warn = partial(result.warnings.add, field="study.security_check.schedule")
    if unfit := np.flatnonzero(is_unfit).tolist():
        security.insecure_steps[:] = sorted({*security.insecure_steps, *unfit})
        security.secure = False
        when = f"in {len(unfit)} steps, first in {horizon.name_of(unfit[0])}"
        text = "set points are outside their units' limits or far from the load"
        warn(description=f"{when}, {text}; those steps count as insecure.")
    if misses_mw.max() > _USUAL_IMBALANCE_MW:
        short_mw = float(imbalances_mw.max())
        short = unserved_load(f"it is up to {round(short_mw, 3):,.6g} MW short of the load")
        text = f"the schedule misses the forecast load by up to {misses_mw.max():.4g} MW"
        text += f", in {horizon.name_of(int(misses_mw.argmax()))}; the units share that by participation."
        warn(description=text, caveat=short if short_mw > _USUAL_IMBALANCE_MW else None)

    answer = result.security_check
    answer.security.CopyFrom(security)
    answer.horizon.CopyFrom(horizon.summary(1))
    answer.stored.extend(states_of_charge(operation, set_points))
    answer.imbalance_mw.extend((imbalances_mw.round(6) + 0.0).tolist())
    for branch, series in zip(criterion.system.branches, flows_mw.T.tolist(), strict=True):
        answer.flows.add(name=branch.name, power_mw=series)
    return result


def _base_case(operation: Operation, set_points: Floats) -> Working[tuple[Floats, Floats]]:
    """Flows by step and branch, and the largest imbalance of an island in each step."""
    network, layout = operation.network, operation.layout
    flows_mw = np.zeros((len(set_points), len(operation.criterion.system.branches)))
    imbalances_mw = np.zeros(len(set_points))
    for step, points in enumerate(set_points):
        yield 0.0
        moment = operation.at(step)
        state = moment.state(points)
        flows_mw[step, network.lines.indices] = state[layout.lines]
        flows_mw[step, network.links.indices] = state[layout.links]
        imbalances_mw[step] = max(moment.shortfalls_mw(points), key=abs)
    return flows_mw, imbalances_mw
