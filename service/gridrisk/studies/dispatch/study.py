"""The cheapest dispatch that is N-1 secure, by the scenario approach."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, product

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.dispatch import bounds
from gridrisk.dispatch.cheapest import Choice, choose
from gridrisk.dispatch.criterion import Criterion
from gridrisk.dispatch.forecast import FIRST_DESIGN_SAMPLE
from gridrisk.dispatch.operation import Operation, build_operation
from gridrisk.dispatch.over_time import states_of_charge
from gridrisk.dispatch.violations import Violations
from gridrisk.model.problems import NOT_NEGATIVE, Place, Range
from gridrisk.model.system import System
from gridrisk.montecarlo.pool import gather, stretches
from gridrisk.studies.common import memory
from gridrisk.studies.common.criterion import DEFAULT_SAMPLES, read_criterion
from gridrisk.studies.common.job import Context, Job, Places, Reporting, Sampling, preparing, report
from gridrisk.studies.common.security_report import assess
from gridrisk.studies.common.warm_up import one_sample, two_buses
from gridrisk.work import Working

_CONFIDENCE = Range(0, 1 - 1e-12, excludes_low=True)
_MOST_DESIGN_VALUES = 100_000_000  # scenarios x errors x steps
_MOST_DRAWN_VALUES = 5_000_000_000  # where coupled steps each draw a whole horizon of their own
_MOST_COUPLED_SET_POINTS = 200_000
# Published curves are rounded, so their slopes can dip slightly.
_SLOPE_DIP = 1e-4


@dataclass(frozen=True)
class _Guarantee:
    beta: float
    variables: int
    scenarios: int  # to be drawn, if the wind is sampled


def prepare(places: Places, system: System) -> Job:
    request = places.request
    place = request.child("criterion")
    criterion = read_criterion(place, places.components, system)
    _check_costs(criterion)
    beta = 1 - request.number("confidence", _CONFIDENCE, 0.9999)
    links = sum(branch.reactance_pu is None for branch in system.branches)
    running = int(np.count_nonzero(criterion.units_on, axis=1).max())
    variables = max(1, running + links + len(criterion.stores))
    is_logarithmic = request.choice("scenario_bound") == v1.SCENARIO_BOUND_LOGARITHMIC
    scenarios = 0
    if criterion.is_sampled and criterion.risk < 1e-9:
        place.error("risk", "risk must be above 0 with sampled wind.")
    elif criterion.is_sampled:
        bound = bounds.logarithmic_bound if is_logarithmic else bounds.binomial_bound
        scenarios = bound(criterion.risk, beta, variables)
        _check_scenarios(place, criterion, scenarios)
    elif request.message.scenario_bound or place.has("risk"):
        text = "the wind is not sampled, so the dispatch withstands every scenario given, whatever the risk."
        request.warn("criterion", text)
    if criterion.is_coupled and (size := variables * system.horizon.steps) > _MOST_COUPLED_SET_POINTS:
        text = f"ramps or stores tie {size} set points into one program"
        places.components.error(
            "horizon", f"{text}; the limit is {_MOST_COUPLED_SET_POINTS}. Study fewer steps."
        )
    run = partial(_run, criterion, _Guarantee(beta, variables, scenarios))
    needs = memory.for_operation(criterion, scenarios) + memory.for_programs(criterion, variables)
    sampling = Sampling(DEFAULT_SAMPLES) if criterion.is_sampled else None
    return Job(run, sampling, starts_now=criterion.starts_now, memory=needs)


def _check_scenarios(place: Place, criterion: Criterion, scenarios: int) -> None:
    steps = criterion.system.horizon.steps
    values = scenarios * criterion.error_count * steps
    most = _MOST_DESIGN_VALUES
    if criterion.is_coupled and values <= most:
        values *= steps
        most = _MOST_DRAWN_VALUES
    if values > most:
        text = f"this risk needs {scenarios} scenarios, or {values} values; the limit is {most}."
        place.error("risk", text)


def _check_costs(criterion: Criterion) -> None:
    for index, generator in enumerate(criterion.system.generators):
        cost = generator.cost
        if not generator.is_dispatchable or not (cost.curve or cost.per_mw2h < 0):
            continue
        place = criterion.components.item("generators", index, "generator")
        place.number("cost_per_mw2h", NOT_NEGATIVE)
        slopes, _ = cost.segments()
        if (np.diff(slopes) < -_SLOPE_DIP * np.abs(slopes[1:])).any():
            place.error("cost_curve", "cost_curve must be convex, but its slope falls.")
    if not any(each.cost.per_mwh or each.cost.per_mw2h or each.cost.curve for each in criterion.units):
        text = "no unit's cost depends on its output, so any secure dispatch is cheapest."
        criterion.components.warn("generators", text)


def _run(criterion: Criterion, guarantee: _Guarantee, context: Context) -> Reporting[v1.StudyResult]:
    operation = yield from preparing(build_operation(criterion, context.seed))
    errors_mw = yield from preparing(_design_errors(operation, guarantee.scenarios))
    size = len(errors_mw) if criterion.is_coupled else operation.steps_at_once(errors_mw.shape[2])
    runs = [(first, errors_mw[first : first + size]) for first in range(0, len(errors_mw), size)]
    chosen = yield from report(gather(partial(choose, operation), runs, context.local))
    secure, plain = zip(*chain(*chosen), strict=True)
    variants = [secure, plain] if criterion.error_count else [secure]
    schedules = [np.array([choice.set_points for choice in choices]) for choices in variants]
    reports, result = yield from assess(operation, schedules, context)

    answer = result.dispatch
    answer.horizon.CopyFrom(criterion.system.horizon.summary(1))
    answer.dispatch.CopyFrom(_describe(operation, secure, reports[0]))
    if criterion.error_count:
        answer.forecast_only.CopyFrom(_describe(operation, plain, reports[1]))
        answer.cost_of_security = answer.dispatch.total_cost - answer.forecast_only.total_cost
        answer.design_scenarios = errors_mw.shape[2]
        is_a_sample = criterion.is_sampled or np.ptp(operation.forecast.wind.listed()[1]) < 1e-12
        # Given scenarios serve every step, so if the steps are coupled all their set points count at once.
        steps = len(secure) if criterion.is_coupled and not criterion.is_sampled else 1
        if answer.dispatch.feasible and is_a_sample and secure[0].is_convex:
            variables = guarantee.variables * steps
            answer.guaranteed_risk = bounds.guaranteed_risk(
                answer.design_scenarios, guarantee.beta, variables
            )
    if not answer.dispatch.feasible:
        failed = sum(not _is_feasible(criterion, choice) for choice in secure)
        where = "over the horizon" if criterion.is_coupled else f"in {failed} of {len(secure)} steps"
        text = f"no secure dispatch exists {where}; this one violates its limits least."
        result.warnings.add(field="study.dispatch", description=text)
    return result


def _design_errors(operation: Operation, scenarios: int) -> Working[Floats]:
    """Coupled steps each get scenarios of their own. Given all the others', a step's set points then solve a
    convex program in their own variables alone, so the bound holds for it as for a step by itself."""
    criterion = operation.criterion
    size = operation.forecast.wind.batch_samples
    if not criterion.is_sampled:
        return operation.forecast.errors_mw(operation.forecast.wind.listed()[0])
    steps = criterion.system.horizon.steps
    errors_mw = np.empty((steps, criterion.error_count, scenarios))
    parts = [slice(step, step + 1) for step in range(steps)] if criterion.is_coupled else [slice(None)]
    for (number, part), (first, count) in product(enumerate(parts), stretches(0, scenarios, size)):
        yield (number + first / scenarios) / len(parts)
        drawn_mw = operation.forecast.draw_errors_mw(FIRST_DESIGN_SAMPLE + number * scenarios + first, count)
        errors_mw[part, :, first : first + count] = drawn_mw[part]
    return errors_mw


def _is_feasible(criterion: Criterion, choice: Choice) -> bool:
    return not choice.unmet.rows.size and np.abs(choice.shortfalls_mw).max() <= criterion.tolerance_mw


def _describe(operation: Operation, choices: Sequence[Choice], security: v1.SecurityReport) -> v1.Dispatch:
    criterion, layout = operation.criterion, operation.layout
    # Adding zero turns the solver's minus zeros into zeros.
    set_points = np.array([each.set_points for each in choices]) + 0.0
    outputs_mw, flows_mw, stores_mw = (each.T for each in layout.split(set_points))
    dispatch = v1.Dispatch(
        feasible=all(_is_feasible(criterion, choice) for choice in choices) and not security.broken_over_time,
        imbalance_mw=[round(float(each.shortfalls_mw.sum()), 5) + 0.0 for each in choices],
        unmet=Violations.joined([choice.unmet for choice in choices]).messages(operation),
        security=security,
        stored=states_of_charge(operation, set_points),
    )
    dispatch.unmet.extend(security.broken_over_time)
    for conflict in () if dispatch.feasible else chain(*(each.conflicts for each in choices)):
        dispatch.conflicts.add(
            step=conflict.step,
            outage=operation.lost_in(conflict.contingency),
            element=layout.elements[conflict.element],
            limit=conflict.limit,
            is_upper=conflict.is_upper,
        )
    if len(lmps := [each.lmps for each in choices if each.lmps is not None]) == len(choices):
        for bus, series in zip(criterion.system.buses, (np.round(lmps, 9).T + 0.0).tolist(), strict=True):
            dispatch.prices.add(bus=bus.name, price_per_mwh=series)
    costs = np.zeros(len(choices))
    for unit, output_mw, units_on in zip(criterion.units, outputs_mw, criterion.units_on.T, strict=True):
        costs += units_on * unit.cost.at(output_mw)
        dispatch.schedule.generators.add(name=unit.name, power_mw=(units_on * output_mw).tolist())
    for link, flow_mw in zip(layout.elements[layout.links], flows_mw, strict=True):
        dispatch.schedule.links.add(name=link.name, power_mw=flow_mw.tolist())
    for store, output_mw in zip(criterion.stores, stores_mw, strict=True):
        dispatch.schedule.stores.add(name=store.name, power_mw=output_mw.tolist())
    dispatch.step_costs.extend((costs * criterion.system.horizon.step_hours).tolist())
    dispatch.total_cost = sum(dispatch.step_costs)
    return dispatch


def warm_ups() -> list[v1.Study]:
    erring = v1.SecurityCriterion(load_error=v1.LoadError(standard_deviation_fraction=0.1))
    return [one_sample(two_buses(reactance_pu=1, rating_mw=0.5), dispatch={"criterion": erring})]
