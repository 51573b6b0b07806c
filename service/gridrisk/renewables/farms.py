"""Farms' output in MW: a random profile, times the turbines that are running."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.kernels import kernel
from gridrisk.model.generators import Generator, in_service
from gridrisk.model.outages import OutageModel
from gridrisk.model.renewables import ScenarioSet
from gridrisk.model.system import System
from gridrisk.montecarlo.chronology import (
    Fleet,
    Spells,
    build_fleet,
    draw_spells,
    expected_spells,
    new_spells,
)
from gridrisk.montecarlo.streams import stream_keys
from gridrisk.renewables.sources import ScenarioSource, Sources, build_sources, models_of
from gridrisk.work import Working

_BATCH_COST = 5e7  # in rough nanoseconds
_MOST_BATCH_VALUES = 4_000_000


@dataclass(frozen=True)
class Farms:
    """For a system with one weather year."""

    sources: Sources
    profile_of: Ints  # by farm, among the sources' profiles
    capacity_mw: Floats  # by farm and step, with every turbine in service running
    fleet: Fleet
    group_of: Ints  # by turbine of the fleet
    group_farm: Ints
    group_mw: Floats  # of one turbine, by group and step
    spells: float  # expected in one sample

    @property
    def batch_samples(self) -> int:
        values = max(1, self.capacity_mw.size, len(self.sources.profiles) * self.fleet.steps)
        cost = self.sources.sample_cost + 30 * self.spells + 5 * values
        return int(np.clip(min(_BATCH_COST / cost, _MOST_BATCH_VALUES / values), 1, 8192))

    def draw(self, first_sample: int, samples: int) -> Floats:
        """MW by sample, farm and step."""
        output = self.sources.draw(first_sample, np.zeros(samples, np.int64))[:, self.profile_of]
        if not self.fleet.keys.size:
            return output * self.capacity_mw
        running_mw = np.tile(self.capacity_mw, (samples, 1, 1))
        done, room = 0, int(1.2 * self.spells) + 64
        while done < samples:
            spells = new_spells(self.fleet, room)
            done = _take_out(
                self.fleet,
                self.group_of,
                self.group_farm,
                self.group_mw,
                first_sample,
                done,
                spells,
                running_mw,
            )
            room *= 2
        return np.asarray(output * np.maximum(running_mw, 0.0))

    def listed(self) -> tuple[Floats, Floats]:
        """Every outcome, as `draw` gives them, and its probability. See `can_be_listed`."""
        if not self.profile_of.size:
            return np.zeros((1, *self.capacity_mw.shape)), np.ones(1)
        [source] = self.sources.sources
        assert isinstance(source, ScenarioSource)
        return source.scenarios.outputs[:, self.profile_of] * self.capacity_mw, source.scenarios.probabilities


def can_be_listed(system: System, farms: Sequence[Generator]) -> bool:
    """Whether the farms' outcomes are just the scenarios of one set."""
    models = models_of(system, [farm.modelled_profile for farm in farms])
    is_given = len(models) <= 1 and all(isinstance(model, ScenarioSet) for model in models)
    return is_given and not any(farm.outage for farm in farms)


def build_farms(system: System, farms: Sequence[Generator], seed: int) -> Working[Farms]:
    horizon = system.horizon
    sources = yield from build_sources(system, [farm.modelled_profile for farm in farms], seed)
    capacity_mw = np.zeros((len(farms), horizon.steps))
    members, group_farm, group_mw = [], [], []
    for index, farm in enumerate(farms):
        unit_mw = farm.unit_mw * replace(farm.shape, profile=None).factors(horizon.steps)[0]
        capacity_mw[index] = unit_mw * farm.units_in_service(horizon.steps)
        for group in farm.groups if farm.outage else ():
            assert farm.outage
            keys = stream_keys(seed, f"generator/{farm.name}", group.units)
            members.append((keys, _with_durations(farm.outage, horizon.step_hours)))
            group_farm.append(index)
            group_mw.append(unit_mw * in_service(group.maintenance, horizon.steps))
    return Farms(
        sources=sources,
        profile_of=np.array([sources.profiles.index(farm.modelled_profile) for farm in farms], np.int64),
        capacity_mw=capacity_mw,
        fleet=build_fleet(members, horizon),
        group_of=np.repeat(np.arange(len(members)), [keys.size for keys, _ in members]),
        group_farm=np.array(group_farm, np.int64),
        group_mw=np.reshape(group_mw, (-1, horizon.steps)),
        spells=sum(keys.size * expected_spells(outage, horizon) for keys, outage in members),
    )


def _with_durations(outage: OutageModel, step_hours: float) -> OutageModel:
    """A study that takes each step by itself gets the same answer from any durations."""
    states = tuple(replace(state, mean_hours=state.mean_hours or step_hours) for state in outage.states)
    return replace(outage, states=states)


@kernel
def _take_out(
    fleet: Fleet,
    group_of: Ints,
    group_farm: Ints,
    group_mw: Floats,
    first_sample: int,
    done: int,
    spells: Spells,
    running_mw: Floats,
) -> int:
    """Subtract the outages of the samples after the first `done`, while the spells have room."""
    for sample in range(done, len(running_mw)):
        count = draw_spells(fleet, first_sample + sample, 0, spells)
        if count > spells.spells.size:
            return sample
        for position in range(count):
            spell = spells.spells[position]
            group = group_of[spell["unit"]]
            for step in range(spell["start"], spell["end"]):
                running_mw[sample, group_farm[group], step] -= spell["lost_fraction"] * group_mw[group, step]
    return len(running_mw)
