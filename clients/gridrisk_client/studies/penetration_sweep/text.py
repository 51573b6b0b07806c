"""A penetration sweep as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.answers import rounded
from gridrisk_client.views.planning import LOSS_HEADER, loss_cells
from gridrisk_client.views.sections import Section, TextTable
from gridrisk_client.views.text import interval, number, system_name


def answer(result: v1.PenetrationSweepResult) -> str:
    def told(point: v1.SweepPoint) -> str:
        is_held = result.mode == v1.SWEEP_MODE_HOLD and not point.unreachable_reason
        figure = (
            rounded(point.needed_mw, " MW") + " needed"
            if is_held
            else rounded(point.indices.lolh, " loss hours")
        )
        unheld = " (where no capacity just meets the standard)" * bool(point.unreachable_reason)
        return f"{figure} at {100 * point.penetration:g}%{unheld}"

    ends = dict.fromkeys(map(told, (result.points[0], result.points[-1])))
    return f"By the share of renewables, expect {', and '.join(ends)}."


def sections(study: v1.Study, result: v1.PenetrationSweepResult) -> Iterator[Section]:
    yield f"Penetration sweep of {system_name(study)}"
    rows = [
        [
            *(number(value, 5) for value in (each.penetration, each.renewable_mw, each.conventional_mw)),
            *loss_cells(each.indices),
            interval(each.needed_mw) or ("none" if each.unreachable_reason else ""),
        ]
        for each in result.points
    ]
    header = ("Penetration", "Renewable MW", "Other MW", *LOSS_HEADER, "Total MW needed")
    shown = len(header) - (result.mode != v1.SWEEP_MODE_HOLD)
    yield TextTable(header[:shown], [row[:shown] for row in rows])
    for each in result.points:
        if each.unreachable_reason:
            yield f"At {number(each.penetration)}: {each.unreachable_reason}"
