"""Draws outage intervals, the stretches that units spend below full capacity, for one pass of the horizon.

Units start in their steady state and are read at the start of each step. Drawing durations costs a
few hundred random numbers a year, where a coin for each unit and hour costs a few hundred thousand.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Keys, Records
from gridrisk.jit import inlined, plain, subroutine
from gridrisk.model.horizon import Horizon
from gridrisk.model.outages import OutageModel
from gridrisk.model.problems import Place
from gridrisk.model.series_table import SeriesTable, row_of
from gridrisk.montecarlo.streams import State, exponential, gamma, open_stream, uniform
from gridrisk.montecarlo.unit_states import number_units
from gridrisk.montecarlo.varying_rates import block_bounds, next_change, outage_start

# Kinds of unit: two states at constant rates; two with a rate profile; and derated states or Weibull stays.
_STEADY, _VARYING, _SEMI_MARKOV = range(3)
# One sample's outage intervals must fit in memory, and be drawn well within a second.
_MOST_INTERVALS = 4_000_000
_NEVER = 2**62  # as a step
_FOREVER = 1e18  # in steps; finite, so that it can multiply zero

# How the units of one outage model go up and down. A stay lasts scale x (an exponential draw)^power, so a
# power is one over a Weibull shape. The scale of a stay down is that of its state.
_CYCLE = np.dtype(
    [(name, np.int64) for name in ("kind", "first_state", "end_state", "rate_series")]
    + [(name, np.float64) for name in ("up_scale", "up_power", "down_power")]
)
# The entry probability is the state's share of the outages that begin.
_STATE = np.dtype([(name, float) for name in ("lost_fraction", "probability", "entry_probability", "scale")])
INTERVAL = np.dtype(
    [("start", np.int32), ("end", np.int32), ("unit", np.int32), ("lost_fraction", np.float64)], align=True
)


class Fleet(NamedTuple):
    """Units that can fail, with durations in steps."""

    steps: int
    keys: Keys  # by unit
    cycle_of: Ints  # by unit
    cycles: Records
    states: Records
    rates: Floats  # a SeriesTable
    rate_bounds: Floats  # by row of that


class OutageIntervals(NamedTuple):
    """Each unit's outage intervals in time order, from first[unit] to end[unit]."""

    records: Records
    first: Ints
    end: Ints


def new_intervals(fleet: Fleet, room: int) -> OutageIntervals:
    first, end = np.zeros((2, fleet.keys.size), np.int64)
    return OutageIntervals(np.zeros(room, INTERVAL), first, end)


def expected_intervals(model: OutageModel, horizon: Horizon) -> float:
    """How many outage intervals one unit is expected to draw in one pass, in the worst weather year."""
    profile = model.rate_profile
    first, *others = model.states
    per_hour = first.probability * (profile.mean if profile else 1.0) / (first.mean_hours or math.inf)
    per_hour += sum(state.probability / (state.mean_hours or math.inf) for state in others)
    intervals = horizon.hours * per_hour + (first.probability * profile.total_rise if profile else 0.0)
    return 1 + (min(intervals, horizon.steps / 2) if model.is_simple else intervals)


def check_chronology(
    system: Place,
    failing: Iterable[tuple[Place, OutageModel, int]],
    horizon: Horizon,
    *,
    needs_durations: bool,
) -> None:
    """Refuse what cannot be drawn, among components with their outage models and numbers of units."""
    intervals = 0.0
    for component, outage, units in failing:
        if needs_durations and not outage.has_durations:
            is_derated = any(state.lost_fraction < 1 for state in outage.states)
            derated = ", or mean_duration_hours for a derated state" if is_derated else ""
            text = f"a method in time order needs outage durations; add mttr_hours{derated}."
            component.error("outage.mttr_hours", text)
        elif outage.rate_profile and not outage.is_simple:
            text = "this method cannot join rate_profile with derated states or Weibull shapes."
            component.error("outage.rate_profile", text)
        else:
            each = expected_intervals(outage, horizon) if outage.has_durations else horizon.steps
            intervals += units * each
    if intervals > _MOST_INTERVALS:
        text = f"the units would have {intervals:.3g} outages a sample; the limit is {_MOST_INTERVALS}."
        system.error("generators", text)


