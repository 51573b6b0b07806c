"""The ratings of a system as it is, by convolution or from sampled years."""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats
from gridrisk.chronology.marginal_eue import MarginalEue, Objectives
from gridrisk.convolution import chronological, exact
from gridrisk.convolution.marginal_eue import exact_marginal_eue
from gridrisk.convolution.outage_table import Rounding
from gridrisk.importance.check import check_of
from gridrisk.model.growth import Growth
from gridrisk.model.limits import MAX_MAGNITUDE
from gridrisk.model.problems import Place, RefusalError
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates, figures
from gridrisk.montecarlo.periods import Seasons
from gridrisk.montecarlo.proposal import PLAIN_SHARE
from gridrisk.montecarlo.tally import Tally
from gridrisk.network.copper_plate.balance import basic_columns, build_balance
from gridrisk.searches.risk import Scope
from gridrisk.searches.watch import Watch
from gridrisk.studies.accreditation.roll import ACCREDITED_MW, LOSS_HOURS, PERFECT, UNSERVED_MWH, Roll
from gridrisk.studies.accreditation.unseen import allow_for_unseen
from gridrisk.studies.common.job import sample
from gridrisk.work import Working, mapped, share

_LEAST_HITS = 10  # years with loss, to rate anything from
_ROUNDING = 1e-12  # what is left of marginal EUEs that cancel


@dataclass(frozen=True)
class AccreditationInputs:
    scope: Scope
    seasons: Seasons
    is_weighted: bool
    place: Place

    def steps(self, system: System) -> Flags:
        """By objective: the whole horizon, and then each season. Then as `Weather.months`."""
        months = system.weather.months()
        return np.array([months >= 0, *(np.isin(months, each) for each in self.seasons.values())])

    def with_loss(self, perfect: Floats) -> dict[int, str]:
        return {at: name for at, name in enumerate(self.seasons, 1) if perfect[at] > 0}

    def too_few_losses(self, system: System, seen: str) -> RefusalError:
        scope = self.scope
        applies = {
            "give a `standard`, to which load is scaled": not self.place.has("standard"),
            "set `network`, as ties may be what binds": bool(system.branches) and not scope.on_network,
            "take more samples": not scope.is_exact,
            "set `importance_sampling`": not scope.is_exact and not self.is_weighted,
        }
        remedy = ", or ".join(filter(applies.__getitem__, applies)) or "take a looser standard"
        return self.place.refusal("", f"{seen}, so nothing can be rated; {remedy}.")


def rate(system: System, inputs: AccreditationInputs, watch: Watch) -> Working[v1.AccreditationResult]:
    if inputs.scope.is_exact:
        return (yield from _convolve(system, inputs))
    found = (yield from watch.context.journal.once(partial(_sample, system, inputs, watch))).result
    watch.ended(found.run.stop_reason)
    watch.samples = found.run.samples
    watch.is_converged = found.run.converged
    for warning in found.warnings:
        watch.doubt(warning.description)
    result = copy(found.accreditation)
    allow_for_unseen(result, found.run.samples)
    return result


