"""A year's figures by bus, branch and component, on zones or the DC network."""

from typing import Any, NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology.draws import Roster, Year
from gridrisk.chronology.records import LossLog, log_bus_loss
from gridrisk.chronology.stores import Stores
from gridrisk.jit import inlined, subroutine
from gridrisk.montecarlo.unit_states import chance_out
from gridrisk.network.by_bus import losses
from gridrisk.network.by_bus.losses import FIRST_PLACE, FIRST_PLACE_FIGURE, PLACE_EVENTS, SHED_MW, Layout
from gridrisk.network.by_bus.setting import Setting
from gridrisk.network.curtailment.arrays import STAGES


class BusAccumulators(NamedTuple):
    layout: Layout
    members: Records  # a Setting's
    rates: Floats
    member_of: Ints  # by unit of the fleet; -1 for none
    step_hours: float
    loss: Floats  # of the step in hand; all zero between steps
    figures: Floats  # of the year in hand
    last_loss: Ints  # by place
    stages: Ints  # this year's, and the batch's
    sums: Floats


def new_accumulators(setting: Setting, member_of: Ints) -> tuple[BusAccumulators, dict[str, Any]]:
    """Also the arrays in which they will sum a batch, as a tally names them."""
    model = setting.model
    size = losses.figure_size(setting.model.layout)
    accumulators = BusAccumulators(
        layout=model.layout,
        members=model.members,
        rates=model.rates,
        member_of=member_of,
        step_hours=model.step_hours,
        loss=np.zeros(losses.loss_size(model.layout)),
        figures=np.zeros(size),
        last_loss=np.zeros(model.layout.places, np.int64),
        stages=np.zeros((2, STAGES), np.int64),
        sums=np.zeros((2, size)),
    )
    return accumulators, {"figures": accumulators.sums, "stages": accumulators.stages[1]}


def enrol(setting: Setting, roster: Roster) -> None:
    for (stream, units), outage in zip(setting.streams, setting.outages, strict=True):
        roster.add(stream, outage, units)


@inlined
def start(accumulators: BusAccumulators) -> None:
    # A year that ran out of room has left its figures behind.
    for index in range(accumulators.figures.size if accumulators.figures[0] else 0):
        accumulators.figures[index] = 0.0
    for place in range(accumulators.last_loss.size):
        accumulators.last_loss[place] = -2
    for stage in range(STAGES):
        accumulators.stages[0, stage] = 0


@inlined
def note_shed(accumulators: BusAccumulators, cut: Floats) -> None:
    for bus in range(accumulators.layout.area_of.size):
        cut[bus] = accumulators.loss[FIRST_PLACE + bus]


@subroutine
def record(accumulators: BusAccumulators, step: int, stores: Stores, log: LossLog) -> None:
    layout, loss, places = accumulators.layout, accumulators.loss, accumulators.loss[FIRST_PLACE:]
    for index in range(stores.states.size):
        # Load that was never paid back is lost at its own bus, as a deficit of generation.
        unpaid_mw = stores.states[index]["unpaid_mwh"] / accumulators.step_hours
        if unpaid_mw > 0:
            losses.add_at_bus(layout, stores.fixed[index]["bus"], unpaid_mw, places)
            for value in range(FIRST_PLACE):
                loss[value] += unpaid_mw
    losses.add_loss(layout, loss, accumulators.step_hours, accumulators.figures)
    for place in range(layout.places):
        if losses.is_lost(places[place], loss[SHED_MW]):
            accumulators.figures[FIRST_PLACE_FIGURE + 3 * place + PLACE_EVENTS] += (
                accumulators.last_loss[place] != step - 1
            )
            accumulators.last_loss[place] = step
            if place < layout.area_of.size:
                log_bus_loss(log, place, places[place])
    for index in range(loss.size):
        loss[index] = 0.0


@subroutine
def close(accumulators: BusAccumulators, year: Year, lost: Records, weight: float) -> None:
    for stage in range(STAGES):
        accumulators.stages[1, stage] += accumulators.stages[0, stage]
    if lost.size and accumulators.layout.components:
        _blame(accumulators, year, lost)
    if lost.size:
        losses.commit(accumulators.figures, weight, accumulators.sums)


@inlined
def _blame(accumulators: BusAccumulators, year: Year, lost: Records) -> None:
    """As `states.add_blame` does for one step, but from the intervals, so no step lists its outages."""
    blame = accumulators.figures[accumulators.figures.size - accumulators.layout.components :]
    total_mw = 0.0
    for index in range(lost.size):
        total_mw += lost[index]["mw"]
    for number in range(accumulators.members.size):
        member = accumulators.members[number]
        is_steady = member["rate_series"] < 0
        for index in range(1 if is_steady else lost.size):
            chance = chance_out(member, accumulators.rates, year.weather, lost[index]["step"])
            if chance < 1:
                energy_mwh = accumulators.step_hours * (total_mw if is_steady else lost[index]["mw"])
                blame[member["component"]] -= energy_mwh * member["units"] * chance / (1 - chance)
    first_step = lost[0]["step"]
    last_step = lost[lost.size - 1]["step"]
    index = 0
    for position in range(year.interval_count):
        interval = year.intervals.records[np.uint64(position)]
        if (
            interval["start"] > last_step
            or interval["end"] <= first_step
            or accumulators.member_of[interval["unit"]] < 0
        ):
            continue
        # A unit's outage intervals are in order, so the search goes on from the last one's.
        index = index if index and lost[index - 1]["step"] < interval["start"] else 0
        while lost[index]["step"] < interval["start"]:
            index += 1
        while index < lost.size and lost[index]["step"] < interval["end"]:
            member = accumulators.members[accumulators.member_of[interval["unit"]]]
            chance = chance_out(member, accumulators.rates, year.weather, lost[index]["step"])
            if chance < 1:
                blame[member["component"]] += accumulators.step_hours * lost[index]["mw"] / (1 - chance)
            index += 1
