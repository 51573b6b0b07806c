"""The verdict of a check in one sentence, with its worst causes and all that it has allowed."""

from collections.abc import Iterator
from itertools import islice

from gridrisk import v1
from gridrisk_client.views.security import component_name
from gridrisk_client.views.text import counted

_MOST_CAUSES = 3
_LOW_PU = 0.9


def amount(value: float) -> str:
    """With the digits that matter to an operator."""
    if abs(value) < 0.995:
        return f"{value + 0.0:.2g}"
    return f"{value:,.1f}".removesuffix(".0")


def answer(result: v1.CheckResult) -> str:
    subject = "The schedule is"
    if result.fix.instructions:
        cost = f", at a cost of {result.fix.cost:,.0f}," * result.fix.HasField("cost")
        moved = f"{amount(result.fix.moved_mwh)} MWh" if result.fix.moved_mwh > 0 else "only links or stores"
        subject = f"After moving {moved}{cost or ','} the schedule is{' still' * (not result.secure)}"
    elif result.HasField("fix"):
        subject = (
            "With no move, the schedule is" if result.secure else "The fix moves nothing, so the schedule is"
        )
    if result.secure:
        allowed = _joined(list(_allowances(result)))
        return f"{subject} secure against {tried(result)}{f', though {allowed}' * bool(allowed)}."
    steps = f" in {len(result.insecure_steps):,} of {result.horizon.steps:,} steps" * (
        result.horizon.steps > 1
    )
    return f"{subject} insecure{steps}: {_joined(list(islice(_causes(result), _MOST_CAUSES)))}."


def tried(result: v1.CheckResult) -> str:
    count = counted(result.contingency_count, "contingency", "contingencies")
    return f"{count} in {'AC' if result.ac else 'DC'} flows"


def _joined(clauses: list[str]) -> str:
    return ", and ".join(filter(None, (", ".join(clauses[:-1]), *clauses[-1:])))


def _apart(value: float, limit: float) -> tuple[str, str]:
    """Both, with enough digits to tell them apart."""
    if amount(value) != amount(limit):
        return amount(value), amount(limit)
    return f"{value:,.3f}", f"{limit:,.3f}"


def _lost(each: v1.LostLoad, result: v1.CheckResult) -> str:
    load = f"{amount(each.lost_load_mw)} of {amount(result.load_mw[each.step])} MW of load"
    if not each.contingency:
        return f"{load} is unserved with no contingency"
    if each.tripped_mw > each.lost_load_mw / 2:
        return f"losing {each.contingency} sheds {load}"
    if each.splits_island or each.cut_off_mw:
        return f"losing {each.contingency} cuts off {load}"
    return f"losing {each.contingency} leaves {load} unserved"


def _overload(each: v1.Loading, is_ac: bool) -> str:
    element = component_name(each.element)
    unit = "MVA" if is_ac and each.element.kind == v1.COMPONENT_KIND_BRANCH else "MW"
    flow, limit = _apart(abs(each.power_mw), abs(each.limit_mw))
    against = f"{flow} {unit} against a {'minimum' if _is_too_little(each) else 'limit'} of {limit}"
    if each.contingency:
        return f"losing {each.contingency} takes {element} to {against}"
    return f"{element} is at {against} with no contingency"


def _is_too_little(each: v1.Loading) -> bool:
    return each.limit == v1.LIMIT_KIND_POWER and 0 <= each.power_mw < each.limit_mw


def _imbalance(each: v1.Loading, result: v1.CheckResult) -> str:
    side = "short of the load" if each.power_mw < each.limit_mw else "above the load and its losses"
    island = f" in the island of bus {each.element.name}" * (
        each.limit_mw < 0.999 * result.load_mw[each.step]
    )
    return f"supply is {amount(each.excess_mw)} MW {side}{island}"


