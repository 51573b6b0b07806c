"""Reads a list of contingencies: a table, a PSS/E .con file, or a MATPOWER change table."""

from os import PathLike
from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.contingency_list import ContingencyList
from gridrisk_client.cases.readers.elements import Elements
from gridrisk_client.cases.readers.matpower.contab import read_contab
from gridrisk_client.cases.readers.psse.con import read_con
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report
from gridrisk_client.files.table import Row
from gridrisk_client.files.table_files import read_table

_COLUMNS = ("contingency", "kind", "name", "action", "load_mw")
_TRIPPED = ("branch", "unit", "generator", "farm", "load", "store")
# By action: the kinds that it can be done to.
_KINDS = {
    "": (*_TRIPPED, "bus", "common cause"),
    "trip": _TRIPPED,
    "open": _TRIPPED,
    "close": ("branch",),
    "shed": ("load",),
}


def read_contingencies(path: str | PathLike[str], case: Case) -> list[v1.Contingency]:
    """For a CheckStudy, from a table, a PSS/E .con file, or a MATPOWER contab (.m or .mat)."""
    return contingencies_in(Path(path), case, Report(case.conventions))


def contingencies_in(path: Path, case: Case, report: Report) -> list[v1.Contingency]:
    listed = ContingencyList(Elements(path.name, case, report))
    read = {".con": read_con, ".m": read_contab, ".mat": read_contab}.get(path.suffix.lower(), _read_rows)
    read(path, listed)
    return listed.finish()


def _read_rows(path: Path, listed: ContingencyList) -> None:
    table = read_table(path, listed.elements.report, _COLUMNS)
    table.allow(_COLUMNS)
    for row in table.rows("name") if table.require(("contingency", "name")) else ():
        try:
            _add_row(row, listed)
        except InputError as error:
            row.problem(str(error))
    spellings = dict[str, str]()
    for name in listed.by_name:
        first = spellings.setdefault("".join(name.casefold().split()).rstrip("."), name)
        text = "these names are nearly the same, but are taken as different contingencies"
        listed.elements.remark(first != name, text, f'"{first}" and "{name}"')


def _add_row(row: Row, listed: ContingencyList) -> None:
    contingency = row.text("contingency")
    name = row.text("name")
    action = row.text("action").lower() if row.has("action") else ""
    if not contingency:
        row.problem("contingency is empty; every row needs the name of its contingency.")
    if action not in _KINDS:
        raise InputError(f'action is "{row.text("action")}"; it must be trip, open, close, shed or empty.')
    if row.has("load_mw") and action != "shed":
        row.problem("load_mw is only for the action shed.")
    if not (kind := listed.elements.kind_of(row, _KINDS[action])):
        return
    if action == "close":
        listed.close(contingency, name)
    elif row.has("load_mw"):
        listed.shed(contingency, name, row.number("load_mw"))
    else:
        listed.lose(contingency, kind, name, is_action=bool(action))
