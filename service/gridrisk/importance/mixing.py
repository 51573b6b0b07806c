"""From a survey of the risk to a proposal: each mode's share of the samples, and its scale."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.importance.congestion import survey_congestion
from gridrisk.importance.cuts import survey_cuts
from gridrisk.importance.exposure import Cut, Exposure
from gridrisk.importance.rare import strata
from gridrisk.importance.survey import RISK, Survey
from gridrisk.model.series_table import NO_SERIES, SeriesTable
from gridrisk.montecarlo.proposal import (
    MEMBER,
    MODE,
    MOST_FORCED,
    PLAIN,
    PLAIN_SHARE,
    SPREAD,
    Mixture,
    Proposal,
    sum_log_means,
)
from gridrisk.work import Working

# The largest risks get modes, until one of these three limits is met. The plain share takes the rest.
_COVERED = 0.9995  # of the shares
_MOST_MODES = 500_000
_MOST_WORK = 5e7  # the members in the modes' cuts whose rates or sizes vary, summed
# With more of the risk than this left without a mode, a run could converge without it.
_MOST_LEFT_OUT = 0.01

_LEAST_WITH_LOSS = 1e-3  # limits what a mode gains by having few losses
# This part goes by the square root of each source's risk, in case a small one is underestimated.
_EVENED_SHARE = 0.15
_STRATA_SHARE = 0.05  # of all samples, for rare events beside a survey's modes
_STRATA_ALONE_SHARE = 0.2  # where they are the only modes

_TILT_RATIO = 1.05  # tilts are rounded to steps of this, so that modes can share the work of their scales
_LEAST_TILT = 1e-9  # per MW; any less is rounded to none
_MOST_EXPONENT = 200.0  # tilt x MW for one unit, so that its exponential stays finite
_MOST_VALUES_AT_ONCE = 2_000_000


def surveyed(survey: Survey) -> Working[int]:
    """Add every cut that can be found to a survey. Gives the number of network states solved for that."""
    yield from survey_cuts(survey)
    return 0 if survey.exposure.setting.is_zonal else (yield from survey_congestion(survey))


def propose(exposure: Exposure, *, is_chronological: bool) -> Working[Mixture]:
    """A proposal for the whole horizon, or PLAIN if too much of the risk would have no mode.

    A risk's share of the samples goes by its part in the loss hours plus its part in the unserved energy.
    """
    survey = Survey(exposure)
    trials = yield from surveyed(survey)
    risks = without_overlap(survey)
    values = part_of(risks["chance"]) + part_of(risks["chance"] * risks["size_mw"])
    # A stratum's best share goes by its deviation, which grows as 1 / sqrt(its samples' share with a loss).
    # A good tilt makes that share about a half.
    values /= np.sqrt((2 * risks["with_loss"]).clip(_LEAST_WITH_LOSS, 1))
    yield 0.0
    shares = evened(survey, risks, values)
    strata_share = _STRATA_SHARE * is_chronological
    mixture, _ = mix(exposure, survey.cuts, risks, shares, strata_share)
    # A risk without a mode leaves its share to plain sampling. Shares stand for risk, so the two add up.
    left_out = mixture.proposal.plain_share - PLAIN_SHARE + survey.left_out / (risks["chance"].sum() or 1.0)
    return replace(PLAIN if risks.size and left_out > _MOST_LEFT_OUT else mixture, trials=trials)


def stratify(exposure: Exposure) -> Mixture:
    """It only makes rare events common. So it suits any load, and gives variants the same years."""
    return mix(exposure, [], np.zeros(0, RISK), np.zeros(0), _STRATA_ALONE_SHARE)[0]


def part_of(values: np.ndarray) -> Floats:
    """Each one's part in their sum."""
    return np.asarray(values / (values.sum() or 1.0))


def without_overlap(survey: Survey) -> Records:
    """Its risks. Cuts that share most of their units count the same losses, so in each condition they share
    them out. With r the correlation of two cuts' outages, or 0 if they force different members:

        chance[i] *= chance[i] / sum over cuts j of r[i, j]^2 chance[j]
    """
    risks = survey.risks
    members = survey.exposure.members
    numbers = {each.forced: at for at, each in enumerate(survey.cuts)}
    forced = np.array([numbers[each.forced] for each in survey.cuts], np.int64)
    has_rival = np.bincount(forced)[forced] > 1
    shared_at = np.flatnonzero(has_rival[risks["cut"]] & (risks["scenario"] != SPREAD))
    if not shared_at.size:
        return risks
    sizes_mw = np.array([each.weights for each in survey.cuts]) * members.mw * np.sqrt(members.units)
    covariances = sizes_mw @ sizes_mw.T + 1e-9 * np.eye(forced.size)
    variances = covariances.diagonal()
    overlap = covariances**2 / np.outer(variances, variances) * np.equal.outer(forced, forced)
    own = risks.take(shared_at)
    risks = risks.copy()
    _, place = np.unique(own["scenario"] * survey.exposure.steps + own["step"], return_inverse=True)
    chances = sparse.csr_array((own["chance"], (place, own["cut"])), shape=(place.max() + 1, forced.size))
    size = _MOST_VALUES_AT_ONCE // forced.size
    for first in range(0, chances.shape[0], size):
        at = np.flatnonzero((first <= place) & (place < first + size))
        together = (chances[first : first + size] @ overlap)[place[at] - first, own["cut"][at]]
        risks["chance"][shared_at[at]] *= own["chance"][at] / np.maximum(together, 1e-300)
    return risks


