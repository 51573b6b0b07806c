"""The outlook's proposal: shared out so that every step has an estimate, and in the form that paths take."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.importance.exposure import Cut, Exposure, Forecasts
from gridrisk.importance.mixing import evened, mix, part_of, surveyed, without_overlap
from gridrisk.importance.survey import Survey
from gridrisk.model.outages import OutageModel, OutageState
from gridrisk.model.profiles import Profile
from gridrisk.model.shared_failures import CommonCause
from gridrisk.network.by_bus.setting import Setting
from gridrisk.outlook.fleet import Fleet
from gridrisk.outlook.paths import Tilts
from gridrisk.outlook.proposal import OutlookProposal
from gridrisk.work import Working

_MOST_STEPS = 336  # that get samples of their own, however small their risk
_MOST_MODES = 900
_MOST_CUTS_FOR_RESERVE = 20
_MOST_TILT = 30.0  # tilt x MW for one unit
_FORCED_ODDS = 10.0  # that a forced member is out
# The samples are shared out in proportion to these.
_BY_RISK = 0.25  # by each step's risk
_RISKIEST = 0.35  # to the riskiest steps, on which the run stops
_EVERY_STEP = 0.2  # to all steps alike
_RESERVE = 0.25  # to the rarer shortfalls that set the reserve


def find_proposal(
    fleet: Fleet, setting: Setting, forecasts: Forecasts, risk: float | None
) -> Working[OutlookProposal]:
    exposure = Exposure(setting, setting.system.working_stores, _outages(fleet), forecasts)
    survey = Survey(exposure, by_step=True)
    steps = exposure.steps
    yield from surveyed(survey)
    cuts = survey.cuts
    risks = without_overlap(survey)
    lolp = np.bincount(risks["step"], risks["chance"], steps) * steps
    is_own = np.isin(np.arange(steps), np.linspace(0, steps - 1, _MOST_STEPS).round()) & (lolp > 0)
    by_step = _BY_RISK * part_of(lolp) + _RISKIEST * part_of(part_of(lolp) ** 5)
    by_step += _EVERY_STEP * part_of(1.0 * is_own)
    shares = by_step.sum() * evened(survey, risks, _within_steps(risks, by_step))
    if risk and (is_above := is_own & (lolp > 3 * risk)).any():
        rarer = Survey(exposure, by_step=True, ceiling=risk)
        weights = np.bincount(risks["cut"], shares * is_above[risks["step"]], len(cuts))
        weightiest = np.argsort(-weights, kind="stable")[:_MOST_CUTS_FOR_RESERVE]
        yield from rarer.add([cuts[at] for at in weightiest])
        more = without_overlap(rarer)
        shares = np.append(shares, _within_steps(more, _RESERVE * part_of(1.0 * is_above)))
        more["cut"] += len(cuts)
        cuts = cuts + rarer.cuts
        risks = np.append(risks, more)
    mixture, cuts = mix(exposure, cuts, risks, part_of(shares), 0.0, _MOST_MODES)
    if not cuts:
        return OutlookProposal.plain(fleet.failing.size, len(forecasts.errors[0]), steps)
    return _for_paths(fleet, exposure, forecasts, cuts, mixture.proposal.modes)


def _within_steps(risks: Records, by_step: Floats) -> Floats:
    """Each step's share, split by the chances of a loss and by the expected shortfalls."""
    figures = risks["chance"], risks["chance"] * risks["size_mw"]
    parts = [each / np.bincount(risks["step"], each)[risks["step"]].clip(1e-300) for each in figures]
    return np.asarray(by_step[risks["step"]] * np.mean(parts, axis=0))


def _outages(fleet: Fleet) -> dict[tuple[str, range], OutageModel]:
    """Each cohort's chance of a full outage in each step, with the mean chances of its derated states."""
    models = dict[int, OutageModel]()
    by_cohort = {}
    for cohort, process in zip(fleet.cohorts, fleet.process_of.tolist(), strict=True):
        if process not in models:
            lost, chances = fleet.chains.lost[process], fleet.chains.chances[process]
            hours = cohort.process.outage.states[0].mean_hours if cohort.process.outage else None
            derated = np.flatnonzero((lost > 0) & (lost < 1)).tolist()
            states = [OutageState(lost[at], chances[:, at].mean(), hours) for at in derated]
            rates = Profile.of("", chances[np.newaxis, :, lost == 1].sum(axis=2))
            models[process] = OutageModel((OutageState(1.0, 1.0, hours or math.inf), *states), rates)
        by_cohort[cohort.stream, cohort.units] = models[process]
    return by_cohort


