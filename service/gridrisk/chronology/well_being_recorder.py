"""Counts the hours and stays of each year in the three states of well-being."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology.batch import Batch
from gridrisk.chronology.copper_plate import CopperPlate
from gridrisk.chronology.draws import Year
from gridrisk.chronology.records import NO_ADJOINT, AdjointRecord, Outcome
from gridrisk.chronology.store_state import total_offer_mw
from gridrisk.chronology.stores import Stores
from gridrisk.jit import inlined, plain, with_methods
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo import sketch
from gridrisk.montecarlo.outage_intervals import state_at
from gridrisk.network.copper_plate.supply import unit_mw_at

HEALTHY, MARGINAL, AT_RISK = range(3)
# A year's columns: each state's hours, then its stays. The first holds the hours that are not healthy.
STAYS = 3
COLUMNS = 6
HEALTHY_HOURS = COLUMNS  # a column of the tally alone
# The sketches are of the columns, and then of each state's mean stay in the years that have one.
_STATUS = np.dtype([("margin_mw", np.float64), ("next_step", np.int64), ("state", np.int64)])
_NO_STATE = -1


class Reserve(NamedTuple):
    least_mw: Floats  # by weather year and step: the fixed reserve, or the largest unit that never fails
    units: Ints  # those that can be the largest, in descending order of their peaks


@with_methods
class WellBeing(NamedTuple):
    """A Recorder for a copper plate. A margin includes all that the stores could give, as a reserve does."""

    reserve: Reserve
    status: Records  # one record
    figures: Floats  # by year
    sketches: Floats
    adjoint: AdjointRecord = NO_ADJOINT

    def sees_every_step(self) -> bool:
        return False

    def needs_offers(self) -> bool:
        return True

    def note_offers(self, network: CopperPlate, stores: Stores, year: Year, step: int) -> None:
        self.status[0]["margin_mw"] = network.left_mw[0] + total_offer_mw(stores, year, step)

    def note_shortfall(self, network: CopperPlate, year: Year, step: int) -> None:
        pass

    def note_step(
        self, network: CopperPlate, stores: Stores, year: Year, outcome: Outcome, window: int
    ) -> None:
        margin_mw = self.status[0]["margin_mw"] if outcome.used_stores else network.left_mw[0]
        state = HEALTHY
        if outcome.lost_mw > 0:
            state = AT_RISK
        elif _needs_more(network, year, self.reserve, outcome.step, margin_mw + LOSS_TOLERANCE_MW):
            state = MARGINAL
        _enter(self, year, plain(HEALTHY), outcome.step)
        _enter(self, year, plain(state), outcome.step + 1)
        if state != HEALTHY:
            self.figures[year.place, state] += stores.step_hours
            self.figures[year.place, HEALTHY] += stores.step_hours

    def end_year(self, network: CopperPlate, stores: Stores, batch: Batch, year: Year) -> bool:
        _enter(self, year, plain(HEALTHY), stores.steps)
        self.status[0]["next_step"] = 0
        self.status[0]["state"] = _NO_STATE
        figures = self.figures[year.place]
        figures[HEALTHY_HOURS] = stores.steps * stores.step_hours - figures[HEALTHY]
        for column in range(COLUMNS):
            if figures[column] > 0:
                sketch.add(self.sketches[column], figures[column])
        for state in range(STAYS):
            hours = figures[HEALTHY_HOURS if state == HEALTHY else state]
            if figures[STAYS + state] > 0:
                sketch.add(self.sketches[COLUMNS + state], hours / figures[STAYS + state])
        return True


def new_recorder(reserve: Reserve, years: int) -> WellBeing:
    status = np.array([(0.0, 0, _NO_STATE)], _STATUS)
    return WellBeing(reserve, status, np.zeros((years, COLUMNS + 1)), sketch.new_sketches(COLUMNS + 3))


@inlined
def _enter(recorder: WellBeing, year: Year, state: int, end: int) -> None:
    """The steps that are not yet counted, up to an end, are in a state. Those passed over are healthy."""
    status = recorder.status[0]
    if end > status["next_step"]:
        recorder.figures[year.place, STAYS + state] += state != status["state"]
        status["state"] = state
        status["next_step"] = end


@inlined
def _needs_more(network: CopperPlate, year: Year, reserve: Reserve, step: int, margin_mw: float) -> bool:
    if margin_mw >= network.margins.wanted_mw:
        return False
    if reserve.least_mw[year.weather, step] > margin_mw:
        return True
    for rank in range(reserve.units.size):
        unit = reserve.units[rank]
        if network.margins.peak_mw[unit] <= margin_mw:
            break
        available_mw = unit_mw_at(network.margins.supply, unit, year.weather, step, year.errors)
        if available_mw * (1 - state_at(year.intervals, unit, step)[0]) > margin_mw:
            return True
    return False
