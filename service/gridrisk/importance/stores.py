"""How much outage a cut can bear with its stores: for an hour by their power, and for longer by their energy.

The cut's stores are taken as one. A pass through each year with the mean outages gives their state of charge,
and what they must keep to reach their end level. Then, for windows of 1, 2, 4 and more steps, it finds the
lasting outage that would run them down. Energies are in MW-steps that could be delivered.
"""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.importance.exposure import Cut, Exposure, Margin
from gridrisk.importance.members import bus_of
from gridrisk.jit import inlined, kernel

_NEWTON_STEPS = 4
_SOLVED_IN_A_WINDOW = 8  # a long window's answer is reused for the next few steps
# The fields of a Store that are used: its sizes, and its fractions.
_SIZES = ("power_mw", "energy_mwh", "inflow_mw", "min_release_mw", "charge_power_mw", "final_mwh")
_SHARES = ("charge_efficiency", "discharge_efficiency", "standing_loss_per_hour", "initial_fraction")


class Bearable(NamedTuple):
    """By condition: the likeliest way to lose load there, as MW out beyond the mean."""

    lasting_mw: Floats  # out through the window
    equivalent_mw: Floats  # an outage in one step that is as rare
    window: Floats  # in steps


class _AsOne(NamedTuple):
    """The first four are by weather year (one row if all are alike) and step."""

    power_mw: Floats
    capacity: Floats  # of energy
    inflows: Floats  # summed up to a step, with an end
    least_draw_mw: Floats  # below zero when charging
    initial: float
    final: float
    efficiency: float  # of a round trip
    most_given: Floats  # by window, each store within its own power and energy


class _Usual(NamedTuple):
    """By scenario and step, as shares of the stores' energy."""

    fullness: Floats  # as the step starts
    floor: Floats  # as it ends


class _Windows(NamedTuple):
    shrinks: Floats  # by window: the deviation of the mean outage through it, over that in one step
    reach_mw: float  # an outage in one step that is too rare to matter
    deviation_mw: float  # of the MW out in one step
    decay: float  # of the chance that the forced members stay out, for each step
    scores: Floats  # scratch by condition: the least rarity so far
    drawn: Floats  # scratch: the draw up to each step, which is summed only where a window needs it


