"""Reads a MATPOWER change table (contab) as a list of contingencies."""

import re
from pathlib import Path

from gridrisk_client.cases.readers.contingency_list import ContingencyList
from gridrisk_client.cases.readers.matpower.mat_file import read_stored_fields
from gridrisk_client.cases.readers.matpower.matlab import without_comments
from gridrisk_client.cases.readers.matpower.tables import ISOLATED
from gridrisk_client.errors import InputError
from gridrisk_client.files.reading import read_text

_WIDTH = 7  # label, probability, table, row, column, type of change, new value
# Those of MATPOWER's define_constants that a contingency can use.
_CONSTANTS = {
    "CT_TBUS": 1,
    "CT_TGEN": 2,
    "CT_TBRCH": 3,
    "CT_TLOAD": 7,
    "CT_REP": 1,
    "CT_REL": 2,
    "BUS_TYPE": 2,
    "NONE": ISOLATED,
    "PD": 3,
    "QD": 4,
    "GEN_STATUS": 8,
    "BR_STATUS": 11,
    "CT_LOAD_ALL_PQ": 1,
    "CT_LOAD_FIX_PQ": 2,
    "CT_LOAD_ALL_P": 4,
    "CT_LOAD_FIX_P": 5,
}
_TO_ZERO = {
    ("CT_TBRCH", "BR_STATUS"): "branch",
    ("CT_TGEN", "GEN_STATUS"): "generator",
    ("CT_TBUS", "PD"): "fixed load",
    ("CT_TBUS", "QD"): "reactive load",
    ("CT_TLOAD", "CT_LOAD_FIX_PQ"): "fixed load",
    ("CT_TLOAD", "CT_LOAD_FIX_P"): "fixed load",
    ("CT_TLOAD", "CT_LOAD_ALL_PQ"): "all load",
    ("CT_TLOAD", "CT_LOAD_ALL_P"): "all load",
}
_SYMBOLIC = {(*place, how, 0): event for place, event in _TO_ZERO.items() for how in ("CT_REP", "CT_REL")}
_SYMBOLIC["CT_TBRCH", "BR_STATUS", "CT_REP", 1] = "close"
_SYMBOLIC["CT_TBUS", "BUS_TYPE", "CT_REP", ISOLATED] = "bus"
# By table, column, type of change and new value.
_EVENTS: dict[tuple[float | None, ...], str] = {
    (_CONSTANTS[table], _CONSTANTS[column], _CONSTANTS[how], value): event
    for (table, column, how, value), event in _SYMBOLIC.items()
}
_TABLES = {"branch": "branch", "close": "branch", "generator": "gen"}
_FILE = re.compile(
    r"\s*+(?:function\b[^\n]*+)?(?:[\s;]++|define_constants\b|\[[^\]]*+\]\s*+=\s*+idx_\w++)*+"
    r"\w++\s*+=\s*+\[(?P<rows>[^\[\]]*+)\][\s;]*+(?:(?:end|endfunction|return)[\s;]*+)?"
)


def read_contab(path: Path, listed: ContingencyList) -> None:
    elements = listed.elements
    if not elements.case.network_file.rows:
        raise InputError(
            f"{path.name}: a MATPOWER change table names elements by their rows, so the case must be "
            "its MATPOWER file, or a folder that holds that file."
        )
    changes = []
    for number, cells in enumerate(_rows(path, listed), 1):
        try:
            changes.append((number, *_change(cells, elements.case.network_file.rows)))
        except InputError as error:
            elements.report.problems.append(f"{path.name} row {number}: {error}")
    unloaded = {(label, name) for _, label, event, name in changes if event in ("fixed load", "all load")}
    for number, label, event, name in changes:
        try:
            if event != "reactive load":
                _apply(listed, label, event, name)
            elif (label, name) not in unloaded:
                raise InputError("a bus's QD can be set to zero only together with its PD.")
        except InputError as error:
            elements.report.problems.append(f"{path.name} row {number}: {error}")


def _rows(path: Path, listed: ContingencyList) -> list[list[str]]:
    if path.suffix.lower() == ".mat":
        stored = read_stored_fields(path).values()
        tables = [each for each in stored if each.value.shape[1:] == (_WIDTH,)]
        if len(tables) != 1:
            raise InputError(f"{path.name}: it must hold one change table, a matrix of {_WIDTH} columns.")
        return [[f"{value:.15g}" for value in row] for row in tables[0].matrix().tolist()]
    if not (match := _FILE.fullmatch(without_comments(read_text(path, listed.elements.report), path.name))):
        raise InputError(
            f"{path.name}: it must assign one change table and do nothing else, as no code is run. "
            "Load the table in MATPOWER and write it out with savechgtab."
        )
    rows = (row.replace(",", " ").split() for row in re.split(r"[;\n]", match["rows"]))
    return [row for row in rows if row]


def _value(cell: str) -> float | None:
    if (constant := _CONSTANTS.get(cell.removeprefix("-"))) is not None:
        return -constant if cell.startswith("-") else constant
    try:
        return float(cell)
    except ValueError:
        return None


def _change(cells: list[str], rows: dict[str, list[str]]) -> tuple[str, str, str]:
    """Its label, what it does, and to which element."""
    if len(cells) != _WIDTH:
        raise InputError(f"it has {len(cells)} values; a change has {_WIDTH}.")
    label, _, table, row, column, how, value = map(_value, cells)
    if label is None:
        raise InputError(f'its label is "{cells[0][:40]}"; it must be a number.')
    # The sign of a load's code only says whether its costs are scaled too.
    if column and table == _CONSTANTS["CT_TLOAD"]:
        column = abs(column)
    if (event := _EVENTS.get((table, column, how, value))) is None:
        raise InputError(
            f'the change "{" ".join(cells[2:])[:80]}" is not read. A contingency can switch a branch out or '
            "in, switch a generator out, isolate a bus, or set a bus's load to zero."
        )
    title = _TABLES.get(event, "bus")
    names = rows[title]
    if row is None or not (1 <= row <= len(names) and row % 1 == 0):
        raise InputError(f"it changes row {cells[3][:40]} of {title}, which has rows 1 to {len(names)}.")
    return f"{label:.15g}", event, names[int(row) - 1]


def _apply(listed: ContingencyList, label: str, event: str, name: str) -> None:
    if event == "close":
        listed.close(label, name)
    elif event == "fixed load":
        listed.lose_demand(label, name)
    elif event == "all load":
        listed.lose(label, "load", name)
        for unit in listed.elements.case.system.generators:
            if unit.bus == name and unit.min_mw < 0 and unit.capacity_mw == 0:
                listed.lose(label, "generator", unit.name)
    else:
        listed.lose(label, event, name)
