"""Draws a year: its weather, and the outage intervals through which each component is out.

These kernels are compiled once and called by address, whatever the network model.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Keys, Records
from gridrisk.jit import inlined, kernel, plain, subroutine
from gridrisk.model.outages import OutageModel, OutageState
from gridrisk.model.system import System
from gridrisk.montecarlo.odds import Odds, build_odds, draw_conditions, set_errors
from gridrisk.montecarlo.outage_intervals import (
    INTERVAL,
    Fleet,
    OutageIntervals,
    build_fleet,
    draw_intervals,
    draw_unit_through,
    expected_intervals,
    record_interval,
    state_at,
)
from gridrisk.montecarlo.proposal import (
    LEFT_TO_CHANCE,
    MODE_STREAM,
    MOST_FORCED,
    NO_MODE,
    SPREAD,
    Mixture,
    Proposal,
    choose_mode,
    draw_spread_time,
    first_mode,
    imposed_state,
    ratio,
    unit_mw,
)
from gridrisk.montecarlo.streams import open_stream, stream_keys, uniform

SAMPLE = np.dtype(
    [
        *((name, np.int64) for name in ("number", "weather", "combination", "mode", "step")),
        ("weight", np.float64),
    ]
)
# A shadow stands for what common causes take from a unit, beyond what it has lost by itself.
_SHADOW = np.dtype([(name, np.int64) for name in ("unit", "own", "first_cause", "end_cause")])
_NEVER = OutageModel((OutageState(1.0, 0.0, 1.0),))

# A component's stream, and the numbers of some of its units.
Stream = tuple[str, range]


class Roster:
    """Numbers the units that can fail."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.count = 0
        self.entries: dict[Stream, tuple[int, OutageModel]] = {}

    def add(self, stream: str, outage: OutageModel, units: range = range(1)) -> int:
        """The number of the first unit. Adding it again changes nothing."""
        if (stream, units) not in self.entries:
            self.entries[stream, units] = self.count, outage
            self.count += len(units)
        return self.entries[stream, units][0]

    def add_shadows(self, generator: str, units: range) -> None:
        self.add(f"shadow/{generator}", _NEVER, units)

    def causes_of(self, table: str, name: str) -> list[int]:
        """The units of the common causes that take out one of the system's "generators" or "branches"."""
        causes = (each for each in self.system.common_causes if name in getattr(each, table))
        return [self.add(f"common cause/{each.name}", each.outage) for each in causes]

    def members(self, streams: Sequence[Stream]) -> Ints:
        """By unit: its place among these streams, or -1."""
        places = {stream: place for place, stream in enumerate(streams)}
        found = np.array([places.get(each, -1) for each in self.entries], np.int64)
        return found.repeat([len(units) for _, units in self.entries])

    def expected_intervals(self) -> float:
        horizon = self.system.horizon
        return sum(
            len(units) * expected_intervals(outage, horizon)
            for (_, units), (_, outage) in self.entries.items()
        )


class Given(NamedTuple):
    """A batch's outage intervals, drawn elsewhere. A sample has each unit's side by side, in time order."""

    records: Records
    starts: Ints  # by sample, with an end; empty if the kernel is to draw its own


class Draws(NamedTuple):
    fleet: Fleet
    shadows: Records
    causes: Ints  # the shadows' lists of units
    member_of: Ints  # by unit, among a Setting's members; -1 for none
    proposal: Proposal
    first_units: Ints  # by member of the proposal
    proposed_as: Ints  # by unit, among those members; -1 for none
    key: Keys  # for choosing a mode
    given: Given = Given(np.zeros(0, INTERVAL), np.zeros(0, np.int64))


class Year(NamedTuple):
    """One sample as it was drawn, in one pass."""

    place: int  # in its batch
    recorded_as: int  # counts the batch's recorded passes, year by year; -1 if this one is not recorded
    added: Floats  # the pass's load, as a Growth takes it
    weather: int
    combination: int  # of the errors' levels
    errors: Floats
    profiles: Floats  # by random profile and step
    intervals: OutageIntervals
    interval_count: int  # some may be empty
    links: Ints  # scratch, by outage interval


def build_draws(roster: Roster, seed: int, streams: Sequence[Stream], mixture: Mixture) -> tuple[Draws, Odds]:
    """The streams are those of a Setting's members, if there is one."""
    shadows = []
    causes = list[int]()
    for (stream, units), (first, _) in list(roster.entries.items()):
        kind, _, generator = stream.partition("/")
        if kind == "shadow":
            start = len(causes)
            own = roster.entries.get((f"generator/{generator}", units))
            causes += roster.causes_of("generators", generator)
            shadows += [
                (first + at, own[0] + at if own else -1, start, len(causes)) for at in range(len(units))
            ]
    keyed = [(stream_keys(seed, *stream), outage) for stream, (_, outage) in roster.entries.items()]
    proposed_as = np.full(roster.count, -1)
    first_units = [roster.entries[stream, units][0] + offset for stream, units, offset in mixture.origins]
    for member, (first, count) in enumerate(
        zip(first_units, mixture.proposal.members["units"].tolist(), strict=True)
    ):
        proposed_as[first : first + count] = member
    draws = Draws(
        fleet=build_fleet(keyed, roster.system.horizon),
        shadows=np.array(shadows, _SHADOW),
        causes=np.array(causes, np.int64),
        member_of=roster.members(streams),
        key=stream_keys(seed, MODE_STREAM),
        proposal=mixture.proposal,
        first_units=np.array(first_units, np.int64),
        proposed_as=proposed_as,
    )
    return draws, build_odds(roster.system, seed)


