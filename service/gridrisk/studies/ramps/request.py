"""Checks a RampStudy."""

from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.model.generators import Generator
from gridrisk.model.limits import MAX_LEVELS
from gridrisk.model.problems import FRACTION, NOT_NEGATIVE, POSITIVE, Place, Range
from gridrisk.model.system import System
from gridrisk.renewables.ramps import Definition
from gridrisk.studies.common.farms import check_turbines, chosen_farms, require_one_outlook
from gridrisk.studies.common.job import Places

_SIZE = Range(0, 1000, excludes_low=True)  # of a ramp, as a fraction of nameplate
_USUAL_SIZES = np.array([1, 1.5, 2, 3])  # times the threshold
_MOST_WINDOW_STEPS = 1000
_MOST_VALUES = 5_000_000  # steps x sizes, and steps x window
# Metered output can be a little over nameplate.
_MOST_OUTPUT = 1.5


@dataclass(frozen=True)
class Outcome:
    actual: Floats  # as fractions of nameplate
    past: Floats
    miss_cost: float
    false_alarm_cost: float
    phase_tolerance_hours: Floats


@dataclass(frozen=True)
class RampInputs:
    system: System
    farms: tuple[Generator, ...]
    nameplate_mw: float
    definition: Definition
    sizes: Floats  # the threshold, then those of the exceedance curves
    alarm_probability: float
    outcome: Outcome | None


def read_inputs(places: Places, system: System) -> RampInputs:
    place, components = places.request, places.components
    chosen = chosen_farms(place, system)
    require_one_outlook(components, system)
    check_turbines(components, system, chosen, in_time_order=True)
    farms = tuple(system.generators[index] for index in chosen)
    nameplate_mw = sum(farm.nameplate_mw * farm.units for farm in farms)
    if farms and not nameplate_mw:
        place.error("farms", "the farms have no capacity.")
    definition = _read_definition(place, system)
    per = definition.window_hours if definition.kind == v1.RAMP_DEFINITION_RATE else 1
    threshold = place.number("threshold_fraction", _SIZE, 0.25 / per)
    sizes = place.numbers("size_fractions", _SIZE)
    sizes = np.append(threshold, sizes if sizes.size else threshold * _USUAL_SIZES)
    if (values := system.horizon.steps * max(sizes.size, definition.window_steps)) > _MOST_VALUES:
        text = f"steps x sizes, or x the steps of a window, is {values}; the limit is {_MOST_VALUES}."
        place.error("", text)
    alarm_probability = place.number("alarm_probability", FRACTION, 0.3)
    outcome = None
    if place.has("outcome"):
        outcome = _read_outcome(place.child("outcome"), system, definition, nameplate_mw)
    return RampInputs(system, farms, nameplate_mw, definition, sizes, alarm_probability, outcome)


def _read_definition(place: Place, system: System) -> Definition:
    kind = v1.RampDefinition.ValueType(place.choice("definition") or v1.RAMP_DEFINITION_CHANGE)
    horizon = system.horizon
    hours = place.number("window_hours", POSITIVE, 3)
    steps = round(hours / horizon.step_hours)
    if not steps or abs(steps * horizon.step_hours - hours) > 1e-3 * horizon.step_hours:
        text = f"window_hours is {hours:g}; it must be a whole number of {horizon.step_hours:g} h steps."
        place.error("window_hours", text)
    elif steps >= horizon.steps:
        place.error("window_hours", f"a window spans {steps + 1} steps, but the horizon has {horizon.steps}.")
    elif steps > _MOST_WINDOW_STEPS:
        place.error("window_hours", f"a window is {steps} steps long; the limit is {_MOST_WINDOW_STEPS}.")
    averaged = int(place.number("averaged_steps", Range(1), 2))
    if kind == v1.RAMP_DEFINITION_MOVING_AVERAGE and 2 * averaged > horizon.steps:
        text = f"averaging {averaged} steps needs {2 * averaged}, but the horizon has {horizon.steps}."
        place.error("averaged_steps", text)
    for field, user in (
        ("averaged_steps", v1.RAMP_DEFINITION_MOVING_AVERAGE),
        ("filter_alpha", v1.RAMP_DEFINITION_HIGH_PASS),
    ):
        if place.has(field) and kind != user:
            place.warn(field, f"{field} has no effect, as it serves only {v1.RampDefinition.Name(user)}.")
    alpha = place.number("filter_alpha", FRACTION, steps / (steps + 1))
    return Definition(kind, steps, hours, averaged, alpha)


def _read_outcome(place: Place, system: System, definition: Definition, nameplate_mw: float) -> Outcome:
    output = Range(0, _MOST_OUTPUT * nameplate_mw) if nameplate_mw else NOT_NEGATIVE
    actual_mw = place.numbers("actual_mw", output)
    past_mw = place.numbers("past_mw", output)
    if actual_mw.size != system.horizon.steps:
        text = f"actual_mw has {actual_mw.size} values, but the horizon has {system.horizon.steps} steps."
        place.error("actual_mw", text)
    if not past_mw.size:
        text = "past_mw is not given, so climatology knows the scored steps' own rate of ramps."
        place.warn("past_mw", text)
    elif past_mw.size <= definition.window_steps:
        place.error("past_mw", f"past_mw has {past_mw.size} values, too few for one window.")
    elif past_mw.size * definition.window_steps > 10 * _MOST_VALUES:
        place.error("past_mw", f"past_mw x the steps of a window is over the limit of {10 * _MOST_VALUES}.")
    tolerances = place.numbers("phase_tolerance_hours", NOT_NEGATIVE)
    if tolerances.size > MAX_LEVELS:
        text = f"there are {tolerances.size} tolerances; the limit is {MAX_LEVELS}."
        place.error("phase_tolerance_hours", text)
    return Outcome(
        actual=actual_mw / (nameplate_mw or 1),
        past=past_mw / (nameplate_mw or 1),
        miss_cost=place.number("miss_cost", NOT_NEGATIVE, 1),
        false_alarm_cost=place.number("false_alarm_cost", NOT_NEGATIVE, 1),
        phase_tolerance_hours=tolerances if tolerances.size else np.array([0.0, 2, 4]),
    )
