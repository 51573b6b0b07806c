"""Reads a MATPOWER case (Zimmerman et al., 2011), format version 2."""

from collections import Counter
from collections.abc import Mapping
from functools import cache
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.network_file import Draw
from gridrisk_client.cases.readers.assembly import Assembly
from gridrisk_client.cases.readers.matpower.limits import NO_LIMIT_MW, flow_limits
from gridrisk_client.cases.readers.matpower.mat_file import StoredValue, read_stored_fields
from gridrisk_client.cases.readers.matpower.matlab import Value, read_fields
from gridrisk_client.cases.readers.matpower.tables import (
    COLUMNS,
    ISOLATED,
    LOAD_BUS,
    REFERENCE,
    Columns,
    read_columns,
    unread_figures,
)
from gridrisk_client.cases.readers.pumps import PUMP_REMARK, move_to_load
from gridrisk_client.errors import InputError
from gridrisk_client.files.reading import read_text
from gridrisk_client.files.report import Report, some

Fields = Mapping[str, Value | StoredValue]

_READ = {*COLUMNS, "version", "baseMVA", "gencost", "genfuel"}
_KINDS = {"bus": "bus", "gen": "generator", "branch": "branch", "dcline": "branch"}
_LABELS = {"areas", "bus_name", "gen_name", "branch_name", "gentype"}
# The MODEL of a row of gencost.
_PIECEWISE = 1
_POLYNOMIAL = 2


def read_matpower(path: Path, report: Report) -> Case:
    is_stored = path.suffix.lower() == ".mat"
    fields: Fields = (
        read_stored_fields(path) if is_stored else read_fields(read_text(path, report), path.name)
    )
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]:
        raise InputError(
            f"{path.name}: not a MATPOWER case of version 2, as it does not set {', '.join(missing)}."
        )
    if "version" in fields and fields["version"].text.strip("'\"") != "2":
        raise InputError(
            f"{path.name}: its format is version {fields['version'].text}; only version 2 is read."
        )
    if fields["baseMVA"].matrix().size != 1:
        raise InputError(f"{path.name}: baseMVA must be one number.")
    reader = _MatpowerReader(path.name, fields, report)
    reader.system.MergeFrom(v1.System(name=path.stem, base_mva=fields["baseMVA"].matrix().item()))
    reader.add_buses()
    reader.add_generators()
    reader.add_branches()
    reader.add_links()
    if unread := unread_figures(*map(reader.matrix, ("gen", "gencost", "branch"))):
        reader.note(f"these figures are left out: {', '.join(unread)}.")
    if others := sorted(name for name in fields.keys() - _READ - _LABELS if not fields[name].is_empty):
        reader.note(f"these fields are left out: {', '.join(others)}.")
    if reader.left_out:
        counts = ", ".join(f"{count} of {table}" for table, count in reader.left_out.items())
        reader.note(f"rows that are out of service or isolated are left out: {counts}.")
    return reader.finish()


def _names(numbers: Floats) -> list[str]:
    if (np.abs(numbers) < 1e15).all() and (numbers == numbers.round()).all():
        return list(map(str, numbers.astype(np.int64).tolist()))
    return [f"{number:.15g}" for number in numbers.tolist()]


def _numbered(stems: list[str]) -> list[str]:
    """Rows out of service count too, so that switching one renames no other."""
    counts = dict[str, int]()
    names = []
    for stem in stems:
        counts[stem] = count = counts.get(stem, 0) + 1
        names.append(stem if count == 1 else f"{stem}_{count}")
    return names


def _given(values: Floats, *absent: float) -> list[float | None]:
    """None for NaN, and for the values that stand for none."""
    cells = values.astype(object)
    cells[np.isnan(values) | np.isin(values, absent)] = None
    return list(cells.tolist())


