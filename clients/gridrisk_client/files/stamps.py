"""A series' column of timestamps."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk_client.files.table import Table
from gridrisk_client.files.times import read_times

_PLAIN_LINES = r"(?:\d{4}-\d\d-\d\d[T ]\d\d:\d\d%s%s\n)++"
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?(.*)", re.ASCII)
_END_OF_DAY = re.compile(r"[\sTt]24[:.]00")


@dataclass(frozen=True)
class Stamps:
    seconds: Floats  # by row, since the first
    at: Callable[[int], datetime]  # from a row
    clocks_change: bool
    has_hour_24: bool = False


def read_stamps(table: Table, column: int, groups: Collection[Ints]) -> Stamps | None:
    """None if they have a problem."""
    texts = table.texts(column)
    if not table.report.conventions.time_zone and (stamps := _plain(texts)):
        return stamps
    if not (times := read_times(table, column, [rows.tolist() for rows in groups], is_series=True)):
        return None
    seconds = np.array([(times[row] - times[0]).total_seconds() for row in range(len(texts))])
    clocks_change = len({time.utcoffset() for time in times.values()}) > 1
    return Stamps(seconds, times.__getitem__, clocks_change, any(map(_END_OF_DAY.search, texts)))


def _plain(texts: list[str]) -> Stamps | None:
    """NumPy reads ISO 8601 a whole column at a time, if all of it has one form."""
    if not (first := _PLAIN.fullmatch(texts[0])):
        return None
    form = _PLAIN_LINES % (r":\d\d" * bool(first[1]), r"(?:Z|[-+]\d\d:?\d\d)" * bool(first[2]))
    if not re.fullmatch(form, "\n".join(texts) + "\n", re.ASCII) or min(texts) < "0001":
        return None
    with suppress(ValueError):
        cut = first.start(2)
        local = np.array([text[:cut] for text in texts] if first[2] else texts, "M8[s]")
        seconds = local.astype(np.int64).astype(np.float64)
        zones = {text[cut:] for text in texts} if first[2] else {""}
        offsets = {each: datetime.fromisoformat(f"2000-01-01T00:00{each}").utcoffset() for each in zones}
        if clocks_change := len(set(offsets.values())) > 1:
            seconds -= [offset.total_seconds() if (offset := offsets[text[cut:]]) else 0 for text in texts]
        return Stamps(seconds - seconds[0], lambda row: datetime.fromisoformat(texts[row]), clocks_change)
    return None


def may_be_an_end(first: datetime, step: timedelta) -> bool:
    """Whether a series' first stamp is one step past midnight."""
    return step < timedelta(days=1) and first.time() == (datetime.min + step).time()
