"""gridrisk check"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from gridrisk import v1
from gridrisk_client.cases.readers.contingency_file import contingencies_in
from gridrisk_client.cases.readers.monitor_file import monitor_in
from gridrisk_client.cases.readers.offers_file import offers_in
from gridrisk_client.cases.readers.schedule_file import schedule_in
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.clock import ClockOptions
from gridrisk_client.flags.operating import OperatingOptions
from gridrisk_client.flags.request import OwnFile, Request
from gridrisk_client.flags.values import Flag, enum_value
from gridrisk_client.views.csv_rows import schedule_text

_KINDS = ("branch", "unit", "generator", "farm", "store", "load", "bus", "common-cause")


def command(
    *,
    schedule: Annotated[Path | None, Flag("MW by step. Default: the case's own dispatch.", "FILE")] = None,
    contingencies: Annotated[
        Path | None, Flag("A table, a .con file or a MATPOWER contab. Default: every element.", "FILE")
    ] = None,
    each: Annotated[list[str] | None, Flag(f"Lose each of a kind: {', '.join(_KINDS)}.", "KIND")] = None,
    monitor: Annotated[
        Path | None, Flag("A table or a .mon file: what matters, and accepted overloads.", "FILE")
    ] = None,
    max_lost_load_mw: Annotated[
        float | None, Flag("The most that a contingency may cut off. Default: a tenth of the load.", "MW")
    ] = None,
    max_shortfall_mw: Annotated[
        float | None, Flag("How far the schedule may be short. Default: 0.1% of the load.", "MW")
    ] = None,
    max_loss_fraction: Annotated[
        float | None, Flag("The most supply beyond the load that is losses. Default: 0.05.", "FRACTION")
    ] = None,
    response_minutes: Annotated[
        float | None, Flag("Units make up a loss only as far as they ramp in this time.", "M")
    ] = None,
    corrective_minutes: Annotated[
        float | None, Flag("Allow an overload after a contingency if units can clear it in this time.", "M")
    ] = None,
    restore_normal_ratings: Annotated[
        bool, Flag("With that: hold emergency ratings at once, and normal ones after that time.")
    ] = False,
    risk: Annotated[
        float | None,
        Flag("The accepted chance of insecurity, with wind or load errors. Default: 0.1.", "FRACTION"),
    ] = None,
    ac: Annotated[bool, Flag("Use AC flows: MVA loadings, voltages and reactive limits.")] = False,
    max_voltage_change_pu: Annotated[
        float | None, Flag("With --ac: the most that a contingency may change a voltage.", "PU")
    ] = None,
    fix: Annotated[
        Path | None, Flag("Write the nearest secure schedule, and check that one.", "FILE")
    ] = None,
    may_start: Annotated[bool, Flag("The fix may start units.")] = False,
    lock: Annotated[
        list[str] | None, Flag("The fix may not move this generator, link or store.", "NAME")
    ] = None,
    offers: Annotated[Path | None, Flag("Up and down prices. Default: move the fewest MWh.", "FILE")] = None,
    loss_fraction: Annotated[
        float | None, Flag("The fix supplies this much beyond the load. Default: as scheduled.", "FRACTION")
    ] = None,
    excess_price_per_mwh: Annotated[
        float | None, Flag("The fix may pass a limit at this price. Default: only if it must.", "PRICE")
    ] = None,
    operating: OperatingOptions,
    clock: ClockOptions,
    source: CaseOptions,
) -> Request:
    """Whether a schedule survives each contingency, and the nearest one that does.

    Exits with 3 if the schedule is insecure, or with --fix if the fixed one still is.

    Example: gridrisk check case30_wind --schedule schedule.csv --fix secure.csv
    """
    if not fix and (
        may_start or lock or offers or loss_fraction is not None or excess_price_per_mwh is not None
    ):
        raise InputError(
            "--may-start, --lock, --offers, --loss-fraction and --excess-price-per-mwh need --fix FILE."
        )
    if unknown := [kind for kind in each or () if kind not in _KINDS]:
        raise InputError(f'--each is "{unknown[0]}"; it must be one of {", ".join(_KINDS)}.')
    case = clock.read(source.with_all_data())
    report = Report(case.conventions)
    # A case without steps takes the schedule's, which outages must know.
    set_points = schedule_in(schedule, case, report) if schedule else None
    request = v1.CheckStudy(
        contingencies=contingencies_in(contingencies, case, report) if contingencies else None,
        contingency_kinds=[enum_value(v1.ComponentKind, kind) for kind in each or ()],
        monitor=monitor_in(monitor, case, report) if monitor else None,
        max_lost_load_mw=max_lost_load_mw,
        max_shortfall_mw=max_shortfall_mw,
        max_loss_fraction=max_loss_fraction,
        response_minutes=response_minutes,
        corrective_minutes=corrective_minutes,
        restores_normal_ratings=restore_normal_ratings,
        risk=risk,
        ac=ac,
        max_voltage_change_pu=max_voltage_change_pu,
    )
    if fix:
        terms = v1.Fix(
            offers=offers_in(offers, case, report) if offers else None,
            locked=lock,
            may_start=may_start,
            loss_fraction=loss_fraction,
            excess_price_per_mwh=excess_price_per_mwh,
        )
        request.fix.CopyFrom(terms)
    case = operating.apply(replace(case, notes=(*case.notes, *report.notes)), clock, request, set_points)
    if set_points is not None:
        request.schedule.CopyFrom(set_points)

    def fixed(result: v1.StudyResult) -> str:
        return schedule_text(result.check.fix.schedule, result.check.horizon, has_times=bool(clock.now))

    return Request(case.study(check=request), case, OwnFile(fix, fixed))


def is_insecure(result: v1.CheckResult) -> bool:
    return not result.secure