def build_fleet(members: Sequence[tuple[Keys, OutageModel]], horizon: Horizon) -> Fleet:
    """A fleet from each component's keys, one for each unit, and outage model."""
    models, keys, cycle_of = number_units(members)
    cycles = np.zeros(len(models), _CYCLE)
    states: list[tuple[float, ...]] = []
    table = SeriesTable(horizon.steps)
    for cycle, model in zip(cycles, models, strict=True):
        cycle["first_state"] = len(states)
        first = model.states[0]
        mean_steps = [(state.mean_hours or 0) / horizon.step_hours for state in model.states]
        if not model.is_simple and math.isfinite(mean_steps[0]):
            states += _describe_semi_markov(cycle, model, np.array(mean_steps))
        elif model.rate_profile:
            cycle["kind"] = _VARYING
            cycle["rate_series"] = table.add_profile(model.rate_profile)
            states.append((first.lost_fraction, first.probability, 1, min(mean_steps[0], _FOREVER)))
        else:
            cycle["kind"] = _STEADY
            cycle["up_scale"], down = _steady_scales(first.probability, mean_steps[0])
            states.append((first.lost_fraction, first.probability, 1, down))
        cycle["end_state"] = len(states)
    rates = table.values()
    return Fleet(horizon.steps, keys, cycle_of, cycles, np.array(states, _STATE), rates, block_bounds(rates))


def _steady_scales(rate: float, repair_steps: float) -> list[float]:
    """One over the hazards of failure and of repair, by the exact distribution of the continuous chain at the
    step starts."""
    forgetting = -math.expm1(-1 / max(min(repair_steps, _FOREVER) * (1 - rate), 1e-3))
    chances = (min(each * forgetting, 1 - 1e-16) for each in (rate, 1 - rate))
    return [1 / max(-math.log1p(-chance), 1 / _FOREVER) for chance in chances]


def _describe_semi_markov(cycle: np.void, model: OutageModel, mean_steps: Floats) -> list[tuple[float, ...]]:
    """Fill in a cycle and give its states. Visits to a state are its probability / mean stay."""
    probabilities = model.probabilities()
    visits = np.maximum(probabilities / mean_steps, 1 / _FOREVER**2)
    mean_up_steps = max(0.0, 1 - probabilities.sum()) / visits.sum()
    cycle["kind"] = _SEMI_MARKOV
    cycle["up_power"], cycle["down_power"] = 1 / model.failure_shape, 1 / model.repair_shape
    cycle["up_scale"] = mean_up_steps / math.gamma(1 + 1 / model.failure_shape)
    scales = mean_steps / math.gamma(1 + 1 / model.repair_shape)
    entry_probabilities = visits / visits.sum()
    return list(zip(model.lost_fractions(), probabilities, entry_probabilities, scales, strict=True))


@inlined
def record_interval(out: Records, count: int, unit: int, start: int, end: int, lost: float) -> int:
    """Add one after the first `count`, if there is room. Like each draw below, it gives the new count."""
    if count < out.size:
        interval = out[np.uint64(count)]
        interval["start"] = start
        interval["end"] = end
        interval["unit"] = unit
        interval["lost_fraction"] = lost
    return count + 1


@inlined
def _draw_steady(fleet: Fleet, unit: int, stream: State, out: Records, count: int) -> int:
    """Whole numbers of steps in each state, geometrically distributed."""
    cycle = fleet.cycles[fleet.cycle_of[unit]]
    down = fleet.states[cycle["first_state"]]
    up_scale = cycle["up_scale"]
    down_scale = down["scale"]
    lost = down["lost_fraction"]
    longest = float(fleet.steps)
    stream, point = uniform(stream)
    stream, wait = exponential(stream)
    start = 0 if point < down["probability"] else 1 + int(min(wait * up_scale, longest))
    while start < fleet.steps:
        stream, wait = exponential(stream)
        end = start + 1 + int(min(wait * down_scale, longest))
        count = record_interval(out, count, unit, start, min(end, fleet.steps), lost)
        stream, wait = exponential(stream)
        start = end + 1 + int(min(wait * up_scale, longest))
    return count


