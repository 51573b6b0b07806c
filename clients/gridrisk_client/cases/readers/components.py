"""Reads a table with a row for each component, or for each item of a component's list."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

from gridrisk import v1
from gridrisk_client.cases.layouts import Layout, ListLayout
from gridrisk_client.files.headers import squashed
from gridrisk_client.files.table import Row, Table

_TOTALS = ("total", "totals", "sum", "grandtotal")


def read_components(
    table: Table, layout: Layout, owner: Any, origins: dict[str, str], names: Collection[str] = ()
) -> None:
    """The names are those of the profiles."""
    components = getattr(owner, layout.name)
    unchanged = {each.name: index for index, each in enumerate(components)}
    if not table.require(layout.required[:1] if unchanged else layout.required):
        return
    has_base = bool(unchanged)
    columns = [column for column in layout.paths if table.find(column) is not None]
    for row in table.rows(layout.required[0]):
        index = unchanged.pop(row.text(row.key), len(components))
        if index < len(components):
            fill(components[index], row, layout, columns, (), names)
            if row.has("cost_per_mwh") and layout.name == "generators" and components[index].cost_curve:
                row.note("its cost is added to the network file's cost curve.")
        elif has_base and (missing := [column for column in layout.required if not row.text(column)]):
            row.problem(
                "the network file has nothing of this name to change, and "
                f"a new one needs {', '.join(missing)}."
            )
        else:
            fill(components.add(), row, layout, columns, layout.required, names)
        origins[f"{layout.name}[{index}]"] = row.origin
        if squashed(row.text(row.key)) in _TOTALS:
            row.note("it is read as any other row; if it is a sum, remove it.")


def _is_filled(row: Row, column: str, names: Collection[str]) -> bool:
    """NA is an empty cell, unless it is a label or names something."""
    is_label = column in ("name", "area", "technology", "trip_group") or column.endswith("bus")
    return row.has(column) or bool((text := row.text(column)) and (is_label or text in names))


def fill(
    message: Any,
    row: Row,
    layout: Layout,
    columns: Iterable[str],
    required: Iterable[str],
    names: Collection[str],
) -> None:
    """From the cells that are filled. A required one that is empty is reported."""
    filled = [column for column in columns if _is_filled(row, column, names)]
    needed = [
        column for group, musts in layout.groups if not set(group).isdisjoint(filled) for column in musts
    ]
    for column in dict.fromkeys([*filled, *needed, *required]):
        if column not in layout.paths:
            continue
        *parents, name = layout.paths[column].split(".")
        owner = message
        for parent in parents:
            if parent == "0" and not owner:
                owner.add()
            owner = owner[0] if parent == "0" else getattr(owner, parent)
        field = owner.DESCRIPTOR.fields_by_name[name]
        read: dict[int, Callable[[str], object]] = {
            field.TYPE_STRING: row.text,
            field.TYPE_DOUBLE: row.number,
            field.TYPE_BOOL: row.flag,
        }
        other = field.containing_oneof and owner.WhichOneof(field.containing_oneof.name)
        if other not in (None, name):
            row.problem(f"it has both {other} and {column}; give one of them.")
        setattr(owner, name, read.get(field.type, row.count)(column))


def read_list(table: Table, listed: ListLayout, system: v1.System, origins: dict[str, str]) -> None:
    layout = listed.table
    components = getattr(system, listed.owners)
    column = listed.table.required[0]
    owners = {getattr(each, listed.key): each for each in components}
    replaced = set[str]()
    names = {each.name for group in (system.generators, system.branches) for each in group}
    for row in table.rows(column) if table.require(layout.required) else ():
        if (name := row.text(column)) not in owners and listed.key != "name":
            origins[f"{listed.owners}[{len(components)}]"] = row.origin
            owners[name] = components.add(**{listed.key: name})
        if name not in owners:
            row.problem(f"there is no such {column.replace('_', ' ')}.")
            continue
        items = getattr(owners[name], listed.field)
        # A generator has one cost curve, but any number of derated states.
        if listed.field == "cost_curve" and name not in replaced:
            del items[:]
            replaced.add(name)
        fill(items.add(), row, layout, layout.paths, layout.required, names)
