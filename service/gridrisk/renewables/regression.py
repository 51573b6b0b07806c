"""The distribution of farms' output in a coming step, from a regression on their own history.

    level = centre + spread x score

Each lead has regressions of its own for the centre and the spread, and its own margins, which are the
quantiles of the score. A group of farms takes its centre from theirs, but has its own spread and margins,
as farms err together more in some weather than in other.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from gridrisk.arrays import Floats, Ints
from gridrisk.model.generators import Generator
from gridrisk.model.histories import OutputRegression
from gridrisk.model.horizon import HOURS_PER_YEAR, Horizon
from gridrisk.model.past_output import History
from gridrisk.renewables.curves import TOLERANCE
from gridrisk.renewables.learning import LOGITS, Timeline
from gridrisk.renewables.predictors import MEMORY_HOURS, Predictors, Targets, level_of, output_of
from gridrisk.work import Working

# Outcomes overlap more as the lead grows, so each row tells less, and these are scaled by the lead.
_CENTRE_RIDGE = 0.5
_SPREAD_RIDGE = 30.0
_TRACKING_RATE = 0.01
_RECENT_ROWS = 500  # the half-life of the errors to which the spread is scaled
_LEAST_SPREAD_SHARE = 0.3  # of the recent mean error
_LEAST_SPREAD = 1e-4
_UNKNOWN_SPREAD = 0.25  # before any error has been seen


@dataclass(frozen=True)
class Distribution:
    """Of output as a fraction of capacity, by row."""

    centre: Floats
    spread: Floats
    ceiling: Floats
    margins: Floats  # by row and level

    def __getitem__(self, rows: Ints | slice) -> "Distribution":
        return Distribution(self.centre[rows], self.spread[rows], self.ceiling[rows], self.margins[rows])

    def quantiles(self, levels: Floats) -> Floats:
        """By row and level. Below the lowest level that is kept, nothing is sure."""
        places = np.interp(logit(levels), LOGITS, np.arange(LOGITS.size))
        below = np.minimum(places.astype(np.int64), LOGITS.size - 2)
        low, high = self.margins[:, below], self.margins[:, below + 1]
        margins = low + (places - below) * (high - low)
        centre, spread, ceiling = (each[:, np.newaxis] for each in (self.centre, self.spread, self.ceiling))
        return np.asarray(output_of(centre + spread * margins, ceiling) * (logit(levels) >= LOGITS[0] - 1e-9))

    def chance_below(self, outputs: Floats) -> Floats:
        """Of one output in each row."""
        scores = (np.nan_to_num(level_of(outputs, self.ceiling)) - self.centre) / self.spread
        above = (self.margins < scores[:, np.newaxis]).sum(axis=1).clip(1, LOGITS.size - 1)
        rows = np.arange(scores.size)
        low, high = self.margins[rows, above - 1], self.margins[rows, above]
        share = ((scores - low) / np.maximum(high - low, 1e-12)).clip(0, 1)
        chances = expit(LOGITS[above - 1] + share * (LOGITS[1] - LOGITS[0]))
        return np.select([outputs <= TOLERANCE, outputs > self.ceiling + TOLERANCE], [0.0, 1.0], chances)


@dataclass(frozen=True)
class Fit:
    """Of one farm or group at one lead."""

    past: Distribution  # as it would have been given at each origin
    scores: Floats  # by origin; NaN where there is no outcome
    coming: Distribution


class Learner:
    """A history to learn from. Forecasts are made hourly, at origins that end with its last period."""

    def __init__(self, history: History, step_hours: float, *, is_live: bool = True) -> None:
        self.period_hours = history.period_hours
        self.predictors = Predictors(history, max(1, round(step_hours / self.period_hours)), is_live=is_live)
        self.stride = self.stride_of(self.period_hours)
        origins = np.arange((history.periods - 1) % self.stride, history.periods, self.stride)
        self.origins: Ints = origins[~np.isnan(history.actuals[:, origins]).all(axis=0)]
        self.far_lead = math.floor(MEMORY_HOURS / self.period_hours) + 1  # in periods

    @staticmethod
    def stride_of(period_hours: float) -> int:
        """The periods from one origin to the next."""
        return max(1, round(1 / period_hours))


class LeadFits:
    """At one lead, in periods: the forecasts from every past origin, then those of some coming steps."""

    def __init__(
        self,
        learner: Learner,
        lead: int,
        coming_leads: Ints,
        coming_forecasts: Floats,
        coming_swings: Floats | None = None,
    ) -> None:
        """The coming steps' forecasts are by farm and step. With their swings, those are predictors too."""
        predictors, past = learner.predictors, learner.origins
        knows_present = lead < learner.far_lead
        origins = np.append(past, np.full(coming_leads.size, past[-1]))
        periods = np.append(past + lead, past[-1] + coming_leads)
        forecasts = np.hstack([predictors.past_forecasts(past + lead), coming_forecasts])
        self.targets: Targets = predictors.targets(origins, periods, forecasts)
        seen = np.searchsorted(past + lead + predictors.width - 1, origins, side="right")
        self._timeline = Timeline.of(seen, periods * learner.period_hours / HOURS_PER_YEAR, past.size)
        self._past_rows = past.size
        self._lead_hours = max(1.0, lead * learner.period_hours)
        # A forecast is scored only if it had all that it asks for.
        lacks = ~predictors.has_latest[:, origins] & knows_present
        lacks |= np.isnan(forecasts) & predictors.has_forecast[:, np.newaxis]
        self.actuals: Floats = np.where(lacks, np.nan, self.targets.actuals)
        levels = level_of(self.actuals, self.targets.ceilings)
        given = predictors.of_centre(origins, self.targets, knows_present=knows_present)
        if coming_swings is not None:
            given += list(np.dstack([predictors.past_swings(past + lead), coming_swings]))
        ridge = _CENTRE_RIDGE * self._lead_hours
        self._centres = np.empty(levels.shape)
        for farm, weights in enumerate(self.targets.ceilings * ~np.isnan(levels)):
            own = [each[farm] for each in given]
            self._centres[farm] = self._timeline.regress(own, levels[farm], weights, ridge).clip(0, 1)
        centres = np.nan_to_num(self._centres)
        self._of_spread = predictors.of_spread(origins, self.targets, centres, knows_present=knows_present)

    @cached_property
    def _spreads(self) -> Floats:
        """By farm and row."""
        errors = level_of(self.actuals, self.targets.ceilings) - self._centres
        spreads = np.empty(errors.shape)
        for farm, centre in enumerate(self._centres):
            own = [each[farm] for each in self._of_spread]
            spreads[farm] = self._spread(own, centre, errors[farm], self.targets.ceilings[farm])
        return spreads

    def _spread(self, predictors: list[Floats], centre: Floats, errors: Floats, ceiling: Floats) -> Floats:
        """The mean size of an error."""
        timeline = self._timeline
        sizes = np.abs(errors)
        weights = ceiling * ~np.isnan(sizes)
        middle = np.nan_to_num(centre) - 0.5
        ridge = _SPREAD_RIDGE * self._lead_hours
        spread = timeline.regress([middle, middle**2, middle**3, *predictors], sizes, weights, ridge)
        recent = timeline.recent_mean(sizes, weights, _RECENT_ROWS)
        spread = np.maximum(np.nan_to_num(spread, nan=_UNKNOWN_SPREAD), _LEAST_SPREAD_SHARE * recent)
        spread += _LEAST_SPREAD
        expected = timeline.recent_mean(spread, weights, _RECENT_ROWS)
        return np.asarray(spread * (recent + _LEAST_SPREAD) / (expected + _LEAST_SPREAD))

    def of_group(self, shares: Floats) -> Fit:
        """Shares of the group's capacity are by farm."""
        farms = np.flatnonzero(shares)
        shares = shares[farms]
        ceilings = self.targets.ceilings[farms]
        centres = self._centres[farms]
        ceiling = shares @ ceilings

        def summed(levels: Floats) -> Floats:
            return level_of(shares @ np.where(ceilings > 0, output_of(levels, ceilings), 0), ceiling)

        centre = summed(centres)
        spreads = self._spreads[farms]
        errors = level_of(shares @ self.actuals[farms], ceiling) - centre
        spread = spreads[0]
        if farms.size > 1:
            in_step = np.nan_to_num(summed(centres + spreads) - summed(centres - spreads))
            predictors = [in_step, *(shares @ each[farms] for each in self._of_spread)]
            spread = self._spread(predictors, centre, errors, ceiling)
        past = slice(self._past_rows)
        coming = slice(self._past_rows, None)
        scores = (errors / spread)[past]
        centre = np.nan_to_num(centre)
        bounds = (-centre / spread)[past], ((1 - centre) / spread)[past]
        margins = self._timeline.margins(scores, bounds, _TRACKING_RATE / math.sqrt(self._lead_hours))
        latest = np.broadcast_to(margins[-1].copy(), (centre[coming].size, LOGITS.size))
        return Fit(
            Distribution(centre[past], spread[past], ceiling[past], margins),
            scores,
            Distribution(centre[coming], spread[coming], ceiling[coming], latest),
        )


