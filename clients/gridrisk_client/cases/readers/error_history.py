"""Reads past forecasts and outcomes of total wind and load, for scenario trees."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.readers.rts_gmlc import read_rts_gmlc_errors
from gridrisk_client.cases.readers.steps import TIME_COLUMNS, read_steps
from gridrisk_client.errors import InputError
from gridrisk_client.files.conventions import Conventions
from gridrisk_client.files.report import Report
from gridrisk_client.files.table_files import read_table

_COLUMNS = {name: (f"{name}_forecast_mw", f"{name}_actual_mw") for name in ("wind", "load")}


def read_error_history(
    path: str | PathLike[str],
    *,
    step_minutes: float = 60,
    farms: Sequence[str] = (),
    conventions: Conventions | None = None,
) -> dict[str, v1.ErrorHistory]:
    """By "wind" and "load", from an RTS-GMLC folder, for some `farms` or all; or from a table with `hour` or
    `timestamp` and either or both of the pairs `wind_forecast_mw`, `wind_actual_mw` and
    `load_forecast_mw`, `load_actual_mw`."""
    path = Path(path)
    own_minutes, histories = (
        (60, read_rts_gmlc_errors(path, farms))
        if path.is_dir()
        else _read_table(path, Report(conventions or Conventions()))
    )
    if own_minutes != step_minutes:
        raise InputError(
            f"{path.name}: its steps are of {own_minutes:g} minutes, but the case's are of {step_minutes:g}."
        )
    return histories


def _read_table(path: Path, report: Report) -> tuple[float, dict[str, v1.ErrorHistory]]:
    table = read_table(path, report, TIME_COLUMNS)
    table.allow(("hour", "timestamp", *_COLUMNS["wind"], *_COLUMNS["load"]))
    horizon = read_steps(table, None).horizon
    histories = {}
    given = [
        name for name, pair in _COLUMNS.items() if any(table.find(column) is not None for column in pair)
    ]
    for name in given or ["wind"]:
        if table.require(_COLUMNS[name]):
            forecast_mw, actual_mw = (
                table.numbers(table.find(column) or 0).tolist() for column in _COLUMNS[name]
            )
            histories[name] = v1.ErrorHistory(
                forecast_mw=forecast_mw, actual_mw=actual_mw, start_time=horizon.start_time
            )
    table.report.check()
    return horizon.step_minutes, histories
