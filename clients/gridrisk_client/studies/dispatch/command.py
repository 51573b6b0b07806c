"""gridrisk dispatch"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from gridrisk import v1
from gridrisk_client.cases.readers.schedule_file import schedule_in
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.clock import ClockOptions
from gridrisk_client.flags.operating import OperatingOptions
from gridrisk_client.flags.request import OwnFile, Request
from gridrisk_client.flags.values import Flag, enum_value
from gridrisk_client.views.csv_rows import schedule_text

_KINDS = ("branch", "unit", "farm", "load", "store")
_CONTINGENCY = "KIND[:NAME]"

Bound = Literal["binomial", "logarithmic"]


def command(
    *,
    check: Annotated[
        Path | None, Flag("Test this schedule by this model. Prefer gridrisk check.", "FILE")
    ] = None,
    save: Annotated[Path | None, Flag("Write the schedule that is found.", "FILE")] = None,
    risk: Annotated[
        float | None,
        Flag(
            "The accepted chance of insecurity in each step. Default: 0.1, or 0 for given scenarios.",
            "FRACTION",
        ),
    ] = None,
    confidence: Annotated[float | None, Flag("The confidence in that. Default: 0.9999.", "FRACTION")] = None,
    scenario_bound: Annotated[Bound | None, Flag("The rule for the number of scenarios.")] = None,
    outage: Annotated[
        list[str] | None,
        Flag(
            "Withstand only these: branch, unit, farm, load or store, or one such as branch:L7.", _CONTINGENCY
        ),
    ] = None,
    exclude_outage: Annotated[list[str] | None, Flag("Leave these contingencies out.", _CONTINGENCY)] = None,
    emergency_ratings: Annotated[bool, Flag("Use them after a contingency.")] = False,
    with_storage: Annotated[bool, Flag("Stores and reservoirs have set points too.")] = False,
    response_minutes: Annotated[
        float | None, Flag("Units must ramp to their share of a contingency in this time.", "M")
    ] = None,
    tolerance_mw: Annotated[
        float | None, Flag("How far a limit may be passed. Default: 0.001.", "MW")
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
    if check:
        study = case.study(security_check=v1.SecurityCheckStudy(criterion=criterion, schedule=schedule))
    else:
        bound = enum_value(v1.ScenarioBound, scenario_bound)
        request = v1.DispatchStudy(criterion=criterion, confidence=confidence, scenario_bound=bound)
        study = case.study(dispatch=request)

    def found(result: v1.StudyResult) -> str:
        return schedule_text(
            result.dispatch.dispatch.schedule, result.dispatch.horizon, has_times=bool(clock.now)
        )

    return Request(study, case, OwnFile(save, found))


def is_insecure(result: v1.DispatchResult) -> bool:
    return not result.dispatch.feasible


def _component(text: str) -> v1.Component:
    kind, _, name = text.partition(":")
    if kind not in _KINDS:
        raise InputError(f'the outage "{text}" must be {", ".join(_KINDS)}, or one of them then :NAME.')
    return v1.Component(kind=enum_value(v1.ComponentKind, kind), name=name)
