"""The sequential kernel: whole years, over any network model."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology import adjoint, refills, storage
from gridrisk.chronology.draws import Draws, Scales, Year
from gridrisk.chronology.network_model import NetworkModel
from gridrisk.chronology.records import CUTS, LOSSES, MOMENTS, Log, Trace, log_loss
from gridrisk.chronology.storage import Plan
from gridrisk.chronology.stores import Stores
from gridrisk.kernels import call_at, inlined, kernel, plain
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo.outage_intervals import OutageIntervals

INTERVALS = CUTS + 1


class Passes(NamedTuple):
    """How often each year is gone through. Each later pass has no more load than the one before, and goes
    only through that one's windows: from the last step at which the stores were renewed, to a loss.

    The losses of pass p of the batch's year y are logged as those of sample y x passes + p.
    """

    added: Floats  # by pass: its load, as a Growth takes it
    is_described: bool = True  # whether losses are split among buses
    is_taped: bool = False  # if so there are two passes, and the second alone is logged, as sample y
    by_region: bool = False  # see NetworkModel.price_loss


ONCE = Passes(np.zeros((1, 2)))


class Batch(NamedTuple):
    draws: Draws
    draw_at: int  # the addresses of `draw_year` and `weigh_year`
    weigh_at: int
    samples: Records
    errors: Floats  # by sample
    profiles: Floats  # by sample, random profile and step
    passes: Passes
    offers_mw: Floats  # to be filled, by sample and step, with all that the stores could give; or empty
    # Scratch for one year.
    intervals: OutageIntervals
    links: Ints
    scales: Scales
    windows: Ints  # by the pass's number modulo 2, window, and (first step, end)
    needs: Ints  # the room that the last year needed: in each part of a log, and for outage intervals


@inlined
def draw(batch: Batch, index: int) -> Year:
    """Its outage intervals are all there only if `interval_count` is within their room."""
    sample = batch.samples[index]
    batch.needs[INTERVALS] = count = int(
        call_at(batch.draw_at, (batch.draws, batch.samples, index, batch.intervals))
    )
    return Year(
        sample["weather"],
        sample["combination"],
        batch.errors[index],
        batch.profiles[index],
        batch.intervals,
        count,
        batch.links,
    )


@kernel
def simulate(
    network: NetworkModel,
    stores: Stores,
    batch: Batch,
    plan: Plan,
    trace: Trace,
    log: Log,
    first: int,
    end: int,
) -> int:
    """Gives the first year that is not done. That is short of the end only if it needs more room."""
    for index in range(first, end):
        year = draw(batch, index)
        before = (log.counts[0], log.counts[1], log.counts[2], log.counts[3])
        if year.interval_count > batch.intervals.records.size:
            return index
        windows = plain(1)
        batch.windows[0, 0, 0] = 0
        batch.windows[0, 0, 1] = stores.steps
        for number in range(len(batch.passes.added)):
            if windows:
                _start_pass(network, stores, year, batch.passes, log, index, number)
            windows = _pass_through(network, stores, year, batch, plan, trace, log, index, number, windows)
        rooms = (log.losses.size, log.bus_losses.size, log.moments.size, len(log.cuts) - 1)
        has_room = True
        for part in range(INTERVALS):
            batch.needs[part] = log.counts[part] - before[part]
            has_room &= log.counts[part] <= rooms[part]
        if not has_room:
            for part in range(INTERVALS):
                log.counts[part] = before[part]
            return index
        if batch.weigh_at and (batch.needs[LOSSES] or len(trace.load_mw)):
            weighed = (batch.draws, batch.samples, index, batch.intervals, year.interval_count, batch.scales)
            batch.samples[index]["weight"] = call_at(batch.weigh_at, weighed)
        network.close(year, log.losses[before[LOSSES] : log.counts[LOSSES]], batch.samples[index]["weight"])
    return end


@inlined
def _start_pass(
    network: NetworkModel, stores: Stores, year: Year, passes: Passes, log: Log, index: int, number: int
) -> None:
    """Planning refills moves the network model through the year and adds to its counts, so it then starts
    afresh."""
    added = passes.added[number]
    turns = 2 if stores.refills.size else 1
    for turn in range(turns):
        if number:
            network.go_back(added)
        else:
            network.start(year, added)
        if turn < turns - 1:
            refills.plan(stores, network, year, added, log, index, passes.is_taped and number > 0)


@inlined
def _pass_through(
    network: NetworkModel,
    stores: Stores,
    year: Year,
    batch: Batch,
    plan: Plan,
    trace: Trace,
    log: Log,
    index: int,
    number: int,
    count: int,
) -> int:
    """Go through some windows. Gives the number that are left for the next pass."""
    passes, windows, later = batch.passes, batch.windows[number & 1], batch.windows[~number & 1]
    is_last = number == len(passes.added) - 1
    is_taped = passes.is_taped and number > 0
    is_logged = is_taped == passes.is_taped
    sample = index if is_taped else index * len(passes.added) + number
    visits_all = len(trace.load_mw) + plan.is_planned.size + batch.offers_mw.size > 0
    found = plain(0)
    for window in range(count):
        step = windows[window, 0]
        end = windows[window, 1]
        first_moment = log.counts[MOMENTS]
        storage.reset(stores, step)
        is_busy = visits_all or not storage.are_at_rest(stores)
        renewed = step
        while True:
            step = step if is_busy else network.next_tight(year, step, end)
            if step >= end:
                break
            shortfall_mw = bare_mw = network.balance(year, step)
            unpaid_mw = 0.0
            uses_stores = stores.states.size > 0 and (is_busy or shortfall_mw > 0)
            is_planned = plan.is_planned.size > 0 and plan.is_planned[step]
            renewed = step if not is_last and storage.are_renewed(stores, step) else renewed
            if uses_stores:
                if is_taped:
                    adjoint.note_levels(log, stores)
                storage.begin_step(stores, year, step)
                if batch.offers_mw.size:
                    batch.offers_mw[index, step] = storage.total_offer_mw(stores, year, step)
                if is_taped:
                    adjoint.note_offers(log, stores, year, step)
                if is_planned:
                    shortfall_mw = storage.follow(stores, network, plan, step)
                else:
                    shortfall_mw = storage.discharge(stores, network, year, step, shortfall_mw, log, is_taped)
            lost_mw = shortfall_mw if shortfall_mw > LOSS_TOLERANCE_MW else 0.0
            first_cut = log.counts[CUTS]
            if lost_mw and is_logged and passes.is_described:
                network.describe(year, step)
            if lost_mw and is_taped:
                network.price_loss(year, step, passes.by_region, log)
            end_cut = log.counts[CUTS]
            if uses_stores and not is_planned:
                unpaid_mw = storage.charge(stores, network, year, step, shortfall_mw, log, is_taped)
                is_busy = visits_all or not storage.are_at_rest(stores)
            lost_mw = lost_mw + unpaid_mw if lost_mw + unpaid_mw > LOSS_TOLERANCE_MW else 0.0
            if lost_mw and is_logged:
                log_loss(log, sample, step, lost_mw)
                if passes.is_described:
                    network.record(step, stores, log)
            # With less load a call may come later, or be shorter and leave a loss in its rest.
            if not is_last and (
                lost_mw > 0 or (uses_stores and not passes.is_taped and storage.is_any_called(stores))
            ):
                if not found or renewed > later[found - 1, 1]:
                    later[found, 0] = renewed
                    found = found + 1
                later[found - 1, 1] = step + 1
            if is_taped and (uses_stores or lost_mw > 0):
                is_first = log.counts[MOMENTS] == first_moment
                adjoint.note_step(log, stores, sample, step, is_first, first_cut, end_cut, lost_mw)
            if 0 <= step - trace.first_step < len(trace.load_mw):
                network.write(year, step, trace)
                storage.write(stores, year, trace, step)
                trace.bare_shortfall_mw[step - trace.first_step] = bare_mw
            step += 1
    return found