class _MatpowerReader(Assembly):
    def __init__(self, file: str, fields: Fields, report: Report) -> None:
        super().__init__(file, v1.System(), report)
        self.fields = fields
        self.left_out: Counter[str] = Counter()
        self.matrix = cache(lambda table: fields[table].matrix() if table in fields else np.zeros((0, 0)))
        self._bus = self._columns("bus")
        self._isolated = self._bus["number"][self._bus["type"] == ISOLATED]
        self._buses: dict[str, v1.Bus] = {}

    def add_buses(self) -> None:
        bus = self._bus
        names = _names(self._bus["number"])
        is_on = bus["type"] != ISOLATED
        self._add_rows(
            "buses",
            "bus",
            self._kept_rows("bus", is_on, names),
            name=names,
            area=_names(bus["area"]),
            load_mw=(bus["load"] + bus["shunt"]).tolist(),
            load_mvar=bus["mvar"].tolist(),
            shunt_mvar=bus["shunt_mvar"].tolist(),
            min_voltage_pu=_given(bus["lowest"], 0),
            max_voltage_pu=_given(bus["highest"], 0, np.inf),
        )
        self._buses = {each.name: each for each in self.system.buses}
        if shunts := np.count_nonzero(bus["shunt"][is_on]):
            self.note(
                f"the shunt conductance of {shunts} buses counts as load, as in MATPOWER's DC power flow."
            )
        is_unknown = ~np.isin(bus["type"], (1, 2, 3, 4))
        self._remark_rows(is_unknown, "a bus's type must be 1 to 4, and these are taken as type 2", names)

    def add_generators(self) -> None:
        gen = self._columns("gen")
        costs = self.matrix("gencost")
        buses = _names(gen["bus"])
        if len(costs) not in (0, len(buses), 2 * len(buses)) or (costs.size and costs.shape[1] < 4):
            raise InputError(
                f"{self.file} gencost: it needs a row of at least 4 values "
                f"for each of {len(buses)} generators."
            )
        fuels = self.fields["genfuel"].strings() if "genfuel" in self.fields else []
        if fuels and len(fuels) != len(buses):
            self.note(f"genfuel is left out, as it has {len(fuels)} names for {len(buses)} generators.")
        names = _numbered([f"G{bus}" for bus in buses])
        controlled = set(_names(self._bus["number"][self._bus["type"] != LOAD_BUS]))
        is_on = self._is_in_service(gen, "bus")
        slack_buses = self._slack_buses(gen["bus"][is_on])
        setpoints_mw = _given(gen["setpoint"], np.inf, -np.inf)
        setpoints_mvar = _given(gen["setpoint_mvar"], np.inf, -np.inf)
        for row in self._kept_rows("gen", is_on, names):
            name = names[row]
            bus = self._buses.get(buses[row])
            place = f"{self.file} gen row {row + 1}"
            if bus is not None and buses[row] in controlled and gen["voltage"][row]:
                bus.voltage_setpoint_pu = gen["voltage"][row]
            most = gen["most"][row]
            least = gen["least"][row]
            technology = fuels[row].rstrip() if len(fuels) == len(buses) else ""
            generator = v1.Generator(
                name=name,
                bus=buses[row],
                technology=technology,
                capacity_mw=most,
                min_mw=least,
                setpoint_mw=setpoints_mw[row],
                setpoint_mvar=setpoints_mvar[row] or 0,
                is_slack=buses[row] in slack_buses,
            )
            self.limit_reactive_power(generator, name, gen["least_mvar"][row], gen["most_mvar"][row])
            if costs.size and (problem := _set_cost(generator, costs[row])):
                self.report.problems.append(f"{self.file} gencost row {row + 1}: {problem}")
            self.remark(
                least < most <= 0,
                "these are dispatchable loads, and what they may choose to take counts only in a dispatch",
                name,
            )
            if most < 0 and bus is not None:
                if least > most:
                    self.report.problems.append(f"{place}: PMIN is {least:g}, more than PMAX, {most:g}.")
                self.remark(True, PUMP_REMARK, name)
                self.network_file.pumps[name] = Draw(bus.name, -most)
                if not move_to_load(generator, bus):
                    continue
            self.add("generators", generator, place)

    def _slack_buses(self, with_units: Floats) -> set[str]:
        """As in MATPOWER: the reference buses that have a unit, or else the first PV bus that has one."""
        bus = self._bus
        is_held = np.isin(bus["number"], with_units) & (bus["type"] != LOAD_BUS)
        references = bus["number"][is_held & (bus["type"] == REFERENCE)]
        return set(_names(references if references.size else bus["number"][is_held][:1]))

    def add_branches(self) -> None:
        branch = self._columns("branch")
        names, starts, ends = _ends(branch, "L")
        is_on = self._is_in_service(branch, "from", "to")
        limits = flow_limits(branch, self.system.base_mva)
        columns: dict[str, list[Any]] = {
            "name": names,
            "from_bus": starts,
            "to_bus": ends,
            "reactance_pu": branch["x"].tolist(),
            "resistance_pu": branch["r"].tolist(),
            "charging_pu": branch["b"].tolist(),
            "rating_mw": _given(limits.rating_mw),
            "reverse_rating_mw": _given(limits.reverse_rating_mw),
            "emergency_rating_mw": _given(limits.emergency_rating_mw),
            "tap_ratio": _given(branch["tap"], 0),
            "phase_shift_degrees": branch["shift"].tolist(),
        }
        self._add_rows("branches", "branch", self._kept_rows("branch", is_on, names), **columns)
        open_rows = [
            row
            for row in np.flatnonzero(~is_on).tolist()
            if starts[row] in self._buses and ends[row] in self._buses
        ]
        self._add_rows("open_branches", "branch", open_rows, **columns)
        for text, applies in limits.remarks.items():
            self._remark_rows(applies & is_on, text, names)
        self._remark_rows(
            ~np.isin(branch["status"], (0, 1)),
            "a branch's status must be 0 or 1, and these are taken as in service only if it is above 0",
            names,
        )
        references = _names(self._bus["number"][self._bus["type"] == REFERENCE])
        if len(references) > 1:
            self.note(f"any fixed angles between its reference buses are left out: {some(references)}.")

    def add_links(self) -> None:
        dcline = self._columns("dcline")
        names, starts, ends = _ends(dcline, "DC")
        for row in self._kept_rows("dcline", self._is_in_service(dcline, "from", "to"), names):
            setpoint_mw = dcline["setpoint"][row]
            one = starts[row]
            other = ends[row]
            least = dcline["least"][row]
            most = dcline["most"][row]
            if most < 0:
                one, other, least, most = other, one, -most, -least
                setpoint_mw = 0.0 - setpoint_mw
                self.note(f"{names[row]} can only flow backwards, so its ends are swapped.")
            link = v1.Branch(
                name=names[row],
                from_bus=one,
                to_bus=other,
                rating_mw=None if most == np.inf else most,
                reverse_rating_mw=min(0.0 - least, NO_LIMIT_MW),
                setpoint_mw=setpoint_mw if np.isfinite(setpoint_mw) else None,
            )
            if dcline["fixed_loss"][row] or dcline["loss"][row]:
                self.note(f"the losses of {link.name} are left out.")
            self.add("branches", link, f"{self.file} dcline row {row + 1}")

    def _columns(self, table: str) -> Columns:
        return read_columns(self.matrix(table), table, self.file)

    def _is_in_service(self, columns: Columns, *buses: str) -> Flags:
        is_isolated = np.isin([columns[bus] for bus in buses], self._isolated).any(axis=0)
        return np.asarray((columns["status"] > 0) & ~is_isolated)

    def _kept_rows(self, table: str, is_on: Flags, names: list[str]) -> list[int]:
        self.network_file.rows[table] = names
        self.network_file.out_of_service.update((_KINDS[table], names[row]) for row in np.flatnonzero(~is_on))
        if not is_on.all():
            self.left_out[table] = int(np.count_nonzero(~is_on))
        return list(np.flatnonzero(is_on).tolist())

    def _add_rows(self, field: str, table: str, rows: list[int], **columns: list[Any]) -> None:
        """In place, as copying each component would take as long as the rest of the reading."""
        components = getattr(self.system, field)
        for at, row in enumerate(rows, len(components)):
            self._origins[f"{field}[{at}]"] = f"{self.file} {table} row {row + 1} ({columns['name'][row]})"
        for values in zip(*(map(column.__getitem__, rows) for column in columns.values()), strict=True):
            components.add(**dict(zip(columns, values, strict=True)))

    def _remark_rows(self, applies: Flags, text: str, names: list[str]) -> None:
        if applies.any():
            self.note(f"{text}: {some(list(compress(names, applies.tolist())))}.")


