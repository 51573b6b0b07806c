"""Dispatches and security checks as text."""

from collections.abc import Iterator, Sequence

from gridrisk import v1
from gridrisk_client.text.plain import hour, interval, number, printable, table

_MOST_STEPS = 48
_MOST_SERIES = 12
_MOST_VIOLATIONS = 10


def dispatch_sections(study: v1.Study, result: v1.DispatchResult) -> Iterator[str]:
    dispatch, horizon = result.dispatch, result.horizon
    verdict = (
        "The cheapest N-1 secure dispatch"
        if dispatch.feasible
        else "NO SECURE DISPATCH EXISTS. The least violating one"
    )
    lines = [
        f"{verdict} of {_subject(study, horizon)}, against {dispatch.security.outage_count} outages",
        f"Total cost {dispatch.total_cost:,.3f}",
    ]
    if result.HasField("forecast_only"):
        lines[-1] += f", which is {result.cost_of_security:,.3f} more than for the forecast alone"
    if result.HasField("guaranteed_risk") and result.guaranteed_risk < 1:
        confidence = study.dispatch.confidence or 0.9999
        lines.append(
            f"{result.design_scenarios} independent scenarios hold each step's risk to "
            f"{result.guaranteed_risk:.3g}, at confidence {confidence:g}"
        )
    yield "\n".join(lines)

    series = [*dispatch.schedule.generators, *dispatch.schedule.links]
    columns = (
        {f"{each.name}, MW": [f"{value:.2f}" for value in each.power_mw] for each in series}
        if len(series) <= _MOST_SERIES
        else {}
    )
    columns["Cost"] = [f"{cost:,.2f}" for cost in dispatch.step_costs]
    columns["Short, MW"] = [f"{value:.2f}" if abs(value) >= 0.005 else "" for value in dispatch.imbalance_mw]
    if result.HasField("forecast_only"):
        columns["Risk"] = _chances(dispatch.security)
        columns["Forecast-only risk"] = _chances(result.forecast_only.security)
    yield _by_step(columns, horizon, dispatch.security)
    if len(series) > _MOST_SERIES:
        yield "--save or --json gives the schedule."
    if dispatch.unmet:
        yield "What cannot be met\n" + _violations(dispatch.unmet, horizon)


def check_sections(study: v1.Study, result: v1.SecurityCheckResult) -> Iterator[str]:
    security, horizon = result.security, result.horizon
    verdict = (
        "secure"
        if security.secure
        else f"INSECURE in {len(security.insecure_steps)} of {horizon.steps} steps"
    )
    accepted = f", at an accepted risk of {security.risk:g}" if security.risk else ""
    tried = f"{security.outage_count} outages{accepted}"
    yield f"The schedule of {_subject(study, horizon)} is {verdict}\nChecked against {tried}"
    insecure = set(security.insecure_steps)
    columns = {
        "Chance of insecurity": _chances(security),
        "95% interval": [interval(each, 3).replace("exact", "") for each in security.insecurity_probability],
        "Verdict": ["insecure" if step in insecure else "" for step in range(horizon.steps)],
    }
    yield _by_step(columns, horizon, security)
    if security.worst:
        yield "The worst violations\n" + _violations(security.worst, horizon)


def _subject(study: v1.Study, horizon: v1.HorizonSummary) -> str:
    return f"{printable(study.system.name) or 'the system'} over {number(horizon.hours)} h"


def _chances(security: v1.SecurityReport) -> list[str]:
    return [f"{each.value:.4f}" for each in security.insecurity_probability]


def _by_step(columns: dict[str, list[str]], horizon: v1.HorizonSummary, security: v1.SecurityReport) -> str:
    riskiest = sorted(range(horizon.steps), key=lambda step: -security.insecurity_probability[step].value)
    rows = [
        [hour(step, horizon), *(cells[step] for cells in columns.values())]
        for step in sorted(riskiest[:_MOST_STEPS])
    ]
    more = (
        f"\nThese are the riskiest {_MOST_STEPS} steps; --json gives them all."
        if horizon.steps > _MOST_STEPS
        else ""
    )
    return table(["Hour", *columns], rows, left=0) + more


def _name(component: v1.Component) -> str:
    kind = v1.ComponentKind.Name(component.kind).removeprefix("COMPONENT_KIND_").lower()
    return f"{kind} {component.name}" if component.kind else "none"


def _violations(violations: Sequence[v1.Violation], horizon: v1.HorizonSummary) -> str:
    """Each pair once, in its worst step."""
    rows: dict[tuple[str, str], list[str]] = {}
    for each in violations:
        loading = f"{each.loading_percent:.1f}%" if each.HasField("loading_percent") else ""
        figures = [
            hour(each.step, horizon),
            *(f"{mw:.2f}" for mw in (each.power_mw, each.limit_mw, each.excess_mw)),
            loading,
        ]
        rows.setdefault((_name(each.outage), _name(each.element)), figures)
    header = ("Outage", "Past its limit", "Hour", "MW", "Limit, MW", "Excess, MW", "Loading")
    return table(header, [[*pair, *figures] for pair, figures in rows.items()][:_MOST_VIOLATIONS], left=2)