@kernel
def draw_samples(odds: Odds, proposal: Proposal, key: Keys, samples: Records, errors: Floats) -> None:
    """Give each numbered sample its mode, its weather year and its errors."""
    modes = proposal.modes
    for index in range(samples.size):
        sample = samples[index]
        sample["weather"], sample["combination"] = draw_conditions(odds, sample["number"], errors[index])
        sample["mode"] = NO_MODE
        sample["weight"] = 1.0
        stream, point = uniform(open_stream(key[0], sample["number"]))
        if point < proposal.plain_share:
            continue
        sample["mode"] = choose_mode(modes, (point - proposal.plain_share) / (1 - proposal.plain_share))
        mode = modes[sample["mode"]]
        if mode["scenario"] == SPREAD:
            sample["weather"], sample["step"] = draw_spread_time(proposal, mode, stream)
        else:
            sample["combination"] = mode["combination"]
            sample["weather"] = mode["weather"]
            sample["step"] = mode["step"]
            set_errors(odds, sample["combination"], errors[index])


@kernel
def draw_year(draws: Draws, samples: Records, index: int, intervals: OutageIntervals) -> float:
    """Draw a sample's outage intervals and count them. They are all there only if they have the room."""
    sample = samples[index]
    if draws.given.starts.size:
        count = _copy_intervals(draws.given, index, intervals)
    else:
        count = draw_intervals(draws.fleet, sample["number"], sample["weather"], intervals)
    if sample["mode"] != NO_MODE and count <= intervals.records.size:
        count = _impose_outages(draws, samples, index, intervals, count)
    if draws.shadows.size and count <= intervals.records.size:
        count = _cast_shadows(draws, intervals, count)
    return float(count)


@subroutine
def _copy_intervals(given: Given, index: int, intervals: OutageIntervals) -> int:
    for unit in range(intervals.first.size):
        intervals.first[unit] = intervals.end[unit] = 0
    count = plain(0)
    for position in range(given.starts[index], given.starts[index + 1]):
        interval = given.records[position]
        unit = plain(interval["unit"])
        intervals.first[unit] = intervals.first[unit] if intervals.end[unit] else count
        intervals.end[unit] = count = record_interval(
            intervals.records,
            count,
            unit,
            plain(interval["start"]),
            plain(interval["end"]),
            interval["lost_fraction"],
        )
    return count


@subroutine
def _impose_outages(
    draws: Draws, samples: Records, index: int, intervals: OutageIntervals, count: int
) -> int:
    """A unit that the mode puts out has its year drawn again, by its true distribution given that outage."""
    sample = samples[index]
    proposal = draws.proposal
    drawn = intervals.records
    mode = proposal.modes[sample["mode"]]
    for unit in range(draws.proposed_as.size):
        member = draws.proposed_as[unit]
        if member < 0:
            continue
        stream, point = uniform(open_stream(open_stream(draws.fleet.keys[unit], sample["number"]), plain(1)))
        state = imposed_state(proposal, mode, member, point)
        if state == LEFT_TO_CHANCE:
            continue
        for position in range(intervals.first[unit], intervals.end[unit]):
            drawn[position]["start"] = drawn[position]["end"] = 0
        state -= proposal.members[member]["first_state"]
        intervals.first[unit] = count
        count = draw_unit_through(
            draws.fleet, unit, stream, sample["weather"], sample["step"], state, drawn, count
        )
        intervals.end[unit] = count
        if count > drawn.size:
            break
    return count


@subroutine
def _cast_shadows(draws: Draws, intervals: OutageIntervals, count: int) -> int:
    for index in range(draws.shadows.size):
        shadow = draws.shadows[index]
        step = plain(0)
        intervals.first[shadow["unit"]] = count
        while step < draws.fleet.steps:
            until = draws.fleet.steps
            is_covered = False
            for place in range(shadow["first_cause"], shadow["end_cause"]):
                lost, change = state_at(intervals, draws.causes[place], step)
                until = min(until, change)
                is_covered = is_covered or lost > 0
            if is_covered:
                lost, change = state_at(intervals, shadow["own"], step)
                until = min(until, change)
                if lost < 1:
                    count = record_interval(intervals.records, count, shadow["unit"], step, until, 1 - lost)
            step = until
        intervals.end[shadow["unit"]] = count
    return count


