"""Whole paths of farms' output, whose distribution in each step is the regression's.

A path replays the forecasts that were made at one past origin: each farm and lead takes the rank that its
error had then (the Schaake shuffle; Clark et al., 2004). So farms and steps err together as they did. The
farms are then moved together, so that their total has the quantiles that are promised for it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from gridrisk.arrays import Floats, Ints, Keys
from gridrisk.jit import inlined, kernel
from gridrisk.model.histories import OutputRegression
from gridrisk.model.system import System
from gridrisk.montecarlo.streams import draw_points
from gridrisk.renewables.learning import LEVELS, LOGITS
from gridrisk.renewables.regression import Fit, Forecaster, capacities_by_profile, shares_of
from gridrisk.work import Working

_MOST_PATHS = 8760  # the latest year of hourly origins
# The first origins have no scores yet, and the last none at long leads. Each end loses at most an eighth.
_SKIPPED_ORIGINS = (168, 48)
_PATHS_FOR_FAR_QUANTILES = 1024
_VALUES_AT_ONCE = 2_000_000


class Paths(NamedTuple):
    scores: Floats  # by fitted lead, path and profile
    fit_of: Ints  # by step: its place among the fitted leads
    shifts: Ints  # by step: the paths to move on by, so that the far fit's errors follow each other
    farms: Floats  # by weather year, step, profile and (centre, spread, ceiling)
    shares: Floats  # by profile, of the total
    # By weather year, step, (the paths' own, the promised) and level. Empty: the total is left as it is.
    totals: Floats


@dataclass(frozen=True)
class PathSource:
    paths: Paths
    key: Keys

    @property
    def count(self) -> int:
        return int(self.paths.scores.shape[1])

    def draw(self, first_sample: int, years: Ints) -> Floats:
        """Output by sample, profile and step."""
        chosen = (draw_points(self.key, first_sample, years.size) * self.count).astype(np.int64)
        return _outputs(self.paths, chosen, years, range(self.paths.fit_of.size))

    def outcomes(self, capacity_mw: Floats, steps: slice) -> tuple[Floats, Floats]:
        """The farms' total MW and its chance, by step and path. Capacity is by profile and step."""
        every = np.arange(self.count)
        years = np.zeros(self.count, np.int64)
        total_mw = [
            _outputs(self.paths, every, years, range(step, step + 1))[:, :, 0] @ capacity_mw[:, step]
            for step in range(self.paths.fit_of.size)[steps]
        ]
        return np.array(total_mw), np.full((1, self.count), 1 / self.count)


