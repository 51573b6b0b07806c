"""gridrisk ramps"""

from pathlib import Path
from typing import Annotated, Literal

from gridrisk import v1
from gridrisk_client.cases.holdout import hold_out
from gridrisk_client.cases.readers.wind_files import read_total_output
from gridrisk_client.errors import InputError
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.values import Flag, count, enum_value, numbers

Definition = Literal["change", "range", "rate", "moving-average", "high-pass"]


def command(
    *,
    definition: Annotated[Definition, Flag("What a ramp is.")] = "change",
    window_hours: Annotated[float | None, Flag("Default: 3.", "H")] = None,
    threshold: Annotated[
        float | None,
        Flag("Of nameplate; for a rate, in each hour. Default: 0.25 over the window.", "FRACTION"),
    ] = None,
    averaged_steps: Annotated[int | None, count("For the moving average. Default: 2.")] = None,
    filter_alpha: Annotated[float | None, Flag("For the high-pass filter.", "FRACTION")] = None,
    alarm_probability: Annotated[float | None, Flag("Alarm above this. Default: 0.3.", "P")] = None,
    sizes: Annotated[str, Flag("The sizes of the exceedance curves.", "F,F,...")] = "",
    farm: Annotated[list[str] | None, Flag("A farm. Default: all with a model.", "NAME")] = None,
    actual: Annotated[Path | None, Flag("Score against this output, in MW by farm.", "FILE")] = None,
    past: Annotated[Path | None, Flag("Earlier output, for climatology.", "FILE")] = None,
    training_hours: Annotated[
        float | None, Flag("Train on the case's first hours, and score on the rest.", "H")
    ] = None,
    miss_cost: Annotated[float | None, Flag("Of a ramp with no alarm. Default: 1.", "COST")] = None,
    false_alarm_cost: Annotated[float | None, Flag("Default: 1.", "COST")] = None,
    phase_tolerance_hours: Annotated[str, Flag("For the CSI. Default: 0,2,4.", "H,H,...")] = "",
    source: CaseOptions,
) -> Request:
    """The chance of wind ramps in each window, and how well they were forecast.

    Example: gridrisk ramps case30_wind --threshold 0.25
    """
    outcome = v1.RampOutcome(
        miss_cost=miss_cost,
        false_alarm_cost=false_alarm_cost,
        phase_tolerance_hours=numbers("--phase-tolerance-hours", phase_tolerance_hours),
    )
    if training_hours is not None and (actual or past or farm):
        raise InputError(
            "--training-hours scores all farms on the case's own history; "
            "it takes no --actual, --past or --farm."
        )
    if (past or outcome.ListFields()) and not actual and training_hours is None:
        raise InputError("--past, the costs and --phase-tolerance-hours need --actual or --training-hours.")
    case = source.read()
    if training_hours is not None:
        case, came = hold_out(case, training_hours)
        outcome.MergeFrom(came)
    elif actual:
        outcome.actual_mw.extend(read_total_output(actual, case, farm, is_past=False))
        outcome.past_mw.extend(read_total_output(past, case, farm, is_past=True) if past else ())
    request = v1.RampStudy(
        farms=farm,
        definition=enum_value(v1.RampDefinition, definition),
        window_hours=window_hours,
        threshold_fraction=threshold,
        averaged_steps=averaged_steps,
        filter_alpha=filter_alpha,
        alarm_probability=alarm_probability,
        size_fractions=numbers("--sizes", sizes),
        outcome=outcome if outcome.actual_mw else None,
    )
    return Request(case.study(ramps=request), case)
