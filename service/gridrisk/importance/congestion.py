"""Finds the cuts of a DC network that no set of buses shows, as flows follow impedances and not ratings.

It solves trial states that are worse than the usual ones, and takes the prices of each loss as a cut. The
first trials are stressed at random. The next follow the risks found so far, with one more branch out.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.importance.exposure import Cut, Exposure
from gridrisk.importance.survey import Survey
from gridrisk.jit import kernel, plain, subroutine
from gridrisk.montecarlo.pool import stretches
from gridrisk.montecarlo.proposal import MOST_FORCED, SPREAD
from gridrisk.network.by_bus import states
from gridrisk.network.by_bus.setting import Model
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import Work
from gridrisk.network.curtailment.evaluate import evaluate_by_call
from gridrisk.work import Working

# In the units of Setting.state_cost: of one round, and between two chances to cancel.
_ROUND_COST = 3e8
_BATCH_COST = 5e6
_TRIALS_FOR_EACH = 25
_LEAST_TRIALS = 256  # for each member that can be forced
_LEAST_BATCH = 4
_MOST_NEW_CUTS = 300
_MOST_DEVIATIONS = 5.0  # of the outages that a random stress adds
# An outage had no part in a loss if this share of the loss remains without it.
_REMAINING = 0.7
_ROUNDING_MW = 0.1


class _Trials(NamedTuple):
    """By trial."""

    conditions: Ints
    counts: Ints  # of the units out, by member
    shed_mw: Floats
    prices: Floats  # by bus and then row


def survey_congestion(survey: Survey) -> Working[int]:
    """Gives the number of trials."""
    exposure = survey.exposure
    rng = np.random.default_rng(0)
    done = 0
    wanted = max(_LEAST_TRIALS, _TRIALS_FOR_EACH * exposure.forceable.size)
    wanted = max(_LEAST_BATCH, min(wanted, int(_ROUND_COST / exposure.setting.state_cost())))
    for stress, count in ((_stressed_at_random, wanted), (_stressed_as_surveyed, wanted // 2)):
        if stress is _stressed_at_random or survey.risks.size:
            losses = yield from _losses(exposure, partial(stress, survey, rng), rng, count)
            cuts = (_cut_of(exposure, losses, *each) for each in _likeliest(exposure, losses, rng))
            yield from survey.add(survey.new_among(cuts, _MOST_NEW_CUTS))
            done += count
    return done


def _losses(
    exposure: Exposure, stress: Callable[[int], tuple[Ints, Floats]], rng: np.random.Generator, count: int
) -> Working[_Trials]:
    """Of some trials, those in which the network had a part in a loss."""
    setting = exposure.setting
    found = []
    model = setting.model._replace(values=exposure.values, scales=exposure.scales)
    evaluator = setting.evaluator(exposure.members.size)
    scratch = np.zeros(exposure.members.size, states.OUTAGE)
    for _, size in stretches(0, count, max(_LEAST_BATCH, int(_BATCH_COST / setting.state_cost()))):
        yield 0.0
        conditions, chances = stress(size)
        counts = (exposure.members["units"] * chances.clip(0, 1) + rng.random(chances.shape)).astype(np.int64)
        counts[:, exposure.places["origin"] >= model.members.size] = 0
        trials = _Trials(conditions, counts, np.zeros(size), np.zeros((size, evaluator.work.answer.size)))
        evaluator.run(partial(_solve, model, exposure.places, scratch, trials), size)
        is_local = (trials.shed_mw > 0) & (np.abs(trials.prices[:, : exposure.buses] - 1).max(axis=1) > 1e-3)
        found.append([each[is_local] for each in trials])
    return _Trials(*map(np.concatenate, zip(*found, strict=True)))


def _likeliest(
    exposure: Exposure, losses: _Trials, rng: np.random.Generator
) -> list[tuple[int, tuple[int, ...]]]:
    """One loss of each kind, with its forced members."""
    kinds = np.hstack([losses.prices.round(2), losses.counts[:, exposure.forceable]])
    # Rows that differ almost never have the same random sum.
    _, firsts, times = np.unique(
        (kinds @ rng.random(kinds.shape[1])).round(9), return_index=True, return_counts=True
    )
    forced = [tuple(exposure.forceable[losses.counts[at, exposure.forceable] > 0].tolist()) for at in firsts]
    order = np.argsort(-times * np.array([exposure.most_chance(each) for each in forced]), kind="stable")
    return [(int(firsts[at]), forced[at]) for at in order.tolist() if len(forced[at]) <= MOST_FORCED]


def _cut_of(exposure: Exposure, trials: _Trials, at: int, forced: tuple[int, ...]) -> Cut:
    """With the margin that gives the trial's own loss."""
    prices, row_prices = np.split(trials.prices[at].round(6), [exposure.buses])
    cut = exposure.cut(prices, row_prices, forced)
    factors = exposure.factors(trials.conditions[at : at + 1])[0]
    out_mw = trials.counts[at] * exposure.members["mw"] * factors[exposure.places["series"]] @ cut.weights
    offset_mw = out_mw - trials.shed_mw[at] - cut.net_mw @ factors
    return cut if abs(offset_mw) < _ROUNDING_MW else exposure.cut(prices, row_prices, forced, offset_mw)


