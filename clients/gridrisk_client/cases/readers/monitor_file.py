"""Reads what a check monitors, and the overloads that it accepts: a table, or a PSS/E .mon file."""

from os import PathLike
from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.elements import Elements, component
from gridrisk_client.cases.readers.psse.mon import read_mon
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report
from gridrisk_client.files.table import Row
from gridrisk_client.files.table_files import read_table

_COLUMNS = ("name", "kind", "accepted_mw", "contingency")
_WITH_FLOW = ("branch", "interface")


def read_monitor(path: str | PathLike[str], case: Case) -> v1.Monitor:
    """For a CheckStudy. A .mon file's interfaces and voltage limits are put in the case's system."""
    return monitor_in(Path(path), case, Report(case.conventions))


def monitor_in(path: Path, case: Case, report: Report) -> v1.Monitor:
    elements = Elements(path.name, case, report)
    monitor = v1.Monitor()
    named = read_mon(path, elements) if path.suffix.lower() == ".mon" else _read_rows(path, elements, monitor)
    report.check()
    if not (named or monitor.accepted):
        raise InputError(f"{path.name}: it selects nothing that is in service. To monitor all, give no file.")
    listed = [component(kind, name) for kind, name in named]
    if any(kind in _WITH_FLOW for kind, _ in named):
        listed += [each.element for each in monitor.accepted]
    elif named:
        elements.note("it selects no branch or interface, so all of them are monitored.")
    monitor.elements.extend({(each.kind, each.name): each for each in listed}.values())
    elements.note_remarks()
    return monitor


def _read_rows(path: Path, elements: Elements, monitor: v1.Monitor) -> list[tuple[str, str]]:
    """Adds the accepted overloads, and gives the kind and name of each monitored element."""
    table = read_table(path, elements.report, _COLUMNS)
    table.allow(_COLUMNS)
    named = []
    lacks_flows = False
    for row in table.rows("name") if table.require(["name"]) else ():
        is_accepted = row.has("accepted_mw")
        if row.has("contingency") and not is_accepted:
            row.problem("contingency is only for an accepted overload; give accepted_mw, as MW or any.")
        up_to_mw = _up_to_mw(row) if is_accepted else None
        kind = elements.kind_of(row, _WITH_FLOW if is_accepted else (*_WITH_FLOW, "bus"))
        name = row.text("name")
        if not (kind and elements.is_in_service(kind, name)):
            lacks_flows |= kind in _WITH_FLOW and not is_accepted
            continue
        for each in [each.name for each in elements.branches[name]] if kind == "branch" else [name]:
            if is_accepted:
                after = row.text("contingency") if row.has("contingency") else ""
                monitor.accepted.add(element=component(kind, each), contingency=after, up_to_mw=up_to_mw)
            else:
                named.append((kind, each))
    if lacks_flows and not named and monitor.accepted:
        elements.note("no branch that it monitors is in service, so all of them are monitored.")
    return named


def _up_to_mw(row: Row) -> float | None:
    if row.text("accepted_mw").lower() == "any":
        return None
    if (up_to_mw := row.number("accepted_mw")) < 0:
        row.problem(f"accepted_mw is {up_to_mw:g}; it must be at least 0, and holds in both directions.")
    return up_to_mw
