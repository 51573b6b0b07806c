"""Checks a well-being study, and runs its exact method."""

from gridrisk import v1
from gridrisk.convolution import chronological
from gridrisk.convolution.health import Health
from gridrisk.convolution.outage_table import Rounding, Tails
from gridrisk.model.system import System, check_load_series
from gridrisk.model.weather import warn_if_uneven
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.estimates import cap
from gridrisk.network.copper_plate.balance import build_balance
from gridrisk.studies.common.bounds import cap_tails
from gridrisk.studies.common.caveats import warn_of_idealisations
from gridrisk.studies.common.checks import (
    check_sequential,
    read_quantile_levels,
    warn_if_branches,
    without_chronology,
    without_common_causes,
)
from gridrisk.studies.common.job import Context, Job, Places, Reporting, Sampling, run_exactly
from gridrisk.studies.common.standard import read_reserve
from gridrisk.studies.common.warm_up import one_sample, one_unit
from gridrisk.studies.well_being import sequential
from gridrisk.work import Working, share


def prepare(places: Places, system: System) -> Job:
    request, components = places.request, places.components
    is_exact = not request.has("sequential")
    warn_if_branches(components, system)
    check_load_series(components, system)
    warn_of_idealisations(components, system)
    warn_if_uneven(components, system.weather)
    system = without_common_causes(components, system)
    reserve_mw = read_reserve(request, components, system, is_exact=is_exact)
    if is_exact:
        system = without_chronology(components, system, "`sequential` follows it")
    else:
        check_sequential(components, system)
    levels = read_quantile_levels(request.child("sequential"))

    def run(context: Context) -> Reporting[v1.StudyResult]:
        if is_exact:
            result = yield from run_exactly("well_being", _probabilities(system, reserve_mw))
        else:
            result = yield from sequential.run(system, components, reserve_mw, levels, context)
        result.well_being.horizon.CopyFrom(system.horizon.summary(len(system.weather.names)))
        result.well_being.MergeFrom(v1.WellBeingResult(reserve_mw=reserve_mw))
        _keep_within_bounds(result.well_being, system)
        return result

    return Job(run, None if is_exact else Sampling())


def _keep_within_bounds(result: v1.WellBeingResult, system: System) -> None:
    hours = system.horizon.hours
    for state in (result.healthy, result.marginal, result.at_risk):
        cap(state.probability, 1.0)
        cap(state.duration_hours, hours)
        cap(state.yearly_duration_hours, hours)
    for field, distribution in result.yearly.ListFields():
        cap_tails(distribution, hours if field.name.endswith("_hours") else (system.horizon.steps + 1) // 2)


def warm_ups() -> list[v1.Study]:
    return [one_sample(one_unit(), well_being={"sequential": {}})]


def _probabilities(system: System, reserve_mw: float | None) -> Working[v1.WellBeingResult]:
    balance = yield from build_balance(system)
    plan = yield from chronological.plan(balance, None, with_onsets=False, effort=chronological.FULL)
    health = yield from Health.of(system, plan, reserve_mw)
    loss = yield from Health.of(system, plan, 0.0)

    def chances(rounding: Rounding) -> Working[tuple[float, float]]:
        kept: dict[int, Tails] = {}
        unhealthy = yield from health.unhealthy_probability(balance, rounding, kept)
        return unhealthy, (yield from loss.unhealthy_probability(balance, rounding, kept))

    nearest = low = high = yield from chances(Rounding.NEAREST)
    if not (health.is_exact and loss.is_exact):
        low = yield from share(chances(Rounding.DOWN), 1 / 3, 1 / 3)
        high = yield from share(chances(Rounding.UP), 2 / 3, 2 / 3)

    def state(*value_and_bounds: float) -> v1.WellBeingState:
        return v1.WellBeingState(probability=estimates.exact(*(max(0.0, each) for each in value_and_bounds)))

    return v1.WellBeingResult(
        healthy=state(1 - nearest[0], 1 - high[0], 1 - low[0]),
        marginal=state(nearest[0] - nearest[1], low[0] - high[1], high[0] - low[1]),
        at_risk=state(nearest[1], low[1], high[1]),
    )
