"""A system together with where it came from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from gridrisk import v1
from gridrisk.arrays import Ints
from gridrisk_client.cases.clock import next_hour, put_on_one_clock, set_present
from gridrisk_client.cases.network_file import NetworkFile
from gridrisk_client.cases.resampling import resample
from gridrisk_client.cases.window import (
    cut_window,
    given_start,
    given_steps,
    is_monthly,
    keep_weather_year,
    step_minutes,
)
from gridrisk_client.files.conventions import Conventions

_COMPONENT = re.compile(r"study\.(?:system|portfolio)\.(\w+\[\d+\])(?:\.values\[(\d+)\])?")


@dataclass(frozen=True)
class Case:
    """A system read from files. The message is the caller's to change."""

    system: v1.System
    # What the reader left out or had to assume.
    notes: tuple[str, ...] = ()
    # From a component's place in the system, as "generators[6]", to its place in the files.
    origins: Mapping[str, str] = field(default_factory=dict)
    # How its tables were read, and how any that are added to it will be.
    conventions: Conventions = field(default_factory=Conventions)
    # From a profile's place in the system to the row of each of its values.
    value_rows: Mapping[str, Ints] = field(default_factory=dict, compare=False, repr=False)
    # If it is a window: the hours of the whole case that come before it, and those that come after.
    hours_cut: tuple[float, float] = field(default=(0.0, 0.0), compare=False, repr=False)
    # It is empty unless the network came from a MATPOWER or PSS/E file.
    network_file: NetworkFile = field(default_factory=NetworkFile, compare=False, repr=False)

    def study(self, **fields: Any) -> v1.Study:
        """A study of a copy of the system, which takes half the memory of `v1.Study(system=...)`."""
        study = v1.Study(**fields)
        study.system.CopyFrom(self.system)
        return study

    def window(self, first_hour: float = 1, steps: int | None = None) -> "Case":
        """The case for some steps from an hour, which counts from 1. Default: to the end."""
        system = v1.System()
        system.CopyFrom(self.system)
        first = cut_window(system, first_hour, steps)
        monthly = {f"profiles[{at}]" for at, each in enumerate(system.profiles) if is_monthly(each)}
        rows = {key: each[0 if key in monthly else first :] for key, each in self.value_rows.items()}
        # Maintenance outside the window is gone, so its rows no longer line up.
        is_whole = len(system.maintenance) == len(self.system.maintenance)
        origins = {
            key: origin
            for key, origin in self.origins.items()
            if is_whole or not key.startswith("maintenance")
        }
        step_hours = step_minutes(system) / 60
        later = max(0, given_steps(self.system) - first - system.horizon.steps)
        hours_cut = (self.hours_cut[0] + first * step_hours, self.hours_cut[1] + later * step_hours)
        return replace(self, system=system, origins=origins, value_rows=rows, hours_cut=hours_cut)

    def in_steps_of(self, minutes: float) -> "Case":
        """The case at another step. A shorter one holds each value, and a longer one takes their mean."""
        if minutes == step_minutes(self.system):
            return self
        system = v1.System()
        system.CopyFrom(self.system)
        notes = resample(system, minutes)
        return replace(self, system=system, notes=(*self.notes, *notes), value_rows={})

    def as_of(self, now: datetime, first_hour: float | None = None, steps: int | None = None) -> "Case":
        """The case from its next step, or from an hour of it, with lead times that count from now."""
        system = v1.System()
        system.CopyFrom(self.system)
        now, notes = put_on_one_clock(system, now, self.conventions.time_zone)
        case = replace(self, system=system, notes=(*self.notes, *notes))
        if given_start(system):
            case = case.window(next_hour(system, now) if first_hour is None else first_hour, steps)
        elif first_hour is not None or steps:
            case = case.window(1 if first_hour is None else first_hour, steps)
        notes = set_present(case.system, now)
        return replace(case, notes=(*case.notes, *notes))

    def in_weather_year(self, name: str) -> "Case":
        """The case with just one of its weather years, as an outlook or a dispatch needs."""
        system = v1.System()
        system.CopyFrom(self.system)
        moved = {
            f"profiles[{at}]": f"profiles[{to}]" for to, at in enumerate(keep_weather_year(system, name))
        }
        origins = {key: origin for key, origin in self.origins.items() if not key.startswith("profiles")}
        origins |= {to: self.origins[key] for key, to in moved.items() if key in self.origins}
        rows = {to: self.value_rows[key] for key, to in moved.items() if key in self.value_rows}
        return replace(self, system=system, origins=origins, value_rows=rows)

    def explain(self, problem: v1.Problem) -> str:
        """A problem that the service found, in terms of the file and row that it came from."""
        match = _COMPONENT.match(problem.field)
        origin = self.origins.get(match[1]) if match else None
        if origin is None:
            return problem.description
        if match and match[2] and int(match[2]) < len(rows := self.value_rows.get(match[1], ())):
            file, _, column = origin.partition(" column ")
            text = problem.description.replace(f" at values[{match[2]}]", "")
            return f"{file} row {rows[int(match[2])]}, column {column}: {text}"
        if match and match[1].startswith("renewable_models"):
            return f"{origin}: {problem.description}"
        # The description starts with the component's kind and name, and a name may hold a colon.
        return f"{origin}: {problem.description.split(': ', origin.count(': ') + 1)[-1]}"
