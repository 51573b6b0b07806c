"""A year's figures by bus, branch and component, on zones or the DC network."""

from typing import Any, NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology.draws import Roster, Year
from gridrisk.chronology.records import Log, log_bus_loss
from gridrisk.chronology.stores import Stores
from gridrisk.kernels import inlined, subroutine
from gridrisk.montecarlo.unit_states import chance_out
from gridrisk.network.by_bus import losses
from gridrisk.network.by_bus.losses import FIRST_PLACE, FIRST_PLACE_FIGURE, PLACE_EVENTS, SHED_MW, Layout
from gridrisk.network.by_bus.setting import Setting
from gridrisk.network.curtailment.arrays import STAGES


class Books(NamedTuple):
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


def new_books(setting: Setting, member_of: Ints) -> tuple[Books, dict[str, Any]]:
    """Also the arrays in which they will sum a batch, as a tally names them."""
    model = setting.model
    size = losses.figure_size(setting.model.layout)
    books = Books(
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
    return books, {"figures": books.sums, "stages": books.stages[1]}


def enrol(setting: Setting, roster: Roster) -> None:
    for (stream, units), outage in zip(setting.streams, setting.outages, strict=True):
        roster.add(stream, outage, units)


@inlined
def start(books: Books) -> None:
    # A year that ran out of room has left its figures behind.
    for index in range(books.figures.size if books.figures[0] else 0):
        books.figures[index] = 0.0
    for place in range(books.last_loss.size):
        books.last_loss[place] = -2
    for stage in range(STAGES):
        books.stages[0, stage] = 0


@inlined
def note_shed(books: Books, cut: Floats) -> None:
    for bus in range(books.layout.area_of.size):
        cut[bus] = books.loss[FIRST_PLACE + bus]


@subroutine
def record(books: Books, step: int, stores: Stores, log: Log) -> None:
    layout, loss, places = books.layout, books.loss, books.loss[FIRST_PLACE:]
    for index in range(stores.states.size):
        # Load that was never paid back is lost at its own bus, as a deficit of generation.
        unpaid_mw = stores.states[index]["unpaid_mwh"] / books.step_hours
        if unpaid_mw > 0:
            losses.add_at_bus(layout, stores.fixed[index]["bus"], unpaid_mw, places)
            for value in range(FIRST_PLACE):
                loss[value] += unpaid_mw
    losses.add_loss(layout, loss, books.step_hours, books.figures)
    for place in range(layout.places):
        if losses.is_lost(places[place], loss[SHED_MW]):
            books.figures[FIRST_PLACE_FIGURE + 3 * place + PLACE_EVENTS] += books.last_loss[place] != step - 1
            books.last_loss[place] = step
            if place < layout.area_of.size:
                log_bus_loss(log, place, places[place])
    for index in range(loss.size):
        loss[index] = 0.0


@subroutine
def close(books: Books, year: Year, lost: Records, weight: float) -> None:
    for stage in range(STAGES):
        books.stages[1, stage] += books.stages[0, stage]
    if lost.size and books.layout.components:
        _blame(books, year, lost)
    if lost.size:
        losses.commit(books.figures, weight, books.sums)


@inlined
def _blame(books: Books, year: Year, lost: Records) -> None:
    """As `states.add_blame` does for one step, but from the spells, so that no step lists its outages."""
    blame = books.figures[books.figures.size - books.layout.components :]
    total_mw = 0.0
    for index in range(lost.size):
        total_mw += lost[index]["mw"]
    for number in range(books.members.size):
        member = books.members[number]
        is_steady = member["rate_series"] < 0
        for index in range(1 if is_steady else lost.size):
            chance = chance_out(member, books.rates, year.weather, lost[index]["step"])
            if chance < 1:
                energy_mwh = books.step_hours * (total_mw if is_steady else lost[index]["mw"])
                blame[member["component"]] -= energy_mwh * member["units"] * chance / (1 - chance)
    first_step = lost[0]["step"]
    last_step = lost[lost.size - 1]["step"]
    index = 0
    for position in range(year.spell_count):
        spell = year.spells.spells[np.uint64(position)]
        if spell["start"] > last_step or spell["end"] <= first_step or books.member_of[spell["unit"]] < 0:
            continue
        # A unit's spells are in order, so the search goes on from the last one's.
        index = index if index and lost[index - 1]["step"] < spell["start"] else 0
        while lost[index]["step"] < spell["start"]:
            index += 1
        while index < lost.size and lost[index]["step"] < spell["end"]:
            member = books.members[books.member_of[spell["unit"]]]
            chance = chance_out(member, books.rates, year.weather, lost[index]["step"])
            if chance < 1:
                blame[member["component"]] += books.step_hours * lost[index]["mw"] / (1 - chance)
            index += 1
