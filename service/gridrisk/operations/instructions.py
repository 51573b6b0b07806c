"""A fix as instructions: which set point moves, when, by how much, and for which limit."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gridrisk import v1
from gridrisk.operations.cuts import Cut
from gridrisk.operations.fixing import Fixed
from gridrisk.operations.rules import Rules

_LEAST_PRICE = 1e-7  # a cut with a lower dual does not bind
_LOSSES = v1.Component(kind=v1.COMPONENT_KIND_ISLAND)  # a loss allowance moves units with nothing broken


def instructions(fixed: Fixed, broken: list[v1.Loading]) -> Iterator[v1.Instruction]:
    """The given schedule broke those limits by itself.

    A move is for its own broken limit, or else for the binding cut that it relieves most. If its step has
    neither, it makes up for another's broken limit, or prepares for the nearest step that has a reason.
    """
    given = fixed.given
    plan = fixed.verdict.plan
    rules = given.rules
    cuts: dict[int, list[tuple[Cut, float]]] = defaultdict(list)
    for program in fixed.programs:
        pairs = zip(program.cuts, program.cut_prices.tolist(), strict=False)
        for cut, price in (each for each in pairs if each[0].gradient.any() or each[0].by_start.any()):
            cuts[cut.subject.step].append((cut, price))
    for step, own_cuts in cuts.items():
        # A unit's minimum can clear a limit with room to spare. Then none binds, and the broken ones count.
        binding = [(cut, price) for cut, price in own_cuts if price > _LEAST_PRICE]
        cuts[step] = binding or [(cut, max(cut.excess_mw, 0.0)) for cut, _ in own_cuts]
    own: dict[int, list[v1.Loading]] = defaultdict(list)
    for each in broken:
        own[each.step].append(each)
    busy = np.array(sorted({*cuts, *own}))
    starts = plan.units_on > given.units_on
    for step, at in np.argwhere(np.abs(fixed.moves_mw) > rules.criterion.tolerance_mw / 10).tolist():
        resource = rules.parts.resources[at]
        is_started = at < starts.shape[1] and bool(starts[step, at])
        instruction = v1.Instruction(
            step=step,
            resource=resource,
            from_mw=given.set_points_mw[step, at],
            to_mw=plan.set_points_mw[step, at],
            starts=is_started and given.units_on[step, at] == 0,
        )
        near = int(busy[np.abs(busy - step).argmin()]) if busy.size else step
        limits = [each for each in own[near] if each.element == resource] or ([] if cuts[near] else own[near])
        if limits:
            instruction.reason.CopyFrom(
                v1.Reason(step=near, element=limits[0].element, limit=limits[0].limit)
            )
        elif cuts[near]:
            reliefs = [
                -price * (cut.gradient[at] * fixed.moves_mw[step, at] + (is_started and cut.by_start[at]))
                for cut, price in cuts[near]
            ]
            instruction.reason.CopyFrom(_reason(rules, cuts[near][int(np.argmax(reliefs))][0]))
        else:
            instruction.reason.CopyFrom(v1.Reason(step=step, element=_LOSSES, limit=v1.LIMIT_KIND_BALANCE))
        yield instruction


def _reason(rules: Rules, cut: Cut) -> v1.Reason:
    subject = cut.subject
    is_flow = subject.row >= 0
    return v1.Reason(
        step=subject.step,
        contingency=rules.contingencies[subject.contingency].name,
        element=rules.parts.element(subject.row) if is_flow else None,
        limit=v1.LIMIT_KIND_POWER if is_flow else v1.LIMIT_KIND_BALANCE,
    )
