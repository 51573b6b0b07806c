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
from gridrisk.studies.common.job import Context, Job, Places, Reporting, Sampling, completed, report, sample
from gridrisk.studies.common.warm_up import farms_with_a_long_history
from gridrisk.studies.wpcr.answers import Answer, described, given_fractions, levels_of
from gridrisk.studies.wpcr.backtest import run_backtest
from gridrisk.studies.wpcr.replay import replay_history
from gridrisk.studies.wpcr.request import Question, read_question
from gridrisk.work import Working

_MOST_MISFIT = 0.25  # of the expected rate of shortfalls
_DEFAULT_SAMPLES = 100_000


def prepare(places: Places, system: System) -> Job:
    question = read_question(places, system)
    if question.has_closed_form:
        return Job(partial(_run, question), None)
    sketches = len(question.groups) * question.lead_hours.size
    needs = memory.FOR_FARMS + memory.Memory(0, 100_000 * sketches)
    return Job(partial(_run, question), Sampling(_DEFAULT_SAMPLES), memory=needs)


def _run(question: Question, context: Context) -> Reporting[v1.StudyResult]:
    if question.regression and question.has_closed_form:
        result = completed()
        result.wpcr.CopyFrom(described(question, (yield from report(_by_regression(question)))))
    else:
        result = yield from _by_sources(question, context)
    if question.backtest_from_hour:
        result.wpcr.MergeFrom((yield from report(replay_history(question))))
    _warn_if_backtest_fails(result)
    return result


def _by_sources(question: Question, context: Context) -> Reporting[v1.StudyResult]:
    farms = yield from report(
        build_farms(question.system, question.farms, context.seed, swings_beyond_hours=math.inf),
        v1.STAGE_PREPARING,
    )
    followed = {farm.modelled_profile for farm in question.farms}
    sites = []
    for source in farms.sources.arma():
        means, deviations = yield from report(source.outlook(), v1.STAGE_PREPARING)
        sites += [
            (source, index, means[index, question.steps], deviations[index, question.steps])
            for index, site in enumerate(source.sites)
            if site.profile in followed
        ]

    if question.has_closed_form:
        source, index, mean, deviation = sites[0]
        capacity_mw = farms.turbines.capacity_mw[:, question.steps]
        answers = yield from report(
            _at_one_site(question, source.sites[index].curve, mean, deviation, capacity_mw)
        )
        result = completed()
    else:
        weights = np.array([group.has_farm / group.nameplate_mw for group in question.groups])
        simulation = Outputs(farms, question.steps, weights, given_fractions(question))
        tally, result = yield from sample(simulation, context, {}, partial(_progress, question))
        answers = _estimated(question, tally)

    result.wpcr.CopyFrom(described(question, answers))
    result.wpcr.fitted_sites.extend(farms.sources.fitted_sites())
    for at, lead in enumerate(question.lead_hours):
        for source, index, mean, deviation in sites:
            profile = source.sites[index].profile
            result.wpcr.speeds.add(
                lead_hours=lead, profile=profile, mean_speed=mean[at], speed_deviation=deviation[at]
            )
    if question.backtest:
        result.wpcr.backtest.extend((yield from report(run_backtest(question, *sites[0][:2]))))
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


def _by_regression(question: Question) -> Working[list[Answer]]:
    model = question.regression
    assert model
    capacities_mw = [
        capacities_by_profile(model, compress(question.farms, group.has_farm)) for group in question.groups
    ]
    forecaster = Forecaster(model, question.system.horizon, years=1)
    found = yield from forecaster.distributions(question.steps, list(map(shares_of, capacities_mw)))
    answers = []
    for group, outputs, own_mw, given in zip(
        question.groups, found, capacities_mw, given_fractions(question), strict=True
    ):
        given = given * group.nameplate_mw / max(own_mw.sum(), 1e-12)
        chances = np.reshape([outputs.chance_below(each) for each in given.T], given.T.shape)
        answers.append(
            Answer(_exact(own_mw.sum() * outputs.quantiles(levels_of(question))), _exact(chances.T))
        )
    return answers


def _at_one_site(
    question: Question, curve: PowerCurve, means: Floats, deviations: Floats, capacity_mw: Floats
) -> Working[list[Answer]]:
    """Capacity is by farm and lead."""
    ceilings_mw = np.array([group.has_farm for group in question.groups]) @ capacity_mw
    nameplates_mw = np.array([[group.nameplate_mw] for group in question.groups])
    given = given_fractions(question) * (nameplates_mw / np.maximum(ceilings_mw, 1e-12))[:, :, np.newaxis]
    levels = levels_of(question)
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


def _progress(question: Question, tally: Tally) -> v1.Progress:
    so_far = described(question, _estimated(question, tally))
    return v1.Progress(commitments=so_far.commitments, commitment_risks=so_far.commitment_risks)


def _estimated(question: Question, tally: Tally) -> list[Answer]:
    # Output must fall strictly below a commitment to miss it, hence the next sample up.
    levels = (np.floor(levels_of(question) * tally.samples) + 1) / tally.samples
    histograms = np.split(tally.sums["histogram"].bins, len(question.groups))
    shortfalls = np.split(tally.sums["shortfalls"], len(question.groups))
    return [
        Answer(
            [_quantiles_mw(bins, levels, group.nameplate_mw) for bins in histogram],
            [[estimates.proportion(count, tally.samples) for count in row] for row in counts],
        )
        for group, histogram, counts in zip(question.groups, histograms, shortfalls, strict=True)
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
    site = v1.WindSite(
        profile="wind", speed_unit=v1.SPEED_UNIT_METRES_PER_SECOND, built_in=v1.BUILT_IN_SITE_REGINA
    )
    at_one_site = v1.System(
        buses=[v1.Bus(name="bus")],
        generators=[v1.Generator(name="farm", bus="bus", capacity_mw=1, profile="wind")],
        renewable_models=[v1.RenewableModel(name="wind", arma=v1.ArmaWind(sites=[site]))],
    )
    return [
        v1.Study(
            system=system,
            settings=v1.RunSettings(max_samples=1),
            wpcr=v1.WpcrStudy(risks=[0.5], always_sample=always),
        )
        for system in (at_one_site, farms_with_a_long_history())
        for always in (False, True)
    ]
