"""Balancing a step with all buses as one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology import margins
from gridrisk.chronology.draws import Roster, Year
from gridrisk.chronology.margins import Margins
from gridrisk.chronology.records import AdjointRecord, LossLog, Trace, new_cut
from gridrisk.chronology.stores import Stores
from gridrisk.jit import plain, with_methods
from gridrisk.model.growth import Growth
from gridrisk.network.copper_plate.balance import Balance


@with_methods
class CopperPlate(NamedTuple):
    """A NetworkModel."""

    margins: Margins
    left_mw: Floats  # one value: the margin in the step in hand

    def start(self, year: Year) -> None:
        margins.start(self.margins, year)

    def go_back(self, year: Year) -> None:
        margins.go_back(self.margins, year.added)

    def next_tight(self, year: Year, step: int, end: int) -> int:
        return margins.next_below(self.margins, year, step, end)

    def balance(self, year: Year, step: int) -> float:
        place = margins.place_of(self.margins, year, step)
        self.left_mw[0] = margins.margin_mw_at(self.margins, year, plain(0), step, place)
        return self.rebalance()

    def add(self, store: int, bus: int, mw: float) -> None:
        self.left_mw[0] += mw

    def rebalance(self) -> float:
        return max(0.0, -float(self.left_mw[0]))

    def may_help(self, bus: int) -> bool:
        return True

    def give(self, store: int, bus: int, offer_mw: float, shortfall_mw: float) -> tuple[float, float]:
        mw = min(offer_mw, shortfall_mw)
        self.left_mw[0] += mw
        return mw, self.rebalance()

    def take(self, store: int, bus: int, room_mw: float, shortfall_mw: float) -> float:
        mw = min(room_mw, max(0.0, float(self.left_mw[0])))
        self.left_mw[0] -= mw
        return mw

    def describe(self, year: Year, step: int) -> None:
        pass

    def price_move(self, year: Year, step: int, store: int, bus: int, is_charge: bool, cut: Floats) -> None:
        cut[0] = 1.0

    def price_loss(self, year: Year, step: int, record: AdjointRecord) -> None:
        new_cut(record)  # of what each bus shed
        record.cuts[new_cut(record), 0] = 1.0

    def record(self, step: int, stores: Stores, log: LossLog) -> None:
        pass

    def write(self, year: Year, step: int, trace: Trace) -> None:
        margins.write(self.margins, year, step, trace)

    def close(self, year: Year, losses: Records, weight: float) -> None:
        pass


@dataclass(frozen=True)
class CopperPlateBalancing:
    margins: Margins
    nodes = 1
    rows = 0
    network = None

    @classmethod
    def of(
        cls, balance: Balance, profiles: Sequence[str], roster: Roster, growth: Growth | None
    ) -> "CopperPlateBalancing":
        return cls(margins.build_margins([balance], 1, profiles, roster, growth))

    def year_cost(self, intervals: float, stores: int) -> float:
        supply = self.margins.supply
        errors, _, steps = supply.error_supply_mw.shape[1:]
        return float(steps * (4 + errors + 12 * stores + supply.units.size / 12))

    @contextmanager
    def open(self, member_of: Ints) -> Iterator[tuple[CopperPlate, dict[str, Floats]]]:
        yield CopperPlate(margins.with_own_scratch(self.margins), np.zeros(1)), {}