def evened(survey: Survey, risks: Records, values: Floats) -> Floats:
    """Shares that sum to 1. A source is a cut in a weather year, short of power or else of energy."""
    years = survey.exposure.weather_years
    values = part_of(values)
    sources = (risks["cut"] * years + risks["scenario"] % years) * 2 + (risks["window"] > 1)
    totals = np.bincount(sources, values)[sources]
    return (1 - _EVENED_SHARE) * values + _EVENED_SHARE * part_of(values / np.sqrt(totals + 1e-300))


def mix(
    exposure: Exposure,
    cuts: Sequence[Cut],
    risks: Records,
    shares: Floats,
    strata_share: float,
    most_modes: int = _MOST_MODES,
) -> tuple[Mixture, list[Cut]]:
    """A mode for each of the largest risks and each rare event; and the cuts that those modes use.

    The shares are by risk, and sum to 1. `strata_share` is the most that the rare events get together.
    """
    members, series = _member_records(exposure)
    is_varying = (members["rate_series"] >= 0) | (members["size_series"] >= 0)
    varying = np.array([np.count_nonzero(each.weights[is_varying]) for each in cuts], np.int64)
    most_modes = int(min(most_modes, _MOST_WORK / (1 + varying[risks["cut"]] @ shares)))
    kept = _largest(shares, most_modes)
    forced, rare, rare_shares = strata(exposure, strata_share)
    rare["cut"] += len(cuts)
    cuts = [*cuts, *(exposure.cut(np.zeros(exposure.buses), forced=each) for each in forced)]
    risks = np.append(risks.take(kept), rare) if rare.size else risks.take(kept)
    shares = np.append(shares[kept] * (1 - PLAIN_SHARE - rare_shares.sum()), rare_shares)
    if not risks.size:
        return PLAIN, []

    used = np.flatnonzero(np.bincount(risks["cut"]))
    modes, shares = _as_modes(exposure, cuts, risks, shares)
    modes["cut"] = np.searchsorted(used, modes["cut"])
    cuts = [cuts[each] for each in used.tolist()]
    proposal = Proposal(
        modes=modes,
        weights=_group_members(members, cuts),
        forced=np.array([[*each.forced, *[-1] * (MOST_FORCED - len(each.forced))] for each in cuts]),
        members=members,
        states=exposure.members.states,
        series=series,
        scales=np.ascontiguousarray(exposure.scales),
        weather=np.cumsum(exposure.setting.system.weather.probabilities),
        steps=exposure.steps,
    )
    _set_log_scales(exposure, proposal, _round_tilts(exposure, proposal))
    return Mixture(_with_odds(exposure, cuts, proposal, shares), exposure.members.origins), cuts


def _member_records(exposure: Exposure) -> tuple[Records, Floats]:
    """The members as kernels take them, and a SeriesTable of what multiplies their rates and sizes."""
    members = exposure.members
    table = SeriesTable(exposure.steps)
    records = np.zeros(members.units.size, MEMBER)
    records["units"] = members.units
    records["first_state"] = members.first_state
    records["end_state"] = members.first_state + members.state_counts
    records["rate_series"] = [table.add_profile(each.rate_profile) for each in members.outages]
    records["mw"] = members.mw
    records["size_series"] = NO_SERIES
    records["scale"] = members.series
    for number in np.unique(members.series[members.mw > 0]).tolist():
        sizes = exposure.values[:, number].reshape(-1, exposure.steps)
        at = members.series == number
        if np.ptp(sizes) or np.ptp(exposure.scales[:, number]):
            records["size_series"][at] = table.add(sizes[:1] if (sizes == sizes[0]).all() else sizes)
        else:
            records["mw"][at] *= sizes[0, 0] * exposure.scales[0, number]
    return records, table.values()


def _largest(shares: Floats, most: int) -> Ints:
    """The places of the largest, until they make up nearly all. Equal ones are taken in order."""
    descending = np.sort(shares[shares > 0])[::-1]
    count = min(most, descending.size, int(np.searchsorted(descending.cumsum(), _COVERED)) + 1)
    is_kept = shares > (descending[count - 1] if count else np.inf)
    if count:
        is_kept[np.flatnonzero(shares == descending[count - 1])[: count - np.count_nonzero(is_kept)]] = True
    return np.flatnonzero(is_kept)


