"""The sequential kernel: whole years, step by step, on any network model and for any recorder."""

from gridrisk.chronology import refills, storage, store_state, windows
from gridrisk.chronology.batch import Batch, draw, year_in_pass
from gridrisk.chronology.draws import Year
from gridrisk.chronology.network_model import NetworkModel
from gridrisk.chronology.recorders import Recorder
from gridrisk.chronology.records import Outcome
from gridrisk.chronology.storage import Plan
from gridrisk.chronology.stores import Stores
from gridrisk.jit import inlined, kernel
from gridrisk.model.system import LOSS_TOLERANCE_MW


@kernel
def simulate(
    network: NetworkModel, stores: Stores, batch: Batch, plan: Plan, recorder: Recorder, first: int, end: int
) -> int:
    """Gives the first of the batch's years that is not done. It is short of the end if it needs more room."""
    for place in range(first, end):
        if not draw(batch, place):
            return place
        for number in range(len(batch.passes.added)):
            year = year_in_pass(batch, place, number)
            for window in range(windows.start_pass(batch.windows, batch.passes, number, stores.steps)):
                if window == 0:
                    _start_pass(network, stores, year, recorder, number == 0)
                _run_window(network, stores, year, plan, recorder, batch.windows, window)
        if not recorder.end_year(network, stores, batch, year):
            return place
    return end


@inlined
def _run_window(
    network: NetworkModel,
    stores: Stores,
    year: Year,
    plan: Plan,
    recorder: Recorder,
    spans: windows.Windows,
    window: int,
) -> None:
    """Advance, balance and record. While the stores are at rest, steps with no shortfall are passed over."""
    step, end = spans.now[window, 0], spans.now[window, 1]
    store_state.reset(stores, step)
    windows.open_window(spans, step)
    may_skip = not (recorder.sees_every_step() or plan.is_planned.size)
    is_calm = may_skip and store_state.are_at_rest(stores)
    while True:
        step = network.next_tight(year, step, end) if is_calm else step
        if step >= end:
            return
        windows.note_renewal(spans, stores, step)
        outcome = _balance(network, stores, year, plan, recorder, step, is_calm)
        recorder.note_step(network, stores, year, outcome, window)
        windows.note_step(spans, stores, outcome)
        if outcome.used_stores:
            is_calm = may_skip and store_state.are_at_rest(stores)
        step += 1


@inlined
def _balance(
    network: NetworkModel,
    stores: Stores,
    year: Year,
    plan: Plan,
    recorder: Recorder,
    step: int,
    is_calm: bool,
) -> Outcome:
    """Units and the network serve what they can. Then the stores discharge, and last they charge."""
    shortfall_mw = bare_shortfall_mw = network.balance(year, step)
    uses_stores = stores.states.size > 0 and (not is_calm or shortfall_mw > 0 or recorder.needs_offers())
    is_planned = plan.is_planned.size > 0 and plan.is_planned[step]
    if uses_stores:
        storage.begin_step(stores, year, step)
        recorder.note_offers(network, stores, year, step)
        if is_planned:
            shortfall_mw = storage.follow(stores, network, plan, step)
        else:
            shortfall_mw = storage.discharge(stores, network, year, step, shortfall_mw, recorder.adjoint)
    lost_mw = _as_loss(shortfall_mw)
    if lost_mw:
        recorder.note_shortfall(network, year, step)
    if uses_stores and not is_planned:
        unpaid_mw = storage.charge(stores, network, year, step, shortfall_mw, recorder.adjoint)
        lost_mw = _as_loss(lost_mw + unpaid_mw)
    return Outcome(step, bare_shortfall_mw, lost_mw, uses_stores)


@inlined
def _as_loss(mw: float) -> float:
    return mw if mw > LOSS_TOLERANCE_MW else 0.0


@inlined
def _start_pass(
    network: NetworkModel, stores: Stores, year: Year, recorder: Recorder, is_first: bool
) -> None:
    """Planning refills moves the network model through the year, so after that it starts again."""
    turns = 2 if stores.refills.size else 1
    for turn in range(turns):
        if is_first:
            network.start(year)
        else:
            network.go_back(year)
        if turn < turns - 1:
            refills.plan(stores, network, year, recorder.adjoint)