def _for_paths(
    fleet: Fleet, exposure: Exposure, forecasts: Forecasts, cuts: Sequence[Cut], modes: Records
) -> OutlookProposal:
    steps = modes["step"].copy()
    tilts = modes["tilt"]
    failing = fleet.failing
    cohorts = [fleet.cohorts[at] for at in failing.tolist()]
    places = {(each.stream, each.units): place for place, each in enumerate(cohorts)}
    cohort_of = np.array([places.get(origin[:2], -1) for origin in exposure.members.origins], np.int64)
    weights = np.array([each.weights for each in cuts])[modes["cut"]]
    sizes_mw = exposure.members.mw * exposure.factors(steps)[:, exposure.members.series] * weights
    # The last row takes the members that never fail.
    by_cohort = np.zeros((failing.size + 1, steps.size))
    by_cohort[cohort_of] = (sizes_mw * tilts[:, np.newaxis]).T
    multiplied_mw = np.zeros((len(forecasts.profiles), steps.size))
    for number, cut in enumerate(cuts):
        at = np.flatnonzero(modes["cut"] == number)
        multiplied_mw[:, at] = exposure.forecast_mw(cut)[:, steps[at]]
        for cohort, count in Counter(cohort_of[list(cut.forced)].tolist()).items():
            # A path is always tilted, so a forced outage is one that is made likelier than not.
            chances = fleet.chains.chances[fleet.process_of[failing[cohort]], steps[at], 1:].sum(axis=1)
            odds = count / (fleet.counts[failing[cohort]] - count + 1 / _FORCED_ODDS)
            by_cohort[cohort, at] = np.log((odds * (1 - chances) / chances).clip(1))
    by_cohort = by_cohort[:-1].clip(max=_MOST_TILT)

    *_, load_tilts = profile_tilts = -tilts * multiplied_mw
    wind_tilts = profile_tilts[:-1]
    logs = np.einsum("npt,pt->nt", forecasts.errors[:, :, steps] + forecasts.values[:-1, steps], wind_tilts)
    return OutlookProposal(
        shares=np.diff(modes["cumulative"], prepend=0),
        tilts=Tilts(steps, np.searchsorted(steps, np.arange(exposure.steps + 1)), by_cohort),
        load_tilts=load_tilts,
        log_scales=-_log_means(fleet, steps, by_cohort) - load_tilts**2 * forecasts.load_variances[steps] / 2,
        wind_tilts=np.ascontiguousarray(wind_tilts.T),
        wind_log_scales=math.log(len(logs)) - np.logaddexp.reduce(logs, axis=0),
    )


def _log_means(fleet: Fleet, steps: Ints, tilts: Floats) -> Floats:
    """In some steps: log E exp(the sum of tilt x share lost). The tilts are by failing cohort and step."""
    processes = fleet.process_of[fleet.failing]
    gains = np.exp(tilts[:, :, np.newaxis] * fleet.chains.lost[processes, np.newaxis])
    means = (fleet.chains.chances[:, steps][processes] * gains).sum(axis=2)
    return np.asarray(fleet.counts[fleet.failing] @ np.log(means))


def most_risks(fleet: Fleet, load_variances: Floats) -> Working[Floats]:
    """By step: Chernoff's bound on the chance that the whole system is short, with no wind and no stores."""
    sizes_mw = fleet.unit_mw * np.array([not each for each in fleet.profiles])[:, np.newaxis]
    for at, (cause, *_) in enumerate(fleet.cohorts):
        if isinstance(cause, CommonCause):
            names = {f"generator/{name}" for name in cause.generators}
            sizes_mw[at] = (fleet.counts * [each.stream in names for each in fleet.cohorts]) @ sizes_mw
    sizes_mw = sizes_mw[fleet.failing]
    margins_mw = fleet.margin_without_models_mw()
    variances = load_variances * fleet.system.total_load()[0][0] ** 2
    scales_mw = sizes_mw.max(axis=0, initial=1e-9) + np.sqrt(variances)
    logs = np.zeros(margins_mw.size)
    for tilts in np.outer(np.geomspace(0.05, 500, 24), 1 / scales_mw):
        yield 0.0
        own = _log_means(fleet, np.arange(logs.size), tilts * sizes_mw) + tilts**2 * variances / 2
        logs = np.minimum(logs, own - tilts * margins_mw)
    return np.asarray(np.exp(logs.clip(-600)))
