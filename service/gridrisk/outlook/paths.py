"""Draws each unit's path through the horizon, and measures what the paths take away.

A path is drawn outwards from one step: its state there, and then its changes forwards and backwards by the
chain's true distribution. So tilting the odds at that step leaves the rest of the path as it would truly be,
given that state.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Keys
from gridrisk.chronology.draws import Given
from gridrisk.jit import inlined, kernel, plain
from gridrisk.model.shared_failures import CommonCause
from gridrisk.montecarlo.outage_intervals import INTERVAL, record_interval
from gridrisk.montecarlo.streams import State, choose, exponential, open_stream, stream_keys
from gridrisk.outlook.fleet import Fleet

_FORWARDS, _BACKWARDS = range(2)


class Walks(NamedTuple):
    """Of the cohorts that can fail. Going backwards, steps are counted from the last."""

    process_of: Ints
    first_unit: Ints
    counts: Ints
    keys: Keys  # by unit of the whole fleet
    lost: Floats  # by outage process and state
    chances: Floats  # by outage process, step and state
    hazards: Floats  # of leaving, summed up to a step: by outage process, direction, state and step
    jumps: Floats  # cumulative chances of the next state: by process, direction, step and the state left


class Tilts(NamedTuple):
    """Each mode multiplies a unit's odds of a state, at one step, by exp(its tilt x the share lost)."""

    steps: Ints  # by mode, ascending
    first_mode: Ints  # by step, with an end
    by_cohort: Floats  # by failing cohort and mode


class Sizes(NamedTuple):
    cohort_of: Ints  # by unit
    unit_mw: Floats  # by cohort and step
    profile_of: Ints  # by cohort; -1 for none
    first_taken: Ints  # by unit, with an end
    taken: Ints  # the units that each one's outage takes out: itself, or a common cause's
    ranked: Ints  # the dispatchable units, in descending order of their peaks
    peaks_mw: Floats


@dataclass(frozen=True)
class Paths:
    """Units are numbered cohort by cohort."""

    walks: Walks
    sizes: Sizes
    intervals_each: float

    @classmethod
    def of(cls, fleet: Fleet, profiles: tuple[str, ...], seed: int) -> "Paths":
        first_unit = np.append(0, fleet.counts.cumsum())
        chains = fleet.chains
        failing = fleet.failing
        keys = np.zeros(first_unit[-1], np.uint64)
        for at in failing.tolist():
            cohort = fleet.cohorts[at]
            keys[first_unit[at] : first_unit[at + 1]] = stream_keys(seed, cohort.stream, cohort.units)
        process_of, firsts, counts = (each[failing] for each in (fleet.process_of, first_unit, fleet.counts))
        hazards, jumps = _leaving(chains.moves, chains.chances)
        walks = Walks(process_of, firsts, counts, keys, chains.lost, chains.chances, hazards, jumps)
        changes = chains.moves[:, 1:] * (1 - np.eye(chains.lost.shape[1]))
        entering = chains.chances[:, :-1, :, np.newaxis] * changes
        intervals = chains.chances[:, 0, 1:].sum(axis=1) + entering[..., 1:].sum(axis=(1, 2, 3))
        return cls(walks, _sizes(fleet, profiles), float(intervals[walks.process_of] @ walks.counts))

    def draw(self, tilts: Tilts, modes: Ints, first_sample: int) -> tuple[Given, Floats]:
        """For samples with these modes, or -1 for none. Also each mode's tilts, summed over what is out."""
        count = modes.size
        _, steps, states = self.walks.chances.shape
        room = int(count * (2 * self.intervals_each + 10))
        while True:
            given = Given(np.empty(room, INTERVAL), np.zeros(count + 1, np.int64))
            sums = np.zeros((count, tilts.steps.size))
            _draw(self.walks, tilts, modes, first_sample, np.empty(steps), np.empty(states), given, sums)
            if (room := given.starts[-1]) <= given.records.size:
                return given._replace(records=given.records[:room]), sums

    def measure(self, given: Given, profiles: Floats) -> Floats:
        """By sample and step: first the MW that are out, and then the largest available unit."""
        out = np.zeros((2, len(profiles), self.sizes.unit_mw.shape[1]))
        _measure(self.sizes, given, profiles, np.zeros((self.sizes.cohort_of.size, out.shape[2])), out)
        return out


