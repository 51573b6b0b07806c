"""From a log of losses to each year's figures, the events, and the sums by step and period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.chronology.records import LossLog
from gridrisk.jit import kernel
from gridrisk.model.system import System
from gridrisk.montecarlo import periods, sketch
from gridrisk.montecarlo.figures import (
    COLUMNS,
    EVENTS,
    PEAK_DAYS,
    SKETCHES,
    UNFORESEEN,
    sketch_event,
    unforeseen,
)
from gridrisk.montecarlo.groups import sum_groups
from gridrisk.montecarlo.periods import NO_CELLS, Cells, Periods
from gridrisk.montecarlo.proposal import Proposal
from gridrisk.montecarlo.tally import Tally

_EVENT_FIELDS = [
    *((name, np.int64) for name in ("sample", "weather", "first_step", "steps")),
    *((name, np.float64) for name in ("mwh", "peak_mw")),
]
_EVENT = np.dtype([*_EVENT_FIELDS, ("first_loss", np.int64)])
MOST_WORST_EVENTS = 100


@dataclass(frozen=True)
class Breakdowns:
    """What is kept of the losses."""

    system: System
    riskiest: Flags  # by weather year and step: where lole_days is counted
    periods: Periods | None = None
    has_steps: bool = False
    worst_events: int = 0
    is_by_bus: bool = False

    def zones(self) -> tuple[Sequence[str], Ints]:
        """Where events are said to fall, and on a network each bus's place among those."""
        if not self.is_by_bus:
            return self.periods.areas if self.periods else (), np.zeros(0, np.int64)
        keys = [(bus.area, "" if bus.area else bus.name) for bus in self.system.buses]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        return [area or bus for area, bus in numbers], np.array([numbers[key] for key in keys])

    def describe(self, events: Records) -> list[v1.LossEvent]:
        years = self.system.weather.names
        names = self.zones()[0]
        return [
            v1.LossEvent(
                sample=event["sample"] + 1,
                weather_year=years[event["weather"]],
                first_step=event["first_step"],
                start_time=self.system.weather.calendars[event["weather"]].time_of(int(event["first_step"])),
                duration_hours=event["steps"] * self.system.horizon.step_hours,
                unserved_mwh=event["mwh"],
                peak_shortfall_mw=event["peak_mw"],
                zones=[
                    v1.ZoneLoss(name=names[zone], unserved_mwh=event["zone_mwh"][zone])
                    for zone in np.argsort(-event["zone_mwh"], kind="stable")
                    if event["zone_mwh"][zone] > 0
                ],
            )
            for event in events
        ]


@dataclass(frozen=True)
class WorstEvents:
    """Sorted, and padded to a fixed number with events of no steps."""

    events: Records

    def __add__(self, other: "WorstEvents") -> "WorstEvents":
        both = np.concatenate([self.events, other.events])
        return WorstEvents(both[np.argsort(-both["mwh"], kind="stable")[: self.events.size]])

    def found(self) -> Records:
        return self.events[self.events["steps"] > 0]


class Calendar(NamedTuple):
    step_hours: float
    days: Ints  # by step
    riskiest: Flags
    cells: Cells


class _Sums(NamedTuple):
    columns: Floats  # by sample, weighted
    sketches: Floats
    steps: Floats  # by step and (losses, shortfall); empty if not wanted
    periods: periods.Sums


def build_calendar(breakdowns: Breakdowns) -> Calendar:
    horizon = breakdowns.system.horizon
    cells = breakdowns.periods.cells if breakdowns.periods else NO_CELLS
    return Calendar(float(horizon.step_hours), horizon.days(), breakdowns.riskiest, cells)


