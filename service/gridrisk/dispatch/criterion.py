"""What a dispatch and the checks of a schedule share: the system, and what secure means."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.model.generators import Generator
from gridrisk.model.problems import Place
from gridrisk.model.stores import Store
from gridrisk.model.system import System
from gridrisk.montecarlo.load_errors import LoadError

Kind: TypeAlias = "v1.ComponentKind.ValueType"


@dataclass(frozen=True)
class Criterion:
    system: System
    components: Place
    units: list[Generator]  # the dispatchable generators
    farms: list[Generator]  # all the others
    units_on: Ints  # by step and dispatchable generator
    is_sampled: bool
    risk: float
    tolerance_mw: float
    stores: list[Store]  # those with set points
    response_minutes: float | None
    load_error: LoadError | None
    ramps_from_present: bool
    # Of a dispatch's model.
    contingencies: Mapping[Kind, set[str]] = field(default_factory=dict)
    use_emergency_ratings: bool = True

    @property
    def starts_now(self) -> bool:
        """Whether the lead time matters even without a renewable model."""
        return bool(self.load_error) or self.ramps_from_present

    @cached_property
    def ramping_hours(self) -> Floats:
        """By step: the time that units have to ramp to it."""
        horizon = self.system.horizon
        hours = np.full(horizon.steps, horizon.step_hours)
        if self.ramps_from_present:
            hours[0] = horizon.first_lead_hours
        return hours

    @cached_property
    def unit_limits_mw(self) -> Floats:
        """Of one running unit, by (least, most), step and dispatchable generator."""
        steps = self.system.horizon.steps
        most_mw = np.reshape(
            [each.unit_mw * each.shape.factors(steps)[0] for each in self.units], (-1, steps)
        ).T
        return np.array([np.minimum([each.min_mw for each in self.units], most_mw), most_mw])

    @cached_property
    def is_open(self) -> Flags:
        """By step and branch."""
        return self.system.planned_open()

    @cached_property
    def topologies(self) -> list[tuple[Flags, Ints]]:
        """Each set of open branches with its steps, in the order in which they first come."""
        steps: dict[bytes, list[int]] = {}
        for step, is_open in enumerate(self.is_open[:, self.is_open.any(axis=0)]):
            steps.setdefault(is_open.tobytes(), []).append(step)
        return [(self.is_open[each[0]], np.array(each)) for each in steps.values()]

    @property
    def random_farms(self) -> list[int]:
        """Their places among the farms."""
        return [index for index, farm in enumerate(self.farms) if farm.modelled_profile]

    @property
    def error_count(self) -> int:
        """The random farms, and then the load if it errs."""
        return len(self.random_farms) + bool(self.load_error)

    @cached_property
    def is_coupled(self) -> bool:
        """Whether one step's set points can limit the next one's."""
        return bool(self.stores or self.slow_units)

    @cached_property
    def slow_units(self) -> list[int]:
        """The places of those that cannot cross their whole range in one step."""
        horizon = self.system.horizon

        def range_mw(unit: Generator) -> float:
            ends = (
                0.0,
                unit.min_mw,
                unit.initial_mw or 0.0,
                unit.unit_mw * unit.shape.factors(horizon.steps).max(),
            )
            return float(max(ends) - min(ends))

        return [
            index
            for index, each in enumerate(self.units)
            if math.isfinite(each.ramp_mw_per_hour)
            and each.ramp_mw_per_hour * self.ramping_hours.min() < range_mw(each)
        ]
