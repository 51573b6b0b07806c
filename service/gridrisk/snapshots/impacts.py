"""The enumeration kernel: each combination of outages over all levels, with its two weights.

Hou et al. (equation 10) sum each state's chance of being out times its increment of impact, an
alternating sum over its subsets. Gathering the terms by subset gives each state's own impact one weight,
so no impacts are stored: the product of its chances, times an alternating sum of the elementary symmetric
polynomials of the other components' chances.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.jit import inlined, kernel, subroutine
from gridrisk.montecarlo.figures import COLUMNS, PEAK_DAYS, UNSERVED_MWH
from gridrisk.network.by_bus import losses, states
from gridrisk.network.by_bus.setting import Model
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import Work
from gridrisk.network.curtailment.evaluate import evaluate_by_call

# A failure mode, not one of a proposal: one way for one of a member's units to be out.
MODE = np.dtype([("member", np.int64), ("lost_fraction", np.float64), ("probability", np.float64)])
HOURS, MOMENT, DAYS = range(3)
_STRAIGHT_MW = 1e-7  # a loss that is this near a line lies on it


class Space(NamedTuple):
    """The levels are the rows of the model's values."""

    modes: Records
    chances: Floats  # by member, of one unit being out in any way
    symmetric: Floats  # polynomials by degree: of all chances, and of the units' alone
    all_in: float  # the probability that nothing is out
    unit_order: int
    branch_order: int
    only_series: int  # if it is not -1, the levels ascend in it
    running: Floats  # by level, with an end: sums before it of hours, hours x that series, and peak days


class Output(NamedTuple):
    figures: Floats  # with impact increments, to the full order
    plain_figures: Floats
    by_order: Floats  # the columns with impact increments, to each order
    plain: Floats  # the columns, then the probability covered
    stages: Ints
    # Scratch for one state.
    outages: Records
    impact: Floats
    stack: Floats  # of loss vectors, and one more
    levels: Ints  # of those
    reduced: Floats  # symmetric polynomials without the state's members; then without one more too


@kernel
def evaluate_states(
    model: Model, space: Space, modes: Ints, out: Output, work: Work, first: int, end: int
) -> None:
    """Each row of modes is a state, in ascending order."""
    for state in range(first, end):
        chance, odds, has_branch = _fill_outages(model, space, modes[state], out.outages)
        if chance == 0:
            continue
        for index in range(out.impact.size):
            out.impact[index] = 0.0
        _sum_levels(model, space, out, work)
        out.plain[COLUMNS] += odds * space.all_in
        if out.impact[0] > 0:
            _add_impact(model, space, out, chance, odds * space.all_in, has_branch)


@inlined
def _fill_outages(model: Model, space: Space, modes: Ints, outages: Records) -> tuple[float, float, bool]:
    """The product of the chances and that of the odds, each times the ways to pick the units."""
    chance = 1.0
    odds = 1.0
    has_branch = False
    same_member = 0
    same_mode = 0
    for index in range(modes.size):
        mode = space.modes[modes[index]]
        same_member = same_member + 1 if index and outages[index - 1]["member"] == mode["member"] else 0
        same_mode = same_mode + 1 if index and modes[index - 1] == modes[index] else 1
        outages[index]["member"] = mode["member"]
        outages[index]["lost_fraction"] = mode["lost_fraction"]
        choices = max(0, model.members[mode["member"]]["units"] - same_member) / same_mode
        chance *= choices * mode["probability"]
        odds *= choices * mode["probability"] / (1 - space.chances[mode["member"]])
        has_branch |= model.members[mode["member"]]["branch"] >= 0
    return chance, odds, has_branch


@subroutine
def _evaluate_level(model: Model, space: Space, out: Output, work: Work, level: int, loss: Floats) -> None:
    """Fill a loss vector, and add it to the impact."""
    states.set_condition(model, work, 0, level)
    states.set_outages(model, work, out.outages)
    shed_mw = evaluate_by_call(model.grid, work, arrays.SPLIT)
    out.stages[work.status[0]["stage"]] += 1
    if shed_mw == 0:
        for index in range(loss.size if space.only_series >= 0 else 0):
            loss[index] = 0.0
        return
    states.describe_loss(model, work, shed_mw, loss)
    _add_levels(model, space, out, loss, level, level + 1)


@inlined
def _add_levels(model: Model, space: Space, out: Output, loss: Floats, first: int, end: int) -> None:
    losses.add_loss(model.layout, loss, space.running[end, HOURS] - space.running[first, HOURS], out.impact)
    out.impact[PEAK_DAYS] += space.running[end, DAYS] - space.running[first, DAYS]


