"""Reads the caller's own wind commitments: `hour` or `timestamp`, then MW for `total`, areas or farms."""

from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.matching import rows_by_step
from gridrisk_client.cases.readers.steps import TIME_COLUMNS, read_steps
from gridrisk_client.files.headers import matched_powers
from gridrisk_client.files.report import Report
from gridrisk_client.files.table_files import read_table


def read_promises(path: Path, case: Case, report: Report) -> list[v1.CommittedSeries]:
    system = case.system
    table = read_table(path, report, TIME_COLUMNS)
    steps = read_steps(table, None, system)
    areas = {each.area for each in system.buses if each.area}
    givers = {f"area {name}": v1.CommittedSeries(area=name) for name in areas}
    givers |= {name: v1.CommittedSeries(area=name) for name in areas}
    givers |= {each.name: v1.CommittedSeries(farm=each.name) for each in system.generators}
    givers["total"] = v1.CommittedSeries()
    names = matched_powers(steps.columns, givers)
    columns_mw = {}
    for header, column in steps.columns.items():
        if names[header] not in givers:
            table.problem(f'column "{header}" must be total, an area or a farm.')
        elif names[header] in areas and not givers[names[header]].area:
            table.note(f'column "{header}" is not taken as the area, which is "area {header}".')
        columns_mw[names[header]] = power_mw = table.numbers(column, are_mw=True)
        for row in (power_mw < 0).nonzero()[0][:1]:
            report.problems.append(f"{table.place(row, column)} is {power_mw[row]:g}; it must be at least 0.")
    report.check()
    rows = rows_by_step(steps, case, table)
    for name, power_mw in columns_mw.items():
        givers[name].committed_mw.extend(power_mw[rows].mean(axis=1).tolist())
    return [givers[name] for name in columns_mw]
