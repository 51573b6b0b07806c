"""Reads the present: a row for each unit's output, each thing that is out, and each store's level."""

import difflib
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.clock import hours_from_present
from gridrisk_client.cases.window import units_of
from gridrisk_client.files.report import Report
from gridrisk_client.files.table import Row, Table
from gridrisk_client.files.table_files import read_table
from gridrisk_client.files.times import read_times

_COLUMNS = (
    "name",
    "kind",
    "output_mw",
    "out",
    "return_time",
    "return_hours",
    "stored_mwh",
    "stored_fraction",
)
# By field of a PresentOutage: the system's fields that it may name.
_KINDS = {
    "generator": ["generators"],
    "branch": ["branches"],
    "store": ["storage", "reservoirs", "demand_response"],
    "common_cause": ["common_causes"],
}
# What the column `out` may say in place of a number of units.
_YES = ("yes", "true", "all", "out")
_NO = ("no", "false", "0")
_MOST_OVER_CAPACITY = 1.1  # a meter may show a little more than the rating


@dataclass
class State:
    outputs_mw: dict[str, float] = field(default_factory=dict)  # of all of a generator's units together
    outages: list[v1.PresentOutage] = field(default_factory=list)
    stored_fractions: dict[str, float] = field(default_factory=dict)


def kinds_by_name(system: v1.System) -> dict[str, list[str]]:
    """All that can be out. Components of different kinds may share a name."""
    kinds: dict[str, list[str]] = {}
    for kind, tables in _KINDS.items():
        for name in {each.name for table in tables for each in getattr(system, table)}:
            kinds.setdefault(name, []).append(kind)
    return kinds


def suggestion(name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(name, set(known) - {name}, 1)
    return f' Did you mean "{close[0]}"?' if close else ""


def stores_of(system: v1.System) -> dict[str, v1.Store | v1.Reservoir]:
    stores: list[v1.Store | v1.Reservoir] = [*system.storage, *system.reservoirs]
    return {each.name: each for each in stores}


def read_state(path: Path, case: Case, report: Report) -> State:
    table = read_table(path, report, _COLUMNS)
    table.allow(_COLUMNS)
    table.require(["name"])
    report.check()
    system = case.system
    state = State()
    known = kinds_by_name(system)
    generators = {each.name: each for each in system.generators}
    stores = stores_of(system)
    seen = set()
    for row, return_hours in zip(table.rows("name"), _return_hours(table, system), strict=True):
        if not (kind := _kind(row, known)):
            continue
        if (kind, name := row.text("name")) in seen:
            row.problem("it has a row already.")
        seen.add((kind, name))
        generator = generators[name] if kind == "generator" else None
        size = units_of(generator) if generator else 1
        if out := _units_out(row, size, has_return=return_hours is not None):
            outage = v1.PresentOutage(units=out if out < size else None, return_hours=return_hours)
            setattr(outage, kind, name)
            state.outages.append(outage)
        if row.has("output_mw") and generator:
            state.outputs_mw[name] = _output_mw(row, generator, size - out)
        elif row.has("output_mw"):
            row.note("output_mw is not used, as it is no generator.")
        if row.has("stored_mwh") or row.has("stored_fraction"):
            state.stored_fractions[name] = _stored_fraction(
                row, stores.get(name) if kind == "store" else None
            )
    report.check()
    return state


def _kind(row: Row, known: dict[str, list[str]]) -> str:
    """Or none, if the row has a problem."""
    name = row.text("name")
    given = row.text("kind").lower().replace(" ", "_")
    kinds = [kind for kind in known.get(name, ()) if given in ("", kind)]
    if given and given not in _KINDS:
        row.problem(f'kind is "{row.text("kind")}"; it must be one of {", ".join(_KINDS)}.')
    elif len(kinds) > 1:
        row.problem(
            f"the case has a {' and a '.join(kinds)} of that name; say which in a column called kind."
        )
    elif not kinds:
        hint = suggestion(name, known)
        row.problem(f"the case has no {given or 'generator, branch or store'} of that name.{hint}")
    return kinds[0] if len(kinds) == 1 else ""


def _return_hours(table: Table, system: v1.System) -> list[float | None]:
    """By row, from the present."""
    rows = list(table.rows("name"))
    dated = [[at] for at, row in enumerate(rows) if row.has("return_time")]
    times = read_times(table, table.find("return_time") or 0, dated, is_series=False) or {}
    found = []
    for at, row in enumerate(rows):
        hours = row.optional("return_hours")
        if at in times and hours is not None:
            row.problem("it has both return_time and return_hours; give one.")
        elif at in times and (hours := hours_from_present(system, times[at])) is None:
            row.problem(
                "return_time needs a case with dates, on the same clock. "
                "Give --now, --time-zone or return_hours."
            )
        elif hours is not None and hours <= 0:
            row.problem(
                f"its return is {-hours + 0.0:g} h before the present; give a "
                "later one, or none if it is not known."
            )
        found.append(hours)
    return found


def _units_out(row: Row, size: int, *, has_return: bool) -> int:
    text = row.text("out").lower()
    if not row.has("out") or text in _YES:
        return size * (has_return or text in _YES)
    count = 0.0 if text in _NO else row.table.number(row.text("out"), row.table.find("out") or 0)
    if isinstance(count, str) or not (count.is_integer() and 0 <= count <= size):
        row.problem(f'out is "{row.text("out")}"; it must be yes, no, or a number of units up to {size}.')
        return 0
    if has_return and not count:
        row.problem("it has a time of return, but it is not out.")
    return int(count)


def _output_mw(row: Row, generator: v1.Generator, units_in: int) -> float:
    """A little outside its range is a meter's doing."""
    output_mw = row.number("output_mw")
    least_mw, most_mw = min(0.0, generator.min_mw) * units_in, generator.capacity_mw * units_in
    slack_mw = (_MOST_OVER_CAPACITY - 1) * generator.capacity_mw * units_of(generator)
    kept_mw = min(max(output_mw, least_mw), most_mw)
    if not units_in and output_mw > 0:
        row.note(f"it is out, so its output_mw of {output_mw:g} counts as 0.")
    elif abs(kept_mw - output_mw) > slack_mw:
        row.problem(
            f"output_mw is {output_mw:g}, but the units that are not out give {least_mw:g} to {most_mw:g}."
        )
    elif kept_mw != output_mw:
        row.note(f"output_mw is {output_mw:g}, and counts as its limit of {kept_mw:g}.")
    return kept_mw


def _stored_fraction(row: Row, store: v1.Store | v1.Reservoir | None) -> float:
    if store is None or (row.has("stored_mwh") and row.has("stored_fraction")):
        row.problem("only a store or a reservoir has a level, as either stored_mwh or stored_fraction.")
        return 0.0
    column, full = ("stored_mwh", store.energy_mwh) if row.has("stored_mwh") else ("stored_fraction", 1.0)
    if not 0 <= (level := row.number(column)) <= full:
        row.problem(f"{column} is {level:g}; it must be from 0 to {full:g}.")
    return level / (full or 1)
