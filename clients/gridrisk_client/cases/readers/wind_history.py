"""Reads farms' past output in MW, and its forecasts."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.clock import give_zone
from gridrisk_client.cases.readers.farms_of_table import FarmsOfTable
from gridrisk_client.cases.readers.matching import rows_by_step
from gridrisk_client.cases.readers.metered import by_period, note_gaps, note_if_stuck
from gridrisk_client.cases.readers.steps import TIME_COLUMNS, Steps, read_steps
from gridrisk_client.cases.window import given_start, given_steps
from gridrisk_client.errors import InputError
from gridrisk_client.files.headers import matched, matched_powers
from gridrisk_client.files.report import Report, some
from gridrisk_client.files.table import Table
from gridrisk_client.files.table_files import read_table

_COLUMN = re.compile(r"(.*[^ _])[ _]+\(?(forecast|actual)\)?(?:[ _]*\(?mw\)?)?", re.IGNORECASE)


def with_wind_history(case: Case, path: str | PathLike[str]) -> Case:
    """The case with its farms following a model that is learned from a file of past periods.

    The file has `hour` or `timestamp`, then `FARM actual` in MW, and `FARM forecast` if there is one. If it
    and the case have dates, it is cut at the present. Otherwise its last row is the present.
    """
    table = read_table(Path(path), Report(case.conventions), (*TIME_COLUMNS, "scenario"))
    farms = FarmsOfTable(case, table, "wind history")
    steps = read_steps(table, None, is_history=True)
    columns = _columns_by_farm(table, steps, list(farms.generators))
    fractions = {
        name: {kind: farms.fractions(name, column, may_be_missing=True) for kind, column in own.items()}
        for name, own in columns.items()
    }
    profiles = {name: farms.take(name) for name in columns}
    table.report.check()
    note_gaps(table, steps, list(steps.columns.values()), "The model learns from the rest.")
    for name, own in columns.items():
        note_if_stuck(table, own["actual"], fractions[name]["actual"], steps.horizon.step_minutes)
    give_zone(farms.system, case.conventions.time_zone)
    chain = v1.ForecastErrorChain(
        period_minutes=steps.horizon.step_minutes, start_time=steps.horizon.start_time
    )
    without_coming = []
    without_past = []
    for name, profile in profiles.items():
        history = chain.histories.add(profile=profile)
        series = {kind: by_period(steps, values) for kind, values in fractions[name].items()}
        has_coming = any(each.name == profile for each in farms.system.profiles)
        if "forecast" not in series:
            without_past += [name] * has_coming
        elif not (has_coming or _take_coming(farms, steps, profile, series["forecast"])):
            without_coming.append(name)
            del series["forecast"]
        for kind, values in series.items():
            getattr(history, f"{kind}_fractions").extend(np.nan_to_num(values).tolist())
            getattr(history, f"missing_{kind}_periods").extend(np.flatnonzero(np.isnan(values)).tolist())
    for names, cause in (
        (without_past, "it has no past forecasts to judge the case's by"),
        (without_coming, "neither it nor the case has a forecast for every coming step"),
    ):
        if names:
            table.note(f"{cause}, so these go by their past output alone: {some(names)}.")
    farms.system.renewable_models.add(name=farms.model_name, error_chain=chain)
    return farms.finish()


def _columns_by_farm(table: Table, steps: Steps, known: list[str]) -> dict[str, dict[str, int]]:
    """Then by "actual" or "forecast". A farm's name alone heads its actual output."""
    bare = matched_powers(steps.columns, known)
    found: dict[str, dict[str, int]] = {}
    for header, column in steps.columns.items():
        if match := _COLUMN.fullmatch(header):
            name = match[1]
            kind = match[2].lower()
        elif bare[header] in known:
            name = bare[header]
            kind = "actual"
        else:
            table.problem(f'column "{header}" must be a farm\'s name, then forecast or actual.')
            continue
        name = matched([name], known)[name]
        if found.setdefault(name, {}).setdefault(kind, column) != column:
            table.problem(f"two columns both mean the {kind} of {name}.")
    for name in found:
        if "actual" not in found[name]:
            table.problem(f"{name} needs an actual column.")
    if not steps.columns and not table.report.problems:
        table.problem("it needs a column for each farm.")
    return found


def _take_coming(farms: FarmsOfTable, steps: Steps, profile: str, forecasts: Floats) -> bool:
    """Give a farm that has no forecast in the case the one in the file, if that covers the case's steps."""
    system = farms.system
    if not (steps.horizon.start_time and given_start(system) and given_steps(system)):
        return False
    try:
        coming = forecasts[rows_by_step(steps, replace(farms.case, system=system), farms.table)].mean(axis=1)
    except InputError:
        return False
    if np.isnan(coming).any():
        return False
    system.profiles.add(name=profile, values=coming.tolist())
    return True
