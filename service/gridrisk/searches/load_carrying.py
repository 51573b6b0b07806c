"""Load-carrying capability: the most load that a system can carry within a standard.

Load does not enter the outage tables, so they are built once and each trial load only looks them up.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from gridrisk import v1
from gridrisk.convolution import chronological, exact
from gridrisk.convolution.health import Health
from gridrisk.convolution.outage_table import Rounding, Tails
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.network.copper_plate.balance import Balance, build_balance
from gridrisk.searches.crossing import bracket, check_passed, narrow
from gridrisk.searches.standard import UNHEALTHY, Standard
from gridrisk.searches.watch import Watch
from gridrisk.work import Working, share

_TOLERANCE_MW = 1e-3  # to which the added load is found
_FARTHEST = 1e6  # that a search goes, times the peak or the capacity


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


# The figure that a search streams, and how it follows from the added load.
Told = tuple[str, Callable[[Bounded], Bounded]]


def grown(balance: Balance, added_mw: float, *, is_proportional: bool) -> Balance:
    if not is_proportional:
        return replace(balance, margin_mw=balance.margin_mw - added_mw)
    load_mw = balance.load_mw * (1 + added_mw / balance.load_mw.max())
    errors = balance.errors
    if balance.load_uncertainty:
        errors = (*errors[:-1], replace(errors[-1], supply_mw=-load_mw))
    margin_mw = balance.capacity_mw + balance.injection_mw - load_mw
    return replace(balance, load_mw=load_mw, margin_mw=margin_mw, errors=errors)


class ExactSupply:
    """A system's supply, against any load."""

    def __init__(self, system: System, plan: chronological.Plan, title: str) -> None:
        self._system = system
        self._plan = plan
        self._title = title
        self._health: Health | None = None
        self._rounding = Rounding.NEAREST
        self._kept = dict[int, Tails]()
        self._is_exact = plan.grid.is_exact

    @classmethod
    def of(cls, system: System, title: str = "the system") -> "Working[ExactSupply]":
        balance = yield from build_balance(system)
        plan = yield from chronological.plan(balance, None, with_onsets=False, effort=chronological.FULL)
        return cls(system, plan, title)

    @property
    def balance(self) -> Balance:
        return self._plan.balance

    def index(
        self, standard: Standard, balance: Balance | None = None, rounding: Rounding = Rounding.NEAREST
    ) -> Working[float]:
        """A standard's index, for a balance that differs from its own only in load or weather."""
        balance = balance or self.balance
        if rounding != self._rounding:
            self._rounding = rounding
            self._kept = {}
        if standard.index == UNHEALTHY:
            if not self._health:
                self._health = yield from Health.of(self._system, self._plan, standard.reserve_mw)
            chance = yield from self._health.unhealthy_probability(balance, rounding, self._kept)
            self._is_exact &= self._health.is_exact
            return chance
        work = chronological.convolve(replace(self._plan, balance=balance), rounding, self._kept)
        risk = yield from share(work, 0, 0)
        self._is_exact &= not risk.bin_mw
        return exact.totals(balance, risk)[standard.index]

    def index_at(self, standard: Standard, added_mw: float, *, is_proportional: bool) -> Working[float]:
        return self.index(standard, grown(self.balance, added_mw, is_proportional=is_proportional))

    def most_added_mw(
        self,
        standard: Standard,
        watch: Watch,
        start: Balance | None = None,
        *,
        is_proportional: bool,
        told: Told | None = None,
    ) -> Working[Bounded]:
        """The most load that a balance can add within a standard. If time runs out, its bounds are wide."""
        start = start or self.balance
        size_mw = max(float(start.load_mw.max()), float(start.capacity_mw.max()), 1.0)
        span_mw = span_of(float(start.load_mw.max()), size_mw, is_proportional=is_proportional)

        def search(rounding: Rounding, near_mw: float, stride_mw: float) -> Working[tuple[float, float]]:
            def index_at(added_mw: float) -> Working[float]:
                return self.index(standard, grown(start, added_mw, is_proportional=is_proportional), rounding)

            def tell(low_mw: float, high_mw: float) -> bool:
                if told and rounding == Rounding.NEAREST:
                    watch.tell(told[0], told[1](Bounded(low_mw, low_mw, high_mw)).describe())
                return watch.is_late()

            low, high = yield from bracket(index_at, standard, near_mw, stride_mw, *span_mw)
            check_passed(standard, self._title, low, high)
            return (yield from narrow(index_at, standard, low, high, _TOLERANCE_MW, tell))

        value_mw, above_mw = yield from search(Rounding.NEAREST, 0.0, 0.1 * size_mw)
        if self._is_exact:
            return Bounded(value_mw, value_mw, above_mw)
        stride_mw = 4 * self._plan.grid.spacing_mw + 1e-4 * size_mw
        low_mw, _ = yield from share(search(Rounding.UP, value_mw, stride_mw), 1 / 3, 1 / 3)
        _, high_mw = yield from share(search(Rounding.DOWN, value_mw, stride_mw), 2 / 3, 2 / 3)
        return Bounded(value_mw, min(value_mw, low_mw), max(above_mw, high_mw))

    def needed_firm_mw(self, standard: Standard, watch: Watch, growth_mw: Bounded) -> Working[Bounded]:
        """Firm capacity is flat load taken away. More growth in proportion needs more of it."""
        needed: dict[float, Bounded] = {}
        for added_mw in {growth_mw.value, growth_mw.low, growth_mw.high}:
            start = grown(self.balance, added_mw, is_proportional=True)
            spare_mw = yield from self.most_added_mw(standard, watch, start, is_proportional=False)
            needed[added_mw] = spare_mw.mapped(lambda mw: -mw)
        return Bounded(needed[growth_mw.value].value, needed[growth_mw.low].low, needed[growth_mw.high].high)


def span_of(peak_mw: float, size_mw: float, *, is_proportional: bool) -> tuple[float, float]:
    """The least and the most load that a search adds."""
    most_mw = _FARTHEST * size_mw
    return min(0.0, _TOLERANCE_MW - peak_mw) if is_proportional else -most_mw, most_mw