def _own_limit(each: v1.Loading) -> str:
    element = component_name(each.element)
    if each.HasField("energy_mwh"):
        level, limit = _apart(each.energy_mwh, each.limit_mwh)
        return f"{element} would hold {level} MWh against a limit of {limit}"
    power, limit = _apart(each.power_mw, each.limit_mw)
    verb = "must ramp by" if each.limit == v1.LIMIT_KIND_RAMP else "is scheduled at"
    return (
        f"{element} {verb} {power} MW against a {'minimum' if _is_too_little(each) else 'limit'} of {limit}"
    )


def is_flow(each: v1.Loading) -> bool:
    return each.element.kind in (v1.COMPONENT_KIND_BRANCH, v1.COMPONENT_KIND_INTERFACE)


def _highest_chance(result: v1.CheckResult) -> float:
    return max((each.value for each in result.insecurity_probability), default=0.0)


def _causes(result: v1.CheckResult) -> Iterator[str]:
    """The worst of each kind, the gravest kind first."""
    worst = [each.worst for each in result.by_element if each.violation_count]
    yield from islice((_imbalance(each, result) for each in worst if each.limit == v1.LIMIT_KIND_BALANCE), 1)
    if unsolved := sorted({each.contingency for each in result.not_converged}):
        others = f" or {counted(len(unsolved) - 1, 'other')}" * (len(unsolved) > 1)
        where = f"after losing {unsolved[0]}{others}" if unsolved[0] else "with no contingency"
        yield f"the {'AC flow does not converge' if result.ac else 'flows have no solution'} {where}"
    yield from islice((_lost(each, result) for each in result.lost_load if not each.is_allowed), 1)
    flows = (each for each in result.violations if is_flow(each))
    if first := next(flows, None):
        before = next((each for each in flows if not each.contingency), None) if first.contingency else None
        yield from (_overload(each, result.ac) for each in (before, first) if each)
    for each in result.voltage_violations[:1]:
        digits = 3 if abs(each.voltage_pu - each.limit_pu) > 1e-3 else 5
        level = f"{each.voltage_pu:.{digits}f} pu against a limit of {each.limit_pu:.{digits}f}"
        after = f"losing {each.contingency} takes bus {each.bus} to {level}"
        yield after if each.contingency else f"bus {each.bus} is at {level} with no contingency"
    yield from islice(
        (_own_limit(each) for each in worst if not is_flow(each) and each.limit != v1.LIMIT_KIND_BALANCE), 1
    )
    if (chance := _highest_chance(result)) > result.risk + 1e-12:
        accepted = f"where {result.risk:g} is accepted"
        yield f"forecast errors give a chance of insecurity of up to {chance:.2g}, {accepted}"


def _allowances(result: v1.CheckResult) -> Iterator[str]:
    if result.lost_load:
        yield _lost(result.lost_load[0], result)
    # Only a bus with no limit, or a very low one, gets here.
    lowest = min(result.voltages, key=lambda each: each.lowest_pu, default=None)
    if lowest and lowest.lowest_pu < _LOW_PU:
        yield f"bus {lowest.bus} falls to {lowest.lowest_pu:.3f} pu"
    if result.tripped_surplus:
        most = max(result.tripped_surplus, key=lambda each: each.surplus_mw)
        cause = f"losing {most.contingency}" if most.contingency else "a surplus"
        yield f"{cause} trips {amount(most.surplus_mw)} MW of generation"
    if names := {each.element.name for each in result.accepted}:
        yield f"overloads of {counted(len(names), 'element')} are accepted"
    if names := {each.contingency for each in result.corrections}:
        count = counted(len(names), "contingency", "contingencies")
        worst = _overload(result.corrections[0].overloads[0], result.ac)
        yield f"{worst} until units act, as they must after {count}"
    if short := [each for each in result.reserves if not (each.area or each.covered_in_ten_minutes)]:
        minutes = 10 if all(each.covered_in_thirty_minutes for each in short) else 30
        always = "always " * (len({each.step for each in short}) < result.horizon.steps)
        yield f"{minutes}-minute reserve does not {always}cover the largest loss"
    if (chance := _highest_chance(result)) > 0:
        yield f"forecast errors give a chance of insecurity of up to {chance:.2g}"
