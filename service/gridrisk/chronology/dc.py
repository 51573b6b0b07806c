"""Balancing a step on the DC network, by the state evaluator.

Each store has two series of its own, a supply and a load at its bus, so the evaluator tells how much
discharge helps and how much charge the lines can bring.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology import bus_accumulators
from gridrisk.chronology.bus_accumulators import BusAccumulators
from gridrisk.chronology.draws import Roster, Year
from gridrisk.chronology.records import AdjointRecord, LossLog, Trace, new_cut
from gridrisk.chronology.stores import Stores
from gridrisk.jit import inlined, plain, subroutine, with_methods
from gridrisk.model.growth import FLAT_MW, SHARE
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.network.by_bus import states
from gridrisk.network.by_bus.conditions import FLAT_LOAD, FLAT_SUPPLY
from gridrisk.network.by_bus.setting import Model, Setting
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import HIGH, LOW, SHED, CurtailmentGrid, Work
from gridrisk.network.curtailment.evaluate import evaluate, evaluate_by_call
from gridrisk.network.curtailment.flow_block import Network
from gridrisk.network.curtailment.simplex import ZERO_PRICE
from gridrisk.network.curtailment.state import limit_factor, limit_mw
from gridrisk.network.lodf import redistribute
from gridrisk.network.ptdf import copy

_SAME_MW = 1e-7  # two curtailments this close are one
_PERTURBATION_MW = 1e-6  # clear of the simplex method's tolerance
_FINE_MW = 1e-5  # clear of the tolerance of a loss
_ASIDE_MW = 1e-3  # clear of that
_MOST_HALVINGS = 80  # more than a float has digits
# The outages under way are the same until some step.
# `moved_in` is the last step in which the network set a store's move.
_STATUS = np.dtype([(name, np.int64) for name in ("outages", "until", "probed_until", "moved_in")])


@with_methods
class Dc(NamedTuple):
    """A NetworkModel."""

    model: Model
    work: Work
    accumulators: BusAccumulators
    profile_of: Ints  # by series, among the random profiles; -1 for none
    only_series: int  # see Conditions.only_varying_series
    first_store_series: int  # each store's supply, then its load
    twins: Ints  # see Conditions
    status: Records  # one record
    starting: (
        Ints  # by step: the first of the outage intervals that start in it, which a year's links go on from
    )
    outages: Records  # under way; `unit` holds the step at which each ends

    def start(self, year: Year) -> None:
        bus_accumulators.start(self.accumulators)
        self.go_back(year)
        for step in range(self.starting.size):
            self.starting[step] = -1
        for position in range(year.interval_count):
            interval = year.intervals.records[position]
            if interval["end"] > interval["start"] and self.accumulators.member_of[interval["unit"]] >= 0:
                year.links[position] = self.starting[interval["start"]]
                self.starting[interval["start"]] = position

    def go_back(self, year: Year) -> None:
        status = self.status[0]
        status["outages"] = status["until"] = status["probed_until"] = 0
        status["moved_in"] = -1

    def next_tight(self, year: Year, step: int, end: int) -> int:
        """If one series alone varies, its extremes are tried first: with no loss at either, there is none
        between."""
        status = self.status[0]
        while self.only_series >= 0 and status["probed_until"] <= step < end:
            _advance(self, year, step)
            until = status["probed_until"] = status["until"]
            if until - step <= 2 or _has_loss_at_extremes(self, year, step, until):
                break
            self.accumulators.stages[0, arrays.BY_CONVEXITY] += until - step
            step = until
        return step

    def balance(self, year: Year, step: int) -> float:
        _advance(self, year, step)
        _set_state(self, year, step)
        shed_mw = evaluate(self.model.grid, self.work, plain(arrays.SPLIT))
        self.accumulators.stages[0, self.work.status[0]["stage"]] += 1
        return shed_mw

    def add(self, store: int, bus: int, mw: float) -> None:
        self.work.factors[self.first_store_series + 2 * store + (mw < 0)] += abs(mw)

    def rebalance(self) -> float:
        return evaluate_by_call(self.model.grid, self.work, arrays.TOTAL)

    def may_help(self, bus: int) -> bool:
        return True

    def give(self, store: int, bus: int, offer_mw: float, shortfall_mw: float) -> tuple[float, float]:
        return _discharge_least(
            self.model.grid, self.work, self.first_store_series + 2 * store, offer_mw, shortfall_mw
        )

    def take(self, store: int, bus: int, room_mw: float, shortfall_mw: float) -> float:
        return _charge_most(
            self.model.grid, self.work, self.first_store_series + 2 * store + 1, room_mw, shortfall_mw
        )

    def describe(self, year: Year, step: int) -> None:
        # Without stores, the evaluator still holds this step's answer.
        if self.first_store_series < self.work.factors.size:
            evaluate_by_call(self.model.grid, self.work, arrays.SPLIT)
        shed_mw = 0.0
        for bus in range(self.work.island_of.size):
            shed_mw += self.work.answer[bus]
        states.describe_loss(self.model, self.work, shed_mw, self.accumulators.loss)

    def price_move(self, year: Year, step: int, store: int, bus: int, is_charge: bool, cut: Floats) -> None:
        self.status[0]["moved_in"] = step
        _price_move(
            self.model.grid, self.work, self.first_store_series + 2 * store + is_charge, bus, is_charge, cut
        )

    def price_loss(self, year: Year, step: int, record: AdjointRecord) -> None:
        bus_accumulators.note_shed(self.accumulators, record.cuts[new_cut(record)])
        supply = 0
        for index in range(len(self.twins)):
            supply = self.twins[index, 1] if self.twins[index, 0] == FLAT_SUPPLY else supply
        _price_loss(
            self.model.grid,
            self.work,
            supply,
            self.status[0]["moved_in"] == step,
            record.cuts[new_cut(record)],
        )

    def record(self, step: int, stores: Stores, log: LossLog) -> None:
        bus_accumulators.record(self.accumulators, step, stores, log)

    def write(self, year: Year, step: int, trace: Trace) -> None:
        _write(self.model.grid, self.work, self.first_store_series, step - trace.first_step, trace)

    def close(self, year: Year, losses: Records, weight: float) -> None:
        bus_accumulators.close(self.accumulators, year, losses, weight)


@inlined
def _advance(network: Dc, year: Year, step: int) -> None:
    """Go from one change of the outages to the next, until they are those of a step."""
    status, outages = network.status[0], network.outages
    while status["until"] <= step:
        now = status["until"]
        count = 0
        repaired = network.model.steps
        position = network.starting[now]
        for index in range(status["outages"]):
            if outages[index]["unit"] > now:
                outages[count] = outages[index]
                count += 1
        while position >= 0:
            interval = year.intervals.records[position]
            outage = outages[count]
            outage["member"] = network.accumulators.member_of[interval["unit"]]
            outage["unit"] = interval["end"]
            outage["lost_fraction"] = interval["lost_fraction"]
            count = count + 1
            position = year.links[position]
        for index in range(count):
            repaired = min(repaired, outages[index]["unit"])
        until = now + 1
        while until < repaired and network.starting[until] < 0:
            until += 1
        status["outages"] = count
        status["until"] = until


@inlined
def _set_state(network: Dc, year: Year, step: int) -> None:
    states.set_condition(
        network.model, network.work, year.combination, year.weather * network.model.steps + step
    )
    for series in range(network.profile_of.size if year.profiles.size else 0):
        if network.profile_of[series] >= 0:
            network.work.factors[series] *= year.profiles[network.profile_of[series], step]
    for index in range(len(network.twins)):
        followed, twin = network.twins[index, 0], network.twins[index, 1]
        flat_mw = max(0.0, year.added[FLAT_MW] if followed == FLAT_LOAD else -year.added[FLAT_MW])
        network.work.factors[twin] = (
            flat_mw if followed < 0 else year.added[SHARE] * network.work.factors[followed]
        )
    states.set_outages(network.model, network.work, network.outages[: network.status[0]["outages"]])


@inlined
def _has_loss_at_extremes(network: Dc, year: Year, first: int, end: int) -> bool:
    levels = network.model.values[year.weather * network.model.steps :, network.only_series]
    highest = lowest = first
    for step in range(first, end):
        highest = step if levels[step] > levels[highest] else highest
        lowest = step if levels[step] < levels[lowest] else lowest
    for probe in range(2):
        _set_state(network, year, lowest if probe else highest)
        if evaluate(network.model.grid, network.work, plain(arrays.TOTAL)) > 0:
            return True
    return False


@subroutine
def _shed_with(grid: CurtailmentGrid, work: Work, series: int, mw: float) -> float:
    work.factors[series] = mw
    return evaluate_by_call(grid, work, arrays.TOTAL)


@inlined
def _discharge_least(
    grid: CurtailmentGrid, work: Work, series: int, offer_mw: float, shed_mw: float
) -> tuple[float, float]:
    released_mw = work.factors[series]
    least_mw = _shed_with(grid, work, series, released_mw + offer_mw)
    if least_mw > shed_mw - LOSS_TOLERANCE_MW:
        work.factors[series] = released_mw
        return 0.0, shed_mw
    # A MW given is usually a MW saved, so that is tried first, and then a little less.
    low_mw = 0.0
    high_mw = offer_mw
    guess_mw = min(offer_mw, shed_mw - least_mw)
    for trial in range(_MOST_HALVINGS):
        mw = guess_mw - trial * _FINE_MW if trial < 2 else (low_mw + high_mw) / 2
        if low_mw < mw < high_mw:
            is_enough = _shed_with(grid, work, series, released_mw + mw) <= least_mw + _SAME_MW
            low_mw, high_mw = (low_mw, mw) if is_enough else (mw, high_mw)
        if high_mw - low_mw < 2 * _FINE_MW:
            break
    mw = high_mw if high_mw == guess_mw else min(offer_mw, high_mw + _FINE_MW)
    work.factors[series] = released_mw + mw
    return mw, least_mw


@inlined
def _charge_most(grid: CurtailmentGrid, work: Work, series: int, room_mw: float, shed_mw: float) -> float:
    taken_mw = work.factors[series]  # earlier in the step
    low_mw = 0.0
    high_mw = room_mw
    mw = room_mw
    for _ in range(_MOST_HALVINGS):
        found_mw = _shed_with(grid, work, series, taken_mw + mw)
        if abs(found_mw - shed_mw) <= _SAME_MW:
            low_mw = mw
        else:
            # A MW of charge adds at most a MW of curtailment.
            high_mw = mw - max(0.0, found_mw - shed_mw)
        if high_mw - low_mw < _FINE_MW:
            break
        mw = high_mw if mw == room_mw and high_mw < room_mw else (low_mw + high_mw) / 2
    work.factors[series] = taken_mw + low_mw
    return low_mw


@subroutine
def _price_loss(grid: CurtailmentGrid, work: Work, flat_supply: int, has_moved: bool, cut: Floats) -> None:
    """Where limits meet exactly, many prices are right. A perturbation picks those of more: of supply at the
    buses, and then of the ratings. A store's move is priced with the buses, so it keeps their rows."""
    status = work.status[0]
    buses = work.island_of.size
    before = work.factors[flat_supply]
    work.factors[flat_supply] += _PERTURBATION_MW * buses
    _add_prices(grid, work, 1.0, plain(0), cut)
    work.factors[flat_supply] = 0.0
    is_priced = False
    for index in range(buses, cut.size):
        is_priced |= cut[index] != 0
    if is_priced and not has_moved:
        for index in range(buses, cut.size):
            cut[index] = 0.0
        status["widening_mw"] = _PERTURBATION_MW
        status["applied"] = -1
        _add_prices(grid, work, 1.0, buses, cut)
        status["widening_mw"] = 0.0
        status["applied"] = -1
    work.factors[flat_supply] = before