@subroutine
def _follow_varying(
    fleet: Fleet,
    unit: int,
    stream: State,
    year: int,
    steps: tuple[int, int],
    is_down: bool,
    out: Records,
    count: int,
) -> tuple[int, bool]:
    """From a known state at the first of some steps to their end. Also whether it is down in the last."""
    cycle = fleet.cycles[fleet.cycle_of[unit]]
    step, end = steps
    row = row_of(cycle["rate_series"], year)
    down = fleet.states[cycle["first_state"]]
    rate, repair_steps = down["probability"], down["scale"]
    factors, bounds = fleet.rates[row], fleet.rate_bounds[row]
    while step < end:
        stream, change = next_change(stream, factors, bounds, rate, repair_steps, step, is_down)
        if is_down:
            count = record_interval(out, count, unit, step, change, down["lost_fraction"])
        step = change
        is_down = not is_down
    return count, not is_down


@inlined
def _draw_varying(
    fleet: Fleet, unit: int, stream: State, year: int, end: int, out: Records, count: int
) -> tuple[int, bool]:
    cycle = fleet.cycles[fleet.cycle_of[unit]]
    factor = fleet.rates[row_of(cycle["rate_series"], year), 0]
    rate = fleet.states[cycle["first_state"]]["probability"] * factor
    stream, point = uniform(stream)
    return _follow_varying(fleet, unit, stream, year, (plain(0), end), point < rate, out, count)


@inlined
def _stay(cycle: np.void, scale: float, power: float, wait: float) -> float:
    """In steps, from an exponential draw. A steady unit stays for whole ones."""
    return float(1 + np.floor(wait * scale) if cycle["kind"] == _STEADY else scale * wait**power)


@inlined
def _record_between(
    fleet: Fleet, unit: int, one: float, other: float, state: int, out: Records, count: int
) -> int:
    """The steps that start between two times, in either order."""
    start = math.ceil(min(max(min(one, other), 0.0), float(fleet.steps)))
    end = math.ceil(min(max(one, other, 0.0), float(fleet.steps)))
    if start >= end:
        return count
    return record_interval(out, count, unit, start, end, fleet.states[state]["lost_fraction"])


@subroutine
def _alternate(
    fleet: Fleet, unit: int, stream: State, time: float, wait: float, sign: float, out: Records, count: int
) -> int:
    """From a time at which a unit is up, to the horizon's end, or with a sign of -1 back to its start.

    Rates that do not vary give the same distribution backwards as forwards. `wait` draws the first stay.
    """
    cycle = fleet.cycles[fleet.cycle_of[unit]]
    while True:
        time += sign * _stay(cycle, cycle["up_scale"], cycle["up_power"], wait)
        if time > fleet.steps - 1 if sign > 0 else time <= 0:
            return count
        stream, point = uniform(stream)
        state = cycle["first_state"]
        while state < cycle["end_state"] - 1 and point >= fleet.states[state]["entry_probability"]:
            point -= fleet.states[state]["entry_probability"]
            state += 1
        stream, wait = exponential(stream)
        until = time + sign * _stay(cycle, fleet.states[state]["scale"], cycle["down_power"], wait)
        count = _record_between(fleet, unit, time, until, state, out, count)
        time = until
        stream, wait = exponential(stream)


@subroutine
def _draw_semi_markov(fleet: Fleet, unit: int, stream: State, out: Records, count: int) -> int:
    """Continuous time, for derated states and Weibull durations."""
    cycle = fleet.cycles[fleet.cycle_of[unit]]
    state = cycle["first_state"]
    time = 0.0
    stream, point = uniform(stream)
    while state < cycle["end_state"] and point >= fleet.states[state]["probability"]:
        point -= fleet.states[state]["probability"]
        state += 1
    is_down = state < cycle["end_state"]
    # In the steady state, (time left / scale)^shape of a Weibull stay is gamma(1 / shape).
    stream, wait = gamma(stream, cycle["down_power"] if is_down else cycle["up_power"])
    if is_down:
        time = fleet.states[state]["scale"] * wait ** cycle["down_power"]
        count = _record_between(fleet, unit, 0.0, time, state, out, count)
        stream, wait = exponential(stream)
    return _alternate(fleet, unit, stream, time, wait, 1.0, out, count)


