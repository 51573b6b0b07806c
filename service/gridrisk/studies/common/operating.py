"""What an operator tells a study: which units are on, their set points, and how the load forecast errs."""

from collections.abc import Sequence

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.model.generators import Generator
from gridrisk.model.horizon import Horizon
from gridrisk.model.problems import ANY, Place, Range, left_out, listed, shown
from gridrisk.model.system import System
from gridrisk.montecarlo.load_errors import LoadError
from gridrisk.studies.common.caveats import LOAD_UNCERTAINTY

# Beyond this, a normal error could take the load below zero.
_MOST_DEVIATION = 0.15
_USUAL_CORRELATION = 0.9  # of the load's error, from one hour to the next


def read_load_error(request: Place, horizon: Horizon) -> LoadError | None:
    place = request.child("load_error")
    deviation = place.number("standard_deviation_fraction", Range(0, _MOST_DEVIATION))
    correlation = place.number("hourly_correlation", Range(0, 1, excludes_high=True), _USUAL_CORRELATION)
    if not deviation and place.has("hourly_correlation"):
        text = "hourly_correlation has no effect, as standard_deviation_fraction is 0."
        place.warn("hourly_correlation", text)
    return LoadError(deviation, correlation, horizon.lead_hours()) if deviation else None


def warn_if_load_uncertainty(request: Place, components: Place, system: System) -> None:
    if system.load_uncertainty:
        caveat = (
            None if request.message.load_error.standard_deviation_fraction else left_out(LOAD_UNCERTAINTY)
        )
        text = "load_uncertainty is left out; load is at its forecast, or follows load_error."
        components.warn("load_uncertainty", text, caveat)


def read_units_on(request: Place, units: list[Generator], steps: int) -> Ints:
    """By step and dispatchable generator."""
    counts = np.array([each.units_in_service(steps) for each in units], np.int64).reshape(-1, steps)
    indices = {each.name: index for index, each in enumerate(units)}
    seen = set()
    in_maintenance = []
    for place in request.each("units_on", "units on of", "generator"):
        name = place.reference("generator", indices, "dispatchable generator")
        given = np.array(place.message.units, np.int64)
        if given.size not in (1, steps):
            place.error("units", f"it has {given.size} values; it needs 1, or one for each of {steps} steps.")
        elif name in seen:
            place.error("generator", f'"{shown(name)}" is listed twice.')
        elif name and given.max() > (most := units[indices[name]].units):
            place.error("units", f"units reaches {given.max()}, but the generator has {most}.")
        elif name:
            seen.add(name)
            in_maintenance += [name] if (given > counts[indices[name]]).any() else []
            counts[indices[name]] = np.minimum(given, counts[indices[name]])
    if in_maintenance:
        text = f"units in maintenance stay off, whatever units_on says: {listed(in_maintenance)}."
        request.warn("units_on", text)
    return np.ascontiguousarray(counts.T)


def read_set_points(
    schedule: Place, field: str, kind: str, names: Sequence[str], required: Sequence[str], steps: int
) -> Floats:
    """By step and name, from one list of a Schedule."""
    columns = {name: index for index, name in enumerate(names)}
    given = schedule.unique_names(field, "schedule of")
    values_mw = np.zeros((steps, len(names)))
    for place in schedule.each(field, "schedule of"):
        name = place.reference("name", columns, kind)
        series = place.numbers("power_mw", ANY)
        if series.size != steps:
            place.error("power_mw", f"it has {series.size} values, but the horizon has {steps} steps.")
        elif name:
            values_mw[:, columns[name]] = series
    if missing := [name for name in required if name not in given]:
        schedule.error(field, f"the schedule lacks these {field}: {listed(missing)}.")
    return values_mw