@subroutine
def _add_prices(grid: CurtailmentGrid, work: Work, scale: float, first_bus: int, cut: Floats) -> None:
    """Supply that would do harm is not used, so no price is below zero."""
    if evaluate_by_call(grid, work, arrays.PRICES) > 0:
        buses = work.island_of.size
        for bus in range(first_bus, buses):
            cut[bus] += scale * work.answer[bus] * (work.answer[bus] > ZERO_PRICE)
        for row in range(cut.size - buses):
            price = work.answer[buses + row]
            cut[buses + row] += scale * abs(price) * limit_factor(grid, work, HIGH if price > 0 else LOW, row)


@subroutine
def _price_move(
    grid: CurtailmentGrid, work: Work, series: int, bus: int, is_charge: bool, cut: Floats
) -> None:
    """A move ends at a corner of the curtailment, which shifts as the prices on its two sides differ."""
    mw = work.factors[series]
    for side in range(-1, 2, 2):
        work.factors[series] = max(0.0, mw + side * _ASIDE_MW)
        _add_prices(grid, work, float(side if is_charge else -side), plain(0), cut)
    work.factors[series] = mw
    scale = 1 / cut[bus] if cut[bus] > ZERO_PRICE else 0.0
    for index in range(cut.size):
        cut[index] *= scale


