"""Replays the farms' own history, with each commitment as the regression would have made it then."""

from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Times
from gridrisk.calendars import default_start
from gridrisk.model.histories import OutputRegression
from gridrisk.renewables.regression import Distribution, LeadFits, Learner, capacities_by_profile, shares_of
from gridrisk.studies.wpcr.request import WpcrInputs
from gridrisk.studies.wpcr.scores import PastCommitments, commit, rules_of
from gridrisk.work import Working


@dataclass(frozen=True)
class _Lived:
    """The tested origins at one lead time. Outputs are fractions of nameplate."""

    trials: PastCommitments
    model: Distribution  # in fractions of what the farms can give
    latest: Floats
    forecasts: Floats
    months: Times
    earlier_changes: Floats  # from the latest output to the outcome, before the test


def replay_history(inputs: WpcrInputs) -> Working[v1.WpcrResult]:
    model = inputs.regression
    assert model
    capacities_mw = capacities_by_profile(model, inputs.farms)
    learner = _learner(model, inputs.system.horizon.step_hours)
    result = v1.WpcrResult()
    leads = inputs.backtest_lead_hours
    for done, lead_hours in enumerate(leads):
        yield done / leads.size
        lived = _live(inputs, model, learner, capacities_mw, lead_hours)
        if lived.latest.size:
            _score_model(inputs, lived, max(capacities_mw.sum() / inputs.nameplate_mw, 1e-12), result)
            _score_simple_rules(inputs, lived, result)
    return result


def _learner(model: OutputRegression, step_hours: float) -> Learner:
    """Its origins are as far into the hour as the present is."""
    present = model.known.periods - 1 + model.stale_periods
    spare = (model.whole.periods - 1 - present) % Learner.stride_of(model.period_hours)
    return Learner(model.whole.resized(model.whole.periods - spare), step_hours, is_live=False)


def _live(
    inputs: WpcrInputs, model: OutputRegression, learner: Learner, capacities_mw: Floats, lead_hours: float
) -> _Lived:
    assert inputs.backtest_from_hour
    history = model.whole
    origins = learner.origins
    period_hours = model.period_hours
    lead = max(1, int(((model.age_hours + 1e-6) % period_hours + lead_hours) / period_hours))
    fits = LeadFits(learner, lead, np.zeros(0, np.int64), np.zeros((capacities_mw.size, 0)))
    past = fits.of_group(shares_of(capacities_mw)).past
    farms = np.flatnonzero(capacities_mw)
    weights = capacities_mw[farms] / inputs.nameplate_mw
    outputs = weights @ fits.actuals[farms]
    latest = weights @ history.actuals[farms][:, origins]
    first = round((inputs.backtest_from_hour - 1) / period_hours)
    # Nothing is promised in the dark, so nights would only dilute the rates.
    is_known = ~np.isnan(outputs + latest) & (past.ceiling > 0)
    tested = np.flatnonzero(is_known & (origins >= first))
    is_earlier = is_known & (origins + lead + learner.predictors.width <= first)
    start = np.datetime64((history.start or default_start(0)).replace(tzinfo=None), "s")
    times = start + np.rint((origins[tested] + lead) * period_hours * 3600).astype("m8[s]")
    return _Lived(
        PastCommitments(lead_hours, outputs[tested], inputs.nameplate_mw, learner.stride * period_hours),
        past[tested],
        latest[tested],
        weights @ learner.predictors.past_forecasts(origins[tested] + lead)[farms],
        times.astype("M8[M]"),
        (outputs - latest)[is_earlier],
    )


def _score_model(inputs: WpcrInputs, lived: _Lived, ceiling: float, result: v1.WpcrResult) -> None:
    """The ceiling is the fraction of nameplate that the farms can give."""
    for rule in rules_of(inputs):
        committed = commit(rule, lived.latest, lived.model.quantiles, ceiling)
        chances = lived.model.chance_below(committed / ceiling)
        result.backtest.append(lived.trials.score(rule, committed, chances))
        for month in np.unique(lived.months) if rule[0] == "risk" else ():
            within = lived.months == month
            score = lived.trials[within].score(rule, committed[within], chances[within])
            score.month = str(month)
            result.backtest_by_month.append(score)


def _score_simple_rules(inputs: WpcrInputs, lived: _Lived, result: v1.WpcrResult) -> None:
    for risk in inputs.risks:
        if lived.earlier_changes.size:
            committed = (lived.latest + np.quantile(lived.earlier_changes, risk)).clip(0, 1)
            result.backtest_of_persistence.append(lived.trials.score(("risk", risk), committed))
        if not np.isnan(lived.forecasts).any():
            result.backtest_of_forecast.append(lived.trials.score(("risk", risk), lived.forecasts))
