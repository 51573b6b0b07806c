"""Reads tables of wind: scenarios, and the output that came."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.farms_of_table import FarmsOfTable
from gridrisk_client.cases.readers.matching import rows_by_step
from gridrisk_client.cases.readers.steps import TIME_COLUMNS, read_steps
from gridrisk_client.cases.window import step_minutes
from gridrisk_client.errors import InputError
from gridrisk_client.files.headers import matched_powers
from gridrisk_client.files.report import Report
from gridrisk_client.files.table_files import read_table


def with_wind_scenarios(case: Case, path: str | PathLike[str]) -> Case:
    """The case with its farms following a file of scenarios: `scenario`, `hour`, then MW for each farm.

    `probability` is optional. Without a `scenario` column the file is the wind that really blew.
    """
    table = read_table(Path(path), Report(case.conventions), (*TIME_COLUMNS, "scenario"))
    farms = FarmsOfTable(case, table, "wind scenarios")
    system = farms.system
    steps = read_steps(table, "scenario", system)
    names = matched_powers(steps.columns, farms.generators)
    columns = {
        names[header]: column
        for header, column in steps.columns.items()
        if column != table.find("probability")
    }
    outputs = {farms.take(name): farms.fractions(name, column) for name, column in columns.items()}
    if not columns:
        table.problem("it needs a column for each farm.")
    table.report.check()
    by_step = rows_by_step(steps, replace(case, system=system), table)
    given = system.renewable_models.add(name=farms.model_name).scenarios
    weights = None if (column := table.find("probability")) is None else table.numbers(column)
    for name, rows in steps.groups.items():
        scenario = given.scenarios.add(name=name, probability=None if weights is None else weights[rows[0]])
        if weights is not None and np.ptp(weights[rows]):
            table.problem(f"scenario {name} has more than one probability.")
        for profile, fractions in outputs.items():
            scenario.series.add(
                profile=profile, output_fractions=fractions[rows][by_step].mean(axis=1).tolist()
            )
    return farms.finish()


def read_total_output(path: Path, case: Case, farms: Sequence[str] | None, *, is_past: bool) -> list[float]:
    """The sum of some farms' columns, or of those of all that follow a model. A past series need only have
    the system's length of step."""
    system = case.system
    table = read_table(path, Report(case.conventions), TIME_COLUMNS)
    steps = read_steps(table, None, None if is_past else system)
    modelled = {each.profile for model in system.renewable_models for each in _supplied(model)}
    names = dict.fromkeys(farms or (each.name for each in system.generators if each.profile in modelled))
    given = dict(zip(matched_powers(steps.columns, names).values(), steps.columns.values(), strict=True))
    for name in names:
        if name not in given:
            table.problem(f'there is no column "{name}".')
    columns = [table.numbers(column, are_mw=True) for name, column in given.items() if name in names]
    table.report.check()
    total_mw = np.sum([np.zeros(len(table)), *columns], axis=0)
    if not is_past:
        return list(total_mw[rows_by_step(steps, case, table)].mean(axis=1))
    if (own := steps.horizon.step_minutes) != (minutes := step_minutes(system)):
        raise InputError(
            f"{table.name}: its steps are of {own:g} minutes, but the case's are of {minutes:g}."
        )
    return list(total_mw)


def _supplied(model: v1.RenewableModel) -> list[Any]:
    given = [series for scenario in model.scenarios.scenarios[:1] for series in scenario.series]
    return [*model.arma.sites, *model.error_chain.histories, *given]
