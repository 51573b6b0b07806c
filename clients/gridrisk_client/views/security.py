"""The security of a schedule and the risk in its steps, as text and as a picture."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gridrisk import v1
from gridrisk_client.views.network import network_pictures
from gridrisk_client.views.pictures import GREY, Picture, band, hours
from gridrisk_client.views.sections import Section, TextTable, left_out
from gridrisk_client.views.text import number, system_name
from gridrisk_client.views.times import has_dates, heading, listed_times, name_times, when

_MOST_STEPS = 48
_MOST_VIOLATIONS = 10
_MOST_CONFLICTS = 20
_LIMITS = {
    v1.LIMIT_KIND_BALANCE: ", balance",
    v1.LIMIT_KIND_RAMP: ", ramp",
    v1.LIMIT_KIND_RESPONSE: ", response",
    v1.LIMIT_KIND_ENERGY: ", energy",
    v1.LIMIT_KIND_FINAL_ENERGY: ", final energy",
    v1.LIMIT_KIND_RELEASE: ", release",
}
_SIDES = {
    v1.LIMIT_KIND_BALANCE: ("too little supply", "too much supply"),
    v1.LIMIT_KIND_RAMP: ("down", "up"),
    v1.LIMIT_KIND_RESPONSE: ("down", "up"),
    v1.LIMIT_KIND_ENERGY: ("empty", "full"),
}


def subject(study: v1.Study, horizon: v1.HorizonSummary) -> str:
    return f"{system_name(study)} over {number(horizon.hours)} h"


def chance_cells(security: v1.SecurityReport) -> list[str]:
    return [f"{each.value:.4f}" for each in security.insecurity_probability]


def riskiest_steps_table(
    columns: dict[str, list[str]], horizon: v1.HorizonSummary, chances: Sequence[v1.Estimate]
) -> TextTable:
    riskiest = sorted(range(horizon.steps), key=lambda step: -chances[step].value)
    rows = [
        [when(step, horizon), *(cells[step] for cells in columns.values())]
        for step in sorted(riskiest[:_MOST_STEPS])
    ]
    note = f"These are the riskiest {_MOST_STEPS} steps; --json gives them all."
    return TextTable([heading(horizon), *columns], rows, left=0, note=note * (horizon.steps > _MOST_STEPS))


def component_name(component: v1.Component) -> str:
    kind = v1.ComponentKind.Name(component.kind).removeprefix("COMPONENT_KIND_").lower()
    return f"{kind} {component.name}" if component.kind else "none"


def limited_name(limit: v1.Violation | v1.ConflictingLimit | v1.Loading | v1.Reason) -> str:
    return component_name(limit.element) + _LIMITS.get(limit.limit, "")


def violations_table(
    caption: str, violations: Sequence[v1.Violation], horizon: v1.HorizonSummary
) -> TextTable:
    """Each pair once, in its worst step."""
    rows: dict[tuple[str, str], list[str]] = {}
    for each in violations:
        loading = f"{each.loading_percent:.1f}%" if each.HasField("loading_percent") else ""
        figures = [
            when(each.step, horizon),
            *(f"{mw:.2f}" for mw in (each.power_mw, each.limit_mw, each.excess_mw)),
            loading,
        ]
        rows.setdefault((component_name(each.outage), limited_name(each)), figures)
    header = ("Outage", "Past its limit", heading(horizon), "MW", "Limit, MW", "Excess, MW", "Loading")
    shown = [[*pair, *figures] for pair, figures in rows.items()][:_MOST_VIOLATIONS]
    return TextTable(header, shown, left=2, caption=caption)


def over_time_sections(security: v1.SecurityReport, horizon: v1.HorizonSummary) -> Iterator[Section]:
    rows = []
    for each in security.broken_over_time[:_MOST_STEPS]:
        is_energy = each.HasField("energy_mwh")
        figures = (each.energy_mwh, each.limit_mwh) if is_energy else (each.power_mw, each.limit_mw)
        unit = "MWh" if is_energy else "MW"
        rows.append([limited_name(each), when(each.step, horizon), *(f"{at:.2f}" for at in figures), unit])
    if rows:
        header = ("Past its limit", heading(horizon), "Asked of it", "Limit", "Unit")
        note = left_out(security.broken_over_time, _MOST_STEPS)
        yield TextTable(header, rows, caption="What the plants could not follow", note=note)


def conflicts_table(conflicts: Sequence[v1.ConflictingLimit], horizon: v1.HorizonSummary) -> TextTable:
    """Each limit once, with its hours. Plain limits on output come last, as they are many and seldom the
    news."""
    steps: dict[tuple[str, str, str], list[int]] = {}
    for each in sorted(
        conflicts,
        key=lambda each: (each.element.kind, each.limit) == (v1.COMPONENT_KIND_UNIT, v1.LIMIT_KIND_POWER),
    ):
        words = _SIDES.get(each.limit, ("least", "most"))
        contingency = component_name(each.outage) if each.HasField("outage") else ""
        steps.setdefault((limited_name(each), words[each.is_upper], contingency), []).append(each.step)
    rows = [[*key, listed_times(found, horizon, 8)] for key, found in steps.items()]
    header = ("Limit", "Side", "After the outage of", "Times" if has_dates(horizon) else "Hours")
    note = left_out(rows, _MOST_CONFLICTS)
    return TextTable(header, rows[:_MOST_CONFLICTS], left=4, caption="The limits that conflict", note=note)


def insecurity_picture(
    reports: Mapping[str, v1.SecurityReport | v1.CheckResult], horizon: v1.HorizonSummary
) -> Picture:
    def draw(axes: Any) -> None:
        for name, report in reports.items():
            if report.insecurity_probability:
                band(axes, hours(horizon, horizon.steps), report.insecurity_probability, name)
        axes.axhline(
            next(iter(reports.values())).risk, color=GREY, linestyle="--", linewidth=1, label="Accepted"
        )
        axes.set(ylabel="Chance of insecurity")
        name_times(axes, horizon)

    return Picture("Insecurity by hour", "The chance that some outage would break a limit.", draw)


def overload_pictures(system: v1.System, report: v1.SecurityReport) -> Iterator[Picture]:
    excess_mw: dict[str, float] = {}
    for each in report.worst:
        if each.element.kind == v1.COMPONENT_KIND_BRANCH:
            excess_mw[each.element.name] = max(each.excess_mw, excess_mw.get(each.element.name, 0.0))
    return network_pictures(
        system, "How far each branch can pass its limit, after an outage.", "MW", {}, excess_mw
    )