class StoreSupport:
    def __init__(self, exposure: Exposure) -> None:
        self._exposure = exposure
        stores = exposure.stores
        self._buses = np.array([bus_of(each, exposure.setting.model) for each in stores], np.int64)
        self._fields = {name: np.array([getattr(each, name) for each in stores]) for name in _SIZES + _SHARES}
        # Shed load is never paid back, so it is as if it were recharged at once.
        self._fields["charge_power_mw"] += [each.power_mw * (not each.drains) for each in stores]
        self._varying = {at: each.profiles for at, each in enumerate(stores) if each.profiles.keys() & _SIZES}
        self._lengths = np.exp2(np.arange((exposure.steps - 1).bit_length() + 1), dtype=np.float64)
        self._usual: _Usual | None = None
        self._last: tuple[Floats, _AsOne] | None = None  # a cut's variants come together, with its prices

    def are_in(self, cut: Cut) -> bool:
        return bool((cut.prices[self._buses] > 0).any())

    def bearable(self, margin: Margin, conditions: Ints, reach_mw: float) -> Bearable:
        """The conditions ascend. An outage of `reach_mw` beyond the mean is too rare to matter."""
        cut, spare_mw = margin.cut, margin.spare_mw
        if self._last is None or self._last[0] is not cut.prices:
            self._last = cut.prices, self._as_one(cut)
        stores = self._last[1]
        # A cut with members forced out does not have them out all year, so it takes the first cut's charge.
        usual = self._usual
        if usual is None or not cut.forced:
            usual = _Usual(*np.zeros((2, *spare_mw.shape)))
            _pass_through(stores, spare_mw, usual)
            self._usual = self._usual or usual
        found = Bearable(*np.ones((3, conditions.size)))
        _try_windows(stores, self._windows(margin, reach_mw, conditions), spare_mw, usual, conditions, found)
        return found

    def _windows(self, margin: Margin, reach_mw: float, conditions: Ints) -> _Windows:
        members = self._exposure.members
        variances = members.units * (members.mw * margin.cut.weights) ** 2
        # Averaging over x times the length of an outage leaves 2 (x - 1 + exp(-x)) / x^2 of a variance.
        spans = (self._lengths - 1) * (variances @ (1 / members.mean_steps)) / (variances.sum() or 1.0) + 1e-4
        shrinks = np.sqrt(2 * (spans + np.expm1(-spans))) / spans
        deviation_mw = max(math.sqrt(margin.variance[margin.widest]), 1e-6)
        scratch = np.empty(conditions.size), np.empty(self._exposure.steps + 1)
        return _Windows(shrinks, reach_mw, deviation_mw, members.ending_rate(margin.cut.forced), *scratch)

    def _as_one(self, cut: Cut) -> _AsOne:
        fields = self._fields
        exposure = self._exposure
        prices = cut.prices[self._buses].clip(0)
        hours = exposure.setting.model.step_hours
        years = exposure.weather_years if self._varying else 1

        def total(name: str, factors: Floats) -> Floats:
            sizes = fields[name] * factors
            found = np.full((years, exposure.steps), sizes.sum())
            for at, profiles in self._varying.items():
                if name in profiles and sizes[at]:
                    found += sizes[at] * (profiles[name].values - 1)
            return found

        powers_mw = prices * fields["power_mw"]
        delivered = prices * fields["discharge_efficiency"]
        energies = delivered * fields["energy_mwh"] / hours
        round_trips = fields["charge_efficiency"] * fields["discharge_efficiency"]
        inflow_mw = total("inflow_mw", delivered) - energies @ fields["standing_loss_per_hour"] * hours
        least_draw_mw = total("min_release_mw", prices) - total("charge_power_mw", prices * round_trips)
        highest_mw = fields["inflow_mw"] * delivered
        for at, profiles in self._varying.items():
            highest_mw[at] *= profiles["inflow_mw"].highest if "inflow_mw" in profiles else 1.0
        given = np.minimum(np.outer(self._lengths, powers_mw), energies + np.outer(self._lengths, highest_mw))
        return _AsOne(
            power_mw=total("power_mw", prices),
            capacity=total("energy_mwh", delivered / hours),
            inflows=np.hstack([np.zeros((years, 1)), inflow_mw.cumsum(axis=1)]),
            least_draw_mw=least_draw_mw,
            initial=float(energies @ fields["initial_fraction"]),
            final=float(delivered @ fields["final_mwh"] / hours),
            efficiency=float(powers_mw @ round_trips / (powers_mw.sum() or 1)),
            most_given=given.sum(axis=1),
        )


@inlined
def _draw_mw(stores: _AsOne, year: int, step: int, deficit_mw: float) -> float:
    """What a deficit takes from the stores. A surplus charges them, less the losses of a round trip."""
    return float(max(deficit_mw, stores.efficiency * deficit_mw, stores.least_draw_mw[year, step]))


@inlined
def _gain(stores: _AsOne, year: int, step: int, spare_mw: float) -> float:
    draw_mw = _draw_mw(stores, year, step, min(-spare_mw, stores.power_mw[year, step]))
    return float(stores.inflows[year, step + 1] - stores.inflows[year, step] - draw_mw)


@kernel
def _pass_through(stores: _AsOne, spare_mw: Floats, out: _Usual) -> None:
    """Forwards for the state of charge, and backwards for what the end level needs."""
    for scenario in range(len(spare_mw)):
        year = scenario % len(stores.capacity)
        level = stores.initial
        needed = stores.final
        for step in range(spare_mw.shape[1]):
            capacity = stores.capacity[year, step]
            out.fullness[scenario, step] = 1.0 if level >= capacity else level / capacity
            level = min(max(level + _gain(stores, year, step, spare_mw[scenario, step]), 0.0), capacity)
        step = spare_mw.shape[1] - 1
        while needed > 0 and step >= 0:
            out.floor[scenario, step] = needed / max(stores.capacity[year, step], needed)
            needed -= max(_gain(stores, year, step, spare_mw[scenario, step]), 0.0)
            step -= 1


