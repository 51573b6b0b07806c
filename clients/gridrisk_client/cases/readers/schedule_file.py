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
    generators = {each.name for each in system.generators}
    links = {each.name for each in system.branches if not each.HasField("reactance_pu")} - generators
    stores = stores_of(system).keys() - generators - links
    schedule = v1.Schedule()
    names = matched_powers(steps.columns, generators | links | stores)
    for header, power_mw in columns_mw.items():
        name = names[header]
        part = schedule.links if name in links else schedule.stores if name in stores else schedule.generators
        part.add(name=name, power_mw=power_mw[rows].mean(axis=1).tolist())
    return schedule
