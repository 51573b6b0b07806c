"""The flags that say when the present is and how things stand then, for the operators' studies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Annotated

from gridrisk_client.cases.case import Case
from gridrisk_client.cases.clock import read_now, show_on_local_clock
from gridrisk_client.cases.present import read_present_from_history
from gridrisk_client.cases.readers.state_file import State, read_state
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.values import Flag


@dataclass(frozen=True, kw_only=True)
class ClockOptions:
    now: Annotated[
        str, Flag("The present, as 2020-01-31T10:20. The study starts at the next step.", "TIME")
    ] = ""
    step_minutes: Annotated[float | None, Flag("Run the case at this step.", "M")] = None
    state: Annotated[
        Path | None, Flag("Each unit's output, what is out and until when, and stores' levels.", "FILE")
    ] = None

    def present(self) -> datetime | None:
        return read_now(self.now) if self.now else None

    def read(self, source: CaseOptions, shorten: Callable[[Case], Case] | None = None) -> Case:
        """A command may shorten a case whose --steps are not given."""
        if self.now and source.first_lead_hours is not None:
            raise InputError("--now and --first-lead-hours both say when the present is; give one.")
        case = source.read_whole()
        if self.step_minutes is not None:
            case = case.in_steps_of(self.step_minutes)
        now = self.present()
        case = case.as_of(now, source.first_hour, source.steps) if now else source.cut(case)
        if shorten and source.steps is None:
            case = shorten(case)
        if source.wind_errors and not source.wind_history:
            case = replace(case, notes=(*case.notes, *read_present_from_history(case.system)))
        case = source.with_wind(case)
        show_on_local_clock(case.system, source.time_zone, now)
        return case

    def read_state(self, case: Case, report: Report) -> State:
        return read_state(self.state, case, report) if self.state else State()
