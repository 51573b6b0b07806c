"""From a survey of the risk to a proposal: each target's share of the samples, and its scale."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from gridrisk.arrays import Floats, Records
from gridrisk.importance.congestion import survey_congestion
from gridrisk.importance.cuts import survey_cuts
from gridrisk.importance.exposure import Cut, Exposure
from gridrisk.importance.rare import strata
from gridrisk.importance.survey import RISK, Survey
from gridrisk.montecarlo.proposal import (
    MOST_FORCED,
    PLAIN,
    PLAIN_SHARE,
    TARGET,
    Mixture,
    Proposal,
    sum_log_means,
)
from gridrisk.work import Working

_COVERED = 0.9995  # of the shares; the true distribution gets the rest
_MOST_TARGETS = 200_000
_MOST_WORK = 2e7  # targets times the members whose rates vary
# This part goes by the square root of each source's risk, in case a small one is underestimated.
_EVENED_SHARE = 0.15
# Of all samples: those for rare events beside a survey's targets, and where they are all that is aimed at.
STRATA_SHARE, _STRATA_ALONE_SHARE = 0.05, 0.2
# Tilts are rounded to steps of this ratio, so that targets can share the work of their scales.
_TILT_RATIO = 1.05
_MOST_EXPONENT = 40.0
_MOST_SHARED_VALUES = 2_000_000


def surveyed(survey: Survey) -> Working[int]:
    """Fills it in. Gives the number of states that it solved."""
    yield from survey_cuts(survey)
    return 0 if survey.exposure.setting.is_zonal else (yield from survey_congestion(survey))


def propose(exposure: Exposure, *, is_chronological: bool) -> Working[Mixture]:
    """For the loss hours and the unserved energy of the whole horizon."""
    survey = Survey(exposure)
    trials = yield from surveyed(survey)
    risks = without_overlap(survey)
    shares = evened(survey, risks, part_of(risks["chance"]) + part_of(risks["chance"] * risks["size_mw"]))
    yield 0.0
    mixture, _ = mix(exposure, survey.cuts, risks, shares, STRATA_SHARE * is_chronological)
    return replace(mixture, trials=trials)


def stratify(exposure: Exposure) -> Mixture:
    """It only makes rare events common. So it suits any load, and gives variants the same years."""
    return mix(exposure, [], np.zeros(0, RISK), np.zeros(0), _STRATA_ALONE_SHARE)[0]


def part_of(values: np.ndarray) -> Floats:
    return np.asarray(values / (values.sum() or 1.0))


def without_overlap(survey: Survey) -> Records:
    """Cuts that share most of their units count the same losses, so in each condition they share them out."""
    risks, members = survey.risks.copy(), survey.exposure.members
    if len(survey.cuts) < 2:
        return risks
    spreads = np.array([each.weights for each in survey.cuts]) * members["mw"] * np.sqrt(members["units"])
    shared = spreads @ spreads.T + 1e-9 * np.eye(len(spreads))
    numbers = {each.forced: at for at, each in enumerate(survey.cuts)}
    forced = np.array([numbers[each.forced] for each in survey.cuts])
    overlap = shared**2 / np.outer(shared.diagonal(), shared.diagonal()) * np.equal.outer(forced, forced)
    _, place = np.unique(risks["scenario"] * survey.exposure.steps + risks["step"], return_inverse=True)
    chances = sparse.csr_array(
        (risks["chance"], (place, risks["cut"])), shape=(place.max() + 1, len(spreads))
    )
    size = _MOST_SHARED_VALUES // len(spreads)
    for first in range(0, chances.shape[0], size):
        at = np.flatnonzero((first <= place) & (place < first + size))
        together = (chances[first : first + size] @ overlap)[place[at] - first, risks["cut"][at]]
        risks["chance"][at] *= risks["chance"][at] / np.maximum(together, 1e-300)
    return risks


def evened(survey: Survey, risks: Records, values: Floats) -> Floats:
    """Shares that sum to 1. A source is a cut in a weather year, short of power or else of energy."""
    years, values = survey.exposure.weather_years, part_of(values)
    sources = (risks["cut"] * years + risks["scenario"] % years) * 2 + (risks["window"] > 1)
    totals = np.bincount(sources, values)[sources]
    return (1 - _EVENED_SHARE) * values + _EVENED_SHARE * part_of(values / np.sqrt(totals + 1e-300))


def mix(
    exposure: Exposure,
    cuts: Sequence[Cut],
    risks: Records,
    shares: Floats,
    strata_share: float,
    most_targets: int = _MOST_TARGETS,
) -> tuple[Mixture, list[Cut]]:
    """Also the cuts that it keeps.

    The shares are by risk, and sum to 1. The true distribution takes those of the targets left out.
    """
    varying = np.count_nonzero((exposure.members["rate_series"] >= 0) & (exposure.members["mw"] > 0))
    most_targets = int(min(most_targets, _MOST_WORK / (1 + varying)))
    order = np.argsort(-shares, kind="stable")[:most_targets]
    kept = order[(shares[order].cumsum() - shares[order] < _COVERED) & (shares[order] > 0)]
    forced, rare, rare_shares = strata(exposure, strata_share, most_targets)
    rare["cut"] += len(cuts)
    cuts = [*cuts, *(exposure.cut(np.zeros(exposure.buses), forced=each) for each in forced)]
    risks = np.append(risks.take(kept), rare) if rare.size else risks.take(kept)
    shares = np.append(shares[kept] * (1 - PLAIN_SHARE - rare_shares.sum()), rare_shares)
    if not risks.size:
        return PLAIN, []

    # An outage that must last through a window is likeliest to, if it is put in the middle.
    steps = risks["step"] - risks["window"] // 2
    for at in (
        np.flatnonzero([bool(each.forced) for each in cuts]).tolist() if risks["window"].max() > 1 else ()
    ):
        own = np.flatnonzero(risks["cut"] == at)
        rows = risks["scenario"][own] % exposure.weather_years * exposure.steps + steps[own]
        can_be_out = np.all([exposure.chance_out(each)[rows] > 0 for each in cuts[at].forced], axis=0)
        steps[own] = np.where(can_be_out, steps[own], risks["step"][own])
    order = np.argsort(risks["scenario"] * exposure.steps + steps, kind="stable")
    targets, shares = np.zeros(order.size, TARGET), shares[order]
    targets["scenario"], targets["step"], targets["tilt"] = (
        risks["scenario"][order],
        steps[order],
        risks["tilt"][order],
    )
    targets["weather"] = targets["scenario"] % exposure.weather_years
    used = np.flatnonzero(np.bincount(risks["cut"]))
    targets["cut"] = np.searchsorted(used, risks["cut"][order])
    targets["cumulative"] = part_of(shares).cumsum()
    targets["odds"] = shares / exposure.probabilities[targets["scenario"]]
    cuts = [cuts[each] for each in used.tolist()]
    return Mixture(_as_proposal(exposure, cuts, targets, shares), exposure.origins), cuts


def _as_proposal(exposure: Exposure, cuts: Sequence[Cut], targets: Records, shares: Floats) -> Proposal:
    members, weights = exposure.members.copy(), np.array([each.weights for each in cuts])
    # Members with the same weights in every cut have the same sum, and others almost never do.
    sums = np.random.default_rng(0).random(len(cuts)) @ weights
    _, firsts, members["group"] = np.unique(sums.round(9), return_index=True, return_inverse=True)
    weights = np.ascontiguousarray(weights[:, firsts])
    # Each is tilted by its size in the risky steps in which it is in service.
    some = targets[np.searchsorted(part_of(shares).cumsum(), np.linspace(0, 1, 1000, endpoint=False))]
    factors = exposure.factors(some["scenario"] * exposure.steps + some["step"])
    members["mw"] *= ((factors**2).sum(axis=0) / factors.sum(axis=0).clip(1e-9))[exposure.places["series"]]

    largest_mw = np.zeros(firsts.size)
    np.maximum.at(largest_mw, members["group"], members["mw"])
    steepest = _MOST_EXPONENT / (weights * largest_mw).max(axis=1, initial=1e-9)
    tilts = np.minimum(targets["tilt"], steepest[targets["cut"]])
    levels = np.rint(np.log(tilts.clip(1e-12)) / np.log(_TILT_RATIO))
    targets["tilt"] = _TILT_RATIO**levels * (tilts > 1e-12)
    forced = np.array([[*each.forced, *[-1] * (MOST_FORCED - len(each.forced))] for each in cuts], np.int64)
    proposal = Proposal(
        targets,
        weights,
        forced,
        members,
        exposure.states,
        exposure.rates,
        exposure.weather_years,
        1 - float(shares.sum()),
    )

    is_steady, logs = members["rate_series"] < 0, np.empty(targets.size)
    _, firsts, place = np.unique(levels * len(cuts) + targets["cut"], return_index=True, return_inverse=True)
    sum_log_means(proposal, targets[firsts], np.flatnonzero(is_steady), logs)
    targets["log_scale"] = -logs[place]
    sum_log_means(proposal, targets, np.flatnonzero(~is_steady), logs)
    targets["log_scale"] -= logs
    rows = targets["weather"] * exposure.steps + targets["step"]
    for member in np.unique(forced[forced >= 0]).tolist():
        at = np.flatnonzero((forced == member).any(axis=1)[targets["cut"]])
        targets["log_scale"][at] -= np.log(exposure.chance_out(member)[rows[at]])
    return proposal
