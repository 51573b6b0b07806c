"""The sequential well-being kernel. It draws the same years as sequential adequacy."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.chronology import margins, refills, storage
from gridrisk.chronology.copper_plate import CopperPlate, CopperPlateBalancing
from gridrisk.chronology.draws import Year
from gridrisk.chronology.records import Log, new_log
from gridrisk.chronology.runs import Chronology, with_room
from gridrisk.chronology.stores import Stores, with_own_state
from gridrisk.chronology.years import INTERVALS, ONCE, Batch, Passes, draw
from gridrisk.kernels import inlined, kernel, plain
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


class Reserve(NamedTuple):
    least_mw: Floats  # by weather year and step: the fixed reserve, or the largest unit that never fails
    units: Ints  # those that can be the largest, in descending order of their peaks
    most_mw: float


@dataclass(frozen=True)
class WellBeingYears:
    """The simulation that the driver runs."""

    chronology: Chronology
    balancing: CopperPlateBalancing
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
        return cls(chronology, balancing, Reserve(least_mw, units[np.argsort(-peaks_mw)], most_mw))

    @property
    def batch_samples(self) -> int:
        return self.chronology.batch_samples

    def run(self, first_sample: int, samples: int) -> Tally:
        figures, sketches = self.figures(first_sample, samples, ONCE.added[0])
        tally = Tally.of_hits(samples, figures, {"sketches": sketches})
        return replace(tally, hits=int(np.count_nonzero(figures[:, AT_RISK])))

    def figures(self, first_sample: int, samples: int, added: Floats) -> tuple[Floats, Floats]:
        """By year, with some load added; and their sketches."""
        batch = self.chronology.new_batch(first_sample, samples, Passes(added[np.newaxis]))
        stores = with_own_state(self.chronology.stores)
        log = new_log(batch.needs[:INTERVALS], None)
        figures = np.zeros((samples, COLUMNS + 1))
        sketches = sketch.new_sketches(COLUMNS + 3)
        done = 0
        with self.balancing.open(batch.draws.member_of) as (network, _):
            while (
                done := _simulate(network, stores, batch, log, self.reserve, done, figures, sketches)
            ) < samples:
                batch = with_room(batch)
        figures[:, HEALTHY_HOURS] = stores.steps * stores.step_hours - figures[:, HEALTHY]
        return figures, sketches


@kernel
def _simulate(
    network: CopperPlate,
    stores: Stores,
    batch: Batch,
    log: Log,
    reserve: Reserve,
    done: int,
    figures: Floats,
    sketches: Floats,
) -> int:
    """Gives how many years are done, which is fewer than all only if the outage intervals need more room."""
    for index in range(done, len(figures)):
        year = draw(batch, index)
        if year.interval_count > batch.intervals.records.size:
            return index
        margins.start(network.margins, year, batch.passes.added[0], reserve.most_mw)
        if stores.refills.size:
            refills.plan(stores, network, year, batch.passes.added[0], log, index, bool(plain(0)))
        _pass_through(network, stores, year, log, reserve, figures[index])
        for column in range(COLUMNS):
            if figures[index, column] > 0:
                sketch.add(sketches[column], figures[index, column])
        for state in range(STAYS):
            hours = figures[index, state]
            hours = stores.steps * stores.step_hours - hours if state == HEALTHY else hours
            if figures[index, STAYS + state] > 0:
                sketch.add(sketches[COLUMNS + state], hours / figures[index, STAYS + state])
    return len(figures)


@inlined
def _pass_through(
    network: CopperPlate, stores: Stores, year: Year, log: Log, reserve: Reserve, figures: Floats
) -> None:
    step = plain(0)
    last = -1
    storage.reset(stores, step)
    while step < stores.steps:
        tight = (
            margins.next_below(network.margins, year, step, stores.steps)
            if storage.are_at_rest(stores)
            else step
        )
        state = HEALTHY if tight > step else _state(network, stores, year, log, reserve, step)
        figures[STAYS + state] += state != last
        if state != HEALTHY:
            figures[state] += stores.step_hours
            figures[HEALTHY] += stores.step_hours
        step = max(tight, step + 1)
        last = state


@inlined
def _state(network: CopperPlate, stores: Stores, year: Year, log: Log, reserve: Reserve, step: int) -> int:
    """The margin includes all that the stores could give, as a reserve does."""
    shortfall_mw = network.balance(year, step)
    margin_mw = network.left_mw[0] + LOSS_TOLERANCE_MW
    if stores.states.size:
        storage.begin_step(stores, year, step)
        margin_mw += storage.total_offer_mw(stores, year, step)
        is_taped = bool(plain(0))
        shortfall_mw = storage.discharge(stores, network, year, step, shortfall_mw, log, is_taped)
        if storage.charge(stores, network, year, step, shortfall_mw, log, is_taped) > LOSS_TOLERANCE_MW:
            return AT_RISK
    if margin_mw < 0:
        return AT_RISK
    return (
        MARGINAL
        if margin_mw < reserve.most_mw and _needs_more(network, year, reserve, step, margin_mw)
        else HEALTHY
    )


@inlined
def _needs_more(network: CopperPlate, year: Year, reserve: Reserve, step: int, margin_mw: float) -> bool:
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
