"""Finds the cuts that are worth a survey: the whole system, single buses, and groups behind weak ties."""

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.importance.exposure import Exposure
from gridrisk.importance.survey import Survey
from gridrisk.montecarlo.proposal import SPREAD
from gridrisk.work import Working

_MOST_BUSES = 300  # that are tried alone, or among which groups are searched for
_SEARCHED_DAYS = 40  # each has one condition, in which groups are searched for
_RISKS_SEARCHED = 3000  # the largest, from which those days are picked
_FIRST_BUSES = 4  # a search starts from each of the weakest, and from the whole system
_CUTS_FROM_EACH = 4  # condition: the weakest that its searches pass, besides those where they end
_LEAST_VARIANCE = 1e-6  # for a bus at which nothing fails


def survey_cuts(survey: Survey) -> Working[None]:
    exposure = survey.exposure
    yield from _add(survey, _first_cuts(exposure))
    if 2 < exposure.buses < _MOST_BUSES:
        yield from _add(survey, _weakest_cuts(exposure, _searched_conditions(survey)))


def _add(survey: Survey, cuts: Flags) -> Working[None]:
    distinct = {each.tobytes(): each for each in cuts.astype(np.float64)}
    made = list(map(survey.exposure.cut, distinct.values()))
    # Both are kept, as outages and varying ratings can make either the tighter.
    yield from survey.add(survey.new_among([*made, *map(survey.exposure.behind_interfaces, made)]))


def _inward_mw(exposure: Exposure) -> Floats:
    """By (towards from_bus, towards to_bus) and branch. An interface's branches share its limit."""
    grid = exposure.setting.model.grid
    inward_mw, interfaces_mw = np.hsplit(exposure.mean_limits_mw.copy(), [len(grid.ends)])
    for signs, limits_mw in zip(grid.signs, interfaces_mw.T, strict=True):
        branches = np.flatnonzero(signs)
        for direction, limit_mw in zip((-1, 1), limits_mw.clip(0), strict=True):
            at = (direction * signs[branches] > 0).astype(np.int64), branches
            if (total_mw := inward_mw[at].sum()) > limit_mw:
                inward_mw[at] *= limit_mw / total_mw
    return inward_mw


def _first_cuts(exposure: Exposure) -> Flags:
    """The whole system and each bus, or in a large network the buses that the loss of a branch hurts most."""
    buses = exposure.buses
    ends = exposure.setting.model.grid.ends.T.ravel()
    inward_mw = _inward_mw(exposure).ravel()
    ties_mw = np.bincount(ends, inward_mw, buses)
    largest_mw = np.zeros(buses)
    np.maximum.at(largest_mw, ends, inward_mw)
    own_mw = exposure.values.min(axis=0) @ exposure.supply_mw - exposure.highest @ exposure.load_mw
    weakest = np.argsort(own_mw + ties_mw - largest_mw, kind="stable")[:_MOST_BUSES]
    return np.vstack([np.ones(buses, np.bool_), weakest[:, np.newaxis] == np.arange(buses)])


def _searched_conditions(survey: Survey) -> Ints:
    """The riskiest so far, a day apart, and then the whole system's tightest."""
    exposure, chances = survey.exposure, survey.risks["chance"]
    top = np.flatnonzero(chances >= np.sort(chances)[-_RISKS_SEARCHED:].min(initial=np.inf))
    risks = survey.risks.take(top[np.argsort(-chances[top], kind="stable")])
    conditions = (risks["scenario"] * exposure.steps + risks["step"])[risks["scenario"] != SPREAD]
    _, firsts = np.unique(conditions * exposure.setting.model.step_hours // 24, return_index=True)
    riskiest = conditions[np.sort(firsts)[: _SEARCHED_DAYS * 3 // 4]].tolist()
    return np.array(list(dict.fromkeys([*riskiest, *survey.tightest]))[:_SEARCHED_DAYS])


def _weakest_cuts(exposure: Exposure, conditions: Ints) -> Flags:
    """Some sets of buses for each condition, found by adding or dropping one bus at a time.

    A set is the weaker the lower its score, which is the standard deviations of outage that it can bear:

        score = (sum of its buses' margins alone - the ties among them, both ways) / sqrt(sum of variances)
    """
    ties_mw, alone_mw, variances = _buses_alone(exposure, conditions)
    singles = np.eye(exposure.buses, dtype=np.bool_)
    starts = np.argsort(alone_mw / np.sqrt(variances), axis=1, kind="stable")[:, :_FIRST_BUSES]
    # By condition, search and bus.
    cuts = np.concatenate([singles[starts], np.ones((conditions.size, 1, exposure.buses), np.bool_)], axis=1)
    alone_mw = alone_mw[:, np.newaxis]
    variances = variances[:, np.newaxis]
    seen = []
    scores = []
    for _ in range(exposure.buses):
        inner_mw = cuts @ (ties_mw + ties_mw.T)
        margin_mw = (cuts * (alone_mw - inner_mw / 2)).sum(axis=2, keepdims=True)
        variance = (cuts * variances).sum(axis=2, keepdims=True)
        seen.append(cuts)
        scores.append((margin_mw / np.sqrt(variance))[:, :, 0])
        # The score with each bus flipped: added if it is outside, and dropped unless it is the only one.
        signs = 1 - 2 * cuts
        deviations_mw = np.sqrt(np.maximum(variance + signs * variances, _LEAST_VARIANCE))
        flipped = (margin_mw + signs * (alone_mw - inner_mw)) / deviations_mw
        flipped[cuts & (cuts.sum(axis=2, keepdims=True) == 1)] = np.inf
        if not (is_weaker := flipped.min(axis=2) < scores[-1] - 1e-9).any():
            break
        cuts = cuts ^ (singles[flipped.argmin(axis=2)] & is_weaker[:, :, np.newaxis])
    chosen = []
    for visited, score in zip(np.concatenate(seen, axis=1), np.concatenate(scores, axis=1), strict=True):
        _, firsts = np.unique(score.round(9), return_index=True)
        chosen += [visited[firsts[:_CUTS_FROM_EACH]], visited[-cuts.shape[1] :]]
    return np.concatenate(chosen)


def _buses_alone(exposure: Exposure, conditions: Ints) -> tuple[Floats, Floats, Floats]:
    """The limits from each bus into each other. Then by condition and bus: its margin with the mean outages
    and all its imports, and the variance of its outages."""
    start, end = exposure.setting.model.grid.ends.T
    ties_mw = np.zeros((exposure.buses, exposure.buses))
    backward_mw, forward_mw = _inward_mw(exposure)
    np.add.at(ties_mw, (end, start), backward_mw)
    np.add.at(ties_mw, (start, end), forward_mw)
    weights = 1.0 * (exposure.members.bus == np.arange(exposure.buses)[:, np.newaxis])
    means_mw, variances, _ = (each.T for each in exposure.outage_moments(weights, conditions))
    net_mw = exposure.factors(conditions) @ (exposure.supply_mw - exposure.load_mw)
    alone_mw = net_mw - means_mw + ties_mw.sum(axis=0)
    for store in exposure.stores:
        # Through an evening's peak of some four hours.
        alone_mw[:, store.bus] += min(store.power_mw, store.energy_mwh / 4 + store.inflow_mw)
    return ties_mw, alone_mw, variances.clip(_LEAST_VARIANCE)