def _true_chances(exposure: Exposure, conditions: Ints) -> Floats:
    """By condition and member."""
    return exposure.state_chances(conditions % len(exposure.values), exposure.members["first_state"])


def _with_more_forced(exposure: Exposure, chances: Floats, more: Ints) -> Floats:
    """With about so many more out in each trial."""
    chances[:, exposure.forceable] += (more / max(1, exposure.forceable.size)).clip(max=0.3)[:, np.newaxis]
    return chances


def _stressed_at_random(survey: Survey, rng: np.random.Generator, size: int) -> tuple[Ints, Floats]:
    """Congestion can come at any time, so only half are at a day's peak. Each bus has a stress of its own."""
    exposure = survey.exposure
    members = survey.exposure.members
    conditions = rng.integers(exposure.probabilities.size * exposure.steps, size=size)
    days = (len(survey.tightest) * rng.random(size // 2) ** 3).astype(np.int64)
    conditions[: size // 2] = np.array(survey.tightest)[days]
    chances = _true_chances(exposure, conditions)
    deviations_mw = np.sqrt(chances @ (members["units"] * members["mw"] ** 2))
    shares = (
        rng.uniform(0, _MOST_DEVIATIONS, size) * deviations_mw / max(members["units"] @ members["mw"], 1e-9)
    )
    by_bus = rng.exponential(size=(size, exposure.buses))[:, exposure.places["bus"]]
    chances += (members["mw"] > 0) * by_bus * shares[:, np.newaxis]
    return conditions, _with_more_forced(exposure, chances, np.arange(size) % 3)


def _stressed_as_surveyed(survey: Survey, rng: np.random.Generator, size: int) -> tuple[Ints, Floats]:
    exposure = survey.exposure
    cumulative = np.sqrt(survey.risks["chance"]).cumsum()
    risks = survey.risks.take(np.searchsorted(cumulative, rng.random(size) * cumulative[-1]))
    any_time = rng.integers(exposure.probabilities.size * exposure.steps, size=size)
    conditions = np.where(
        risks["scenario"] == SPREAD, any_time, risks["scenario"] * exposure.steps + risks["step"]
    )
    chances = _true_chances(exposure, conditions)
    for number in np.unique(risks["cut"]).tolist():
        cut = survey.cuts[number]
        at = np.flatnonzero(risks["cut"] == number)
        exponents = np.outer(risks["tilt"][at], exposure.members["mw"] * cut.weights)
        odds = chances[at] * np.exp(exponents.clip(max=50))
        chances[at] = odds / (1 - chances[at] + odds)
        chances[np.ix_(at, cut.forced)] = 1.0
    return conditions, _with_more_forced(exposure, chances, np.arange(size) % 2)


@kernel
def _solve(
    model: Model, places: Records, outages: Records, trials: _Trials, work: Work, first: int, end: int
) -> None:
    """It puts back what was forced out to no effect, or each such outage would make a cut of its own."""
    for trial in range(first, end):
        counts = trials.counts[trial]
        combination, row = divmod(trials.conditions[trial], len(model.values))
        states.set_condition(model, work, combination, row)
        shed_mw = _shed_mw(model, places, counts, outages, work, plain(arrays.TOTAL))
        if shed_mw == 0:
            continue
        for member in range(counts.size):
            if counts[member] and places[member]["bus"] < 0:
                counts[member] = 0
                left_mw = _shed_mw(model, places, counts, outages, work, plain(arrays.TOTAL))
                counts[member] = left_mw < _REMAINING * shed_mw
        trials.shed_mw[trial] = _shed_mw(model, places, counts, outages, work, plain(arrays.PRICES))
        for index in range(work.answer.size):
            trials.prices[trial, index] = work.answer[index]


@subroutine
def _shed_mw(model: Model, places: Records, counts: Ints, outages: Records, work: Work, goal: int) -> float:
    size = 0
    for member in range(counts.size):
        if counts[member]:
            outages[size]["member"] = places[member]["origin"]
            outages[size]["lost_fraction"] = counts[member]
            size += 1
    states.set_outages(model, work, outages[:size])
    return evaluate_by_call(model.grid, work, goal)
