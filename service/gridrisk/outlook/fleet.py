"""The components in cohorts: units that are alike in their duty, present state and outage process."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.chronology.draws import Given
from gridrisk.model.branches import Branch
from gridrisk.model.generators import Generator, Shape, UnitGroup, out_of_service
from gridrisk.model.outages import OutageModel, OutageState
from gridrisk.model.profiles import Profile
from gridrisk.model.shared_failures import CommonCause
from gridrisk.model.stores import Store
from gridrisk.model.system import System
from gridrisk.outlook.chains import IDLE, NEVER_OUT, ON, STANDBY, Chains, OutageProcess, build_chains
from gridrisk.outlook.inputs import OutlookInputs
from gridrisk.outlook.ramps import has_present_outputs, lost_of_reach, reach_fractions

Component = TypeVar("Component", Generator, Branch, Store)


class Cohort(NamedTuple):
    component: Generator | Branch | Store | CommonCause
    stream: str
    units: range
    process: OutageProcess
    is_counted: Flags | None = None  # by step; None if it always is
    reach: Floats | None = None  # by step, the share of its capacity that its ramp allows; None for all


@dataclass(frozen=True)
class Fleet:
    """Arrays are by cohort. Every generator has cohorts, and they come first."""

    system: System  # with the capacity that ramps allow
    cohorts: list[Cohort]
    chains: Chains
    process_of: Ints  # 0 if it is never out
    counts: Ints
    unit_mw: Floats  # by step; before any renewable model, and zero for all but generators
    is_dispatchable: Flags
    profiles: list[str]  # the one that a renewable model supplies, or ""

    @cached_property
    def failing(self) -> Ints:
        return np.flatnonzero(self.process_of)

    def lost_mw(self, places: Ints) -> Floats:
        """By some cohorts, step and state: what one unit then lacks of its `unit_mw`."""
        lost = self.chains.lost[self.process_of[places]]
        lost_mw = self.unit_mw[places, :, np.newaxis] * lost[:, np.newaxis]
        for row, at in enumerate(places.tolist()):
            if (reach := self.cohorts[at].reach) is not None:
                shares = lost_of_reach(lost[row], reach[:, np.newaxis])
                lost_mw[row] = self.unit_mw[at, :, np.newaxis] * shares
        return lost_mw

    def modelled_mw(self, profiles: tuple[str, ...]) -> Floats:
        """What each of some random profiles multiplies, by step."""
        follows = np.array([[each == name for each in self.profiles] for name in profiles])
        return np.asarray((follows.reshape(-1, self.counts.size) * self.counts) @ self.unit_mw)

    def margin_without_models_mw(self) -> Floats:
        load_mw, injection_mw = self.system.total_load()
        return np.asarray(self.modelled_mw(("",))[0] + injection_mw[0] - load_mw[0])

    def out_now_mw(self, forecasts: Mapping[str, Floats]) -> Floats:
        """By step: what is out now, and is not yet due back."""
        lead_hours = self.system.horizon.lead_hours()
        total_mw = np.zeros(self.system.horizon.steps)
        present = [(each.component, each.process) for each in self.cohorts if each.process.is_out]
        if not present:
            return total_mw
        causes = [(each, process) for each, process in present if isinstance(each, CommonCause)]
        for cohort, unit_mw, profile in zip(self.cohorts, self.unit_mw, self.profiles, strict=True):
            processes = [process for cause, process in causes if cohort.component.name in cause.generators]
            if hours := [each.return_hours or np.inf for each in (cohort.process, *processes) if each.is_out]:
                is_out = lead_hours < max(hours) - 1e-9
                total_mw += len(cohort.units) * unit_mw * forecasts.get(profile, 1.0) * is_out
        return total_mw

    def forecasts(self) -> dict[str, Floats]:
        """Of the random profiles that have one."""
        farms = (each for each in self.system.generators if each.modelled_profile)
        return {each.modelled_profile: each.shape.profile.values[0] for each in farms if each.shape.profile}

    def as_committed(self) -> System:
        """For the sequential kernel. A unit that does not count is as if in maintenance. Whatever can be out
        has an outage model, which gives it a place in the kernel's fleet and is never drawn from."""
        groups: dict[str, list[UnitGroup]] = {}
        outages: dict[str, OutageModel] = {}
        chances = self.chains.chances[:, :, 1:].sum(axis=2).mean(axis=1).clip(1e-9, 0.5)
        for each, process in zip(self.cohorts, self.process_of.tolist(), strict=True):
            windows = () if each.is_counted is None else out_of_service(each.is_counted)
            groups.setdefault(each.stream, []).append(UnitGroup(each.units, windows))
            if process:
                state = OutageState(1.0, float(chances[process]), self.system.horizon.hours)
                outages[each.stream] = OutageModel((state,))

        def failing(kind: str, each: Component) -> Component:
            return replace(each, outage=outages.get(f"{kind}/{each.name}"))

        system = self.system
        return replace(
            system,
            generators=tuple(
                replace(failing("generator", each), groups=tuple(groups.get(f"generator/{each.name}", ())))
                for each in system.generators
            ),
            branches=tuple(failing("branch", each) for each in system.branches),
            storage=tuple(failing("store", each) for each in system.storage),
        )


