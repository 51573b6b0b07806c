"""Reads a commitment: `hour` or `timestamp`, then how many units of each generator are on."""

from os import PathLike
from pathlib import Path

import numpy as np

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.matching import rows_by_step
from gridrisk_client.cases.readers.steps import TIME_COLUMNS, read_steps
from gridrisk_client.cases.window import units_of
from gridrisk_client.files.headers import matched
from gridrisk_client.files.report import Report, some
from gridrisk_client.files.table import Row
from gridrisk_client.files.table_files import read_table

# Words for all of a generator's units, and for none.
_ALL = ("on", "true", "yes")
_NONE = ("off", "false", "no")


def read_commitment(path: str | PathLike[str], case: Case) -> list[v1.UnitsOn]:
    """A cell may also say on or off, for all of a generator's units. A generator without a column is on. A
    case without a horizon of its own is given the commitment's."""
    return commitment_in(Path(path), case, Report(case.conventions))


def commitment_in(path: Path, case: Case, report: Report) -> list[v1.UnitsOn]:
    table = read_table(path, report, TIME_COLUMNS)
    steps = read_steps(table, None, case.system)
    sizes = {each.name: units_of(each) for each in case.system.generators}
    names = matched(steps.columns, sizes)
    counts = {}
    for header, column in steps.columns.items():
        if (name := names[header]) not in sizes:
            table.problem(f'column "{header}" is no generator of the case, which has {some(list(sizes))}.')
            continue
        counts[name, column] = np.array([_units(row, column, sizes[name]) for row in table.rows("")])
    report.check()
    rows = rows_by_step(steps, case, table)
    for (_, column), units in counts.items():
        for row in rows[units[rows] != units[rows[:, :1]]][:1]:
            report.problems.append(
                f"{table.place(row, column)} changes within a step of the case; "
                "give shorter steps with --step-minutes."
            )
    report.check()
    return [
        v1.UnitsOn(generator=name, units=units[rows[:, 0]].tolist()) for (name, _), units in counts.items()
    ]


def _units(row: Row, column: int, size: int) -> int:
    table = row.table
    text = row.at(column)
    if text.lower() in (*_ALL, *_NONE):
        return size * (text.lower() in _ALL)
    value = table.number(text, column)
    # A solver's 0.9999999 is 1.
    if isinstance(value, float) and 0 <= round(value) <= size and abs(value - round(value)) < 1e-5:
        return round(value)
    wanted = "1 or 0" if size == 1 else f"a whole number of units from 0 to {size}"
    shown = f'"{text[:40]}"' if text else "empty"
    table.report.problems.append(
        f"{row.place}: {table.headers[column]} is {shown}; it must be {wanted}, or on or off."
    )
    return 0
