"""The load that a system can carry within a standard.

Load does not enter the outage tables, so they are built once and each trial load only looks them up.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from gridrisk import v1
from gridrisk.model.system import LOSS_TOLERANCE_MW, System
from gridrisk.montecarlo import estimates
from gridrisk.studies.adequacy import convolution, exact
from gridrisk.studies.adequacy.balance import Balance, build_balance
from gridrisk.studies.adequacy.outage_table import Rounding, Tails
from gridrisk.studies.planning.standard import Standard
from gridrisk.work import Working, share

_TOLERANCE_MW = 1e-3
_FIRST_STRIDE = 0.1  # of the peak or the capacity
_FARTHEST = 1e6  # times the same


@dataclass(frozen=True)
class Bounded:
    """A value with guaranteed bounds."""

    value: float
    low: float
    high: float

    def __sub__(self, other: "Bounded") -> "Bounded":
        return Bounded(self.value - other.value, self.low - other.high, self.high - other.low)

    def mapped(self, monotone: Callable[[float], float]) -> "Bounded":
        return Bounded(monotone(self.value), *sorted((monotone(self.low), monotone(self.high))))

    def describe(self) -> v1.Estimate:
        return estimates.exact(self.value, self.low, self.high)


def grown(balance: Balance, added_mw: float, *, is_proportional: bool) -> Balance:
    if not is_proportional:
        return replace(balance, margin_mw=balance.margin_mw - added_mw)
    load_mw = balance.load_mw * (1 + added_mw / balance.load_mw.max())
    errors = balance.errors
    if balance.load_uncertainty:
        errors = (*errors[:-1], replace(errors[-1], supply_mw=-load_mw))
    margin_mw = balance.capacity_mw + balance.injection_mw - load_mw
    return replace(balance, load_mw=load_mw, margin_mw=margin_mw, errors=errors)


class Fleet:
    """A system's supply, against any load."""

    def __init__(self, plan: convolution.Plan, title: str) -> None:
        self._plan, self._title = plan, title
        self._rounding, self._kept = Rounding.NEAREST, dict[int, Tails]()
        self._is_exact = plan.grid.is_exact

    @classmethod
    def of(cls, system: System, title: str = "the system") -> "Working[Fleet]":
        balance = yield from build_balance(system)
        plan = yield from convolution.plan(balance, None, with_onsets=False, effort=convolution.FULL)
        return cls(plan, title)

    @property
    def balance(self) -> Balance:
        return self._plan.balance

    def index(self, name: str, balance: Balance, rounding: Rounding = Rounding.NEAREST) -> Working[float]:
        """An index for a balance that differs from the fleet's own in its load alone."""
        if rounding != self._rounding:
            self._rounding, self._kept = rounding, {}
        work = convolution.convolve(replace(self._plan, balance=balance), rounding, self._kept)
        risk = yield from share(work, 0, 0)
        self._is_exact &= not risk.bin_mw
        return exact.totals(balance, risk)[name]

    def most_added_mw(self, standard: Standard, start: Balance, *, is_proportional: bool) -> Working[Bounded]:
        """The most load that can be added to a balance within a standard."""
        size_mw = max(float(start.load_mw.max()), float(start.capacity_mw.max()), 1.0)
        least_mw = -float(start.load_mw.max()) if is_proportional else -_FARTHEST * size_mw

        def search(rounding: Rounding, near_mw: float, stride_mw: float) -> Working[tuple[float, float]]:
            def index_at(added_mw: float) -> Working[float]:
                return self.index(
                    standard.index, grown(start, added_mw, is_proportional=is_proportional), rounding
                )

            ends = yield from _bracket(index_at, standard, near_mw, stride_mw, least_mw, _FARTHEST * size_mw)
            if standard.is_met_by(ends[1][1]):
                text = (
                    f"no load takes {self._title} past this standard: its "
                    f"{standard.index} stops at {ends[1][1]:.6g}."
                )
                raise standard.place.refusal("", text)
            return (yield from _narrow(index_at, standard, *ends))

        low_mw, high_mw = yield from share(search(Rounding.NEAREST, 0.0, _FIRST_STRIDE * size_mw), 0, 0)
        if is_proportional and low_mw <= least_mw + _TOLERANCE_MW:
            smallest = grown(start, least_mw + 3 * _TOLERANCE_MW, is_proportional=True)
            floor = yield from self.index(standard.index, smallest)
            text = (
                f"{self._title} misses this standard at any load: its {standard.index} is {floor:.6g} even "
                "with almost none, from the times when it has no supply at all."
            )
            raise standard.place.refusal("", text)
        value_mw = low_mw
        if not self._is_exact:
            stride_mw = 4 * self._plan.grid.spacing_mw + 1e-4 * size_mw
            yield 1 / 3
            low_mw = min(
                low_mw, (yield from share(search(Rounding.UP, value_mw, stride_mw), 1 / 3, 1 / 3))[0]
            )
            high_mw = max(
                high_mw, (yield from share(search(Rounding.DOWN, value_mw, stride_mw), 2 / 3, 2 / 3))[1]
            )
        return Bounded(value_mw, low_mw, high_mw)


def has_load(system: System) -> bool:
    return bool(system.total_load()[0].max() > LOSS_TOLERANCE_MW)


_Point = tuple[float, float]  # added MW, and the index there
_Index = Callable[[float], Working[float]]


def _bracket(
    index_at: _Index, standard: Standard, near_mw: float, stride_mw: float, least_mw: float, most_mw: float
) -> Working[tuple[_Point, _Point]]:
    """A point that meets the standard and a higher one that does not, unless the range ends first."""
    last = (near_mw, (yield from index_at(near_mw)))
    is_met = standard.is_met_by(last[1])
    while True:
        added_mw = min(most_mw, last[0] + stride_mw) if is_met else max(least_mw, last[0] - stride_mw)
        point = (added_mw, (yield from index_at(added_mw)))
        if standard.is_met_by(point[1]) != is_met or added_mw in (least_mw, most_mw):
            return (last, point) if is_met else (point, last)
        last, stride_mw = point, 2 * stride_mw


def _narrow(index_at: _Index, standard: Standard, low: _Point, high: _Point) -> Working[tuple[float, float]]:
    """Risk grows about exponentially, so this interpolates its logarithm. It also moves in steps, so the
    bracket is halved whenever that gains little. SciPy's root finders could not be cancelled."""
    halve = False
    while (width_mw := high[0] - low[0]) > _TOLERANCE_MW + 1e-12 * abs(high[0]):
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