def _ends(columns: Columns, prefix: str) -> tuple[list[str], list[str], list[str]]:
    """The names of the rows, and of the buses at each end."""
    starts = _names(columns["from"])
    ends = _names(columns["to"])
    names = _numbered([f"{prefix}{one}-{other}" for one, other in zip(starts, ends, strict=True)])
    return names, starts, ends


def _set_cost(generator: v1.Generator, row: Floats) -> str | None:
    """Gives the reason if the row cannot be read."""
    model = row[0]
    count = row[3]
    values = row[4:].tolist()
    needed = count * (2 if model == _PIECEWISE else 1)
    if model not in (_PIECEWISE, _POLYNOMIAL) or not count.is_integer() or not 0 <= needed <= len(values):
        return f"model {model:g} with {count:g} terms is not a cost that the row can hold."
    values = values[: int(needed)]
    if model == _PIECEWISE:
        points = dict(zip(values[::2], values[1::2], strict=True))
        if any(points[mw] != cost for mw, cost in zip(values[::2], values[1::2], strict=True)):
            return "it has two costs for one output; the outputs of its points must rise."
        if len(points) == 1:
            [generator.no_load_cost_per_hour] = points.values()
        else:
            generator.cost_curve.extend(
                v1.CostPoint(output_mw=mw, cost_per_hour=cost) for mw, cost in points.items()
            )
        return None
    if any(values[:-3]):
        return "its cost is a polynomial above the second degree, which a dispatch cannot take."
    padded = [0.0, 0.0, 0.0, *values]
    generator.cost_per_mw2h, generator.cost_per_mwh, generator.no_load_cost_per_hour = padded[-3:]
    return None
