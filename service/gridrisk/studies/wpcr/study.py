"""Runs a commitment risk study, by a closed form or by sampling."""

import math
from functools import partial
from itertools import compress

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.model.power_curves import PowerCurve
from gridrisk.model.problems import doubtful
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates, sketch
from gridrisk.montecarlo.tally import Tally
from gridrisk.renewables import curves
from gridrisk.renewables.farms import build_farms
from gridrisk.renewables.histogram import Outputs
from gridrisk.renewables.regression import Forecaster, capacities_by_profile, shares_of
from gridrisk.studies.common import memory
from gridrisk.studies.common.job import (
    Context,
    Job,
    Places,
    Reporting,
    Sampling,
    completed,
    preparing,
    report,
    sample,
)
from gridrisk.studies.common.warm_up import farms_with_a_long_history, one_sample, one_sure_farm
from gridrisk.studies.wpcr.answers import Answer, described, given_fractions, levels_of
from gridrisk.studies.wpcr.backtest import run_backtest
from gridrisk.studies.wpcr.replay import replay_history
from gridrisk.studies.wpcr.request import WpcrInputs, read_inputs
from gridrisk.work import Working

_MOST_MISFIT = 0.25  # of the expected rate of shortfalls
_DEFAULT_SAMPLES = 100_000


def prepare(places: Places, system: System) -> Job:
    inputs = read_inputs(places, system)
    if inputs.has_closed_form:
        return Job(partial(_run, inputs), None)
    sketches = len(inputs.groups) * inputs.lead_hours.size
    needs = memory.FOR_FARMS + memory.Memory(0, 100_000 * sketches)
    return Job(partial(_run, inputs), Sampling(_DEFAULT_SAMPLES), memory=needs)


def _run(inputs: WpcrInputs, context: Context) -> Reporting[v1.StudyResult]:
    if inputs.regression and inputs.has_closed_form:
        result = completed()
        result.wpcr.CopyFrom(described(inputs, (yield from report(_by_regression(inputs)))))
    else:
        result = yield from _by_sources(inputs, context)
    if inputs.backtest_from_hour:
        result.wpcr.MergeFrom((yield from report(replay_history(inputs))))
    _warn_if_backtest_fails(result)
    return result


def _by_sources(inputs: WpcrInputs, context: Context) -> Reporting[v1.StudyResult]:
    farms = yield from preparing(
        build_farms(inputs.system, inputs.farms, context.seed, swings_beyond_hours=math.inf)
    )
    followed = {farm.modelled_profile for farm in inputs.farms}
    sites = []
    for source in farms.sources.arma():
        means, deviations = yield from preparing(source.outlook())
        sites += [
            (source, index, means[index, inputs.steps], deviations[index, inputs.steps])
            for index, site in enumerate(source.sites)
            if site.profile in followed
        ]

    if inputs.has_closed_form:
        source, index, mean, deviation = sites[0]
        capacity_mw = farms.turbines.capacity_mw[:, inputs.steps]
        curve = source.sites[index].curve
        answers = yield from report(_at_one_site(inputs, curve, mean, deviation, capacity_mw))
        result = completed()
    else:
        weights = np.array([group.has_farm / group.nameplate_mw for group in inputs.groups])
        simulation = Outputs(farms, inputs.steps, weights, given_fractions(inputs))
        tally, result = yield from sample(simulation, context, {}, partial(_progress, inputs))
        answers = _estimated(inputs, tally)

    result.wpcr.CopyFrom(described(inputs, answers))
    result.wpcr.fitted_sites.extend(farms.sources.fitted_sites())
    for at, lead in enumerate(inputs.lead_hours):
        for source, index, mean, deviation in sites:
            profile = source.sites[index].profile
            result.wpcr.speeds.add(
                lead_hours=lead, profile=profile, mean_speed=mean[at], speed_deviation=deviation[at]
            )
    if inputs.backtest:
        result.wpcr.backtest.extend((yield from report(run_backtest(inputs, *sites[0][:2]))))
    return result


