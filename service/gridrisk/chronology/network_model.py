"""What the year's loop asks of a network model: one bus, zones or the DC network."""

from typing import Protocol

from gridrisk.arrays import Floats, Records
from gridrisk.chronology.copper_plate import CopperPlate
from gridrisk.chronology.dc import Dc
from gridrisk.chronology.draws import Year
from gridrisk.chronology.records import AdjointRecord, LossLog, Trace
from gridrisk.chronology.stores import Stores
from gridrisk.chronology.zones import Zones


class NetworkModel(Protocol):
    """A named tuple whose methods kernels call. Stores are given by their number and their bus."""

    def start(self, year: Year) -> None:
        """For the first pass through a year."""

    def go_back(self, year: Year) -> None:
        """To the start of the same year, for a pass with no more load."""

    def next_tight(self, year: Year, step: int, end: int) -> int:
        """The first step, from this one on, that is not known to be without a shortfall; or none before
        the end."""

    def balance(self, year: Year, step: int) -> float:
        """Take up a step, and give its shortfall without the stores."""

    def add(self, store: int, bus: int, mw: float) -> None:
        """Output that is not up to the network model, or below zero such a charge.

        It counts from the next `rebalance`.
        """

    def rebalance(self) -> float: ...

    def may_help(self, bus: int) -> bool:
        """False if more supply there is known to be of no use."""

    def give(self, store: int, bus: int, offer_mw: float, shortfall_mw: float) -> tuple[float, float]:
        """Use the least of an offer that does all the good that it can.

        Gives that, and the shortfall left.
        """

    def take(self, store: int, bus: int, room_mw: float, shortfall_mw: float) -> float:
        """The most charge that leaves the shortfall as it is."""

    def describe(self, year: Year, step: int) -> None:
        """Note where and why load is lost, before any store charges."""

    def price_move(self, year: Year, step: int, store: int, bus: int, is_charge: bool, cut: Floats) -> None:
        """Fill a cut for the move just made, which used less than was offered. It is 1 at the store's bus."""

    def price_loss(self, year: Year, step: int, record: AdjointRecord) -> None:
        """After `describe`, add a loss's cuts: one, or one for each region that is short by itself."""

    def record(self, step: int, stores: Stores, log: LossLog) -> None:
        """Count that loss, which has just been logged, with what demand response has left unpaid."""

    def write(self, year: Year, step: int, trace: Trace) -> None: ...

    def close(self, year: Year, losses: Records, weight: float) -> None:
        """Count a year that is complete."""


# Their methods are compiled into the kernels that take a NetworkModel, and the kernel cache follows only
# imports.
NETWORK_MODELS: tuple[type[NetworkModel], ...] = (CopperPlate, Zones, Dc)
