"""Runs a commitment risk study, by its closed form or by sampling."""

from functools import partial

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
from gridrisk.studies.common import memory
from gridrisk.studies.common.job import Context, Job, Places, Reporting, Sampling, completed, report, sample
from gridrisk.studies.wpcr.backtest import run_backtest
from gridrisk.studies.wpcr.request import Question, read_question
from gridrisk.work import Working

_MOST_MISFIT = 0.25  # of the expected rate of shortfalls
_DEFAULT_SAMPLES = 100_000

Answers = list[list[v1.Estimate]]  # by lead, then by risk or given commitment


def prepare(places: Places, system: System) -> Job:
    question = read_question(places, system)
    if question.has_closed_form:
        return Job(partial(_run, question), None)
    needs = memory.FOR_FARMS + memory.Memory(0, 100_000 * question.lead_hours.size)  # a sketch for each lead
    return Job(partial(_run, question), Sampling(_DEFAULT_SAMPLES), memory=needs)


def _run(question: Question, context: Context) -> Reporting[v1.StudyResult]:
    farms = yield from report(build_farms(question.system, question.farms, context.seed), v1.STAGE_PREPARING)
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
        ceilings_mw = farms.turbines.capacity_mw.sum(axis=0)[question.steps]
        answer = yield from report(
            _closed_form(question, source.sites[index].curve, mean, deviation, ceilings_mw)
        )
        result = completed()
    else:
        simulation = Outputs(farms, question.steps, question.given_fractions.copy(), question.nameplate_mw)
        tally, result = yield from sample(simulation, context, {}, partial(_estimated, question))
        answer = _estimated(question, tally)

    result.wpcr.CopyFrom(
        v1.WpcrResult(
            commitments=answer.commitments,
            commitment_risks=answer.commitment_risks,
            nameplate_mw=question.nameplate_mw,
            present_power_mw=question.present_power_mw,
            method=question.method,
            fitted_sites=farms.sources.fitted_sites(),
        )
    )
    for at, lead in enumerate(question.lead_hours):
        for source, index, mean, deviation in sites:
            profile = source.sites[index].profile
            result.wpcr.speeds.add(
                lead_hours=lead, profile=profile, mean_speed=mean[at], speed_deviation=deviation[at]
            )
    if question.backtest:
        result.wpcr.backtest.extend((yield from report(run_backtest(question, *sites[0][:2]))))
        _warn_if_backtest_fails(result)
    return result


def _warn_if_backtest_fails(result: v1.StudyResult) -> None:
    """The first score is that of the commitment with which the answer opens."""
    for score in result.wpcr.backtest[:1]:
        rate, expected = score.shortfall_rate, score.expected_shortfall_rate
        if rate.ci95_low > (1 + _MOST_MISFIT) * expected:
            clause = f"in the backtest such promises fell short {100 * rate.value:.3g}% of the time"
            text = f"{clause}, where the model expects {100 * expected:.3g}%; it does not fit this history."
            result.warnings.add(field="study.wpcr.backtest", description=text, caveat=doubtful(clause))


def _closed_form(
    question: Question, curve: PowerCurve, means: Floats, deviations: Floats, ceilings_mw: Floats
) -> Working[v1.Progress]:
    commitments, chances = [], []
    for at, ceiling_mw in enumerate(ceilings_mw):
        yield at / ceilings_mw.size
        speed = (curve, means[at], deviations[at])
        levels = question.given_fractions * question.nameplate_mw / max(ceiling_mw, 1e-12)
        commitments.append(
            [estimates.exact(ceiling_mw * each) for each in curves.largest_commitment(*speed, question.risks)]
        )
        chances.append([estimates.exact(each) for each in curves.shortfall_probability(*speed, levels)])
    return _listed(question, commitments, chances)


def _listed(question: Question, committed_mw: Answers, chances: Answers) -> v1.Progress:
    answer = v1.Progress()
    shares = [None] * question.fixed_fractions.size + question.present_power_shares.tolist()
    shares = shares[: question.given_fractions.size]
    for lead, commitments, risks in zip(question.lead_hours, committed_mw, chances, strict=True):
        for risk, power in zip(question.risks, commitments, strict=True):
            fraction = power.value / question.nameplate_mw
            answer.commitments.add(
                lead_hours=lead, risk=risk, committed_fraction=fraction, committed_mw=power
            )
        for fraction, share, chance in zip(question.given_fractions, shares, risks, strict=True):
            answer.commitment_risks.add(
                lead_hours=lead,
                committed_fraction=fraction,
                present_power_share=share,
                shortfall_probability=chance,
            )
    return answer


def _estimated(question: Question, tally: Tally) -> v1.Progress:
    commitments = []
    # Output must fall strictly below a commitment to miss it, hence the next sample up.
    levels = (np.floor(question.risks * tally.samples) + 1) / tally.samples
    for counts, lowest, highest in tally.sums["histogram"].bins:
        # A bin's lowest output can be committed at no more risk than its rank says; its mean could not.
        filled = counts > 0
        lows, highs = (
            sketch.quantiles(ends[filled] * question.nameplate_mw, counts[filled], levels)
            for ends in (lowest, highest)
        )
        for low, high in zip(lows, highs, strict=True):
            if high.HasField("ci95_high"):
                low.ci95_high = high.ci95_high
        commitments.append(lows)
    chances = [
        [estimates.proportion(count, tally.samples) for count in row] for row in tally.sums["shortfalls"]
    ]
    return _listed(question, commitments, chances)


def warm_ups() -> list[v1.Study]:
    site = v1.WindSite(
        profile="wind", speed_unit=v1.SPEED_UNIT_METRES_PER_SECOND, built_in=v1.BUILT_IN_SITE_REGINA
    )
    system = v1.System(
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
        for always in (False, True)
    ]
