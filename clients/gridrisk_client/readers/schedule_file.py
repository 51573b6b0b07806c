"""Reads a schedule: `hour` or `timestamp`, then MW for each dispatchable generator and link."""

from os import PathLike
from pathlib import Path

from gridrisk import v1
from gridrisk_client.readers.series import read_steps
from gridrisk_client.readers.table import Report, Table


def read_schedule(path: str | PathLike[str], system: v1.System) -> v1.Schedule:
    """A system without a horizon of its own is given the schedule's."""
    table = Table(Path(path), Report())
    steps = read_steps(table, None)
    generators = {each.name for each in system.generators}
    links = {each.name for each in system.branches if not each.HasField("reactance_pu")} - generators
    schedule = v1.Schedule()
    for name, column in steps.columns.items():
        (schedule.links if name in links else schedule.generators).add(
            name=name, power_mw=table.numbers(column).tolist()
        )
    table.report.check()
    steps.fit_to(system, table.name)
    return schedule
