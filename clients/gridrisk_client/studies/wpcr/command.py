"""gridrisk wpcr"""

import math
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.clock import first_lead_hours, in_zone
from gridrisk_client.cases.present import plan_outages, set_levels_and_outputs
from gridrisk_client.cases.readers.promises_file import read_promises
from gridrisk_client.cases.window import given_steps, step_minutes
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report
from gridrisk_client.flags.cases import CASE_HELP, CaseOptions, FileOptions, WindowOptions
from gridrisk_client.flags.clock import ClockOptions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.values import Flag, numbers
from gridrisk_client.studies.wpcr.speeds import SpeedOptions

_SPEED_LEAD_HOURS = "1,2,4,8,12,24"
# A case of up to three days is taken for a forecast, and studied whole. Of a longer one, a day is.
_LONGEST_WHOLE_CASE_HOURS = 72
_USUAL_HOURS = 24


def _if_given(context: typer.Context, text: str) -> str | None:
    source = context.get_parameter_source("lead_hours")
    return None if source and source.name == "DEFAULT" else text


@dataclass(frozen=True, kw_only=True)
class FarmOptions:
    """Those of the study that need a case."""

    promises: Annotated[
        Path | None, Flag("Find the risk of these MW, by step: in total, by area or by farm.", "FILE")
    ] = None
    farm: Annotated[list[str] | None, Flag("A farm. Default: all with a model.", "NAME")] = None
    backtest_from_hour: Annotated[
        float | None, Flag("Replay the history from this hour of it, and score the promises.", "H")
    ] = None


def command(
    case: Annotated[str, typer.Argument(metavar="[CASE]", help=CASE_HELP)] = "",
    *,
    risk: Annotated[str, Flag("Find the largest commitment at each risk.", "R,R,...")] = "0.1,0.2",
    lead_hours: Annotated[
        str | None,
        typer.Option(
            metavar="H,H,...",
            help=f"Hours from now. Default: every step of a case, or else {_SPEED_LEAD_HOURS}.",
            show_default=False,
            callback=_if_given,
        ),
    ] = _SPEED_LEAD_HOURS,
    commit: Annotated[str, Flag("Find the risk of these fractions of nameplate.", "F,F,...")] = "",
    present_share: Annotated[
        str | None,
        Flag("Find the risk of these shares of present power. Default, given a speed: 1.", "S,S,..."),
    ] = None,
    farms: FarmOptions,
    clock: ClockOptions,
    window: WindowOptions,
    speeds: SpeedOptions,
) -> Request:
    """How much wind or sun can be promised for each coming step, at a stated risk.

    Example: gridrisk wpcr case30_wind --risk 0.05,0.1
    """
    if lead_hours is None:
        lead_hours = "" if case else _SPEED_LEAD_HOURS
    if present_share is None:
        present_share = "1" if speeds.initial_speed else ""
    request = v1.WpcrStudy(
        lead_hours=numbers("--lead-hours", lead_hours),
        risks=numbers("--risk", risk),
        committed_fractions=numbers("--commit", commit),
        present_power_shares=numbers("--present-share", present_share),
    )
    if case:
        _refuse_flags("is for one farm that is given by its wind speed, with no CASE", speeds)
        read = _read_farms(request, CaseOptions(case, **asdict(window)), farms, clock)
    else:
        _refuse_flags("needs a CASE", farms, replace(clock, now=""), window)
        now = clock.present()
        read = speeds.read(
            request, now and in_zone(now, window.conventions().time_zone), window.conventions()
        )
    return Request(read.study(wpcr=request), read)


def _refuse_flags(cause: str, *groups: Any) -> None:
    shared = {each.name for each in fields(FileOptions)}
    for group in groups:
        for each in fields(group):
            value = getattr(group, each.name)
            if each.name not in shared and value != each.default and value not in ([], ()):
                raise InputError(f"--{each.name.replace('_', '-')} {cause}.")


def _read_farms(request: v1.WpcrStudy, source: CaseOptions, farms: FarmOptions, clock: ClockOptions) -> Case:
    if not all(0 < each < math.inf for each in request.lead_hours):
        raise InputError("--lead-hours needs hours above 0.")
    case = clock.read(source, partial(_coming_steps, longest_lead_hours=max(request.lead_hours, default=0)))
    report = Report(case.conventions)
    state = clock.read_state(case, report)
    report.notes += set_levels_and_outputs(case.system, state, ())
    report.notes += plan_outages(
        case.system, [each for each in state.outages if each.generator or each.common_cause]
    )
    last_hours = first_lead_hours(case.system) + given_steps(case.system) * step_minutes(case.system) / 60
    if not farms.backtest_from_hour and (longest := max(request.lead_hours, default=0)) >= last_hours:
        raise InputError(f"--lead-hours has {longest:g}, but the last step ends {last_hours:.4g} h ahead.")
    request.lead_hours[:] = dict.fromkeys(_start_of_step(case.system, each) for each in request.lead_hours)
    request.MergeFrom(
        v1.WpcrStudy(
            farms=farms.farm,
            backtest_from_hour=farms.backtest_from_hour,
            committed_series=read_promises(farms.promises, case, report) if farms.promises else None,
            include_areas=True,
            include_farms=True,
        )
    )
    return replace(case, notes=(*case.notes, *report.notes))


def _coming_steps(case: Case, longest_lead_hours: float) -> Case:
    """A whole year is no use to someone who promises tomorrow, and a case without steps says nothing."""
    total = given_steps(case.system)
    step_hours = step_minutes(case.system) / 60
    if 0 < total * step_hours <= _LONGEST_WHOLE_CASE_HOURS:
        return case
    if longest_lead_hours:
        steps = (
            max(0, math.floor((longest_lead_hours - first_lead_hours(case.system)) / step_hours + 1e-3)) + 1
        )
        return case.window(1, min(steps, total or steps))
    case = case.window(1, math.ceil(_USUAL_HOURS / step_hours))
    return replace(case, notes=(*case.notes, f"--steps is not given, so the study covers {_USUAL_HOURS} h."))


def _start_of_step(system: v1.System, lead_hours: float) -> float:
    """The lead of the step in which a lead falls. The service refuses one that is before the first."""
    first_hours = first_lead_hours(system)
    step_hours = step_minutes(system) / 60
    step = math.floor((lead_hours - first_hours) / step_hours + 1e-3)
    return lead_hours if step < 0 else first_hours + step * step_hours