@subroutine
def _write(grid: CurtailmentGrid, work: Work, first_store_series: int, at: int, trace: Trace) -> None:
    evaluate_by_call(grid, work, arrays.SPLIT)
    flows_mw = work.flows[1]
    if work.status[0]["stage"] != arrays.BY_HIGHS:
        copy(flows_mw, work.flows[0])
        redistribute(work.lodf, flows_mw)
    for row in range(flows_mw.size):
        trace.flows_mw[at, row] = flows_mw[row]
        for side in range(2):
            trace.limits_mw[at, side, row] = limit_mw(grid, work, side, row)
    for index in range(work.status[0]["out"]):
        trace.flows_mw[at, work.out[index]] = 0.0
        trace.limits_mw[at, 0, work.out[index]] = trace.limits_mw[at, 1, work.out[index]] = math.nan
    for bus in range(trace.load_mw.shape[1]):
        trace.load_mw[at, bus] = trace.available_mw[at, bus] = 0.0
    for index in range(grid.parts.size):
        part, variable = grid.parts[index], grid.variables[grid.parts[index]["variable"]]
        if part["series"] < first_store_series:
            by_bus = trace.load_mw if variable["kind"] == SHED else trace.available_mw
            by_bus[at, variable["bus"]] += part["mw"] * work.factors[part["series"]]
    for index in range(work.status[0]["lost"]):
        bus = grid.variables[work.lost[index]["variable"]]["bus"]
        trace.available_mw[at, bus] = max(0.0, trace.available_mw[at, bus] - work.lost[index]["mw"])


