"""The flags that say how the system will be run, for a check, a dispatch or an outlook."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.present import plan_outages, set_levels_and_outputs, take_from_schedule
from gridrisk_client.cases.readers.commitment_file import commitment_in
from gridrisk_client.cases.readers.state_file import kinds_by_name, stores_of, suggestion
from gridrisk_client.errors import InputError
from gridrisk_client.files.numerals import parse_number
from gridrisk_client.files.report import Report, some
from gridrisk_client.flags.clock import ClockOptions
from gridrisk_client.flags.values import Flag

_DETAIL = re.compile(r"(.+),\s*(hours|units)=([^,]*)", re.DOTALL)


@dataclass(frozen=True, kw_only=True)
class OperatingOptions:
    out: Annotated[
        list[str] | None,
        Flag(
            "A generator, branch or store that is out now. Add ,hours=6 if it returns in 6 hours, "
            "and ,units=1 if only one of its units is out.",
            "NAME",
        ),
    ] = None
    commitment: Annotated[
        Path | None, Flag("How many units of each generator are on, by step. Default: all.", "FILE")
    ] = None
    off: Annotated[list[str] | None, Flag("This generator is off in every step.", "GENERATOR")] = None
    store_level: Annotated[
        list[str] | None, Flag("How full a store or reservoir is now.", "NAME=FRACTION")
    ] = None
    load_error: Annotated[
        float | None, Flag("The standard deviation that the load's error grows to, as 0.02.", "FRACTION")
    ] = None
    load_error_correlation: Annotated[
        float | None, Flag("How much of that error lasts an hour. Default: 0.9.", "FRACTION")
    ] = None

    def apply(
        self,
        case: Case,
        clock: ClockOptions,
        request: v1.SecurityCriterion | v1.CheckStudy | v1.OutlookStudy,
        schedule: v1.Schedule | None = None,
    ) -> Case:
        """To a request, the case and a schedule. A flag overrides the state's row of the same name."""
        report = Report(case.conventions)
        committed = commitment_in(self.commitment, case, report) if self.commitment else []
        request.units_on.extend(each for each in committed if each.generator not in (self.off or ()))
        request.units_on.extend(v1.UnitsOn(generator=name, units=[0]) for name in self.off or ())
        if self.load_error is not None:
            request.load_error.standard_deviation_fraction = self.load_error
        if self.load_error_correlation is not None:
            request.load_error.hourly_correlation = self.load_error_correlation
        state = clock.read_state(case, report)
        flagged = [_outage(text, case.system) for text in self.out or ()]
        named = set(map(_component, flagged))
        state.outages = [*(each for each in state.outages if _component(each) not in named), *flagged]
        state.stored_fractions |= (_store_level(text, case.system) for text in self.store_level or ())
        report.notes += set_levels_and_outputs(
            case.system, state, request.units_on, counts_units=not isinstance(request, v1.OutlookStudy)
        )
        if isinstance(request, v1.OutlookStudy):
            request.present_outages.extend(state.outages)
        else:
            request.ramps_from_present = bool(state.outputs_mw)
            if schedule:
                report.notes += take_from_schedule(case.system, state.outages, schedule)
            report.notes += plan_outages(case.system, state.outages)
            if clock.now and not (
                case.system.renewable_models or request.ramps_from_present or self.load_error
            ):
                case.system.horizon.ClearField(
                    "first_lead_hours"
                )  # the service would warn that it has no effect
        return replace(case, notes=(*case.notes, *report.notes))


def _store_level(text: str, system: v1.System) -> tuple[str, float]:
    name, _, level = text.rpartition("=")
    stores = stores_of(system)
    if name not in stores or (fraction := parse_number(level)) is None or not 0 <= fraction <= 1:
        raise InputError(
            f'--store-level is "{text}"; it must be NAME=FRACTION, from 0 to 1. '
            f"The case's stores are: {some(list(stores)) or 'none'}."
        )
    return name, fraction


def _component(outage: v1.PresentOutage) -> tuple[str, ...]:
    return outage.generator, outage.branch, outage.store, outage.common_cause


def _outage(text: str, system: v1.System) -> v1.PresentOutage:
    """A name that two kinds of component share needs its kind, as in branch:NAME."""
    known = kinds_by_name(system)
    outage = v1.PresentOutage()
    name = text
    while name not in known and (match := _DETAIL.fullmatch(name)):
        name = match[1]
        value = parse_number(match[3].strip())
        is_units = match[2] == "units"
        if value is None or value <= 0 or (is_units and not (value.is_integer() and value < 2**32)):
            wanted = "a whole number" if is_units else "a number"
            raise InputError(f'--out is "{text}"; its {match[2]} must be {wanted} above 0.')
        if is_units:
            outage.units = int(value)
        else:
            outage.return_hours = value
    kind, _, rest = name.partition(":")
    if not (kinds := known.get(name, [])) and kind in known.get(rest, ()):
        kinds = [kind]
        name = rest
    if len(kinds) > 1:
        raise InputError(
            f'--out is "{text}", which is ambiguous; write {" or ".join(f"{each}:{name}" for each in kinds)}.'
        )
    if not kinds:
        hint = suggestion(name, known) or " The form is NAME, or NAME,hours=6,units=1."
        raise InputError(
            f'--out is "{text}", but the case has no generator, branch or store of that name.{hint}'
        )
    setattr(outage, kinds[0], name)
    return outage
