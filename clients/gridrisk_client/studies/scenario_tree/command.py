"""gridrisk tree"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from gridrisk import v1
from gridrisk_client.cases.readers.error_history import read_error_history
from gridrisk_client.cases.window import given_steps, step_minutes
from gridrisk_client.errors import InputError
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.request import OwnFile, Request
from gridrisk_client.flags.values import Flag, enum_value, numbers
from gridrisk_client.views.csv_rows import table_text

# A case of up to a week of hours is studied whole. Of a longer one, a day and a half is.
_LONGEST_WHOLE_CASE = 168
_USUAL_STEPS = 36
_STAGE = re.compile(r"(\d{0,6}):(\d{1,6}(?:\+\d{1,6})*)", re.ASCII)
_MOMENTS = "MEAN,SD[,SKEW,KURT]"

Method = Literal["moment-matching", "reduction"]


def command(
    *,
    method: Annotated[Method, Flag("Fit the statistics, or draw paths and reduce them.")] = "moment-matching",
    stages: Annotated[
        str, Flag("Uneven branches are as 3:1,3:3,:2+4+2. Default: 3:1,3:6,:2.", "STEPS:BRANCHES,...")
    ] = "",
    farm: Annotated[list[str] | None, Flag("A wind farm. Default: all.", "NAME")] = None,
    wind_moments: Annotated[
        str, Flag("Of wind errors, in MW. Default: from the farms' renewable model.", _MOMENTS)
    ] = "",
    wind_autocorrelations: Annotated[str, Flag("At lags of 1 to 4 steps.", "R,R,R,R")] = "",
    load_moments: Annotated[str, Flag("Of load errors, in MW.", _MOMENTS)] = "",
    load_autocorrelations: Annotated[str, Flag("At lags of 1 to 4 steps.", "R,R,R,R")] = "",
    error_correlation: Annotated[float, Flag("Of wind and load errors.", "R")] = 0,
    error_history: Annotated[
        Path | None, Flag("Estimate the statistics from this table or RTS-GMLC folder.", "PATH")
    ] = None,
    diurnal: Annotated[bool, Flag("Adjust the history's to the hour of the day.")] = False,
    seasonal: Annotated[bool, Flag("Adjust the history's to the season.")] = False,
    tolerance: Annotated[float | None, Flag("How closely to meet them. Default: 0.01.", "X")] = None,
    replacement_level: Annotated[
        float | None, Flag("The percentile of replacement reserve. Default: 0.9.", "FRACTION")
    ] = None,
    spinning_wind_fraction: Annotated[
        float | None, Flag("The wind's share in spinning reserve. Default: 0.05.", "FRACTION")
    ] = None,
    save: Annotated[Path | None, Flag("Write a row for each node and step.", "FILE")] = None,
    source: CaseOptions,
) -> Request:
    """A tree of wind and load scenarios with reserves, for a stochastic unit commitment.

    Example: gridrisk tree case30_wind --save tree.csv
    """
    if (diurnal or seasonal) and not error_history:
        raise InputError("--diurnal and --seasonal need --error-history.")
    case = source.read()
    if source.steps is None and given_steps(case.system) > _LONGEST_WHOLE_CASE:
        case = replace(source, steps=_USUAL_STEPS).read()
        note = f"--steps is not given, so the tree covers {_USUAL_STEPS} steps."
        case = replace(case, notes=(*case.notes, note))
    request = v1.ScenarioTreeStudy(
        method=enum_value(v1.TreeMethod, method),
        stages=map(_stage, stages.split(",") if stages else ()),
        farms=farm,
        error_correlation=error_correlation,
        tolerance=tolerance,
        replacement_level=replacement_level,
        spinning_wind_fraction=spinning_wind_fraction,
    )
    histories = (
        read_error_history(
            error_history,
            step_minutes=step_minutes(case.system),
            farms=farm or (),
            conventions=case.conventions,
        )
        if error_history
        else {}
    )
    for name, moments, lags in (
        ("wind", wind_moments, wind_autocorrelations),
        ("load", load_moments, load_autocorrelations),
    ):
        errors: v1.ForecastErrors = getattr(request, f"{name}_errors")
        if moments or lags:
            errors.statistics.CopyFrom(_statistics(name, moments, lags))
        elif name in histories:
            errors.history.CopyFrom(histories[name])
            errors.history.diurnal = diurnal
            errors.history.seasonal = seasonal
    return Request(case.study(scenario_tree=request), case, OwnFile(save, _nodes))


def _nodes(result: v1.StudyResult) -> str:
    # Every command is imported at the start, and pandas is slow to import.
    from gridrisk_client.studies.scenario_tree.tables import tables

    return table_text(tables(result.scenario_tree)["nodes"])


def _stage(text: str) -> v1.TreeStage:
    if not (match := _STAGE.fullmatch(text.strip())):
        raise InputError(f'--stages has "{text}"; each stage must be STEPS:BRANCHES, such as 3:6.')
    return v1.TreeStage(steps=int(match[1]) if match[1] else None, branches=map(int, match[2].split("+")))


def _statistics(name: str, moments: str, lags: str) -> v1.ErrorStatistics:
    values = numbers(f"--{name}-moments", moments)
    if len(values) not in (2, 4):
        raise InputError(f'--{name}-moments is "{moments}"; it must be {_MOMENTS}.')
    return v1.ErrorStatistics(
        means_mw=values[:1],
        deviations_mw=values[1:2],
        skewness=values[2:3],
        kurtosis=values[3:],
        autocorrelations=numbers(f"--{name}-autocorrelations", lags),
    )