@dataclass(frozen=True)
class DcBalancing:
    setting: Setting
    profile_of: Ints
    only_series: int

    @classmethod
    def of(cls, setting: Setting, profiles: Sequence[str], roster: Roster) -> "DcBalancing":
        bus_accumulators.enrol(setting, roster)
        modelled = [each.modelled_profile for each in setting.conditions.series]
        profile_of = np.array([profiles.index(name) if name else -1 for name in modelled])
        return cls(setting, profile_of, setting.conditions.only_varying_series())

    @property
    def nodes(self) -> int:
        return len(self.setting.system.buses)

    @property
    def rows(self) -> int:
        return self.setting.model.layout.rows

    @property
    def network(self) -> Network:
        return self.setting.network

    def year_cost(self, intervals: float, stores: int) -> float:
        """Most steps cost far less than a state that needs pivots."""
        steps = self.setting.model.steps
        return (
            (steps if self.only_series < 0 else min(steps, 4 * intervals + 2)) * self.setting.state_cost() / 3
        )

    @contextmanager
    def open(self, member_of: Ints) -> Iterator[tuple[Dc, dict[str, Any]]]:
        model = self.setting.model
        units = self.setting.model.member_of.size
        accumulators, sums = bus_accumulators.new_accumulators(self.setting, member_of)
        first_store_series = self.profile_of.size - 2 * len(self.setting.system.working_stores)
        scratch = (
            self.setting.conditions.twins,
            np.zeros(1, _STATUS),
            np.zeros(model.steps, np.int64),
            np.zeros(units, states.OUTAGE),
        )
        with self.setting.evaluator(units) as work:
            yield (
                Dc(
                    model, work, accumulators, self.profile_of, self.only_series, first_store_series, *scratch
                ),
                sums,
            )
