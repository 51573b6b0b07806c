"""Dates and times as people and spreadsheets write them."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from functools import lru_cache
from itertools import chain, pairwise, product
from zoneinfo import ZoneInfo

from gridrisk_client.files.table import Table

# Python's own names of months follow the locale.
MONTHS = "january february march april may june july august september october november december"
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th|\.(?= ))?"
_TIME = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{_PART}([-/., ]) ?{_PART}[-/., ] ?{_PART}"
    r"(?:(?:t|,? )(\d\d?)(?:[:.](\d\d(?::\d\d(?:\.\d+)?)?))? ?([ap]m)?)?"
    r" ?(z|utc|gmt)?([-+]\d\d:?(?:\d\d)?)?",
    re.ASCII,
)
# For strptime. A month that was given by name is written as M1 to M12, and leaves no doubt of the order.
_PLAIN_FORMS = ("%Y %m %d", "%Y M%m %d", "%d M%m %Y", "%d M%m %y", "M%m %d %Y", "M%m %d %y")
_FORMS_BY_ORDER = {"day": ("%d %m %Y", "%d %m %y"), "month": ("%m %d %Y", "%m %d %y")}
# Python also takes any character after the date, and a fraction after the hour.
_ISO = re.compile(r"\d{4}-?\d\d-?\d\d([T ]\d\d(:?\d\d(:?\d\d([.,]\d+)?)?)?(Z|[-+][\d:]+)?)?", re.ASCII)
_SHORT_YEAR = re.compile(r"\d\d[-/.]\d\d[-/.]\d\d(?!\d)")


def parse_iso(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if _ISO.fullmatch(text) else None
    except ValueError:
        return None


def read_times(
    table: Table, column: int, groups: list[list[int]], *, is_series: bool
) -> dict[int, datetime] | None:
    """By row, for some groups of rows; None if they have a problem. One order of day and month serves all."""
    texts = table.texts(column)
    conventions = table.report.conventions

    def problem(row: int, cause: str) -> None:
        value = f'"{texts[row][:40]}"' if texts[row] else "empty"
        table.report.problems.append(f"{table.place(row, column)} is {value}; {cause}.")

    rows = sorted(chain(*groups))
    is_given = conventions.date_order is not None
    found = [
        {row: time for row in rows if (time := parse_iso(texts[row]) or _parse(texts[row], order, is_given))}
        for order in ([conventions.date_order] if conventions.date_order else ["day", "month"])
    ]
    if bad := [row for row in rows if row not in max(found, key=len)]:
        others = f". The same goes for {len(bad) - 1} more rows" if len(bad) > 1 else ""
        problem(bad[0], f"it must be a date and time, such as 2020-01-31 13:00{others}")
        return None
    options = [each for each in found if len(each) == len(rows)]
    if conventions.time_zone:
        zone = ZoneInfo(conventions.time_zone)
        for times, group in product(options, groups):
            times.update(zip(group, _in_zone([times[row] for row in group], zone), strict=True))
    for row, time in options[0].items():
        if (time.tzinfo is None) != (options[0][rows[0]].tzinfo is None):
            problem(row, "all times or none must have an offset, unless --time-zone is given")
            return None
    if unsure := [row for row in rows if options[0][row] != options[-1][row]]:
        # A series that runs past midnight has even steps under only one order. Days may be months.
        options = [times for times in options if is_series and _has_short_even_steps(times, groups)]
        if len(options) != 1:
            problem(
                unsure[0], "the day or the month may be first. Give --date-order day or --date-order month"
            )
            return None
    if rows and _SHORT_YEAR.match(texts[rows[0]]):
        first = f'"{texts[rows[0]]}" is {options[0][rows[0]].date()}'
        table.note(f"the year is taken to come last, so {first}.")
    return options[0]


def _has_short_even_steps(times: dict[int, datetime], groups: list[list[int]]) -> bool:
    steps = {times[later] - times[row] for group in groups for row, later in pairwise(group)}
    return len(steps) == 1 and steps.pop() < timedelta(days=1)


def _parse(text: str, order: str, is_given: bool) -> datetime | None:
    if not (match := _TIME.fullmatch(" ".join(text.lower().split()))):
        return None
    first, separator, second, third, hour, minutes, half, zone, offset = match.groups("")
    # Nobody who puts the month first writes dots.
    date = _date((first, second, third), "day" if separator == "." and not is_given else order)
    with suppress(ValueError, OverflowError):
        hours = datetime.strptime(hour, "%I").hour + 12 * (half == "pm") if half else int(hour or 0)
        # 24:00 is the next midnight, which Python reads only from version 3.14.
        is_day_end = hours == 24 and not minutes.strip("0:.")
        clock = f"{0 if is_day_end else hours:02}:{minutes or '00'}{offset or 'Z' * bool(zone)}"
        return datetime.fromisoformat(f"{date}T{clock}") + timedelta(days=is_day_end)
    return None


@lru_cache(maxsize=1024)
def _date(parts: tuple[str, ...], order: str) -> str:
    """In ISO 8601, or empty if it is no date. A series has each date many times."""
    months = list(enumerate(MONTHS.split(), 1))
    text = " ".join(next((f"M{at}" for at, name in months if name.startswith(part)), part) for part in parts)
    for form in (*_FORMS_BY_ORDER[order], *_PLAIN_FORMS):
        with suppress(ValueError):
            return datetime.strptime(text, form).date().isoformat()
    return ""


def _in_zone(times: list[datetime], zone: ZoneInfo) -> list[datetime]:
    """When the clocks go back, the second time that an hour is written is the later one."""
    if len({time.time() for time in times}) == 1 and not any(time.tzinfo for time in times):
        # Whole days stay equally long.
        return [
            time.replace(tzinfo=timezone(times[0].replace(tzinfo=zone).utcoffset() or timedelta()))
            for time in times
        ]
    seen = set()
    placed = []
    for time in times:
        offset = time.utcoffset() if time.tzinfo else time.replace(tzinfo=zone, fold=time in seen).utcoffset()
        placed.append(time.replace(tzinfo=timezone(offset or timedelta())))
        seen.add(time)
    return placed