@inlined
def _sum_levels(model: Model, space: Space, out: Output, work: Work) -> None:
    """The state's impact over all levels.

    Along one series, curtailment is convex, and so is the measure of its split. Where it is straight through
    one point between two levels it is straight all the way, so the levels are halved until that holds.
    """
    count = len(model.values)
    stack = out.stack
    levels = out.levels
    if space.only_series < 0 or count < 4:
        for level in range(count):
            _evaluate_level(model, space, out, work, level, stack[0])
        return
    # Slot 0 is the lower end of the stretch in hand, and the top of the stack its upper end.
    levels[0] = 0
    levels[1] = count - 1
    top = 1
    for slot in range(2):
        _evaluate_level(model, space, out, work, levels[slot], stack[slot])
    while top:
        low, high = levels[0], levels[top]
        between = high - low - 1
        if between and (stack[0, losses.SHED_MW] > 0 or stack[top, losses.SHED_MW] > 0):
            middle = levels[top + 1] = (low + high) // 2
            _evaluate_level(model, space, out, work, middle, stack[top + 1])
            if not _is_straight(model, space, stack, levels, top):
                top += 1
                continue
            _add_stretch(model, space, out, top, low + 1, middle)
            _add_stretch(model, space, out, top, middle + 1, high)
            between -= 1
        out.stages[arrays.BY_CONVEXITY] += between
        for index in range(stack.shape[1]):
            stack[0, index] = stack[top, index]
        levels[0] = high
        top -= 1


@inlined
def _is_straight(model: Model, space: Space, stack: Floats, levels: Ints, top: int) -> bool:
    series = model.values[:, space.only_series]
    part = (series[levels[top + 1]] - series[levels[0]]) / (series[levels[top]] - series[levels[0]])
    # A point very near one end would say little about the rest.
    allowed_mw = _STRAIGHT_MW * min(part, 1 - part)
    bent = 0
    for index in range(losses.FIRST_PLACE + model.layout.places):
        on_line = stack[0, index] + part * (stack[top, index] - stack[0, index])
        bent += abs(on_line - stack[top + 1, index]) > allowed_mw
    return bent == 0


@inlined
def _add_stretch(model: Model, space: Space, out: Output, top: int, first: int, end: int) -> None:
    """Add levels along which the loss is straight, as their mean. The middle's prices hold all along."""
    hours = space.running[end, HOURS] - space.running[first, HOURS]
    if hours <= 0:
        return
    series = model.values[:, space.only_series]
    stack = out.stack
    mean = out.stack[len(out.stack) - 1]
    level = (space.running[end, MOMENT] - space.running[first, MOMENT]) / hours
    part = (level - series[out.levels[0]]) / (series[out.levels[top]] - series[out.levels[0]])
    for index in range(mean.size):
        is_price = index >= losses.FIRST_PLACE + model.layout.places
        on_line = stack[0, index] + part * (stack[top, index] - stack[0, index])
        mean[index] = stack[top + 1, index] if is_price else on_line
    _add_levels(model, space, out, mean, first, end)


@inlined
def _remove(polynomials: Floats, chance: float, is_unit: bool, into: Floats) -> None:
    """Divide one component out of the symmetric polynomials."""
    for kind in range(2):
        into[kind, 0] = 1.0
        for degree in range(1, into.shape[1]):
            own = chance if is_unit or not kind else 0.0
            into[kind, degree] = polynomials[kind, degree] - own * into[kind, degree - 1]


@inlined
def _alternating(space: Space, polynomials: Floats, size: int, order: int, has_branch: bool) -> float:
    """Over the listed supersets, to an order, of a state: the signed product of the further chances."""
    total = 0.0
    sign = 1.0
    for degree in range(order - size + 1):
        units_alone = 0.0 if has_branch else polynomials[1, degree]
        total += sign * (size + degree <= space.unit_order) * units_alone
        total += sign * (size + degree <= space.branch_order) * (polynomials[0, degree] - units_alone)
        sign = -sign
    return total


@subroutine
def _add_impact(
    model: Model, space: Space, out: Output, chance: float, probability: float, has_branch: bool
) -> None:
    size = out.outages.size
    full_order = len(out.by_order) - 1
    others = out.reduced[0]
    fewer = out.reduced[1]
    _remove(space.symmetric, 0.0, False, others)
    for index in range(size):
        member = out.outages[index]["member"]
        _remove(others, space.chances[member], model.members[member]["branch"] < 0, others)
    weight = 0.0
    for order in range(size, full_order + 1):
        weight = chance * _alternating(space, others, size, order, has_branch)
        for column in range(COLUMNS):
            out.by_order[order, column] += weight * out.impact[column]
    for column in range(COLUMNS):
        out.plain[column] += probability * out.impact[column]
    for index in range(out.impact.size):
        out.figures[index] += weight * out.impact[index]
        out.plain_figures[index] += probability * out.impact[index]
    states.add_blame(model, out.outages, 0, probability * out.impact[UNSERVED_MWH], out.plain_figures)

    # A component's contribution is the sum of the terms that have its chance in them.
    blame, energy_mwh = out.figures[out.figures.size - model.layout.components :], out.impact[UNSERVED_MWH]
    if not blame.size:
        return
    for index in range(size):
        blame[model.members[out.outages[index]["member"]]["component"]] += weight * energy_mwh
    for member in range(model.members.size if size < full_order else 0):
        units_in = model.members[member]["units"]
        is_unit = model.members[member]["branch"] < 0
        for index in range(size):
            units_in -= out.outages[index]["member"] == member
        _remove(others, space.chances[member], is_unit, fewer)
        further = _alternating(space, fewer, size + 1, full_order, has_branch or not is_unit)
        term_mwh = units_in * chance * space.chances[member] * further * energy_mwh
        blame[model.members[member]["component"]] -= term_mwh
