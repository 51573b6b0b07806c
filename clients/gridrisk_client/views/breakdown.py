"""When and where the risk falls, and the events behind it, as text and as pictures."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.files.report import some
from gridrisk_client.views.pictures import Picture, bar_picture
from gridrisk_client.views.sections import Section, TextTable, left_out
from gridrisk_client.views.text import interval, number

Broken = v1.AdequacyResult | v1.CompositeResult
Named = v1.NamedIndices | v1.PlaceIndices

_MOST_ROWS = 8
_MOST_PERIODS = 4
_MOST_EVENTS = 5
_MOST_BARS = 12
_ZONES_NAMED = 3
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def losses_table(title: str, named: Sequence[tuple[str, v1.Indices]]) -> TextTable:
    rows = [
        [name, number(each.lolh.value, 4), number(each.eue_mwh.value, 4), interval(each.eue_mwh)]
        for name, each in named
    ]
    return TextTable((title, "Loss hours", "Unserved MWh", "95% interval"), rows)


def worst_table(title: str, items: Sequence[Named], most: int = _MOST_ROWS) -> Iterator[Section]:
    if worst := sorted(items, key=lambda each: -each.indices.eue_mwh.value)[:most]:
        shown = f" (worst {len(worst)} of {len(items)})" if len(worst) < len(items) else ""
        yield losses_table(title + shown, [(each.name, each.indices) for each in worst])


def time_sections(result: Broken) -> Iterator[Section]:
    by_time = result.by_time
    if by_time.seasons:
        yield losses_table("Season", [(each.name, each.indices) for each in by_time.seasons])
    for title, periods in (("Month", by_time.months), ("Weather year", by_time.weather_years)):
        if len(periods) > 1 and result.indices.eue_mwh.value:
            yield from worst_table(title, periods, _MOST_PERIODS)
    if events := result.worst_events:
        flag = " --network" * isinstance(result, v1.CompositeResult)
        caption = f"The worst events; gridrisk replay{flag} shows one, given this run's flags and seed"
        yield events_table(events, _MOST_EVENTS, caption)


def events_table(events: Sequence[v1.LossEvent], most: int, caption: str = "") -> TextTable:
    rows = [
        [
            # The calendar's year is not that of the weather.
            each.start_time[5:16].replace("T", " "),
            each.weather_year,
            some([zone.name for zone in each.zones], _ZONES_NAMED),
            str(each.sample),
            number(each.duration_hours),
            number(each.peak_shortfall_mw, 4),
            number(each.unserved_mwh, 4),
        ]
        for each in events[:most]
    ]
    header = ("Start", "Weather year", "Where", "Sample", "Hours", "Peak MW", "Unserved MWh")
    return TextTable(header, rows, left=3, caption=caption, note=left_out(events, most))


def breakdown_pictures(result: Broken, loss_hours: Floats | None = None) -> Iterator[Picture]:
    """loss_hours, by month and hour of the day, take the place of the result's own."""
    if loss_hours is None and result.HasField("by_time"):
        loss_hours = _by_month_and_hour(result.by_time)
    if loss_hours is not None:
        caption = "Expected loss hours, by month and hour of the day."
        yield Picture("When the risk falls", caption, partial(_risk_map, loss_hours))
    for title, caption, items in (
        ("Risk by zone", "Unserved energy in each area.", result.areas),
        ("Risk by season", "Unserved energy in each.", result.by_time.seasons),
        (
            "Risk by weather year",
            "Unserved energy if that year's weather comes.",
            result.by_time.weather_years,
        ),
    ):
        if len(items) > 1:
            yield from worst_bars(title, caption, "MWh", {each.name: each.indices.eue_mwh for each in items})
    for event in result.worst_events[:1]:
        year = f" of weather year {event.weather_year}" if event.weather_year else ""
        start = event.start_time[5:16].replace("T", " ")
        caption = (
            f"Sample {event.sample}: {number(event.duration_hours)} h from {start}{year}, "
            f"{number(event.peak_shortfall_mw, 4)} MW deep. Its unserved energy, by where it fell."
        )
        zones = {each.name: each.unserved_mwh for each in event.zones} or {"The system": event.unserved_mwh}
        yield from worst_bars(
            "The worst event", caption, "MWh", {name: v1.Estimate(value=mwh) for name, mwh in zones.items()}
        )


def worst_bars(title: str, caption: str, unit: str, named: dict[str, v1.Estimate]) -> Iterator[Picture]:
    if worst := sorted(
        (pair for pair in named.items() if pair[1].value > 0), key=lambda pair: -pair[1].value
    ):
        yield bar_picture(title, caption, unit, dict(worst[:_MOST_BARS]))


def _by_month_and_hour(by_time: v1.TimeBreakdown) -> Floats:
    """NaN where the horizon does not reach."""
    months, hours = (
        {each.name[:3] for each in periods} for periods in (by_time.months, by_time.hours_of_day)
    )
    is_reached = np.outer(
        [name in months for name in _MONTHS], [f"{hour:02}:" in hours for hour in range(24)]
    )
    return np.where(is_reached, np.reshape(by_time.month_by_hour.lolh, (12, 24)), np.nan)


def _risk_map(loss_hours: Floats, axes: Any) -> None:
    mesh = axes.pcolormesh(loss_hours, cmap="YlOrRd", vmin=0, vmax=np.nanmax(loss_hours) or 1)
    axes.figure.colorbar(mesh, label="Loss hours")
    axes.set_yticks(np.arange(12) + 0.5, _MONTHS)
    axes.set(xlabel="Hour of the day", xticks=range(0, 25, 3), ylim=(12, 0))