def path_source(
    model: OutputRegression, system: System, key: Keys, swings_beyond_hours: float
) -> Working[PathSource]:
    forecaster = Forecaster(model, system.horizon, len(system.weather.names), swings_beyond_hours)
    learner = forecaster.learner
    profiles = len(model.profiles)
    shares = shares_of(capacities_by_profile(model, system.generators))
    first, last = (min(each, learner.origins.size // 8) for each in _SKIPPED_ORIGINS)
    origins = np.arange(first, learner.origins.size - last)[-_MOST_PATHS:]
    half_day = learner.predictors.day // (2 * learner.stride)
    leads, fit_of = np.unique(forecaster.fitted_leads, return_inverse=True)
    shape = (forecaster.years, system.horizon.steps)
    scores = np.zeros((leads.size, origins.size, profiles))
    farms = np.zeros((*shape, profiles, 3))
    totals = np.zeros((*shape, 2, LEVELS.size) if profiles > 1 else (0, 0, 0, 0))
    for at in range(leads.size):
        steps = np.flatnonzero(fit_of == at)
        fits = forecaster.fits(steps)
        swings = learner.predictors.past_swings(learner.origins[origins] + leads[at])
        for profile, alone in enumerate(np.eye(profiles)):
            yield at / leads.size
            fit = fits.of_group(alone)
            scores[at, :, profile] = _scores_by_rank(fit, origins, swings[:, profile], half_day)
            figures = np.column_stack([fit.coming.centre, fit.coming.spread, fit.coming.ceiling])
            farms[:, steps, profile] = figures.reshape(-1, steps.size, 3)
        if totals.size:
            promised = fits.of_group(shares).coming.quantiles(LEVELS)
            totals[:, steps, 1] = promised.reshape(-1, steps.size, LEVELS.size)
    shifts = (forecaster.leads - forecaster.fitted_leads) // learner.stride
    paths = Paths(scores, fit_of, shifts, farms, shares, totals)
    if totals.size:
        yield from _find_own_quantiles(paths, int((forecaster.leads < learner.far_lead).sum()))
    return PathSource(paths, key)


def _scores_by_rank(fit: Fit, origins: Ints, swings: Floats, half_day: int) -> Floats:
    """Each origin's score, moved to the present margin of its rank."""
    scores = fit.scores[origins]
    # The part that only undid that day's swings of the forecast would add false ramps to today's.
    slopes = np.linalg.lstsq(swings.T, np.nan_to_num(scores))[0]
    scores = scores - slopes @ swings
    # An origin whose step fell in the night takes the errors of half a day later. Gaps take any.
    scores = np.where(np.isnan(scores), np.roll(scores, -half_day), scores)
    is_unknown = np.isnan(scores)
    scores[is_unknown] = np.resize(scores[~is_unknown], np.count_nonzero(is_unknown))
    ranks = np.empty(scores.size)
    ranks[np.argsort(scores, kind="stable")] = (np.arange(scores.size) + 0.5) / scores.size
    return np.asarray(np.interp(logit(ranks), LOGITS, fit.coming.margins[0]))


def _find_own_quantiles(paths: Paths, near_steps: int) -> Working[None]:
    """Those of the total, before it is moved."""
    unmoved = paths._replace(totals=np.zeros((0, 0, 0, 0)))
    count = paths.scores.shape[1]
    years, steps, profiles, _ = paths.farms.shape
    few = np.linspace(0, count - 1, min(count, _PATHS_FOR_FAR_QUANTILES)).astype(np.int64)
    for chosen, span in ((np.arange(count), range(near_steps)), (few, range(near_steps, steps))):
        ranks = (LEVELS * chosen.size).astype(np.int64)
        at_once = max(1, _VALUES_AT_ONCE // (chosen.size * profiles))
        for year in range(years):
            for first in span[::at_once]:
                yield 1.0
                part = range(first, min(first + at_once, span.stop))
                totals = paths.shares @ _outputs(unmoved, chosen, np.full(chosen.size, year), part)
                paths.totals[year, part, 0] = np.sort(totals.T)[:, ranks]


def _outputs(paths: Paths, chosen: Ints, years: Ints, steps: range) -> Floats:
    out = np.empty((chosen.size, paths.shares.size, len(steps)))
    _fill(paths, chosen, np.minimum(years, len(paths.farms) - 1), steps.start, out)
    return out


@inlined
def _promised(quantiles: Floats, total: float) -> float:
    """The promised total at the level that this one has among the paths."""
    low, high = 0, quantiles.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        if quantiles[0, middle] < total:
            low = middle
        else:
            high = middle
    share = min(max((total - quantiles[0, low]) / (quantiles[0, high] - quantiles[0, low] + 1e-12), 0.0), 1.0)
    return float(quantiles[1, low] + share * (quantiles[1, high] - quantiles[1, low]))


@inlined
def _move(outputs: Floats, ceilings: Floats, shares: Floats, change: float) -> None:
    """Farms in the middle of their range move most. The rest is shared by the room that is left."""
    for is_by_room in (False, True):
        reach = 0.0
        for farm in range(shares.size):
            reach += shares[farm] * _room(outputs[farm], ceilings[farm], change, is_by_room)
        if reach <= 0:
            continue
        used = min(1.0, abs(change) / reach) * np.sign(change)
        for farm in range(shares.size):
            outputs[farm] += used * _room(outputs[farm], ceilings[farm], change, is_by_room)
        if abs(used) < 1:
            return
        change -= used * reach


@inlined
def _room(output: float, ceiling: float, change: float, is_whole: bool) -> float:
    if is_whole:
        return output if change < 0 else ceiling - output
    return output * (ceiling - output) / (ceiling + 1e-12)


@kernel
def _fill(paths: Paths, chosen: Ints, years: Ints, first_step: int, out: Floats) -> None:
    for sample in range(chosen.size):
        for step in range(first_step, first_step + out.shape[2]):
            path = (chosen[sample] + paths.shifts[step]) % paths.scores.shape[1]
            farms = paths.farms[years[sample], step]
            outputs = out[sample, :, step - first_step]
            total = 0.0
            for farm in range(paths.shares.size):
                level = farms[farm, 0] + farms[farm, 1] * paths.scores[paths.fit_of[step], path, farm]
                level = min(max(level, 0.0), 1.0)
                outputs[farm] = farms[farm, 2] * level**2 / (level**2 + (1 - level) ** 2)
                total += paths.shares[farm] * outputs[farm]
            if paths.totals.size:
                change = _promised(paths.totals[years[sample], step], total) - total
                _move(outputs, farms[:, 2], paths.shares, change)
