"""gridrisk dispatch"""

import enum
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from gridrisk import v1
from gridrisk_client.cases.readers.schedule_file import schedule_in
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report
from gridrisk_client.files.writing import csv_text
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.clock import ClockOptions
from gridrisk_client.flags.operating import OperatingOptions
from gridrisk_client.flags.request import OwnFile, Request
from gridrisk_client.views.csv_rows import series_rows
from gridrisk_client.views.times import start_of

_KINDS = {
    "branch": v1.COMPONENT_KIND_BRANCH,
    "unit": v1.COMPONENT_KIND_UNIT,
    "farm": v1.COMPONENT_KIND_FARM,
    "load": v1.COMPONENT_KIND_LOAD,
    "store": v1.COMPONENT_KIND_STORE,
}
_OUTAGE = "KIND[:NAME]"


class Bound(enum.StrEnum):
    BINOMIAL = "binomial"
    LOGARITHMIC = "logarithmic"


def command(
    *,
    check: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check this schedule, in place of finding one.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the schedule that is found.")
    ] = None,
    risk: Annotated[
        float | None,
        typer.Option(
            metavar="FRACTION",
            help="The accepted chance of insecurity in each step. Default: 0.1, or 0 for given scenarios.",
        ),
    ] = None,
    confidence: Annotated[
        float | None, typer.Option(metavar="FRACTION", help="The confidence in that. Default: 0.9999.")
    ] = None,
    scenario_bound: Annotated[
        Bound | None, typer.Option(help="The rule for the number of scenarios.")
    ] = None,
    outage: Annotated[
        list[str] | None,
        typer.Option(
            metavar=_OUTAGE,
            help="Withstand only these: branch, unit, farm, load or store, or one such as branch:L7.",
        ),
    ] = None,
    exclude_outage: Annotated[
        list[str] | None, typer.Option(metavar=_OUTAGE, help="Leave these outages out.")
    ] = None,
    emergency_ratings: Annotated[
        bool, typer.Option("--emergency-ratings", help="Use them after an outage.")
    ] = False,
    with_storage: Annotated[
        bool, typer.Option("--with-storage", help="Stores and reservoirs have set points too.")
    ] = False,
    response_minutes: Annotated[
        float | None,
        typer.Option(metavar="M", help="Units must ramp to their share of an outage in this time."),
    ] = None,
    tolerance_mw: Annotated[
        float | None, typer.Option(metavar="MW", help="How far a limit may be passed. Default: 0.001.")
    ] = None,
    operating: OperatingOptions,
    clock: ClockOptions,
    source: CaseOptions,
) -> Request:
    """The cheapest N-1 secure dispatch, or the security of a given schedule.

    Exits with 3 if the schedule is insecure, or if no secure dispatch exists.

    Example: gridrisk dispatch case30_wind --save schedule.csv
    """
    criterion = v1.SecurityCriterion(
        outages=map(_component, outage or ()),
        excluded_outages=map(_component, exclude_outage or ()),
        use_emergency_ratings=emergency_ratings,
        with_storage=with_storage,
        response_minutes=response_minutes,
        risk=risk,
        tolerance_mw=tolerance_mw,
    )
    if check and (save or scenario_bound or confidence is not None):
        raise InputError(
            "--save, --confidence and --scenario-bound are for finding a schedule, not for --check."
        )
    case = clock.read(source)
    # A case without steps takes the schedule's, which outages must know.
    report = Report(case.conventions)
    schedule = schedule_in(check, case, report) if check else None
    case = operating.apply(replace(case, notes=(*case.notes, *report.notes)), clock, criterion, schedule)
    is_timed = case.system.renewable_models or criterion.ramps_from_present or operating.load_error
    if clock.now and not is_timed:
        case.system.horizon.ClearField("first_lead_hours")  # the service would warn that it has no effect
    if check:
        study = case.study(security_check=v1.SecurityCheckStudy(criterion=criterion, schedule=schedule))
    else:
        bound = v1.ScenarioBound.Value(
            f"SCENARIO_BOUND_{scenario_bound.name if scenario_bound else 'UNSPECIFIED'}"
        )
        study = case.study(
            dispatch=v1.DispatchStudy(criterion=criterion, confidence=confidence, scenario_bound=bound),
        )
    return Request(study, case, OwnFile(save, partial(_schedule, has_times=bool(clock.now))))


def is_insecure(result: v1.DispatchResult) -> bool:
    return not result.dispatch.feasible


def _schedule(result: v1.StudyResult, *, has_times: bool) -> str:
    schedule = result.dispatch.dispatch.schedule
    series = [*schedule.generators, *schedule.links, *schedule.stores]
    names = [each.name for each in series]
    rows = series_rows(series, result.dispatch.horizon.step_minutes)
    if not has_times:
        return csv_text(["hour", *names], rows)
    return csv_text(
        ["timestamp", *names],
        ([start_of(step, result.dispatch.horizon).isoformat(), *row[1:]] for step, row in enumerate(rows)),
    )


def _component(text: str) -> v1.Component:
    kind, _, name = text.partition(":")
    if kind not in _KINDS:
        raise InputError(f'the outage "{text}" must be {", ".join(_KINDS)}, or one of them then :NAME.')
    return v1.Component(kind=_KINDS[kind], name=name)
