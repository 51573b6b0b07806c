"""Finds where an index that rises with some MW passes a standard."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gridrisk.searches.standard import Standard
from gridrisk.work import Working

Index = Callable[[float], Working[float]]
Tell = Callable[[float, float], bool]  # hears each bracket, and says whether to stop there


class Point(NamedTuple):
    mw: float  # added
    risk: float  # the standard's index there


def bracket(
    index_at: Index, standard: Standard, near_mw: float, stride_mw: float, least_mw: float, most_mw: float
) -> Working[tuple[Point, Point]]:
    """A point that meets the standard and a higher one that does not, unless the range ends first."""
    last = Point(near_mw, (yield from index_at(near_mw)))
    is_met = standard.is_met_by(last.risk)
    while True:
        added_mw = min(most_mw, last.mw + stride_mw) if is_met else max(least_mw, last.mw - stride_mw)
        point = Point(added_mw, (yield from index_at(added_mw)))
        if standard.is_met_by(point.risk) != is_met or added_mw in (least_mw, most_mw):
            return (last, point) if is_met else (point, last)
        last = point
        stride_mw *= 2


def narrow(
    index_at: Index,
    standard: Standard,
    low: Point,
    high: Point,
    tolerance_mw: float,
    tell: Tell | None = None,
) -> Working[tuple[float, float]]:
    """Risk grows about exponentially, so this interpolates its logarithm. It also moves in steps, so the
    bracket is halved whenever that gains little. SciPy's root finders could not be cancelled."""
    halve = False
    while (width_mw := high.mw - low.mw) > tolerance_mw + 1e-12 * abs(high.mw):
        if tell and tell(low.mw, high.mw):
            break
        part = 0.5
        if low.risk > 0 and not halve:
            part = min(max(math.log(standard.limit / low.risk) / math.log(high.risk / low.risk), 0.02), 0.98)
            # Overshooting a little towards the far end lets that end close in too.
            part += 0.1 * (0.5 - part) * min(part, 1 - part) * 4
        added_mw = low.mw + part * width_mw
        point = Point(added_mw, (yield from index_at(added_mw)))
        low, high = (point, high) if standard.is_met_by(point.risk) else (low, point)
        halve = not halve and high.mw - low.mw > 0.6 * width_mw
    return low.mw, high.mw


def check_passed(standard: Standard, title: str, low: Point, high: Point) -> None:
    """Refuse a standard that is not passed between two points, one of which ends the range."""
    if standard.is_met_by(high.risk) and standard.index == "eue_mwh":
        text = f"the search ends at {high.mw:.3g} MW of added load, where {standard.tell(high.risk)}"
        raise standard.place.refusal("", f"{text}; take a lower standard.")
    if standard.is_met_by(high.risk):
        text = f"no load takes {title} past this standard: {standard.tell(high.risk)} at the most"
        raise standard.place.refusal("", f"{text}. Take a stricter one.")
    if not standard.is_met_by(low.risk):
        text = f"{title} misses this standard at any load: {standard.tell(low.risk)} even with almost none"
        cause = "its units can all be out at once, or a bus be cut off"
        raise standard.place.refusal("", f"{text}, as {cause}. Take a looser standard, or one of eue_mwh.")