class Reaches(NamedTuple):
    """Of the units that can be both derated and held back by their ramps."""

    row_of: Ints  # by unit of the fleet; -1 for the others
    fractions: Floats  # by row and step

    @classmethod
    def of(cls, fleet: Fleet) -> "Reaches":
        lost = fleet.chains.lost[fleet.process_of]
        is_partial = (lost > 0) & (lost < 1)
        reaches = {at: each.reach for at, each in enumerate(fleet.cohorts) if each.reach is not None}
        reaches = {at: reach for at, reach in reaches.items() if is_partial[at].any()}
        rows = np.full(fleet.counts.size, -1)
        rows[list(reaches)] = np.arange(len(reaches))
        fractions = np.reshape(list(reaches.values()), (-1, fleet.unit_mw.shape[1]))
        return cls(rows.repeat(fleet.counts), fractions)

    def applied_to(self, outages: Given) -> Given:
        """With those units' deratings cut into single steps, each with its share of the reach."""
        if not self.fractions.size:
            return outages
        intervals = outages.records
        is_cut = (self.row_of[intervals["unit"]] >= 0) & (intervals["lost_fraction"] < 1)
        counts = np.where(is_cut, intervals["end"] - intervals["start"], 1)
        firsts = np.append(0, counts.cumsum())
        intervals = intervals.repeat(counts)
        is_cut = is_cut.repeat(counts)
        intervals["start"] += np.arange(intervals.size) - firsts[:-1].repeat(counts)
        cut = intervals[is_cut]
        cut["end"] = cut["start"] + 1
        reach = self.fractions[self.row_of[cut["unit"]], cut["start"]]
        cut["lost_fraction"] = lost_of_reach(cut["lost_fraction"], reach)
        intervals[is_cut] = cut
        is_kept = intervals["lost_fraction"] > 0
        return Given(intervals[is_kept], np.append(0, is_kept.cumsum())[firsts[outages.starts]])


def build_fleet(inputs: OutlookInputs) -> Fleet:
    system, cohorts = _within_reach(inputs.system, [*_of_generators(inputs), *_of_others(inputs)])
    steps = system.horizon.steps
    processes = {NEVER_OUT: 0}
    process_of = np.array([processes.setdefault(each.process, len(processes)) for each in cohorts], np.int64)
    generators = [each.component for each in cohorts if isinstance(each.component, Generator)]
    unit_mw = np.zeros((len(cohorts), steps))
    others = len(cohorts) - len(generators)
    for row, generator, cohort in zip(unit_mw, generators, cohorts, strict=False):
        row[:] = generator.unit_mw * generator.drawn_shape.factors(steps)[0]
        if cohort.is_counted is not None:
            row *= cohort.is_counted
    return Fleet(
        system=system,
        cohorts=cohorts,
        chains=build_chains(list(processes), system.horizon.lead_hours()),
        process_of=process_of,
        counts=np.array([len(each.units) for each in cohorts], np.int64),
        unit_mw=unit_mw,
        is_dispatchable=np.array([each.is_dispatchable for each in generators] + [False] * others, np.bool_),
        profiles=[each.modelled_profile for each in generators] + [""] * others,
    )