class Scales(NamedTuple):
    """Scratch for weighing a year. A slot is a step that has a mode."""

    slots: Ints  # by step, with an end: the slots before it
    steps: Ints  # by slot
    out_mw: Floats  # by slot and group


def new_scales(draws: Draws) -> Scales:
    modes = draws.proposal.modes
    steps = draws.fleet.steps
    most = min(steps, int(np.unique(modes["scenario"], return_counts=True)[1].max())) if modes.size else 0
    slots = np.zeros(steps + 1 if most else 0, np.int64)
    return Scales(slots, np.zeros(most + 1, np.int64), np.zeros((most + 1, draws.proposal.weights.shape[1])))


@kernel
def weigh_year(
    draws: Draws, samples: Records, index: int, intervals: OutageIntervals, count: int, scales: Scales
) -> float:
    """A year's true probability over the mixture's."""
    proposal = draws.proposal
    modes = draws.proposal.modes
    out_mw = scales.out_mw
    scenario = samples[index]["combination"] * proposal.weather.size + samples[index]["weather"]
    first = first_mode(modes, scenario, plain(0))
    end = first_mode(modes, scenario + 1, plain(0))
    slots = _number_slots(modes[first:end], scales)
    for slot in range(slots + 1):
        for group in range(out_mw.shape[1]):
            out_mw[slot, group] = 0.0
    if _add_steady_outages(draws, intervals, count, scales, slots):
        _add_varying_outages(draws, intervals, count, samples[index], scales)
    mixed = proposal.plain_share
    for place in range(first, end):
        mode = modes[place]
        if _steps_out(draws, intervals, mode["cut"], mode["step"], mode["step"] + 1):
            mixed += ratio(proposal, mode, out_mw[scales.slots[mode["step"]]])
    for place in range(first_mode(modes, plain(0), plain(0))):
        steps = _steps_out(draws, intervals, modes[place]["cut"], plain(0), proposal.steps)
        mixed += modes[place]["odds"] * steps / proposal.steps
    return 1 / mixed


@inlined
def _add_steady_outages(
    draws: Draws, intervals: OutageIntervals, count: int, scales: Scales, slots: int
) -> bool:
    """Those of units whose size does not vary, as changes that are then summed. True if there are others."""
    out_mw = scales.out_mw
    has_others = False
    for position in range(count):
        interval = intervals.records[np.uint64(position)]
        since, until = scales.slots[np.uint64(interval["start"])], scales.slots[np.uint64(interval["end"])]
        if since < until and draws.proposed_as[interval["unit"]] >= 0:
            member = draws.proposal.members[draws.proposed_as[interval["unit"]]]
            has_others |= member["size_series"] >= 0
            lost_mw = member["mw"] * interval["lost_fraction"] * (member["size_series"] < 0)
            out_mw[since, member["group"]] += lost_mw
            out_mw[until, member["group"]] -= lost_mw
    for slot in range(1, slots):
        for group in range(out_mw.shape[1]):
            out_mw[slot, group] += out_mw[slot - 1, group]
    return has_others


@inlined
def _add_varying_outages(
    draws: Draws, intervals: OutageIntervals, count: int, sample: np.void, scales: Scales
) -> None:
    combination, year = sample["combination"], sample["weather"]
    for position in range(count):
        interval = intervals.records[position]
        if draws.proposed_as[interval["unit"]] < 0:
            continue
        member = draws.proposal.members[draws.proposed_as[interval["unit"]]]
        for slot in range(
            scales.slots[interval["start"]], scales.slots[interval["end"]] * (member["size_series"] >= 0)
        ):
            size_mw = unit_mw(draws.proposal, member, combination, year, scales.steps[slot])
            scales.out_mw[slot, member["group"]] += size_mw * interval["lost_fraction"]


@inlined
def _steps_out(draws: Draws, intervals: OutageIntervals, cut: int, step: int, end: int) -> int:
    """In how many of some steps a cut's forced members are all out."""
    count = 0
    while step < end:
        until = end
        are_out = True
        for place in range(MOST_FORCED):
            member = draws.proposal.forced[cut, place]
            if member < 0:
                break
            lost, change = state_at(intervals, draws.first_units[member], step)
            if lost == 0:
                until = min(end, change)
                are_out = False
                break
            until = min(until, change)
        count += (until - step) * are_out
        step = until
    return count


@inlined
def _number_slots(modes: Records, scales: Scales) -> int:
    count = plain(0)
    step = plain(0)
    for index in range(modes.size + 1):
        last = modes[index]["step"] if index < modes.size else scales.slots.size - 1
        if last >= step:
            for before in range(step, last + 1):
                scales.slots[before] = count
            scales.steps[count] = last
            count = count + 1
            step = last + 1
    return count - 1
