"""Finds where an index that rises with some MW passes a standard."""

import math
from collections.abc import Callable
from dataclasses import replace

from gridrisk.searches.standard import Standard
from gridrisk.work import Working

Point = tuple[float, float]  # added MW, and the index there
Index = Callable[[float], Working[float]]
# Hears each bracket, and says whether to stop there.
Tell = Callable[[float, float], bool]


def _go_on(low_mw: float, high_mw: float) -> bool:
    return False


def bracket(
    index_at: Index, standard: Standard, near_mw: float, stride_mw: float, least_mw: float, most_mw: float
) -> Working[tuple[Point, Point]]:
    """A point that meets the standard and a higher one that does not, unless the range ends first."""
    last = (near_mw, (yield from index_at(near_mw)))
    is_met = standard.is_met_by(last[1])
    while True:
        added_mw = min(most_mw, last[0] + stride_mw) if is_met else max(least_mw, last[0] - stride_mw)
        point = (added_mw, (yield from index_at(added_mw)))
        if standard.is_met_by(point[1]) != is_met or added_mw in (least_mw, most_mw):
            return (last, point) if is_met else (point, last)
        last = point
        stride_mw = 2 * stride_mw


def narrow(
    index_at: Index, standard: Standard, low: Point, high: Point, tolerance_mw: float, tell: Tell = _go_on
) -> Working[tuple[float, float]]:
    """Risk grows about exponentially, so this interpolates its logarithm. It also moves in steps, so the
    bracket is halved whenever that gains little. SciPy's root finders could not be cancelled."""
    halve = False
    while (width_mw := high[0] - low[0]) > tolerance_mw + 1e-12 * abs(high[0]) and not tell(low[0], high[0]):
        part = 0.5
        if low[1] > 0 and not halve:
            part = min(max(math.log(standard.limit / low[1]) / math.log(high[1] / low[1]), 0.02), 0.98)
            # Overshooting a little towards the far end lets that end close in too.
            part += 0.1 * (0.5 - part) * min(part, 1 - part) * 4
        added_mw = low[0] + part * width_mw
        point = (added_mw, (yield from index_at(added_mw)))
        low, high = (point, high) if standard.is_met_by(point[1]) else (low, point)
        halve = not halve and high[0] - low[0] > 0.6 * width_mw
    return low[0], high[0]


def check_passed(standard: Standard, title: str, low: Point, high: Point) -> None:
    """Refuse a standard that is not passed between two points, one of which ends the range."""
    if standard.is_met_by(high[1]) and standard.index == "eue_mwh":
        text = (
            f"the search ends at {high[0]:.3g} MW of added load, where "
            f"{standard.tell(high[1])}; take a lower standard."
        )
        raise standard.place.refusal("", text)
    if standard.is_met_by(high[1]):
        text = f"no load takes {title} past this standard: {standard.tell(high[1])} at the most"
        raise standard.place.refusal("", f"{text}. Take a stricter one.")
    if not standard.is_met_by(low[1]):
        text = f"{title} misses this standard at any load: {standard.tell(low[1])} even with almost none"
        cause = "its units can all be out at once, or a bus be cut off"
        raise standard.place.refusal("", f"{text}, as {cause}. Take a looser standard, or one of eue_mwh.")


def crossing_near(
    index_at: Index,
    standard: Standard,
    limit: float,
    near_mw: float,
    span_mw: tuple[float, float],
    tolerance_mw: float,
) -> Working[float | None]:
    """Where a nearby limit is passed, if it is. An index can be a staircase, so its slope would not tell."""
    moved = replace(standard, limit=limit)
    if limit <= 0:
        return None
    low, high = yield from bracket(index_at, moved, near_mw, 50 * tolerance_mw, *span_mw)
    if moved.is_met_by(high[1]) or not moved.is_met_by(low[1]):
        return None
    return sum((yield from narrow(index_at, moved, low, high, tolerance_mw))) / 2