def _as_modes(
    exposure: Exposure, cuts: Sequence[Cut], risks: Records, shares: Floats
) -> tuple[Records, Floats]:
    """In the order of their conditions, with their shares in that order."""
    # An outage is likeliest to last through a window if it is put in the middle, where it can be.
    steps = risks["step"] - risks["window"] // 2
    moved = np.flatnonzero(risks["window"] > 1)
    for number in np.unique(risks["cut"][moved]).tolist():
        for member in cuts[number].forced:
            at = moved[risks["cut"][moved] == number]
            rows = risks["scenario"][at] % exposure.weather_years * exposure.steps + steps[at]
            steps[at] = np.where(exposure.members.chances_out(member, rows) > 0, steps[at], risks["step"][at])
    order = np.argsort(risks["scenario"] * exposure.steps + steps, kind="stable")
    modes = np.zeros(order.size, MODE)
    for name in ("scenario", "cut", "tilt"):
        modes[name] = risks[name][order]
    modes["step"] = steps[order]
    modes["combination"], modes["weather"] = np.divmod(modes["scenario"].clip(0), exposure.weather_years)
    modes["cumulative"] = part_of(shares[order]).cumsum()
    return modes, shares[order]


def _group_members(members: Records, cuts: Sequence[Cut]) -> Floats:
    """Set each member's group, and give the weights by cut and group."""
    weights = np.array([each.weights for each in cuts])
    # Members with the same weights in every cut have the same sum, and others almost never do.
    sums = np.random.default_rng(0).random(len(cuts)) @ weights
    _, firsts, members["group"] = np.unique(sums.round(9), return_index=True, return_inverse=True)
    return np.ascontiguousarray(weights[:, firsts])


def _round_tilts(exposure: Exposure, proposal: Proposal) -> Ints:
    """Cap and round the modes' tilts. Gives each mode's kind: a number for its cut and tilt."""
    modes = proposal.modes
    sizes_mw = exposure.members.mw * exposure.highest[exposure.members.series]
    largest_mw = np.zeros(proposal.weights.shape[1])
    np.maximum.at(largest_mw, proposal.members["group"], sizes_mw)
    most_tilts = _MOST_EXPONENT / (proposal.weights * largest_mw).max(axis=1, initial=1e-9)
    tilts = np.minimum(modes["tilt"], most_tilts[modes["cut"]])
    levels = np.rint(np.log(tilts.clip(_LEAST_TILT) / _LEAST_TILT) / np.log(_TILT_RATIO)).astype(np.int64)
    rounded = np.append(0.0, _LEAST_TILT * _TILT_RATIO ** np.arange(1, levels.max() + 1))
    modes["tilt"] = rounded[levels]
    return np.asarray(modes["cut"] * rounded.size + levels)


def _set_log_scales(exposure: Exposure, proposal: Proposal, kinds: Ints) -> None:
    """log_scale = -log E[exp(tilt L)] - log P(the forced members are out)

    Modes of one kind have the same part from members that do not vary, so it is found for one example.
    """
    modes, members = proposal.modes, proposal.members
    is_steady = (members["rate_series"] < 0) & (members["size_series"] < 0)
    example = np.full(kinds.max() + 1, -1)
    example[kinds] = np.arange(kinds.size)
    by_example = np.empty(np.count_nonzero(example >= 0))
    logs = np.empty(modes.size)
    sum_log_means(proposal, modes.take(example[example >= 0]), np.flatnonzero(is_steady), by_example)
    sum_log_means(proposal, modes, np.flatnonzero(~is_steady), logs)
    logs += by_example[(example >= 0).cumsum()[kinds] - 1]
    rows = modes["weather"] * exposure.steps + modes["step"]
    cuts = modes["cut"].copy()
    for number in np.flatnonzero(proposal.forced[:, 0] >= 0).tolist():
        at = np.flatnonzero(cuts == number)
        forced = proposal.forced[number]
        for member in forced[forced >= 0].tolist():
            chances = exposure.members.chances_out(member, rows[at])
            highest = exposure.members.most_chances[member]
            logs[at] += np.log(np.where(modes["scenario"][at] == SPREAD, highest, chances))
    modes["log_scale"] = -logs


def _with_odds(exposure: Exposure, cuts: Sequence[Cut], proposal: Proposal, shares: Floats) -> Proposal:
    """With each mode's odds (see MODE), from its share of all samples. The spread ones come first."""
    modes = proposal.modes
    weather = exposure.setting.system.weather.probabilities
    plain_share = 1 - float(shares.sum())
    spread = np.searchsorted(modes["scenario"], 0)
    modes["odds"][spread:] = shares[spread:] / exposure.scenario_chances[modes["scenario"][spread:]]
    by_year = plain_share * weather + np.bincount(modes["weather"][spread:], shares[spread:], weather.size)
    for mode, share in zip(modes[:spread], shares, strict=False):
        chances = weather * exposure.members.yearly_chances(cuts[mode["cut"]].forced)
        mode["odds"] = share / chances.sum()
        by_year += share * part_of(chances)
    return proposal._replace(plain_share=plain_share, weather_shares=by_year)