@subroutine
def draw_unit_through(
    fleet: Fleet, unit: int, stream: State, year: int, step: int, state: int, out: Records, count: int
) -> int:
    """Add a unit's outage intervals, given that it is in one of its outage states at a step.

    The one that covers that step is drawn first, and the rest outwards from it, so the cost does not
    depend on how rare the outage is.
    """
    cycle = fleet.cycles[fleet.cycle_of[unit]]
    if cycle["kind"] == _VARYING:
        return _draw_varying_through(fleet, unit, stream, year, step, out, count)
    state = min(cycle["first_state"] + state, cycle["end_state"] - 1)
    scale = fleet.states[state]["scale"]
    if cycle["kind"] == _STEADY:
        stream, before = exponential(stream)
        stream, after = exponential(stream)
        start, end = step - np.floor(before * scale), step + 1 + np.floor(after * scale)
    else:
        # A long stay is the likelier to cover the step: (length / scale)^shape is gamma(1 + 1 / shape).
        stream, wait = gamma(stream, 1 + cycle["down_power"])
        stream, point = uniform(stream)
        length = scale * wait ** cycle["down_power"]
        start, end = step - point * length, step + max((1 - point) * length, 1e-6)
    first = count
    stream, wait = exponential(stream)
    count = _alternate(fleet, unit, open_stream(stream, plain(0)), start, wait, -1.0, out, count)
    _reverse(out[first:count])
    count = _record_between(fleet, unit, start, end, state, out, count)
    stream, wait = exponential(stream)
    return _alternate(fleet, unit, stream, end, wait, 1.0, out, count)


@inlined
def _reverse(intervals: Records) -> None:
    """Of one unit."""
    for index in range(intervals.size // 2):
        one, other = intervals[index], intervals[intervals.size - 1 - index]
        one["start"], other["start"] = other["start"], one["start"]
        one["end"], other["end"] = other["end"], one["end"]
        one["lost_fraction"], other["lost_fraction"] = other["lost_fraction"], one["lost_fraction"]


@inlined
def _draw_varying_through(
    fleet: Fleet, unit: int, stream: State, year: int, step: int, out: Records, count: int
) -> int:
    cycle = fleet.cycles[fleet.cycle_of[unit]]
    factors = fleet.rates[row_of(cycle["rate_series"], year)]
    down = fleet.states[cycle["first_state"]]
    stream, start = outage_start(stream, factors, down["probability"], down["scale"], step)
    # The time before it is drawn until it ends with the unit up.
    first = count
    is_down = start > 0
    attempt = plain(0)
    while is_down:
        count, is_down = _draw_varying(fleet, unit, open_stream(stream, attempt), year, start, out, first)
        attempt += 1
    covering = count
    count, _ = _follow_varying(fleet, unit, stream, year, (step, fleet.steps), True, out, count)
    if covering < out.size:
        out[covering]["start"] = start
    return count


@inlined
def _draw_unsteady(fleet: Fleet, unit: int, stream: State, year: int, out: Records, count: int) -> int:
    if fleet.cycles[fleet.cycle_of[unit]]["kind"] == _VARYING:
        return _draw_varying(fleet, unit, stream, year, fleet.steps, out, count)[0]
    return _draw_semi_markov(fleet, unit, stream, out, count)


@inlined
def draw_intervals(fleet: Fleet, sample: int, weather_year: int, out: OutageIntervals) -> int:
    """Draw one sample's outage intervals and count them. They are all there only if out has the room."""
    count = plain(0)
    # Most units are steady, and a loop that holds nothing else is a sixth faster.
    others = 0
    for unit in range(fleet.keys.size):
        out.first[unit] = count
        if fleet.cycles[fleet.cycle_of[unit]]["kind"] == _STEADY:
            count = _draw_steady(fleet, unit, open_stream(fleet.keys[unit], sample), out.records, count)
        else:
            others += 1
        out.end[unit] = count
    for unit in range(fleet.keys.size if others else 0):
        if fleet.cycles[fleet.cycle_of[unit]]["kind"] != _STEADY:
            out.first[unit] = count
            stream = open_stream(fleet.keys[unit], sample)
            out.end[unit] = count = _draw_unsteady(fleet, unit, stream, weather_year, out.records, count)
    return count


@inlined
def state_at(intervals: OutageIntervals, unit: int, step: int) -> tuple[float, int]:
    """The share of its capacity that a unit has lost in a step, and when that next changes.

    Unit -1 never fails.
    """
    drawn = intervals.records
    low, end = (intervals.first[unit], intervals.end[unit]) if unit >= 0 else (0, 0)
    high = end
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if drawn[middle]["end"] > step else (middle + 1, high)
    if low == end:
        return 0.0, _NEVER
    if drawn[low]["start"] > step:
        return 0.0, int(drawn[low]["start"])
    return float(drawn[low]["lost_fraction"]), int(drawn[low]["end"])
