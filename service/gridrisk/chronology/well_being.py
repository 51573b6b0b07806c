"""Sequential well-being: the hours and stays in each state, in the same years as sequential adequacy."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology.batch import Batch
from gridrisk.chronology.copper_plate import CopperPlate, CopperPlateBalancing
from gridrisk.chronology.draws import Year
from gridrisk.chronology.records import NO_ADJOINT, AdjointRecord, Outcome
from gridrisk.chronology.runs import Chronology
from gridrisk.chronology.store_state import total_offer_mw
from gridrisk.chronology.stores import Stores
from gridrisk.chronology.windows import ONCE, Passes
from gridrisk.jit import inlined, plain, with_methods
from gridrisk.model.system import LOSS_TOLERANCE_MW, System
from gridrisk.montecarlo import sketch
from gridrisk.montecarlo.outage_intervals import state_at
from gridrisk.montecarlo.tally import Tally
from gridrisk.network.copper_plate.balance import Balance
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


@dataclass(frozen=True)
class WellBeingYears:
    """The simulation that the driver runs."""

    chronology: Chronology  # whose tight steps are those with less margin than the reserve may be
    reserve: Reserve

    @classmethod
    def of(
        cls, system: System, balance: Balance, chronology: Chronology, reserve_mw: float | None
    ) -> "WellBeingYears":
        balancing = chronology.balancing
        assert isinstance(balancing, CopperPlateBalancing)
        least_mw = np.full_like(balance.margin_mw, reserve_mw or 0.0)
        steps = system.horizon.steps
        counted = {
            each.name: each for each in system.generators if each.is_dispatchable and reserve_mw is None
        }
        for each in counted.values():
            if not each.outage:
                least_mw = np.maximum(
                    least_mw, each.unit_mw * each.shape.factors(steps) * (each.units_in_service(steps) > 0)
                )
        is_counted = np.array([each.generator in counted for each in balance.units], np.bool_)
        units = np.flatnonzero(is_counted.repeat([len(each.members) for each in balance.units]))
        peaks_mw = balancing.margins.peak_mw[units]
        most_mw = float(max(least_mw.max(), peaks_mw.max(initial=0)))
        balancing = CopperPlateBalancing(balancing.margins._replace(wanted_mw=most_mw))
        return cls(replace(chronology, balancing=balancing), Reserve(least_mw, units[np.argsort(-peaks_mw)]))

    @property
    def batch_samples(self) -> int:
        return self.chronology.batch_samples

    def run(self, first_sample: int, samples: int) -> Tally:
        figures, sketches = self.figures(first_sample, samples, ONCE.added[0])
        tally = Tally.of_hits(samples, figures, {"sketches": sketches})
        return replace(tally, hits=int(np.count_nonzero(figures[:, AT_RISK])))

    def figures(self, first_sample: int, samples: int, added: Floats) -> tuple[Floats, Floats]:
        """By year, with some load added; and their sketches."""
        figures = np.zeros((samples, COLUMNS + 1))
        sketches = sketch.new_sketches(COLUMNS + 3)
        recorder = WellBeing(self.reserve, np.array([(0.0, 0, _NO_STATE)], _STATUS), figures, sketches)
        batch = self.chronology.new_batch(first_sample, samples, Passes(added[np.newaxis]))
        with self.chronology.open(batch) as run:
            done = 0
            while done < samples:
                done = run.simulate(recorder, done, samples)  # type: ignore[arg-type]
        return figures, sketches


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