def _within_reach(system: System, cohorts: list[Cohort]) -> tuple[System, list[Cohort]]:
    """Where a ramp holds back some of a generator's units, each of its cohorts becomes a generator, whose
    capacity is what it can reach."""
    held = {each.stream for each in cohorts if each.reach is not None}
    if not held:
        return system, cohorts
    parts = defaultdict[str, list[Generator]](list)
    cohorts = cohorts.copy()
    taken = {each.name for each in system.generators}
    for at, cohort in enumerate(cohorts):
        if cohort.stream in held and isinstance(whole := cohort.component, Generator):
            name = whole.name
            while parts[whole.name] and name in taken:
                name += f"/{cohort.units.start}"
            taken.add(name)
            reach = 1.0 if cohort.reach is None else cohort.reach
            shape = Shape(
                capacity_profile=Profile.of(name, whole.shape.factors(system.horizon.steps) * reach)
            )
            part = replace(whole, name=name, shape=shape, groups=(UnitGroup(cohort.units, ()),))
            parts[whole.name].append(part)
            cohorts[at] = cohort._replace(component=part, stream=f"generator/{name}")
    by_name = {each.name: parts.get(each.name, [each]) for each in system.generators}
    causes = {}
    for cause in system.common_causes:
        names = frozenset(part.name for name in cause.generators for part in by_name[name])
        causes[cause.name] = replace(cause, generators=names)
    for at, cohort in enumerate(cohorts):
        if isinstance(cohort.component, CommonCause):
            cohorts[at] = cohort._replace(component=causes[cohort.component.name])
    generators = tuple(part for each in by_name.values() for part in each)
    return replace(system, generators=generators, common_causes=tuple(causes.values())), cohorts


def _reach(inputs: OutlookInputs, unit: Generator, process: OutageProcess, duties: Ints) -> Floats | None:
    """A unit that is out until a random repair is given the earliest start that it could have."""
    causes = (each for each in inputs.system.common_causes if unit.name in each.generators)
    outs = [inputs.out.get(f"common cause/{each.name}") for each in causes]
    hours = [each.return_hours or 0.0 for each in (process if process.is_out else None, *outs) if each]
    return reach_fractions(unit, duties, max(hours, default=None), inputs.system.horizon.lead_hours())


def _of_generators(inputs: OutlookInputs) -> Iterator[Cohort]:
    """The units in maintenance are the first, then those out now. The units that are on are the last."""
    horizon = inputs.system.horizon
    commitments = iter(inputs.units_on.T)
    fewest_on = iter(inputs.units_on.min(axis=0).tolist())
    follows_ramps = has_present_outputs(inputs.system)
    for each in inputs.system.generators:
        stream = f"generator/{each.name}"
        units = each.units
        units_on, fewest = (next(commitments), next(fewest_on)) if each.is_dispatchable else (None, units)
        if not (each.unit_mw and units):
            continue
        has_ramp = follows_ramps and each.is_dispatchable and math.isfinite(each.ramp_mw_per_hour)
        if fewest == units and stream not in inputs.out and not each.groups[0].maintenance:
            process = OutageProcess(each.outage)
            reach = _reach(inputs, each, process, np.full(horizon.steps, ON)) if has_ramp else None
            yield Cohort(each, stream, range(units), process, None, reach)
            continue
        away = units - each.units_in_service(horizon.steps)
        off = away if units_on is None else units - units_on
        count, return_hours = inputs.out.get(stream, (0, None))
        first_out = min(int(away[0]), units - count)
        can_start = horizon.lead_hours() >= each.start_hours - 1e-9
        edges = {0, units, first_out, first_out + count, *away.tolist(), *off.tolist()}
        for low, high in pairwise(sorted(edges)):
            duties = np.where(low >= off, ON, np.where(can_start & (low >= away), STANDBY, IDLE))
            is_out = first_out <= low < first_out + count
            process = OutageProcess(each.outage, is_out, return_hours if is_out else None)
            if each.start_failure_probability and each.is_dispatchable and (duties != ON).any():
                process = replace(process, start_failure_probability=each.start_failure_probability)
                process = replace(process, duties=duties.astype(np.int8).tobytes())
            reach = _reach(inputs, each, process, duties) if has_ramp else None
            yield Cohort(each, stream, range(low, high), process, duties != IDLE, reach)


def _of_others(inputs: OutlookInputs) -> Iterator[Cohort]:
    system = inputs.system
    kinds: dict[str, Sequence[Branch | Store | CommonCause]] = {
        "branch": system.branches,
        "store": system.working_stores,
        "common cause": system.common_causes,
    }
    for kind, components in kinds.items():
        for each in components:
            out = inputs.out.get(stream := f"{kind}/{each.name}")
            if each.outage or out:
                process = OutageProcess(each.outage, out is not None, out.return_hours if out else None)
                yield Cohort(each, stream, range(1), process)