class LossAccumulator:
    """Of one batch."""

    def __init__(self, breakdowns: Breakdowns, calendar: Calendar, samples: Records) -> None:
        self._breakdowns = breakdowns
        self._calendar = calendar
        self._samples = samples
        steps = np.zeros((calendar.days.size * breakdowns.has_steps, 2))
        by_period = periods.new_sums(calendar.cells)
        self._sums = _Sums(np.zeros((samples.size, COLUMNS)), sketch.new_sketches(SKETCHES), steps, by_period)
        names, self._zone_of = breakdowns.zones()
        self._event = np.dtype([*_EVENT_FIELDS, ("zone_mwh", np.float64, (len(names),))])
        self._worst = WorstEvents(np.zeros(breakdowns.worst_events, self._event))

    def add(self, log: LossLog) -> Records:
        """Take in the losses of some whole years. Gives their events, without their zones."""
        events = np.empty(log.losses.size, _EVENT)
        events = events[: _add(self._calendar, self._samples, log.losses, self._sums, events)]
        if most := self._worst.events.size:
            worse = events[events["mwh"] > self._worst.events["mwh"][-1]]
            if worse.size > most:
                worse = worse[worse["mwh"] >= np.partition(worse["mwh"], -most)[-most]]
            worse = worse[np.argsort(-worse["mwh"], kind="stable")[:most]]
            self._worst += WorstEvents(self.with_zones(worse, log))
        return events

    def with_zones(self, events: Records, log: LossLog) -> Records:
        losses, bus_losses = log.losses, log.bus_losses
        located = np.zeros(events.size, self._event)
        breakdowns = self._breakdowns
        for name, _ in _EVENT_FIELDS:
            located[name] = events[name]
        for event, zone_mwh in (
            zip(events, located["zone_mwh"], strict=True) if located["zone_mwh"].size else ()
        ):
            first, end = event["first_loss"], event["first_loss"] + event["steps"]
            if breakdowns.is_by_bus:
                parts = bus_losses[slice(*np.searchsorted(bus_losses["loss"], [first, end]))]
                zone_mwh[:] = np.bincount(self._zone_of[parts["bus"]], parts["mw"], zone_mwh.size)
            elif breakdowns.periods:
                steps = slice(event["first_step"], event["first_step"] + event["steps"])
                zone_mwh[:] = (
                    breakdowns.periods.area_shares(event["weather"], steps) @ losses["mw"][first:end]
                )
        located["zone_mwh"] *= self._calendar.step_hours
        return located

    def tally(self, others: dict[str, Any], proposal: Proposal) -> Tally:
        sums = self._sums
        probabilities = self._breakdowns.system.weather.probabilities
        shares = proposal.weather_shares if proposal.modes.size else probabilities
        counts = np.bincount(self._samples["weather"], minlength=shares.size)
        has_loss = sums.columns[:, EVENTS] > 0
        hits = sums.columns[has_loss]
        named = {
            "sketches": sums.sketches,
            "steps": sums.steps,
            "periods": sums.periods.totals,
            "weather_years": periods.year_counts(counts, shares),
            "groups": sum_groups(self._samples["number"][has_loss], hits),
            "worst": self._worst,
        }
        if proposal.modes.size:
            named[UNFORESEEN] = unforeseen(self._samples["weight"][has_loss], hits)
        return Tally.of_hits(len(sums.columns), hits, named | others)


@kernel
def _add(calendar: Calendar, samples: Records, losses: Records, sums: _Sums, events: Records) -> int:
    """Gives the number of events."""
    count = 0
    end = 0
    hours = calendar.step_hours
    has_periods = calendar.cells.of_step.size > 0
    while end < losses.size:
        first = end
        sample = samples[losses[first]["sample"]]
        columns = sums.columns[losses[first]["sample"]]
        weather = sample["weather"]
        weight = sample["weight"]
        first_event = count
        last_step = -2
        last_day = -1
        while end < losses.size and losses[end]["sample"] == losses[first]["sample"]:
            step, mw = losses[end]["step"], losses[end]["mw"]
            is_start = step != last_step + 1
            if is_start:
                event = events[count]
                count = count + 1
                event["sample"] = sample["number"]
                event["weather"] = weather
                event["first_step"] = step
                event["steps"] = 0
                event["mwh"] = 0.0
                event["peak_mw"] = 0.0
                event["first_loss"] = end
            event = events[count - 1]
            event["steps"] += 1
            event["mwh"] += mw * hours
            event["peak_mw"] = max(event["peak_mw"], mw)
            is_new_day = calendar.days[step] != last_day
            is_peak = calendar.riskiest[weather, step]
            figures = (
                weight * hours,
                weight * mw * hours,
                weight * is_start,
                weight * is_new_day,
                weight * is_peak,
            )
            for column in range(COLUMNS):
                columns[column] += figures[column]
            if has_periods:
                periods.add(calendar.cells, sums.periods, weather, step, figures)
            if sums.steps.size:
                sums.steps[step, 0] += 1
                sums.steps[step, 1] += mw
            last_step = step
            last_day = calendar.days[step]
            end = end + 1
        for index in range(first_event, count):
            sketch_event(
                sums.sketches, events[index]["steps"] * hours, events[index]["mwh"], events[index]["peak_mw"]
            )
        for column in range(PEAK_DAYS):
            sketch.add(sums.sketches[column], columns[column])
        if has_periods:
            for index in range(first, end):
                periods.commit_step(calendar.cells, sums.periods, weather, losses[index]["step"])
            periods.commit_sample(calendar.cells, sums.periods, weather)
    return count
