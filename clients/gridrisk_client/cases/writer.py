"""Writes a system as a case folder, or as a request in JSON."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from google.protobuf import json_format

from gridrisk import v1
from gridrisk_client.cases.layouts import COMPONENTS, LISTS, MAINTENANCE_COLUMNS, SYSTEM_FILE, Layout
from gridrisk_client.cases.window import is_monthly, step_minutes
from gridrisk_client.errors import InputError
from gridrisk_client.files.headers import is_in_percent, squashed
from gridrisk_client.files.stamps import may_be_an_end
from gridrisk_client.files.times import parse_iso
from gridrisk_client.files.writing import csv_text, write_file, write_folder

_OWN_COLUMNS = ("hour", "timestamp", "weatheryear", "month")


def write_case(system: v1.System, path: str | PathLike[str], *, parquet: bool = False) -> None:
    """To a new or empty folder, with the profiles as CSV or Parquet; or, if the path ends in .json, as the
    request for an adequacy study."""
    if (path := Path(path)).suffix.lower() == ".json":
        if parquet:
            raise InputError(f"{path}: Parquet is for a case folder; a request is one JSON file.")
        write_file(
            path, _json(v1.EvaluateRequest(study=v1.Study(system=system, adequacy=v1.AdequacyStudy())))
        )
    elif path.suffix.lower() in (".csv", ".xlsx", ".m", ".mat", ".raw", ".pras", ".yaml", ".parquet", ".nc"):
        raise InputError(f"{path}: a case is written as a folder, or as a .json request.")
    else:
        write_folder(path, case_files(system, parquet=parquet))


def case_files(system: v1.System, *, parquet: bool = False) -> dict[str, str | bytes]:
    rest = v1.System(
        **{field.name: value for field, value in system.ListFields() if field.name != "profiles"}
    )
    files: dict[str, str | bytes] = {}
    for layout in COMPONENTS:
        columns = [column for column, path in layout.paths.items() if not path.startswith("derated_states")]
        rows = [
            {column: _value(each, layout.paths[column], layout) for column in columns}
            for each in getattr(system, layout.name)
        ]
        files |= _table(layout.name, layout.required, rows)
        rest.ClearField(layout.name)  # type: ignore[arg-type]
    for listed in LISTS:
        layout = listed.table
        rows = [
            {layout.required[0]: getattr(each, listed.key)}
            | {column: _value(item, column, layout) for column in layout.paths}
            for each in getattr(system, listed.owners)
            for item in getattr(each, listed.field)
        ]
        files |= _table(layout.name, layout.required, rows)
        rest.ClearField(listed.owners)  # type: ignore[arg-type]
    windows = [
        (
            each.generator or None,
            each.branch or None,
            each.offset_hours + 1,
            each.duration_hours,
            each.units or None,
        )
        for each in system.maintenance
    ]
    files |= _table(
        "maintenance",
        ("start", "hours")
        if any(each.branch for each in system.maintenance)
        else ("generator", "start", "hours"),
        [dict(zip(MAINTENANCE_COLUMNS, each, strict=True)) for each in windows],
    )
    files |= dict(_profile_tables(system, rest, parquet=parquet))
    del rest.maintenance[:]
    return files | {SYSTEM_FILE: _json(rest)}


def _json(message: Any) -> str:
    return json_format.MessageToJson(message, preserving_proto_field_name=True, ensure_ascii=False) + "\n"


def _value(message: Any, path: str, layout: Layout) -> Any:
    """None where an empty cell means the same."""
    parent, _, name = path.rpartition(".")
    if parent and not message.HasField(parent):
        return None
    owner = getattr(message, parent) if parent else message
    value = getattr(owner, name)
    field = owner.DESCRIPTOR.fields_by_name[name]
    if isinstance(value, str) and value != value.strip():
        raise InputError(f'the name "{value}" has spaces around it, which a table cannot keep.')
    is_given = (
        owner.HasField(name)
        if field.has_presence
        else value or name in (*layout.required, "coefficient_per_celsius")
    )
    return value if is_given else None


def _table(name: str, required: Sequence[str], rows: list[dict[str, Any]]) -> dict[str, str]:
    """Without the columns that are all empty."""
    if not rows and name not in ("buses", "generators"):
        return {}
    filled = {column for row in rows for column, value in row.items() if value is not None}
    columns = [each for each in rows[0] if each in required or each in filled] if rows else required
    return {f"{name}.csv": csv_text(columns, ([row[column] for column in columns] for row in rows))}


def _profile_tables(
    system: v1.System, rest: v1.System, *, parquet: bool
) -> Iterator[tuple[str, str | bytes]]:
    """A profile that a table cannot hold as it is stays in the rest."""
    versions = dict[str, dict[str, v1.Profile]]()
    written = set[str]()
    for profile in system.profiles:
        versions.setdefault(profile.name, {})[profile.weather_year] = profile
    minutes = step_minutes(system)
    years = system.weather_years or [v1.WeatherYear()]
    for file, by_month in (("profiles", False), ("monthly_profiles", True)):
        length = 12 if by_month else system.horizon.steps or _first_length(system)
        lengths = {each.name: length if by_month else each.steps or length for each in years}
        names = [name for name, by_year in versions.items() if _fits(name, by_year, lengths, by_month)]
        # A time column shows whole minutes, and needs two rows to show any.
        if not (names and length) or not (
            by_month or minutes == 60 or (minutes.is_integer() and next(iter(lengths.values())) > 1)
        ):
            continue
        written.update(names)
        title, times = ("month", list(range(1, 13))) if by_month else _times(system, length)
        if not by_month:
            rest.horizon.ClearField("steps")
            rest.horizon.ClearField("step_minutes")
            rest.horizon.start_time = "" if title == "timestamp" else rest.horizon.start_time
            if not rest.horizon.ListFields():
                rest.ClearField("horizon")
        columns: dict[str, Any] = {}
        if any(len(versions[name]) > 1 for name in names):
            columns["weather_year"] = [year for year, size in lengths.items() for _ in range(size)]
        else:
            lengths = {max(lengths, key=lengths.__getitem__): length}
        columns[title] = [time for size in lengths.values() for time in times[:size]]
        for name in names:
            own = [(versions[name].get(year) or versions[name][""], size) for year, size in lengths.items()]
            columns[name] = np.concatenate([np.array(each.values)[:size] for each, size in own])
        if parquet:
            from gridrisk_client.files.columns import parquet_bytes

            yield f"{file}.parquet", parquet_bytes(columns)
        else:
            yield f"{file}.csv", csv_text(list(columns), zip(*columns.values(), strict=True))
    rest.profiles.extend(each for each in system.profiles if each.name not in written)


def _first_length(system: v1.System) -> int:
    short = {each.name for each in system.weather_years if each.steps}
    whole = (each for each in system.profiles if not is_monthly(each) and each.weather_year not in short)
    return len(next(whole, v1.Profile()).values)


def _fits(name: str, by_year: dict[str, v1.Profile], lengths: dict[str, int], by_month: bool) -> bool:
    """Whether a profile can be a column, with so many rows for each weather year."""
    if name.strip() != name or is_in_percent(name) or squashed(name) in ("", *_OWN_COLUMNS):
        return False
    found = [by_year.get(year, by_year.get("", v1.Profile())) for year in lengths]
    return all(
        is_monthly(each) == by_month
        and len(each.values) == lengths.get(each.weather_year, max(lengths.values()))
        for each in found
    )


def _times(system: v1.System, steps: int) -> tuple[str, list[Any]]:
    """Timestamps only where they say all of the calendar, and leave no doubt of it."""
    step = timedelta(minutes=step_minutes(system))
    start = parse_iso(system.horizon.start_time)
    has_own = any(
        each.start_time or each.steps or each.HasField("skips_leap_days") for each in system.weather_years
    )
    if not start or has_own or system.horizon.skips_leap_days or may_be_an_end(start, step):
        return "hour", [round(1 + at * step.total_seconds() / 3600, 6) for at in range(steps)]
    return "timestamp", [(start + at * step).isoformat() for at in range(steps)]
