"""Tables and series as the rows of a CSV file."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from gridrisk import v1
from gridrisk_client.files.writing import csv_text
from gridrisk_client.views.times import start_of

if TYPE_CHECKING:
    from pandas import DataFrame


def table_text(table: "DataFrame") -> str:
    """Row numbers that mean nothing are left out."""
    if table.index.name is not None or table.index.dtype.kind != "i":
        labels = [name or "name" for name in table.index.names]
        keys = (each if isinstance(each, tuple) else (each,) for each in table.index)
        return csv_text(
            [*labels, *table.columns],
            ([*key, *row] for key, row in zip(keys, row_values(table), strict=True)),
        )
    return csv_text(list(table.columns), row_values(table))


def row_values(table: "DataFrame") -> list[list[object]]:
    return list(table.astype(object).where(table.notna(), None).to_numpy().tolist())


def series_rows(series: Sequence[v1.PowerSeries], step_minutes: float) -> list[list[float]]:
    """The hour, then each series."""
    columns = zip(*(each.power_mw for each in series), strict=True)
    return [
        [round(1 + step * step_minutes / 60, 6), *(float(f"{each:.12g}") for each in values)]
        for step, values in enumerate(columns)
    ]


def schedule_text(schedule: v1.Schedule, horizon: v1.HorizonSummary, *, has_times: bool) -> str:
    series = [*schedule.generators, *schedule.links, *schedule.stores]
    names: list[str] = []
    for kind, own in (
        ("generator", schedule.generators),
        ("link", schedule.links),
        ("store", schedule.stores),
    ):
        taken = set(names)
        names += (f"{kind} {each.name}" if each.name in taken else each.name for each in own)
    rows = series_rows(series, horizon.step_minutes)
    if not has_times:
        return csv_text(["hour", *names], rows)
    return csv_text(
        ["timestamp", *names],
        ([start_of(step, horizon).isoformat(), *row[1:]] for step, row in enumerate(rows)),
    )