@kernel
def _try_windows(
    stores: _AsOne, windows: _Windows, spare_mw: Floats, usual: _Usual, conditions: Ints, out: Bearable
) -> None:
    """Find each condition's likeliest loss: for want of power, or of energy in a window that ends there."""
    scores, drawn = windows.scores, windows.drawn
    steps = spare_mw.shape[1]
    years = len(stores.capacity)
    for place in range(conditions.size):
        scenario, step = divmod(conditions[place], steps)
        out.equivalent_mw[place] = spare_mw[scenario, step] + stores.power_mw[scenario % years, step]
        out.lasting_mw[place] = out.equivalent_mw[place]
        scores[place] = _rarity(windows, out.equivalent_mw[place], 1)
    for index in range(windows.shrinks.size):
        length = 1 << index
        most_mw = max(windows.reach_mw, 0.0) * windows.shrinks[index]
        scenario = -1
        summed = 0
        solved_at = 0
        lasting_mw = 0.0
        for place in range(conditions.size):
            if conditions[place] >= (scenario + 1) * steps:
                scenario = conditions[place] // steps
                summed = -1
                solved_at = -length
            step = conditions[place] - scenario * steps
            spare = spare_mw[scenario]
            if spare[step] >= most_mw:
                continue
            year = scenario % years
            first = max(0, step + 1 - length)
            if summed < first:
                summed = first
                drawn[first] = 0.0
            while summed <= step:
                drawn[summed + 1] = drawn[summed] + _draw_mw(stores, year, summed, most_mw - spare[summed])
                summed += 1
            held = usual.fullness[scenario, first] * stores.capacity[year, first]
            held -= usual.floor[scenario, step] * stores.capacity[year, step]
            held = held + stores.inflows[year, step + 1] - stores.inflows[year, first]
            held = min(held, stores.most_given[index])
            if drawn[step + 1] - drawn[first] <= held:
                continue
            if (step - solved_at) * _SOLVED_IN_A_WINDOW >= length:
                solved_at = step
                lasting_mw = _emptying_mw(stores, year, spare, first, step, held, most_mw)
            equivalent_mw = max(lasting_mw, lasting_mw / windows.shrinks[index], spare[step])
            score = _rarity(windows, equivalent_mw, step + 1 - first)
            if score < scores[place]:
                scores[place] = score
                out.window[place] = step + 1 - first
                out.equivalent_mw[place] = equivalent_mw
                out.lasting_mw[place] = max(lasting_mw, spare[step])


@inlined
def _rarity(windows: _Windows, equivalent_mw: float, length: int) -> float:
    """Roughly minus the log of its chance. It only chooses among windows."""
    score = equivalent_mw / windows.deviation_mw
    return float(max(score, 0.0) ** 2 / 2 + 1e-6 * min(score, 0.0) + windows.decay * (length - 1))


@inlined
def _emptying_mw(
    stores: _AsOne, year: int, spare_mw: Floats, first: int, last: int, held: float, outage_mw: float
) -> float:
    """The lasting outage at which the draw from `first` to `last` is all that is held.

    The draw is convex in it, so Newton's method closes in from the higher outage given.
    """
    for _ in range(_NEWTON_STEPS):
        drawn = slope = 0.0
        for step in range(first, last + 1):
            draw_mw = _draw_mw(stores, year, step, outage_mw - spare_mw[step])
            drawn += draw_mw
            slope += draw_mw > stores.least_draw_mw[year, step]
        if slope == 0:
            return -np.inf
        outage_mw -= (drawn - held) / slope
    return outage_mw
