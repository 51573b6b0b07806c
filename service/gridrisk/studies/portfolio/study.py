"""Searches for the cheapest mix on ever more years, and checks it on fresh ones."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.model.candidates import built
from gridrisk.model.problems import Place, RefusalError, listed
from gridrisk.model.system import System
from gridrisk.montecarlo.estimates import Z95
from gridrisk.montecarlo.journal import JournalError
from gridrisk.montecarlo.stopping import LEAST_HITS
from gridrisk.searches.load_levels import with_tolerance
from gridrisk.searches.master import Lowering
from gridrisk.searches.mixes import Choice, Mixes, Trial
from gridrisk.searches.risk import Risk, Trials
from gridrisk.searches.standard import Standard
from gridrisk.searches.watch import OUT_OF_TIME, Means, Watch
from gridrisk.studies.common.bounds import Bounds
from gridrisk.studies.common.job import Job, Places, Sampling
from gridrisk.studies.common.planning import search_job
from gridrisk.studies.portfolio.request import read_choice
from gridrisk.work import Working

# Each search has more years than the last, until the indices are known well enough.
_FIRST_YEARS = 1000
_MOST_GROWTH = 16
_MOST_YEARS = 2_000_000
_TIME_TO_CHECK = 0.15  # as a share of the run's
_CLEAR = 3.0  # standard errors that are not put down to noise
_MOST_TIGHTENED = 0.5  # as a share of each limit


def prepare(places: Places, system: System) -> Job:
    choice = read_choice(places, system)
    if places.settings.message.max_samples > _MOST_YEARS:
        text = f"max_samples is over the limit of {_MOST_YEARS} years for a portfolio."
        places.settings.error("max_samples", text)
    return search_job("portfolio", system, choice.scope, partial(_answer, choice, places.request), Sampling())


def _answer(choice: Choice, request: Place, watch: Watch) -> Working[v1.PortfolioResult]:
    kept_seconds = _TIME_TO_CHECK * min(watch.seconds_left(), 1e9)
    most = watch.context.rule.max_samples or _MOST_YEARS
    earlier_trials = 0
    years = min(most, _FIRST_YEARS) if watch.context.rule.target else most
    chosen = None
    strata = yield from choice.scope.strata(choice.system)

    def show() -> v1.PortfolioResult:
        so_far = _describe(mixes, earlier_trials)
        watch.progress = v1.Progress(stage=v1.STAGE_RUNNING, samples=years, portfolio=so_far)
        return so_far

    def goes_on() -> bool:
        if chosen is None:
            show()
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
            earlier_trials += len(mixes.trials)
            continue
        if chosen is None or has_ended:
            chosen = mixes
            result = show()
        earlier_trials += len(mixes.trials)
        if not has_ended:
            if watch.seconds_left() > kept_seconds:
                text = f"the search ended after {earlier_trials} trials, short of the least cost."
                watch.doubt(text, "the search stopped short of the least cost")
            break
        seconds = max(watch.context.clock() - seconds_before, 1e-3)
        years = yield from _next_years(mixes, most, 0.8 * (watch.seconds_left() - kept_seconds) / seconds)

    assert chosen is not None
    if watch.stop_reason not in OUT_OF_TIME:
        yield from chosen.look_within(_allowed_at_worst(chosen))
        result.cost_per_year.CopyFrom(_describe(chosen, 0).cost_per_year)
    result.trials = earlier_trials
    watch.samples = chosen.years
    watch.is_converged = _variation(chosen) <= watch.index_target
    yield from _check(chosen, watch, result)
    return result


def _variation(mixes: Mixes) -> float:
    """The largest among the standards that the best mix does not clearly meet."""
    assert mixes.best is not None
    means = mixes.best.eue_mwh
    worst = 0.0
    for at, hits in enumerate(means.hits):
        variation = means.variation_of(at)
        if means.values[at] * math.exp(_CLEAR * min(variation, 10)) > mixes.choice.limits_mwh[at] * 0.99:
            worst = max(worst, variation)
            if hits < min(LEAST_HITS, mixes.years):
                worst = max(worst, mixes.watch.index_target * math.sqrt(LEAST_HITS / max(hits, 1)))
    return worst if means.hits.any() or mixes.years > _FIRST_YEARS else math.inf


def _allowed_at_worst(mixes: Mixes) -> float:
    """The share of each limit that is left if these years were as lucky as their intervals allow."""
    return 1 - min(Z95 * _variation(mixes), _MOST_TIGHTENED)


def _next_years(mixes: Mixes, most: int, affordable: float) -> Working[int]:
    """For another search, or 0. The clock bears on it, so it goes in the journal."""
    watch = mixes.watch
    target = watch.index_target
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
    limits = enumerate(choice.limits_mwh)
    return any(means.values[at] - _CLEAR * means.error_of(at) > limit_mwh for at, limit_mwh in limits)


def _out_of_reach(choice: Choice, request: Place, most: Trial, *, is_clear: bool) -> RefusalError:
    missed = [
        f"{f'area {area}' if area else 'the system'} loses {mwh:.4g} MWh against {limit_mwh:g}"
        for area, mwh, limit_mwh in zip(choice.areas, most.eue_mwh.values, choice.limits_mwh, strict=True)
        if mwh > limit_mwh
    ]
    remedy = "Raise max_mw, add candidates where the load is lost, or take a looser standard"
    if not is_clear:
        remedy += f". Or take more years, as the miss is within the noise of {most.eue_mwh.samples:,}"
    text = f"even with every candidate at its most, {listed(missed, 3)}. {remedy}."
    return request.refusal("eue_mwh", text)


def _estimates(choice: Choice, means: Means) -> list[v1.Estimate]:
    bounds = Bounds(choice.system)
    most_mwh = [bounds.area_mwh[area] if area else bounds.demand_mwh for area in choice.areas]
    return [means.estimate_of(at, most) for at, most in enumerate(most_mwh)]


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
    result = v1.PortfolioResult(
        cost_per_year=cost,
        cost_bound_per_year=bound,
        trials=earlier_trials + len(mixes.trials),
        method=choice.scope.method,
        network=choice.scope.on_network,
        horizon=choice.system.horizon.summary(len(choice.system.weather.names)),
    )
    for each, mw in zip(choice.candidates, best.built_mw.tolist(), strict=True):
        result.builds.add(name=each.name, built_mw=mw, cost_per_year=mw * each.cost_per_mw)
    without, searched = (_estimates(choice, each.eue_mwh) for each in (mixes.trials[0], best))
    for at, (area, limit_mwh) in enumerate(zip(choice.areas, choice.limits_mwh.tolist(), strict=True)):
        result.standards.add(
            area=area, limit_mwh=limit_mwh, eue_without_mwh=without[at], searched_eue_mwh=searched[at]
        )
    return result


def _check(mixes: Mixes, watch: Watch, result: v1.PortfolioResult) -> Working[None]:
    """On as many years again, none of which is skipped."""
    choice = mixes.choice
    sizes_mw = [each.built_mw for each in result.builds]
    used = [at for at, mw in enumerate(sizes_mw) if mw]
    system = built(choice.system, [choice.candidates[at] for at in used], [sizes_mw[at] for at in used])
    any_eue = Standard("eue_mwh", 0.0, choice.scope.components)
    risk = yield from Risk.of(system, choice.scope, any_eue, watch.context.seed)
    risk = replace(risk, buses=choice.buses if any(choice.areas) else risk.buses).from_year(1)
    trials = Trials(((risk, np.zeros((1, 2))),), mixes.years)
    means = yield from watch.sample(trials, watch.rule(1.0, mixes.years))
    missed = []
    for standard, fresh in zip(result.standards, _estimates(choice, means), strict=True):
        standard.fresh_eue_mwh.CopyFrom(fresh)
        if fresh.ci95_low > standard.limit_mwh * (1 + 1e-6):
            missed.append(standard.area or "the system")
    if missed:
        text = f"on fresh years the mix misses the standard of {listed(missed)}. Take more samples."
        watch.doubt(text, "on fresh years it misses the standard")
