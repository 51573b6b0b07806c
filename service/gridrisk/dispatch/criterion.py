"""What a dispatch and a security check share: the system, and what secure means."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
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
    contingencies: Mapping[Kind, set[str]]
    use_emergency_ratings: bool
    is_sampled: bool
    risk: float
    tolerance_mw: float
    stores: list[Store]  # those with set points
    response_minutes: float | None
    load_error: LoadError | None
    ramps_from_present: bool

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
