"""Independent states of a copper plate, each in one step (Leite da Silva et al., 2013)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Keys, Records
from gridrisk.jit import inlined, kernel
from gridrisk.model.system import LOSS_TOLERANCE_MW, System
from gridrisk.montecarlo import periods, unit_states
from gridrisk.montecarlo.figures import COLUMNS, EVENT_DAYS, EVENTS, LOSS_HOURS, PEAK_DAYS, UNSERVED_MWH
from gridrisk.montecarlo.groups import sum_groups
from gridrisk.montecarlo.odds import Odds, build_odds, draw_conditions
from gridrisk.montecarlo.streams import open_stream, stream_keys, uniform
from gridrisk.montecarlo.tally import Tally
from gridrisk.montecarlo.unit_states import CHUNK, Population, draw_outages
from gridrisk.network.copper_plate.balance import Balance
from gridrisk.network.copper_plate.supply import Supply, build_supply, generator_keys, margin_at, unit_mw_at

_BATCH_COST = 3e7  # in rough nanoseconds
_MOST_BATCH_CHUNKS = 512


class Model(NamedTuple):
    supply: Supply
    odds: Odds
    population: Population
    step_key: Keys
    step_hours: float
    riskiest: Flags  # by weather year and step


class Workspace(NamedTuple):
    """By sample of one chunk."""

    years: Ints
    steps: Ints
    errors: Floats
    margin_mw: Floats
    next_margin_mw: Floats
    recovery_rate: Floats
    outages: Records


class Output(NamedTuple):
    figures: Floats  # by sample with loss, as are the next two
    rows: Ints
    numbers: Ints
    step_sums: Floats
    year_counts: Ints


@dataclass(frozen=True)
class States:
    """The simulation that the driver runs."""

    model: Model
    outage_room: int
    batch_samples: int
    include_step_risk: bool
    cells: periods.Cells
    year_shares: Floats

    def run(self, first_sample: int, samples: int) -> Tally:
        room = self.outage_room
        while True:
            out = Output(
                figures=np.empty((samples, COLUMNS)),
                rows=np.empty(samples, np.int64),
                numbers=np.empty(samples, np.int64),
                step_sums=np.zeros((self.model.riskiest.shape[1] if self.include_step_risk else 0, 2)),
                year_counts=np.zeros(self.year_shares.size, np.int64),
            )
            work = Workspace(
                years=np.zeros(CHUNK, np.int64),
                steps=np.zeros(CHUNK, np.int64),
                errors=np.zeros((CHUNK, self.model.odds.keys.size)),
                margin_mw=np.zeros(CHUNK),
                next_margin_mw=np.zeros(CHUNK),
                recovery_rate=np.zeros(CHUNK),
                outages=unit_states.new_outages(room),
            )
            if (hits := _simulate(self.model, first_sample, work, out)) >= 0:
                figures = out.figures[:hits]
                sums = {
                    "steps": out.step_sums,
                    "periods": periods.sum_states(self.cells, out.rows[:hits], figures),
                    "weather_years": periods.year_counts(out.year_counts, self.year_shares),
                    "groups": sum_groups(out.numbers[:hits], figures),
                }
                return Tally.of_hits(samples, figures, sums)
            room *= 2


def build_states(
    system: System,
    balance: Balance,
    riskiest: Flags,
    cells: periods.Cells,
    seed: int,
    include_step_risk: bool,
) -> States:
    members = generator_keys(balance, seed)
    odds = build_odds(system, seed)
    population = unit_states.build_population(members, balance.horizon.steps)
    supply, _ = build_supply([balance], 1)
    outages = CHUNK * sum(keys.size * outage.highest_chance_out for keys, outage in members)
    chunk_cost = 10 * (CHUNK * odds.keys.size + population.keys.size + outages)
    step_hours = float(balance.horizon.step_hours)
    return States(
        model=Model(supply, odds, population, stream_keys(seed, "step"), step_hours, riskiest),
        outage_room=int(1.2 * outages) + 256,
        batch_samples=CHUNK * int(np.clip(_BATCH_COST / chunk_cost, 1, _MOST_BATCH_CHUNKS)),
        include_step_risk=include_step_risk,
        cells=cells,
        year_shares=system.weather.probabilities,
    )


@kernel
def _simulate(model: Model, first_sample: int, work: Workspace, out: Output) -> int:
    """Write a row for each sample with loss, and count them; -1 if the outages need more room."""
    steps = model.riskiest.shape[1]
    hours = steps * model.step_hours
    figures, step_sums = out.figures, out.step_sums
    hits = 0
    for done in range(0, figures.shape[0], CHUNK):
        size = min(CHUNK, figures.shape[0] - done)
        chunk = (first_sample + done) // CHUNK
        stream = open_stream(model.step_key[0], chunk)
        for index in range(size):
            stream, point = uniform(stream)
            year, _ = draw_conditions(model.odds, first_sample + done + index, work.errors[index])
            work.years[index] = year
            work.steps[index] = int(point * steps)
            out.year_counts[year] += 1
            work.margin_mw[index] = margin_at(model.supply, 0, year, work.steps[index], work.errors[index])
        count = draw_outages(model.population, chunk, work.years[:size], work.steps[:size], work.outages)
        if count > work.outages.size:
            return -1
        for position in range(count):
            index = work.outages[position]["sample"]
            work.margin_mw[index] -= _lost_mw(model, work, position, work.steps[index])
        if not _step_forward(model, work, size, count):
            continue
        for index in range(size):
            shortfall_mw = -work.margin_mw[index]
            step = work.steps[index]
            if shortfall_mw > LOSS_TOLERANCE_MW:
                figures[hits, LOSS_HOURS] = hours
                figures[hits, UNSERVED_MWH] = hours * shortfall_mw
                figures[hits, EVENTS] = hours * work.recovery_rate[index]
                figures[hits, PEAK_DAYS] = steps * model.riskiest[work.years[index], step]
                figures[hits, EVENT_DAYS] = 0.0
                out.rows[hits] = work.years[index] * steps + step
                out.numbers[hits] = first_sample + done + index
                hits += 1
                if step_sums.size:
                    step_sums[step, 0] += 1
                    step_sums[step, 1] += shortfall_mw
    return hits


@inlined
def _lost_mw(model: Model, work: Workspace, position: int, step: int) -> float:
    outage = work.outages[position]
    index = outage["sample"]
    unit_mw = unit_mw_at(model.supply, outage["unit"], work.years[index], step, work.errors[index])
    return float(unit_mw * model.population.states[outage["state"]]["lost_fraction"])


@inlined
def _step_forward(model: Model, work: Workspace, size: int, count: int) -> bool:
    """Find each failed state's rate of transitions to success. False if no state failed.

    This is the expectation of their equation 6. It tries every neighbour where they draw
    one, since on a copper plate only a repair or the next step can end a loss, and both are cheap to try.
    """
    steps = model.riskiest.shape[1]
    any_failed = False
    for index in range(size):
        if work.margin_mw[index] < -LOSS_TOLERANCE_MW:
            any_failed = True
            following = (work.steps[index] + 1) % steps
            year = work.years[index]
            work.next_margin_mw[index] = margin_at(model.supply, 0, year, following, work.errors[index])
            work.recovery_rate[index] = 0.0
    if not any_failed:
        return False
    for position in range(count):
        index = work.outages[position]["sample"]
        if work.margin_mw[index] < -LOSS_TOLERANCE_MW:
            step = work.steps[index]
            work.next_margin_mw[index] -= _lost_mw(model, work, position, (step + 1) % steps)
            if work.margin_mw[index] + _lost_mw(model, work, position, step) >= -LOSS_TOLERANCE_MW:
                state = model.population.states[work.outages[position]["state"]]
                work.recovery_rate[index] += state["repair_rate"]
    for index in range(size):
        if work.margin_mw[index] < -LOSS_TOLERANCE_MW <= work.next_margin_mw[index]:
            work.recovery_rate[index] += 1 / model.step_hours
    return True
