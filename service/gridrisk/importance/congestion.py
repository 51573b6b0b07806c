"""Finds the cuts of a DC network that no set of buses shows, as flows follow impedances and not ratings.

It solves trial states that are worse than the usual ones, and takes the prices of each loss as a cut. The
first trials are stressed at random. The next follow the risks found so far, with one more branch out.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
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
_TRIALS_FOR_EACH = 25  # member that can be forced
_LEAST_TRIALS = 256
_LEAST_BATCH = 4
_MOST_NEW_CUTS = 300  # from one round
_MOST_DEVIATIONS = 5.0  # of the outages that a random stress adds
# An outage had no part in a loss if this share of the loss remains without it.
_REMAINING = 0.7
_ROUNDING_MW = 0.1  # a smaller offset of a margin is only the rounding of its prices


class _Trials(NamedTuple):
    """By trial."""

    conditions: Ints
    counts: Ints  # of the units out, by member
    shed_mw: Floats
    prices: Floats  # by bus and then row


class _Solver(NamedTuple):
    model: Model
    source: Ints  # by member, as in Members
    is_forceable: Flags
    outages: Records  # scratch


def survey_congestion(survey: Survey) -> Working[int]:
    """Gives the number of trials."""
    exposure = survey.exposure
    rng = np.random.default_rng(0)
    done = 0
    wanted = max(_LEAST_TRIALS, _TRIALS_FOR_EACH * exposure.members.forceable.size)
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
    setting, members = exposure.setting, exposure.members
    found = []
    model = setting.model._replace(values=exposure.values, scales=exposure.scales)
    evaluator = setting.evaluator(members.units.size)
    solver = _Solver(model, members.source, members.bus < 0, np.zeros(members.units.size, states.OUTAGE))
    for _, size in stretches(0, count, max(_LEAST_BATCH, int(_BATCH_COST / setting.state_cost()))):
        yield 0.0
        conditions, chances = stress(size)
        counts = (members.units * chances.clip(0, 1) + rng.random(chances.shape)).astype(np.int64)
        counts[:, members.source >= model.members.size] = 0  # stores
        trials = _Trials(conditions, counts, np.zeros(size), np.zeros((size, evaluator.work.answer.size)))
        evaluator.run(partial(_solve, solver, trials), size)
        is_local = (trials.shed_mw > 0) & (np.abs(trials.prices[:, : exposure.buses] - 1).max(axis=1) > 1e-3)
        found.append([each[is_local] for each in trials])
    return _Trials(*map(np.concatenate, zip(*found, strict=True)))


def _likeliest(
    exposure: Exposure, losses: _Trials, rng: np.random.Generator
) -> list[tuple[int, tuple[int, ...]]]:
    """One loss of each kind, with its forced members."""
    forceable = exposure.members.forceable
    kinds = np.hstack([losses.prices.round(2), losses.counts[:, forceable]])
    # Rows that differ almost never have the same random sum.
    sums = (kinds @ rng.random(kinds.shape[1])).round(9)
    _, firsts, times = np.unique(sums, return_index=True, return_counts=True)
    forced = [tuple(forceable[losses.counts[at, forceable] > 0].tolist()) for at in firsts]
    chances = np.array([exposure.members.most_chance(each) for each in forced])
    order = np.argsort(-times * chances, kind="stable")
    return [(int(firsts[at]), forced[at]) for at in order.tolist() if len(forced[at]) <= MOST_FORCED]


def _cut_of(exposure: Exposure, trials: _Trials, at: int, forced: tuple[int, ...]) -> Cut:
    """With the margin that gives the trial's own loss."""
    prices, row_prices = np.split(trials.prices[at].round(6), [exposure.buses])
    cut = exposure.cut(prices, row_prices, forced)
    factors = exposure.factors(trials.conditions[at : at + 1])[0]
    out_mw = trials.counts[at] * exposure.members.mw * factors[exposure.members.series] @ cut.weights
    offset_mw = out_mw - trials.shed_mw[at] - cut.net_mw @ factors
    return cut if abs(offset_mw) < _ROUNDING_MW else exposure.cut(prices, row_prices, forced, offset_mw)


