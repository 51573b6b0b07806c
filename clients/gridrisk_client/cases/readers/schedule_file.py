"""Reads a schedule: `hour` or `timestamp`, then MW for each dispatchable generator, link and store."""

from os import PathLike
from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.matching import rows_by_step
from gridrisk_client.cases.readers.state_file import stores_of
from gridrisk_client.cases.readers.steps import TIME_COLUMNS, read_steps
from gridrisk_client.files.headers import matched_powers
from gridrisk_client.files.report import Report
from gridrisk_client.files.table_files import read_table


def read_schedule(path: str | PathLike[str], case: Case) -> v1.Schedule:
    """The part of it that the case covers. A case without a horizon of its own is given the schedule's."""
    return schedule_in(Path(path), case, Report(case.conventions))


def schedule_in(path: Path, case: Case, report: Report) -> v1.Schedule:
    system = case.system
    table = read_table(path, report, TIME_COLUMNS)
    steps = read_steps(table, None, system)
    columns_mw = {header: table.numbers(column, are_mw=True) for header, column in steps.columns.items()}
    report.check()
    rows = rows_by_step(steps, case, table)
    schedule = v1.Schedule()
    links = [each.name for each in system.branches if not each.HasField("reactance_pu")]
    # By header: the list and the name. A name that an earlier kind has too needs its own kind, as in "store
    # X".
    known = {each.name: (schedule.generators, each.name) for each in system.generators}
    for kind, part, own in (
        ("link", schedule.links, links),
        ("store", schedule.stores, list(stores_of(system))),
    ):
        for name in own:
            known.setdefault(f"{kind} {name}" if name in known else name, (part, name))
    names = matched_powers(steps.columns, set(known))
    for header, power_mw in columns_mw.items():
        part, name = known.get(names[header], (schedule.generators, names[header]))
        part.add(name=name, power_mw=power_mw[rows].mean(axis=1).tolist())
    return schedule
