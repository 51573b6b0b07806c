"""Walks the chain with outages and storage, settles what power balance can, and picks states for a flow."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.jit import inlined, kernel, plain, subroutine
from gridrisk.markov.inputs import LOAD, PV, WIND
from gridrisk.markov.model import BASE, FIXED, RESERVE, STORE, Model
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo.pool import stop_if_cancelled
from gridrisk.montecarlo.streams import State, choose, open_stream, uniform
from gridrisk.montecarlo.unit_states import CHUNK, draw_outages, new_outages

SHORT_STEPS, SHORT_MWH = range(2)

PICK = np.dtype(
    [
        ("walk", np.int64),
        ("states", np.int64, 3),
        ("band", np.int64),
        ("stratum", np.int64),
        ("load_factor", np.float64),
        ("base_loading", np.float64),
        ("headroom_mw", np.float64),
        ("margin", np.float64),  # headroom over load
    ]
)
# The places in a walk's cursor. Each chain's state follows from _POSITIONS on.
_WALK, _CHUNK, _YEAR, _LEVEL, _POSITIONS = range(5)


class Thinning(NamedTuple):
    """A state whose outcome is open gets a power flow with the chance of its stratum of margin."""

    edges: Floats
    chances: Floats


class Picks(NamedTuple):
    picks: Records
    lost_units: Floats  # by pick and plant
    store_mw: Floats  # by pick and store; discharge is positive

    def taken(self, which: slice | Flags) -> "Picks":
        return Picks(self.picks[which], self.lost_units[which], self.store_mw[which])


class _Work(NamedTuple):
    cursor: Ints
    soc_mwh: Floats
    offers_mw: Floats
    states: Ints  # by step of the chunk
    bands: Ints
    years: Ints
    steps: Ints
    lost_mw: Floats  # by step and role
    store_shares: Floats  # available, by step and store
    slots: Ints
    outages: Records


class Totals(NamedTuple):
    short: Floats  # by walk, and (steps, MWh)
    open_states: Floats  # by stratum


def walk(model: Model, thinning: Thinning, first_walk: int, totals: Totals) -> Iterator[Picks]:
    """Fill in the totals, and give the picked states a few at a time. Each lot overwrites the last."""
    chunk = min(CHUNK, model.steps)
    stores = model.stores.size
    outages = chunk * model.population.most_out()
    work = _Work(
        cursor=np.zeros(_POSITIONS + 3, np.int64),
        soc_mwh=np.zeros(stores),
        offers_mw=np.zeros(stores),
        states=np.zeros((chunk, 3), np.int64),
        bands=np.zeros(chunk, np.int64),
        years=np.zeros(chunk, np.int64),
        steps=np.zeros(chunk, np.int64),
        lost_mw=np.zeros((chunk, 3)),
        store_shares=np.zeros((chunk, stores)),
        slots=np.zeros(chunk, np.int64),
        # Twelve standard deviations are never passed.
        outages=new_outages(int(outages + 12 * np.sqrt(outages)) + 64),
    )
    room = chunk + 256 if thinning.chances.any() else 0
    found = Picks(np.zeros(room, PICK), np.empty((room, model.plants.size)), np.empty((room, stores)))
    while work.cursor[_WALK] < len(totals.short):
        stop_if_cancelled()
        count = _advance(model, thinning, first_walk, work, totals, found)
        assert count >= 0
        if count:
            yield found.taken(slice(count))


@kernel
def _advance(
    model: Model, thinning: Thinning, first_walk: int, work: _Work, totals: Totals, found: Picks
) -> int:
    """Go on from the cursor, a chunk of steps at a time, while the picks have room."""
    cursor = work.cursor
    count = plain(0)
    chunks = (model.steps + CHUNK - 1) // CHUNK
    while cursor[_WALK] < len(totals.short) and (not count or count + work.steps.size <= found.picks.size):
        number = first_walk + cursor[_WALK]
        first = cursor[_CHUNK] * CHUNK
        size = min(CHUNK, model.steps - first)
        chunk = number * chunks + cursor[_CHUNK]
        if not first:
            _start(model, open_stream(model.keys[0], number), work)
        _move(model, open_stream(model.keys[1], chunk), first, size, work)
        outages = draw_outages(model.population, chunk, work.years[:size], work.steps[:size], work.outages)
        if outages > work.outages.size:
            return -1
        _take_out(model, outages, work)
        count = _balance(model, thinning, open_stream(model.keys[2], chunk), size, work, totals, found, count)
        if count:
            _record_outages(model, outages, work, found)
        cursor[_CHUNK] = (cursor[_CHUNK] + 1) % chunks
        cursor[_WALK] += cursor[_CHUNK] == 0
    return count


@inlined
def _start(model: Model, stream: State, work: _Work) -> None:
    """Chains start in their steady state."""
    stream, work.cursor[_YEAR] = choose(stream, model.year_chances)
    stream, work.cursor[_LEVEL] = choose(stream, model.load_chances)
    for chain in range(model.chains):
        steady = model.steady[model.first_rows[chain] : model.first_rows[chain + 1]]
        stream, work.cursor[_POSITIONS + chain] = choose(stream, steady)
    for store in range(model.stores.size):
        work.soc_mwh[store] = model.stores[store]["first_mwh"]


@inlined
def _net_load_mw(model: Model, states: Ints, load_factor: float) -> float:
    load = states[LOAD]
    fixed_mw = model.fixed_mw[LOAD, load] + model.fixed_mw[PV, states[PV]]
    fixed_mw += model.fixed_mw[WIND, states[WIND]]
    return float(model.load_mw[load] * load_factor - model.injection_mw[load] - fixed_mw)


@subroutine
def _move(model: Model, stream: State, first: int, size: int, work: _Work) -> None:
    """The scenario and band of each step, with nothing out yet."""
    cursor = work.cursor
    for step in range(size):
        for chain in range(model.chains):
            row = model.first_rows[chain] + cursor[_POSITIONS + chain]
            start = model.first_moves[row]
            stream, move = choose(stream, model.chances[start : model.first_moves[row + 1]])
            cursor[_POSITIONS + chain] = model.targets[start + move]
        for series in range(3):
            if model.chains == 3:
                work.states[step, series] = cursor[_POSITIONS + series]
            elif model.chains == 1:
                work.states[step, series] = model.combinations[cursor[_POSITIONS], series]
            else:
                work.states[step, series] = cursor[_YEAR] * model.steps + first + step
            work.lost_mw[step, series] = 0.0
        net_mw = _net_load_mw(model, work.states[step], model.load_factors[cursor[_LEVEL]])
        band = 0
        while band < model.band_edges_mw.size and net_mw >= model.band_edges_mw[band]:
            band += 1
        work.bands[step] = band
        work.years[step] = model.years[cursor[_YEAR]]
        work.steps[step] = first + step
        for store in range(model.stores.size):
            work.store_shares[step, store] = 1.0


@inlined
def _take_out(model: Model, outages: int, work: _Work) -> None:
    for position in range(outages):
        outage = work.outages[position]
        step = outage["sample"]
        index = model.plant_of[outage["unit"]]
        plant = model.plants[index]
        if plant["role"] == STORE:
            work.store_shares[step, index - model.plants.size + model.stores.size] = 0.0
        elif model.committed[work.bands[step], index]:
            unit_mw = plant["unit_mw"] * model.factors[work.states[step, plant["series"]], plant["column"]]
            lost_fraction = model.population.states[outage["state"]]["lost_fraction"]
            work.lost_mw[step, plant["role"]] += unit_mw * lost_fraction


@inlined
def _record_outages(model: Model, outages: int, work: _Work, found: Picks) -> None:
    for position in range(outages):
        outage = work.outages[position]
        slot = work.slots[outage["sample"]]
        state = model.population.states[outage["state"]]
        if slot >= 0:
            found.lost_units[slot, model.plant_of[outage["unit"]]] += state["lost_fraction"]


@subroutine
def _balance(
    model: Model,
    thinning: Thinning,
    stream: State,
    size: int,
    work: _Work,
    totals: Totals,
    found: Picks,
    count: int,
) -> int:
    walk = work.cursor[_WALK]
    load_factor = model.load_factors[work.cursor[_LEVEL]]
    for step in range(size):
        states, lost_mw = work.states[step], work.lost_mw[step]
        base_mw = model.firm_mw[states[LOAD], work.bands[step], 0]
        reserve_mw = model.firm_mw[states[LOAD], work.bands[step], 1] - lost_mw[RESERVE]
        net_mw = _net_load_mw(model, states, load_factor)
        # Base units are scheduled before the outages are known.
        loading = min(1.0, max(0.0, net_mw) / base_mw) if base_mw > 0 else 0.0
        need_mw = net_mw + lost_mw[FIXED] - loading * (base_mw - lost_mw[BASE])
        headroom_mw = reserve_mw - need_mw
        if model.stores.size:
            is_sunny = model.is_sunny[states[PV]]
            headroom_mw += _run_stores(model, work, step, is_sunny, headroom_mw if is_sunny else need_mw)
        work.slots[step] = -1
        if headroom_mw < -LOSS_TOLERANCE_MW:
            totals.short[walk, SHORT_STEPS] += 1
            totals.short[walk, SHORT_MWH] -= headroom_mw * model.step_hours
        elif found.picks.size:
            margin = headroom_mw / max(model.load_mw[states[LOAD]] * load_factor, LOSS_TOLERANCE_MW)
            stratum = thinning.edges.size
            while stratum and margin < thinning.edges[stratum - 1]:
                stratum -= 1
            totals.open_states[stratum] += 1
            stream, point = uniform(stream)
            if point < thinning.chances[stratum]:
                pick = found.picks[count]
                pick["walk"] = walk
                pick["band"] = work.bands[step]
                pick["stratum"] = stratum
                pick["load_factor"] = load_factor
                pick["base_loading"] = loading
                pick["headroom_mw"] = headroom_mw
                pick["margin"] = margin
                for series in range(3):
                    pick["states"][series] = states[series]
                for plant in range(model.plants.size):
                    found.lost_units[count, plant] = 0.0
                for store in range(model.stores.size):
                    found.store_mw[count, store] = work.offers_mw[store]
                work.slots[step] = count
                count += 1
    return count


@inlined
def _run_stores(model: Model, work: _Work, step: int, is_charging: bool, most_mw: float) -> float:
    """Equations 7 to 10, with all stores held back alike to a total. Leaves their power in offers_mw,
    and gives their discharge."""
    total_mw = 0.0
    for index in range(model.stores.size):
        store = model.stores[index]
        soc_mwh = work.soc_mwh[index]
        if is_charging:
            offer_mw = min(store["charge_mw"], (store["most_mwh"] - soc_mwh) / store["gain"])
        else:
            offer_mw = min(store["power_mw"], (soc_mwh - store["least_mwh"]) / store["drain"])
        work.offers_mw[index] = max(0.0, offer_mw) * work.store_shares[step, index]
        total_mw += work.offers_mw[index]
    used = min(1.0, max(0.0, most_mw) / total_mw) if total_mw > 0 else 0.0
    for index in range(model.stores.size):
        work.offers_mw[index] *= -used if is_charging else used
        store = model.stores[index]
        work.soc_mwh[index] -= work.offers_mw[index] * (store["gain"] if is_charging else store["drain"])
    return 0.0 if is_charging else used * total_mw