class Forecaster:
    """A model's forecasts of a horizon. Beyond some lead, they may use the forecast's swings too."""

    def __init__(
        self, model: OutputRegression, horizon: Horizon, years: int, swings_beyond_hours: float = math.inf
    ) -> None:
        self.learner = Learner(model.known, horizon.step_hours)
        self.leads = horizon.periods_after(model.age_hours, model.period_hours)  # by step
        self.fitted_leads: Ints = np.minimum(self.leads, self.learner.far_lead)
        self.years = years if any(each and len(each.values) > 1 for each in model.forecasts) else 1
        shape = (self.years, horizon.steps)
        forecasts = (each.values if each else np.nan for each in model.forecasts)
        self._forecasts = np.array([np.broadcast_to(each, shape) for each in forecasts])
        self._step_hours = horizon.step_hours
        self._swings_beyond = swings_beyond_hours / model.period_hours

    @cached_property
    def _swings(self) -> Floats:
        return self.learner.predictors.swings(self._forecasts, self._step_hours)

    def fits(self, steps: Ints) -> LeadFits:
        """For steps that share a fitted lead. Its coming rows are by weather year and then step."""
        forecasts = self._forecasts[:, :, steps].reshape(len(self._forecasts), -1)
        lead = self.fitted_leads[steps[0]]
        swings = None
        if lead > self._swings_beyond:
            swings = self._swings[..., steps].reshape(-1, *forecasts.shape)
        return LeadFits(self.learner, lead, np.tile(self.leads[steps], self.years), forecasts, swings)

    def distributions(self, steps: Ints, groups: list[Floats]) -> Working[list[Distribution]]:
        """For each group's shares, with a row for each of some steps. For a system with one weather year."""
        figures = np.zeros((len(groups), 3, steps.size))
        margins = np.zeros((len(groups), steps.size, LOGITS.size))
        leads = np.unique(self.fitted_leads[steps])
        for done, lead in enumerate(leads):
            rows = np.flatnonzero(self.fitted_leads[steps] == lead)
            fits = self.fits(steps[rows])
            for at, shares in enumerate(groups):
                yield done / leads.size
                coming = fits.of_group(shares).coming
                figures[at][:, rows] = coming.centre, coming.spread, coming.ceiling
                margins[at, rows] = coming.margins
        return list(map(Distribution, figures[:, 0], figures[:, 1], figures[:, 2], margins))


def shares_of(capacities_mw: Floats) -> Floats:
    """Equal, where there is no capacity at all."""
    total_mw = capacities_mw.sum()
    return capacities_mw / total_mw if total_mw else np.full(capacities_mw.size, 1 / capacities_mw.size)


def capacities_by_profile(model: OutputRegression, generators: Iterable[Generator]) -> Floats:
    """The MW, among some generators, that follow each of a model's profiles."""
    capacities_mw = np.zeros(len(model.profiles))
    for each in generators:
        if each.modelled_profile in model.profiles:
            capacities_mw[model.profiles.index(each.modelled_profile)] += each.units * each.unit_mw
    return capacities_mw
