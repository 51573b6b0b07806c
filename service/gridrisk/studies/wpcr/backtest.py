"""Tries rules for committing on measured wind speeds."""

from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.model.horizon import by_hour, hours_from
from gridrisk.renewables import curves
from gridrisk.renewables.arma import ArmaSource
from gridrisk.studies.wpcr.request import WpcrInputs
from gridrisk.studies.wpcr.scores import PastCommitments, commit, rules_of
from gridrisk.work import Working

_WORK_BETWEEN_YIELDS = 500_000  # trials x pieces of the power curve


def run_backtest(inputs: WpcrInputs, source: ArmaSource, index: int) -> Working[list[v1.BacktestScore]]:
    history = inputs.backtest
    site = source.sites[index]
    assert history is not None
    ceiling = max(sum(farm.units * farm.unit_mw for farm in inputs.farms) / inputs.nameplate_mw, 1e-12)
    outputs = history.outputs if history.outputs.size else ceiling * curves.output(site.curve, history.speeds)
    times = hours_from(history.start, history.speeds.size)
    means = by_hour(site.mean_speeds, times)
    deviations = by_hour(site.speed_deviations, times)
    series = (history.speeds - means) / deviations
    covariances = source.autocovariances(index, int(inputs.lead_hours.max()) + history.memory_hours + 1)
    scores = []
    stride = _WORK_BETWEEN_YIELDS // (20 + site.curve.edges.size)
    for done, lead in enumerate(inputs.lead_hours.astype(int)):
        now = np.arange(max(0, history.memory_hours - 1), series.size - lead)
        then = now + lead
        expected, spread = _predict(series, covariances, history.memory_hours, lead)
        mean = means[then] + deviations[then] * expected[: now.size]
        deviation = deviations[then] * spread
        trials = PastCommitments(lead, outputs[then], inputs.nameplate_mw, hours=1.0)
        for rule in rules_of(inputs):
            committed, chances = np.zeros((2, now.size))
            for first in range(0, now.size, stride):
                yield done / inputs.lead_hours.size
                part = slice(first, first + stride)
                speed = (site.curve, mean[part], deviation[part])
                quantile = partial(curves.largest_commitment, *speed)
                committed[part] = commit(rule, outputs[now[part]], quantile, ceiling)
                chances[part] = curves.shortfall_probability(*speed, committed[part] / ceiling)
            scores.append(trials.score(rule, committed, chances))
    return scores


def _predict(series: Floats, covariances: Floats, memory: int, lead: int) -> tuple[Floats, float]:
    """The mean of the series `lead` hours after each run of `memory` values, and its deviation."""
    if not memory:
        return np.zeros(series.size), float(np.sqrt(covariances[0]))
    ages = np.arange(memory)
    weights = np.linalg.lstsq(covariances[np.abs(ages[:, np.newaxis] - ages)], covariances[lead + ages])[0]
    variance = max(covariances[0] - weights @ covariances[lead + ages], 1e-12 * covariances[0])
    return np.convolve(series, weights, "valid"), float(np.sqrt(variance))