def _true_chances(exposure: Exposure, conditions: Ints) -> Floats:
    """By condition and member."""
    return exposure.members.state_chances(conditions % len(exposure.values), exposure.members.first_state)


def _with_more_forced(exposure: Exposure, chances: Floats, more: Ints) -> Floats:
    """With about so many more out in each trial."""
    forceable = exposure.members.forceable
    chances[:, forceable] += (more / max(1, forceable.size)).clip(max=0.3)[:, np.newaxis]
    return chances


def _stressed_at_random(survey: Survey, rng: np.random.Generator, size: int) -> tuple[Ints, Floats]:
    """Congestion can come at any time, so only half are at a day's peak. Each bus has a stress of its own."""
    exposure = survey.exposure
    members = survey.exposure.members
    conditions = rng.integers(exposure.scenario_chances.size * exposure.steps, size=size)
    days = (len(survey.tightest) * rng.random(size // 2) ** 3).astype(np.int64)
    conditions[: size // 2] = np.array(survey.tightest)[days]
    chances = _true_chances(exposure, conditions)
    deviations_mw = np.sqrt(chances @ (members.units * members.mw**2))
    shares = rng.uniform(0, _MOST_DEVIATIONS, size) * deviations_mw / max(members.units @ members.mw, 1e-9)
    by_bus = rng.exponential(size=(size, exposure.buses))[:, exposure.members.bus]
    chances += (members.mw > 0) * by_bus * shares[:, np.newaxis]
    return conditions, _with_more_forced(exposure, chances, np.arange(size) % 3)


def _stressed_as_surveyed(survey: Survey, rng: np.random.Generator, size: int) -> tuple[Ints, Floats]:
    """As the modes of the risks found so far would draw them, with one more member forced out in half."""
    exposure = survey.exposure
    cumulative = np.sqrt(survey.risks["chance"]).cumsum()
    risks = survey.risks.take(np.searchsorted(cumulative, rng.random(size) * cumulative[-1]))
    any_time = rng.integers(exposure.scenario_chances.size * exposure.steps, size=size)
    own_time = risks["scenario"] * exposure.steps + risks["step"]
    conditions = np.where(risks["scenario"] == SPREAD, any_time, own_time)
    chances = _true_chances(exposure, conditions)
    for number in np.unique(risks["cut"]).tolist():
        cut = survey.cuts[number]
        at = np.flatnonzero(risks["cut"] == number)
        exponents = np.outer(risks["tilt"][at], exposure.members.mw * cut.weights)
        odds = chances[at] * np.exp(exponents.clip(max=50))
        chances[at] = odds / (1 - chances[at] + odds)
        chances[np.ix_(at, cut.forced)] = 1.0
    return conditions, _with_more_forced(exposure, chances, np.arange(size) % 2)


@kernel
def _solve(solver: _Solver, trials: _Trials, work: Work, first: int, end: int) -> None:
    """It puts back what was forced out to no effect, or each such outage would make a cut of its own."""
    for trial in range(first, end):
        counts = trials.counts[trial]
        combination, row = divmod(trials.conditions[trial], len(solver.model.values))
        states.set_condition(solver.model, work, combination, row)
        shed_mw = _shed_mw(solver, counts, work, plain(arrays.TOTAL))
        if shed_mw == 0:
            continue
        for member in range(counts.size):
            if counts[member] and solver.is_forceable[member]:
                counts[member] = 0
                left_mw = _shed_mw(solver, counts, work, plain(arrays.TOTAL))
                counts[member] = left_mw < _REMAINING * shed_mw
        trials.shed_mw[trial] = _shed_mw(solver, counts, work, plain(arrays.PRICES))
        for index in range(work.answer.size):
            trials.prices[trial, index] = work.answer[index]


@subroutine
def _shed_mw(solver: _Solver, counts: Ints, work: Work, goal: int) -> float:
    model, outages = solver.model, solver.outages
    size = 0
    for member in range(counts.size):
        if counts[member]:
            outages[size]["member"] = solver.source[member]
            outages[size]["lost_fraction"] = counts[member]
            size += 1
    states.set_outages(model, work, outages[:size])
    return evaluate_by_call(model.grid, work, goal)
