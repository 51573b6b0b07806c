"""Gives outage data, by technology and size, to the components of a case that have none."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.layouts import OUTAGE, Layout
from gridrisk_client.cases.readers.components import fill
from gridrisk_client.files.headers import squashed
from gridrisk_client.files.report import Report, some
from gridrisk_client.files.table import Row, Table
from gridrisk_client.files.table_files import read_table

OUTAGE_DEFAULTS_COLUMNS = ("technology", "from_mw", "below_mw", *OUTAGE)
_LAYOUT = Layout("outage_defaults", (), OUTAGE)


def with_outage_defaults(case: Case, path: str | PathLike[str]) -> Case:
    """The case with outage data from a table: `technology`, `from_mw`, `below_mw`, and the outage columns."""
    table = read_table(Path(path), Report(case.conventions), OUTAGE_DEFAULTS_COLUMNS)
    table.allow(OUTAGE_DEFAULTS_COLUMNS)
    (system := v1.System()).CopyFrom(case.system)
    apply_outage_defaults(table, system)
    table.report.check()
    return replace(case, system=system, notes=(*case.notes, *table.report.notes))


@dataclass(frozen=True)
class _Rule:
    row: Row
    technology: str  # "" for any dispatchable generator
    from_mw: float
    below_mw: float
    outage: v1.Outage


def apply_outage_defaults(table: Table, system: v1.System) -> None:
    rules = list(map(_rule, table.rows("technology")))
    problems = len(table.report.problems)
    for at, rule in enumerate(rules):
        for other in rules[:at]:
            is_shared = max(rule.from_mw, other.from_mw) < min(rule.below_mw, other.below_mw)
            if rule.technology == other.technology and is_shared:
                rule.row.problem(f"its sizes overlap those of row {other.row.position}.")
    used = set[int]()
    lacking = []
    for component, technologies, size_mw in _without_outages(system):
        fitting = (
            rule
            for technology in technologies
            for rule in rules
            if rule.technology == technology and rule.from_mw <= size_mw < rule.below_mw
        )
        if (found := next(fitting, None)) is not None:
            component.outage.CopyFrom(found.outage)
            used.add(found.row.position)
        elif "" in technologies or any(rule.technology in technologies for rule in rules):
            lacking.append(component.name)
    if len(table.report.problems) > problems:
        return
    if lacking:
        table.note(f"no row fits these, so they never fail: {some(lacking)}.")
    if idle := [rule.row.origin for rule in rules if rule.row.position not in used]:
        table.report.notes.append(f"{some(idle)}: nothing that lacks outage data fits this.")


def _rule(row: Row) -> _Rule:
    fill(holder := v1.Generator(), row, _LAYOUT, OUTAGE, (), ())
    if not holder.HasField("outage"):
        row.problem("it has no outage data, such as forced_outage_rate. For what never fails, give 0.")
    # The service would blame each component, whose own file has no such value.
    for field, value in holder.outage.ListFields():
        if isinstance(value, float) and (value < 0 or (field.name == "forced_outage_rate" and value > 1)):
            allowed = "between 0 and 1" if field.name == "forced_outage_rate" else "at least 0"
            row.problem(f"{field.name} is {value:g}; it must be {allowed}.")
    from_mw = row.number("from_mw", 0)
    below_mw = row.number("below_mw", math.inf)
    if from_mw >= below_mw:
        row.problem(f"from_mw is {from_mw:g}; it must be less than below_mw.")
    return _Rule(
        row, squashed(row.text("technology")) * row.has("technology"), from_mw, below_mw, holder.outage
    )


def _without_outages(system: v1.System) -> Iterator[tuple[Any, list[str], float]]:
    """Each with the technologies that it answers to, the closest first, and its size."""
    for each in system.generators:
        # A farm's series often holds its outages already, so it must be asked for by name.
        is_dispatchable = not (each.profile or each.HasField("capacity_factor"))
        if not each.HasField("outage"):
            own = [squashed(each.technology)] * bool(squashed(each.technology))
            yield each, own + [""] * is_dispatchable, each.capacity_mw
    for kind, stores in (("storage", system.storage), ("reservoir", system.reservoirs)):
        for store in stores:
            if not store.HasField("outage"):
                yield store, [squashed(store.technology) or kind, kind], store.power_mw
    for branch in system.branches:
        if not branch.HasField("outage"):
            size_mw = branch.rating_mw if branch.HasField("rating_mw") else 1e300
            yield branch, ["branch" if branch.HasField("reactance_pu") else "link"], size_mw