def _leaving(moves: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """The backward moves follow from Bayes' rule."""
    joint = np.swapaxes(chances[:, :-1, :, np.newaxis] * moves[:, 1:], 2, 3)
    backwards = np.zeros_like(moves)
    backwards[:, 1:] = (joint / np.maximum(chances[:, 1:, :, np.newaxis], 1e-300))[:, ::-1]
    jumps = (np.stack([moves, backwards], axis=1) * (1 - np.eye(moves.shape[2]))).cumsum(axis=4)
    leaving = jumps[..., -1].copy()
    hazards = np.where(leaving < 1 - 1e-15, -np.log1p(-leaving.clip(max=1 - 1e-15)), 100.0).cumsum(axis=2)
    return np.ascontiguousarray(hazards.swapaxes(2, 3)), jumps / np.maximum(leaving, 1e-300)[..., np.newaxis]


def _sizes(fleet: Fleet, profiles: tuple[str, ...]) -> Sizes:
    cohort_of = np.arange(fleet.counts.size).repeat(fleet.counts)
    causes = [each.component for each in fleet.cohorts if isinstance(each.component, CommonCause)]
    streams = np.array([each.stream for each in fleet.cohorts])
    # The common causes are the last units.
    covered = [
        np.flatnonzero(np.isin(streams, [f"generator/{name}" for name in each.generators])[cohort_of])
        for each in causes
    ]
    own = np.arange(cohort_of.size - len(causes))
    peaks_mw = (fleet.unit_mw.max(axis=1) * fleet.is_dispatchable)[cohort_of]
    ranked = np.argsort(-peaks_mw, kind="stable")
    return Sizes(
        cohort_of=cohort_of,
        unit_mw=fleet.unit_mw,
        profile_of=np.array([profiles.index(name) if name else -1 for name in fleet.profiles], np.int64),
        first_taken=np.append(own, own.size + np.cumsum([0, *(each.size for each in covered)])),
        taken=np.concatenate([own, *covered]),
        ranked=ranked,
        peaks_mw=peaks_mw[ranked],
    )


@inlined
def _walk(
    walks: Walks, process: int, direction: int, start: tuple[int, int, float], stream: State, path: Floats
) -> State:
    """Fill in a path to one end. It starts from a step, a state, and an exponential draw for that stay."""
    since, state, wait = start
    last = path.size - 1
    due = walks.hazards[process, direction, state, since] + wait
    for step in range(since + 1, path.size):
        if walks.hazards[process, direction, state, step] > due:
            stream, state = choose(stream, walks.jumps[process, direction, step, state])
            stream, wait = exponential(stream)
            due = walks.hazards[process, direction, state, step] + wait
        path[step if direction == _FORWARDS else last - step] = walks.lost[process, state]
    return stream


@kernel
def _draw(
    walks: Walks,
    tilts: Tilts,
    modes: Ints,
    first_sample: int,
    path: Floats,
    odds: Floats,
    out: Given,
    sums: Floats,
) -> None:
    """The outage intervals are all there only if they have the room."""
    count = plain(0)
    last = path.size - 1
    for sample in range(modes.size):
        mode = modes[sample]
        anchor = tilts.steps[mode] if mode >= 0 else plain(0)
        for cohort in range(walks.process_of.size):
            process = walks.process_of[cohort]
            tilt = tilts.by_cohort[cohort, mode] if mode >= 0 else 0.0
            total = 0.0
            for state in range(odds.size):
                gain = math.exp(tilt * walks.lost[process, state]) if state and tilt else 1.0
                odds[state] = total = total + walks.chances[process, anchor, state] * gain
            for state in range(odds.size):
                odds[state] /= total
            hazards = walks.hazards[process]
            calm_after = hazards[_FORWARDS, 0, last] - hazards[_FORWARDS, 0, anchor]
            calm_before = hazards[_BACKWARDS, 0, last] - hazards[_BACKWARDS, 0, last - anchor]
            for unit in range(walks.first_unit[cohort], walks.first_unit[cohort] + walks.counts[cohort]):
                stream, state = choose(open_stream(walks.keys[unit], first_sample + sample), odds)
                stream, after = exponential(stream)
                stream, before = exponential(stream)
                if state == 0 and after >= calm_after and before >= calm_before:
                    continue
                path[anchor] = walks.lost[process, state]
                for direction in range(2):
                    since, wait = (last - anchor, before) if direction == _BACKWARDS else (anchor, after)
                    stream = _walk(walks, process, direction, (since, state, wait), stream, path)
                start = plain(0)
                for end in range(1, path.size + 1):
                    if end <= last and path[end] == path[start]:
                        continue
                    if path[start]:
                        count = record_interval(out.records, count, unit, start, end, path[start])
                        for index in range(tilts.first_mode[start], tilts.first_mode[end]):
                            sums[sample, index] += path[start] * tilts.by_cohort[cohort, index]
                    start = end
        out.starts[sample + 1] = count


@kernel
def _measure(sizes: Sizes, given: Given, profiles: Floats, lost: Floats, out: Floats) -> None:
    """`lost` is scratch by unit and step, and all zero between samples."""
    for sample in range(len(profiles)):
        for is_clearing in range(2):
            for position in range(given.starts[sample], given.starts[sample + 1]):
                interval = given.records[position]
                failed = interval["unit"]
                for place in range(sizes.first_taken[failed], sizes.first_taken[failed + 1]):
                    unit = sizes.taken[place]
                    cohort = sizes.cohort_of[unit]
                    for step in range(interval["start"], interval["end"]):
                        more = max(0.0, interval["lost_fraction"] - lost[unit, step]) * (1 - is_clearing)
                        lost[unit, step] = (lost[unit, step] + more) * (1 - is_clearing)
                        if sizes.profile_of[cohort] >= 0:
                            more *= profiles[sample, sizes.profile_of[cohort], step]
                        out[0, sample, step] += more * sizes.unit_mw[cohort, step]
            for step in range(0 if is_clearing else lost.shape[1]):
                for rank in range(sizes.ranked.size):
                    if sizes.peaks_mw[rank] <= out[1, sample, step]:
                        break
                    unit = sizes.ranked[rank]
                    available_mw = sizes.unit_mw[sizes.cohort_of[unit], step] * (1 - lost[unit, step])
                    out[1, sample, step] = max(out[1, sample, step], available_mw)