def _convolve(system: System, inputs: AccreditationInputs) -> Working[v1.AccreditationResult]:
    balance = yield from build_balance(system)
    roll = Roll.of(system, on_network=False)
    found = []
    plan = yield from chronological.plan(balance, None, with_onsets=False, effort=chronological.FULL)
    for rounding in (Rounding.NEAREST, Rounding.DOWN, Rounding.UP):
        own, is_exact = yield from exact_marginal_eue(system, plan, inputs.steps(system), rounding)
        # A perfect MW saves a MWh in each loss hour, and a generator saves what it has available.
        found.append(roll.columns(np.hstack([own, own[:, :1], own[:, 2:]])))
        if is_exact and rounding == Rounding.NEAREST:
            break
    values, lows, highs = found * (3 // len(found))
    if not values[0, PERFECT]:
        raise inputs.too_few_losses(system, "the system never loses load")

    def mean(objective: int, column: int) -> v1.Estimate:
        return estimates.exact(*(each.item(objective, column) for each in (values, lows, highs)))

    def ratio(objective: int, column: int, below: int) -> v1.Estimate:
        value, low, high = (
            top.item(objective, column) / max(bottom.item(objective, below), 1e-300)
            for top, bottom in ((values, values), (lows, highs), (highs, lows))
        )
        return estimates.exact(value, low, min(high, MAX_MAGNITUDE))

    result = roll.describe(mean, ratio, inputs.with_loss(values[:, PERFECT]))
    hours = system.weather.mean_hours
    totals = (
        exact.energy_totals(each.item(0, LOSS_HOURS), each.item(0, UNSERVED_MWH), hours, balance.demand_mwh())
        for each in (values, lows, highs)
    )
    result.indices.CopyFrom(exact.bounded_indices(*totals))
    return result


@dataclass(frozen=True)
class _Years:
    """The simulation that the driver runs."""

    marginal_eue: MarginalEue
    roll: Roll

    @property
    def batch_samples(self) -> int:
        return self.marginal_eue.batch_samples

    @property
    def is_weighted(self) -> bool:
        return self.marginal_eue.chronology.is_weighted

    def plainly(self) -> "_Years":
        chronology = self.marginal_eue.chronology.plainly()
        return replace(self, marginal_eue=replace(self.marginal_eue, chronology=chronology))

    def run(self, first_sample: int, samples: int) -> Tally:
        years, by_year = self.marginal_eue.of_years(first_sample, samples)
        columns = self.roll.columns(by_year)
        columns[np.abs(columns) < _ROUNDING] = 0.0
        # Sums of the values, of their squares, of their products with what they are ratios to, and of ones.
        products = (
            np.einsum("yoc,yoc->oc", columns, each) for each in (columns, columns[..., self.roll.below])
        )
        sums = {"columns": np.array([columns.sum(axis=0), *products, np.count_nonzero(columns, axis=0)])}
        hits = columns[:, 0, [LOSS_HOURS, UNSERVED_MWH]]
        if self.is_weighted:
            sums[figures.UNFORESEEN] = figures.unforeseen(years["weight"], hits)
        return Tally.of_hits(samples, hits, sums)


def _sample(system: System, inputs: AccreditationInputs, watch: Watch) -> Working[v1.FinishedPart]:
    """With its own run summary and warnings."""
    scope = inputs.scope
    context = replace(watch.context, rule=watch.rule())
    training = context.start_training() if inputs.is_weighted else None
    balance = yield from build_balance(system)
    steps = inputs.steps(system)
    buses = np.ones((len(steps), len(system.buses) if scope.on_network else 1), np.bool_)
    chronology = yield from share(scope.chronology(system, context.seed, Growth.even(system), training), 0, 0)
    marginal_eue = MarginalEue.of(system, chronology, Objectives(steps, buses))
    years = _Years(marginal_eue, Roll.of(system, on_network=scope.on_network))
    most_mwh = float(balance.highest_load_mw().sum(axis=1).max()) * system.horizon.step_hours
    columns = basic_columns(balance, most_mwh, 1 / PLAIN_SHARE if inputs.is_weighted else 1.0)

    def can_rate(tally: Tally) -> bool:
        has_hits = tally.hits >= min(_LEAST_HITS, tally.samples / 2)
        return has_hits and tally.sums["columns"].item(0, 0, PERFECT) > 0

    def describe(tally: Tally) -> v1.Progress:
        progress = v1.Progress(indices=figures.possible_indices(columns, system.horizon, tally))
        if can_rate(tally):
            progress.accreditation.CopyFrom(_estimates(years.roll, inputs, tally))
            progress.accreditation.indices.CopyFrom(progress.indices)
            progress.accreditation.method = scope.method
        return progress

    def show(progress: v1.Progress) -> float:
        watch.progress = progress
        return 0.0

    check = check_of(system, scope.components, on_network=scope.on_network, is_chronological=True)
    work = sample(years, context, figures.watched(columns), describe, check.review)
    tally, result = yield from mapped(work, show)
    if not can_rate(tally):
        raise inputs.too_few_losses(system, f"{tally.hits or 'none'} of {tally.samples} years had a loss")
    result.accreditation.CopyFrom(describe(tally).accreditation)
    return v1.FinishedPart(result=result)


def _estimates(roll: Roll, inputs: AccreditationInputs, tally: Tally) -> v1.AccreditationResult:
    """Ratios have their errors by the delta method."""
    totals, squares, products, counts = tally.sums["columns"]
    below = roll.below
    means, errors = figures.moments(np.array([totals, squares]), tally.samples)
    bottoms = np.where(totals[:, below] > 0, totals[:, below], math.inf)
    ratios = totals / bottoms
    spread = squares - 2 * ratios * products + ratios**2 * squares[:, below]
    hits = np.maximum(counts[:, [LOSS_HOURS]], 1)
    spread = np.where(spread > 1e-10 * squares, spread, 0.0)
    ratio_errors = np.sqrt(spread * hits / np.maximum(hits - 1, 1)) / bottoms
    # What a kind of year that has not been seen could give: at most the best rating that has been.
    best = np.maximum(1.0, ratios[:, ACCREDITED_MW + 1 :].max(axis=1, initial=0)).tolist()
    by_mean = np.stack([means, errors], -1).tolist()
    by_ratio = np.stack([ratios, ratio_errors], -1).tolist()
    hit_counts = hits.ravel().astype(int).tolist()

    def estimate(value: float, error: float, count: int, ceiling: float) -> v1.Estimate:
        # Only samples of both signs can have an error above their mean.
        if value < 0 or error > 1.5 * value:
            return estimates.signed(value, error)
        return estimates.positive(value, error) if error else estimates.bounded(value, 0.0, count, ceiling)

    def mean(objective: int, column: int) -> v1.Estimate:
        value, error = by_mean[objective][column]
        ceiling = max(value, best[objective] * by_mean[objective][PERFECT][0])
        return estimate(value, error, hit_counts[objective], ceiling)

    def ratio(objective: int, column: int, below: int) -> v1.Estimate:
        value, error = by_ratio[objective][column]
        return estimate(value, error, hit_counts[objective], best[objective] if below == PERFECT else 1.0)

    return roll.describe(mean, ratio, inputs.with_loss(totals[:, PERFECT]))
