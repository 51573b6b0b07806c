"""Finds the cuts of a DC network that no set of buses shows, as flows follow impedances and not ratings.

It solves trial states that are worse than the usual ones, and takes the prices of each loss as a cut. The
first trials are stressed at random. The next follow the risks found so far, with one more branch out.
"""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.importance.exposure import Cut, Exposure
from gridrisk.importance.survey import Survey
from gridrisk.kernels import kernel, plain, subroutine
from gridrisk.montecarlo.proposal import MOST_FORCED
from gridrisk.network.by_bus import states
from gridrisk.network.by_bus.setting import Model
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import Work
from gridrisk.network.curtailment.evaluate import evaluate_by_call
from gridrisk.work import Working

# In the units of Setting.state_cost: of one round, and between two chances to cancel.
_ROUND_COST, _BATCH_COST = 3e8, 5e6
_TRIALS_FOR_EACH, _LEAST_TRIALS = 25, 256  # for each member that can be forced
_MOST_NEW_CUTS = 300
_MOST_DEVIATIONS = 5.0  # of the outages that a random stress adds
# An outage had no part in a loss if this share of the loss remains without it.
_REMAINING = 0.7
_ROUNDING_MW = 0.1
_CANDIDATES = 16  # among the risks found, for each trial that follows one


class _Trials(NamedTuple):
    """By trial."""

    conditions: Ints
    counts: Ints  # of the units out, by member
    shed_mw: Floats
    prices: Floats  # by bus and then row


def survey_congestion(survey: Survey) -> Working[int]:
    """Gives the number of trials."""
    exposure, rng = survey.exposure, np.random.default_rng(0)
    cost = exposure.setting.state_cost()
    size = int(np.clip(_BATCH_COST / cost, 4, _LEAST_TRIALS))
    wanted = min(max(_LEAST_TRIALS, _TRIALS_FOR_EACH * exposure.forceable.size), _ROUND_COST / cost)
    evaluator, done = exposure.setting.evaluator(exposure.members.size), 0
    model = exposure.setting.model._replace(values=exposure.values, scales=exposure.scales)
    for stress in (_stressed_at_random, _stressed_as_surveyed):
        found: dict[tuple[bytes, tuple[int, ...]], tuple[_Trials, int]] = {}
        times = Counter[tuple[bytes, tuple[int, ...]]]()
        for _ in range(1 + int(wanted / size) if stress is _stressed_at_random or survey.risks.size else 0):
            yield 0.0
            conditions, chances = stress(survey, rng, size)
            counts = (exposure.members["units"] * chances.clip(0, 1) + rng.random(chances.shape)).astype(
                np.int64
            )
            counts[:, exposure.places["origin"] >= model.members.size] = 0
            trials = _Trials(conditions, counts, np.zeros(size), np.zeros((size, evaluator.work.answer.size)))
            scratch = np.zeros(exposure.members.size, states.OUTAGE)
            evaluator.run(partial(_solve, model, exposure.places, scratch, trials), size)
            done += size
            for at in np.flatnonzero(trials.shed_mw).tolist():
                forced = tuple(exposure.forceable[counts[at, exposure.forceable] > 0].tolist())
                key = trials.prices[at].round(2).tobytes(), forced
                found.setdefault(key, (trials, at))
                times[key] += 1
        likeliest = sorted(found, key=lambda each: -times[each] * survey.most_chance(each[1]))
        cuts = (_cut_of(exposure, *found[key], key[1]) for key in likeliest if len(key[1]) <= MOST_FORCED)
        yield from survey.add(survey.new_among(cuts, _MOST_NEW_CUTS))
    return done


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
    exposure, members = survey.exposure, survey.exposure.members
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
    exposure, risks = survey.exposure, survey.risks[rng.integers(survey.risks.size, size=_CANDIDATES * size)]
    cumulative = np.sqrt(risks["chance"]).cumsum()
    risks = risks[np.searchsorted(cumulative, rng.random(size) * cumulative[-1])]
    conditions = risks["scenario"] * exposure.steps + risks["step"]
    chances, cuts = _true_chances(exposure, conditions), [survey.cuts[each] for each in risks["cut"].tolist()]
    exponents = risks["tilt"][:, np.newaxis] * exposure.members["mw"] * [each.weights for each in cuts]
    odds = chances * np.exp(exponents.clip(max=50))
    chances = odds / (1 - chances + odds)
    for row, cut in zip(chances, cuts, strict=True):
        row[list(cut.forced)] = 1.0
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
            outages[size]["member"], outages[size]["lost_fraction"] = places[member]["origin"], counts[member]
            size += 1
    states.set_outages(model, work, outages[:size])
    return evaluate_by_call(model.grid, work, goal)
