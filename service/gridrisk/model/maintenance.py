"""Planned outages of generators and branches."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from gridrisk.model.horizon import Horizon
from gridrisk.model.problems import NOT_NEGATIVE, POSITIVE, Place, Range


@dataclass(frozen=True)
class Window:
    start: int
    end: int  # the step after its last
    units: int | None


def read_windows(
    system: Place, kind: str, known: Mapping[str, int], horizon: Horizon
) -> dict[str, list[Window]]:
    """Those of each "generator", or of each "branch"."""
    windows: dict[str, list[Window]] = defaultdict(list)
    for index, window in enumerate(system.message.maintenance):
        if bool(window.branch) != (kind == "branch"):
            continue
        place = system.item("maintenance", index, "maintenance of", kind)
        has_errors = place.watch_errors()
        name = place.reference(kind, known, kind)
        offset_hours = place.number("offset_hours", NOT_NEGATIVE)
        end_hours = offset_hours + place.number("duration_hours", POSITIVE)
        units = int(place.number("units", Range(1))) if place.has("units") else None
        if window.branch and window.generator:
            place.error("generator", "it names a generator and a branch; give each a window of its own.")
        if has_errors():
            continue
        farm = system.message.generators[known[name]] if window.generator else None
        if units and units > (size := farm.units if farm and farm.HasField("units") else 1):
            place.error("units", f"units is {units}, but the {kind} has {size}.")
        start, end = horizon.first_step_from(offset_hours), horizon.first_step_from(end_hours)
        if start == end:
            place.warn("", "no step starts within the window, so it has no effect.")
        elif end_hours > horizon.hours + 1e-6:
            place.warn("", f"the window is cut off where the horizon ends, at {horizon.hours:g} h.")
        windows[name].append(Window(start, end, units))
    return windows
