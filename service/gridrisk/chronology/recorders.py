"""What is kept of the years. The sequential kernel tells its recorder of each step that it balances."""

from typing import NamedTuple, Protocol

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.chronology import adjoint, records, store_state
from gridrisk.chronology.batch import Batch, weigh
from gridrisk.chronology.draws import Year
from gridrisk.chronology.network_model import NetworkModel
from gridrisk.chronology.records import NO_ADJOINT, NO_TRACE, AdjointRecord, LossLog, Outcome, Trace
from gridrisk.chronology.stores import Stores
from gridrisk.chronology.well_being_recorder import WellBeing
from gridrisk.jit import with_methods


class Recorder(Protocol):
    """A named tuple whose methods kernels call."""

    @property
    def adjoint(self) -> AdjointRecord:
        """The stores write to it themselves, as only they know which limit held a move."""

    def sees_every_step(self) -> bool: ...

    def needs_offers(self) -> bool:
        """Whether the stores must take part even in a step that does not need them."""

    def note_offers(self, network: NetworkModel, stores: Stores, year: Year, step: int) -> None:
        """Before the stores discharge."""

    def note_shortfall(self, network: NetworkModel, year: Year, step: int) -> None:
        """If load is lost although they have, and before they charge."""

    def note_step(
        self, network: NetworkModel, stores: Stores, year: Year, outcome: Outcome, window: int
    ) -> None: ...

    def end_year(self, network: NetworkModel, stores: Stores, batch: Batch, year: Year) -> bool:
        """False if it had no room for the year, which must then be run again."""


@with_methods
class Recorders(NamedTuple):
    """A Recorder of losses, and of whatever else is passed to it.

    One that is not passed is empty and does nothing. Numba would compile the kernel again for each
    combination, were it left out.
    """

    log: LossLog
    adjoint: AdjointRecord = NO_ADJOINT
    trace: Trace = NO_TRACE
    offers_mw: Floats = np.zeros((0, 0))  # by year and step: all that the stores could give

    def sees_every_step(self) -> bool:
        return len(self.trace.load_mw) + self.offers_mw.size > 0

    def needs_offers(self) -> bool:
        return False

    def note_offers(self, network: NetworkModel, stores: Stores, year: Year, step: int) -> None:
        if self.offers_mw.size:
            self.offers_mw[year.place, step] = store_state.total_offer_mw(stores, year, step)
        if adjoint.is_on(self.adjoint, year):
            adjoint.note_offers(self.adjoint, stores, year, step)

    def note_shortfall(self, network: NetworkModel, year: Year, step: int) -> None:
        if year.recorded_as >= 0 and self.log.is_by_bus:
            network.describe(year, step)
        if adjoint.is_on(self.adjoint, year):
            adjoint.note_loss(self.adjoint, network, year, step)

    def note_step(
        self, network: NetworkModel, stores: Stores, year: Year, outcome: Outcome, window: int
    ) -> None:
        if outcome.lost_mw and year.recorded_as >= 0:
            records.log_loss(self.log, year.recorded_as, outcome.step, outcome.lost_mw)
            if self.log.is_by_bus:
                network.record(outcome.step, stores, self.log)
        if adjoint.is_on(self.adjoint, year) and (outcome.used_stores or outcome.lost_mw > 0):
            adjoint.note_step(self.adjoint, stores, year, outcome, window)
        row = outcome.step - self.trace.first_step
        if 0 <= row < len(self.trace.load_mw):
            self.trace.bare_shortfall_mw[row] = outcome.bare_shortfall_mw
            network.write(year, outcome.step, self.trace)
            store_state.write(stores, year, outcome.step, self.trace.stores[row])

    def end_year(self, network: NetworkModel, stores: Stores, batch: Batch, year: Year) -> bool:
        if records.is_full(self.log.counts) or records.is_full(self.adjoint.counts):
            return False
        counts = self.log.counts[:, records.LOSSES]
        losses = self.log.losses[counts[records.IN_WHOLE_YEARS] : counts[records.USED]]
        if losses.size or len(self.trace.load_mw):
            weigh(batch, year)
        network.close(year, losses, batch.samples[year.place]["weight"])
        records.keep_year(self.log.counts)
        records.keep_year(self.adjoint.counts)
        return True


# Their methods are compiled into the kernel, so they must be among the imports that name its cache.
RECORDERS = (Recorders, WellBeing)