def _warn_if_backtest_fails(result: v1.StudyResult) -> None:
    """The first score is that of the commitment with which the answer opens."""
    for score in result.wpcr.backtest[:1]:
        rate, expected = score.shortfall_rate, score.expected_shortfall_rate
        if rate.ci95_low > (1 + _MOST_MISFIT) * expected:
            clause = f"in the backtest such promises fell short {100 * rate.value:.3g}% of the time"
            text = f"{clause}, where the model expects {100 * expected:.3g}%; it does not fit this history."
            result.warnings.add(field="study.wpcr.backtest", description=text, caveat=doubtful(clause))


def _exact(by_lead: Floats) -> list[list[v1.Estimate]]:
    return [list(map(estimates.exact, row)) for row in by_lead.tolist()]


def _by_regression(inputs: WpcrInputs) -> Working[list[Answer]]:
    model = inputs.regression
    assert model
    farms = (compress(inputs.farms, group.has_farm) for group in inputs.groups)
    capacities_mw = [capacities_by_profile(model, each) for each in farms]
    forecaster = Forecaster(model, inputs.system.horizon, years=1)
    found = yield from forecaster.distributions(inputs.steps, list(map(shares_of, capacities_mw)))
    answers = []
    for group, outputs, own_mw, given in zip(
        inputs.groups, found, capacities_mw, given_fractions(inputs), strict=True
    ):
        given = given * group.nameplate_mw / max(own_mw.sum(), 1e-12)
        chances = np.reshape([outputs.chance_below(each) for each in given.T], given.T.shape)
        answers.append(Answer(_exact(own_mw.sum() * outputs.quantiles(levels_of(inputs))), _exact(chances.T)))
    return answers


def _at_one_site(
    inputs: WpcrInputs, curve: PowerCurve, means: Floats, deviations: Floats, capacity_mw: Floats
) -> Working[list[Answer]]:
    """Capacity is by farm and lead."""
    ceilings_mw = np.array([group.has_farm for group in inputs.groups]) @ capacity_mw
    nameplates_mw = np.array([[group.nameplate_mw] for group in inputs.groups])
    given = given_fractions(inputs) * (nameplates_mw / np.maximum(ceilings_mw, 1e-12))[:, :, np.newaxis]
    levels = levels_of(inputs)
    quantiles = np.zeros((means.size, levels.size))
    chances = np.zeros(given.shape)
    for at in range(means.size):
        yield at / means.size
        quantiles[at] = curves.largest_commitment(curve, means[at], deviations[at], levels)
        chances[:, at] = curves.shortfall_probability(curve, means[at], deviations[at], given[:, at])
    return [
        Answer(_exact(own_mw[:, np.newaxis] * quantiles), _exact(own_chances))
        for own_mw, own_chances in zip(ceilings_mw, chances, strict=True)
    ]


def _progress(inputs: WpcrInputs, tally: Tally) -> v1.Progress:
    so_far = described(inputs, _estimated(inputs, tally))
    return v1.Progress(commitments=so_far.commitments, commitment_risks=so_far.commitment_risks)


def _estimated(inputs: WpcrInputs, tally: Tally) -> list[Answer]:
    # Output must fall strictly below a commitment to miss it, hence the next sample up.
    levels = (np.floor(levels_of(inputs) * tally.samples) + 1) / tally.samples
    histograms = np.split(tally.sums["histogram"].bins, len(inputs.groups))
    shortfalls = np.split(tally.sums["shortfalls"], len(inputs.groups))
    return [
        Answer(
            [_quantiles_mw(bins, levels, group.nameplate_mw) for bins in histogram],
            [[estimates.proportion(count, tally.samples) for count in row] for row in counts],
        )
        for group, histogram, counts in zip(inputs.groups, histograms, shortfalls, strict=True)
    ]


def _quantiles_mw(bins: Floats, levels: Floats, nameplate_mw: float) -> list[v1.Estimate]:
    """A bin's lowest output can be committed at no more risk than its rank says; its mean could not."""
    counts, lowest, highest = bins[:, bins[0] > 0]
    lows, highs = (sketch.quantiles(ends * nameplate_mw, counts, levels) for ends in (lowest, highest))
    for low, high in zip(lows, highs, strict=True):
        if high.HasField("ci95_high"):
            low.ci95_high = high.ci95_high
    return lows


def warm_ups() -> list[v1.Study]:
    return [
        one_sample(system, wpcr=v1.WpcrStudy(risks=[0.5], always_sample=always))
        for system in (one_sure_farm("arma"), farms_with_a_long_history())
        for always in (False, True)
    ]
