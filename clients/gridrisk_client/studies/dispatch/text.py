"""A secure dispatch as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.sections import Section
from gridrisk_client.views.security import (
    chance_cells,
    conflicts_table,
    over_time_sections,
    riskiest_steps_table,
    subject,
    violations_table,
)

_MOST_SERIES = 12


def answer(result: v1.DispatchResult) -> str:
    if not result.dispatch.feasible:
        conflicts = result.dispatch.conflicts
        if conflicts and not any(each.HasField("outage") for each in conflicts):
            return "No dispatch is within every limit, even with nothing out."
        return "No dispatch is secure against every outage."
    return f"The cheapest secure dispatch costs {result.dispatch.total_cost:,.0f}."


def answer_with_unserved_load(result: v1.DispatchResult) -> str:
    if not result.dispatch.feasible:
        return answer(result)
    return f"The cheapest dispatch within all N-1 limits costs {result.dispatch.total_cost:,.0f}."


def sections(study: v1.Study, result: v1.DispatchResult) -> Iterator[Section]:
    dispatch, horizon = result.dispatch, result.horizon
    verdict = (
        "The cheapest N-1 secure dispatch"
        if dispatch.feasible
        else "NO SECURE DISPATCH EXISTS. The least violating one"
    )
    lines = [
        f"{verdict} of {subject(study, horizon)}, against {dispatch.security.outage_count} outages",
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

    series = [*dispatch.schedule.generators, *dispatch.schedule.links, *dispatch.schedule.stores]
    columns = (
        {f"{each.name}, MW": [f"{value:.2f}" for value in each.power_mw] for each in series}
        if len(series) <= _MOST_SERIES
        else {}
    )
    columns["Cost"] = [f"{cost:,.2f}" for cost in dispatch.step_costs]
    if dispatch.prices:
        lmps_by_step = zip(*(each.price_per_mwh for each in dispatch.prices), strict=True)
        ends = [(min(lmps), max(lmps)) for lmps in lmps_by_step]
        columns["Price per MWh"] = [
            " to ".join(dict.fromkeys(f"{round(at, 2) + 0.0:.2f}" for at in each)) for each in ends
        ]
    columns["Short, MW"] = [f"{value:.2f}" if abs(value) >= 0.005 else "" for value in dispatch.imbalance_mw]
    if result.HasField("forecast_only"):
        columns["Risk"] = chance_cells(dispatch.security)
        columns["Forecast-only risk"] = chance_cells(result.forecast_only.security)
    yield riskiest_steps_table(columns, horizon, dispatch.security.insecurity_probability)
    if len(series) > _MOST_SERIES:
        yield "--save or --json gives the schedule."
    if within_steps := dispatch.unmet[: len(dispatch.unmet) - len(dispatch.security.broken_over_time)]:
        yield violations_table("What cannot be met", within_steps, horizon)
    yield from over_time_sections(dispatch.security, horizon)
    if dispatch.conflicts:
        yield conflicts_table(dispatch.conflicts, horizon)
