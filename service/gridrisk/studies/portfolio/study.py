"""Searches for the cheapest mix on ever more years, and checks it on fresh ones."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.model.candidates import built
from gridrisk.model.problems import Place, RefusalError, listed
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.estimates import Z95, cap
from gridrisk.montecarlo.journal import JournalError
from gridrisk.montecarlo.stopping import DEFAULT_TARGET, LEAST_HITS
from gridrisk.searches.load_levels import with_tolerance
from gridrisk.searches.master import Lowering
from gridrisk.searches.mixes import Choice, Mixes, Trial
from gridrisk.searches.risk import Risk, Trials
from gridrisk.searches.standard import Standard
from gridrisk.searches.watch import MOST_INDEX_VARIATION, OUT_OF_TIME, Means, Watch
from gridrisk.studies.common.bounds import Bounds
from gridrisk.studies.common.job import Job, Places, Sampling
from gridrisk.studies.common.planning import search_job
from gridrisk.studies.portfolio.request import read_choice
from gridrisk.work import Working

_FIRST_YEARS = 1000
_MOST_GROWTH = 16
_MOST_YEARS = 2_000_000
_TIME_TO_CHECK = 0.15  # as a share of the run's
_CLEAR = 3.0  # standard errors
_MOST_TIGHTENED = 0.5


def prepare(places: Places, system: System) -> Job:
    choice = read_choice(places, system)
    if places.settings.message.max_samples > _MOST_YEARS:
        places.settings.error(
            "max_samples", f"max_samples is over the limit of {_MOST_YEARS} years for a portfolio."
        )
    return search_job("portfolio", system, choice.scope, partial(_answer, choice, places.request), Sampling())


def _answer(choice: Choice, request: Place, watch: Watch) -> Working[v1.PortfolioResult]:
    kept_seconds = _TIME_TO_CHECK * min(watch.seconds_left(), 1e9)
    most = watch.context.rule.max_samples or _MOST_YEARS
    earlier_trials = 0
    years = min(most, _FIRST_YEARS) if watch.context.rule.target else most
    chosen = None
    strata = yield from choice.scope.strata(choice.system)

    def goes_on() -> bool:
        if chosen is None:
            watch.progress = v1.Progress(
                stage=v1.STAGE_RUNNING, samples=years, portfolio=_describe(mixes, earlier_trials)
            )
        return not watch.is_late(kept_seconds)

    while years:
        mixes = Mixes(choice, watch, years, strata)
        seconds_before = watch.context.clock()
        has_ended = yield from mixes.search(chosen.best.built_mw if chosen and chosen.best else None, goes_on)
        if not mixes.best:
            fullest = max(mixes.trials, key=lambda each: each.built_mw.sum())
            is_clear = _clearly_misses(choice, fullest)
            if is_clear or years == most or watch.seconds_left() <= kept_seconds:
                raise _out_of_reach(choice, request, fullest, is_clear=is_clear)
            years = min(most, _MOST_GROWTH * years)
            earlier_trials = earlier_trials + len(mixes.trials)
            continue
        if chosen is None or has_ended:
            chosen = mixes
            result = _describe(mixes, earlier_trials)
            watch.progress = v1.Progress(stage=v1.STAGE_RUNNING, samples=years, portfolio=result)
        earlier_trials += len(mixes.trials)
        if not has_ended:
            if watch.seconds_left() > kept_seconds:
                watch.doubt(
                    f"the search ended after {earlier_trials} trials, short of the least cost.",
                    "the search stopped short of the least cost",
                )
            break
        affordable = (
            0.8 * (watch.seconds_left() - kept_seconds) / max(watch.context.clock() - seconds_before, 1e-3)
        )
        years = yield from _next_years(mixes, most, affordable)

    assert chosen is not None
    if watch.stop_reason not in OUT_OF_TIME:
        yield from chosen.look_within(_allowed_at_worst(chosen))
        result.cost_per_year.CopyFrom(_describe(chosen, 0).cost_per_year)
    result.trials = earlier_trials
    watch.samples = chosen.years
    watch.is_converged = _variation(chosen) <= _target(watch)
    yield from _check(chosen, watch, result)
    return result


def _target(watch: Watch) -> float:
    return min(watch.context.rule.target or DEFAULT_TARGET, MOST_INDEX_VARIATION)


def _variation(mixes: Mixes) -> float:
    """The largest among the standards that the best mix does not clearly meet."""
    assert mixes.best is not None
    means = mixes.best.eue_mwh
    worst = 0.0
    for weights, limit_mwh, value, hits in zip(
        np.eye(means.values.size), mixes.choice.limits_mwh, means.values, means.hits, strict=True
    ):
        variation = means.error(weights) / value if value > 0 else 0.0
        if value * math.exp(_CLEAR * min(variation, 10)) > limit_mwh * 0.99:
            worst = max(
                worst,
                variation,
                _target(mixes.watch)
                * math.sqrt(LEAST_HITS / max(hits, 1))
                * (hits < min(LEAST_HITS, mixes.years)),
            )
    return worst if means.hits.any() or mixes.years > _FIRST_YEARS else math.inf


def _allowed_at_worst(mixes: Mixes) -> float:
    """The share of each limit that is left if these years were as lucky as their intervals allow."""
    return 1 - min(Z95 * _variation(mixes), _MOST_TIGHTENED)


def _next_years(mixes: Mixes, most: int, affordable: float) -> Working[int]:
    """For another search, or 0. The clock bears on it, so it goes in the journal."""
    watch = mixes.watch
    target = _target(mixes.watch)
    variation = _variation(mixes)
    if not watch.context.rule.target:
        return 0
    if variation <= target or mixes.years >= most:
        watch.ended(v1.STOP_REASON_CONVERGED if variation <= target else v1.STOP_REASON_SAMPLE_LIMIT)
        return 0
    if affordable < 2:
        watch.cut_short()
        return 0

    def choose() -> Working[v1.FinishedPart]:
        yield 0.0
        growth = min(max(1.2 * (variation / target) ** 2, 1.5), _MOST_GROWTH, affordable)
        return v1.FinishedPart(values=[min(most, int(mixes.years * growth))])

    values = (yield from watch.context.journal.once(choose)).values
    if len(values) != 1 or not mixes.years < values[0] <= most:
        raise JournalError
    return int(values[0])


def _clearly_misses(choice: Choice, trial: Trial) -> bool:
    """One bad year among a few can make a standard look out of reach."""
    means = trial.eue_mwh
    errors_mwh = [means.error(weights) for weights in np.eye(means.values.size)]
    return bool((means.values - _CLEAR * np.array(errors_mwh) > choice.limits_mwh).any())


def _out_of_reach(choice: Choice, request: Place, most: Trial, *, is_clear: bool) -> RefusalError:
    missed = [
        f"{f'area {area}' if area else 'the system'} loses {mwh:.4g} MWh against {limit_mwh:g}"
        for area, mwh, limit_mwh in zip(choice.areas, most.eue_mwh.values, choice.limits_mwh, strict=True)
        if mwh > limit_mwh
    ]
    remedy = "Raise max_mw, add candidates where the load is lost, or take a looser standard"
    if not is_clear:
        remedy += f". Or take more years, as the miss is within the noise of {most.eue_mwh.samples:,}"
    return request.refusal(
        "eue_mwh", f"even with every candidate at its most, {listed(missed, 3)}. {remedy}."
    )


def _estimates(choice: Choice, means: Means) -> list[v1.Estimate]:
    bounds = Bounds(choice.system)
    found = []
    for area, value, weights in zip(choice.areas, means.values, np.eye(means.values.size), strict=True):
        most_mwh = bounds.area_mwh[area] if area else bounds.demand_mwh
        found.append(estimates.bounded(float(value), means.error(weights), means.samples, most_mwh))
        cap(found[-1], most_mwh)
    return found


def _describe(mixes: Mixes, earlier_trials: int) -> v1.PortfolioResult:
    choice, best = mixes.choice, mixes.best
    assert best is not None
    safe = mixes.master.solve(1.0, Lowering.TO_ALL)
    bound = float(np.clip(safe.bound if safe else 0.0, 0, best.cost))
    # Other years would move the least cost by the price of each standard times its own error.
    prices = mixes.master.mean_prices(_allowed_at_worst(mixes)) / choice.limits_mwh
    unseen_mwh = [best.eue_mwh.unseen(weights) for weights in np.eye(prices.size)]
    cost = with_tolerance(best.cost, best.eue_mwh.error(prices), 0.0, float(np.abs(prices) @ unseen_mwh))
    if cost.HasField("ci95_high") or bound < best.cost:
        cost.ci95_high = max(cost.ci95_high, best.cost)
        cost.ci95_low = max(0.0, 2 * best.cost - cost.ci95_high - (best.cost - bound))
    by_standard = zip(
        choice.areas,
        choice.limits_mwh.tolist(),
        *(_estimates(choice, each.eue_mwh) for each in (mixes.trials[0], best)),
        strict=True,
    )
    return v1.PortfolioResult(
        builds=[
            v1.Build(name=each.name, built_mw=mw, cost_per_year=mw * each.cost_per_mw)
            for each, mw in zip(choice.candidates, best.built_mw.tolist(), strict=True)
        ],
        cost_per_year=cost,
        cost_bound_per_year=bound,
        standards=[
            v1.StandardCheck(
                area=area, limit_mwh=limit_mwh, eue_without_mwh=without, searched_eue_mwh=searched
            )
            for area, limit_mwh, without, searched in by_standard
        ],
        trials=earlier_trials + len(mixes.trials),
        method=choice.scope.method,
        network=choice.scope.on_network,
        horizon=choice.system.horizon.summary(len(choice.system.weather.names)),
    )


def _check(mixes: Mixes, watch: Watch, result: v1.PortfolioResult) -> Working[None]:
    """On as many years again, none of which is skipped."""
    choice = mixes.choice
    sizes_mw = [each.built_mw for each in result.builds]
    used = [at for at, mw in enumerate(sizes_mw) if mw]
    system = built(choice.system, [choice.candidates[at] for at in used], [sizes_mw[at] for at in used])
    risk = yield from Risk.of(
        system, choice.scope, Standard("eue_mwh", 0.0, choice.scope.components), watch.context.seed
    )
    risk = replace(risk, buses=choice.buses if any(choice.areas) else risk.buses).from_year(1)
    means = yield from watch.sample(
        Trials(((risk, np.zeros((1, 2))),), mixes.years), watch.rule(1.0, mixes.years)
    )
    for standard, fresh in zip(result.standards, _estimates(choice, means), strict=True):
        standard.fresh_eue_mwh.CopyFrom(fresh)
    if missed := [
        each.area or "the system"
        for each in result.standards
        if each.fresh_eue_mwh.ci95_low > each.limit_mwh * (1 + 1e-6)
    ]:
        watch.doubt(
            f"on fresh years the mix misses the standard of {listed(missed)}. Take more samples.",
            "on fresh years it misses the standard",
        )
