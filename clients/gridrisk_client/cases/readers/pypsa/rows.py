"""The components of a PyPSA network, each with its figures by scenario and step."""

import hashlib
import math
from collections import defaultdict
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.packing import add_values
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.assembly import Assembly
from gridrisk_client.cases.readers.pypsa.time import chosen_period, set_horizon
from gridrisk_client.errors import InputError
from gridrisk_client.files.headers import squashed
from gridrisk_client.files.report import Report

_NOMINAL = {
    **dict.fromkeys(("generators", "links", "storage_units"), "p_nom"),
    **dict.fromkeys(("lines", "transformers"), "s_nom"),
    "stores": "e_nom",
}
_TABLES = ("buses", "loads", "shunt_impedances", *_NOMINAL)
# Labels, and figures that bear only on what is built, or on something that is listed when it is left out.
_IDLE = {
    *("type", "carrier", "control", "unit", "location", "length", "terrain_factor", "weight", "model"),
    *("capital_cost", "overnight_cost", "discount_rate", "fom_cost", "build_year", "lifetime"),
    *("up_time_before", "down_time_before", "cyclic_delay", "tap_position"),
    *(f"{size}_{part}" for size in _NOMINAL.values() for part in ("min", "max", "set", "mod")),
}
# Less than this is a solver's zero.
_LEAST_BUILT = 1e-6


def varies(series: Floats) -> bool:
    return bool((series != series.flat[0]).any())


class NetRow:
    """One component. A series is by scenario and step, with either axis of length 1 if it can be."""

    def __init__(self, net: "Network", table: str, name: str) -> None:
        self.net = net
        self.table = table
        self.name = name
        self.place = f"{net.file} {table} ({name})"
        self.records: list[dict[str, Any]] = []
        self.columns: dict[str, dict[int, Floats]] = defaultdict(dict)
        # What is not at its default, and has yet to be carried over.
        self.unread: set[str] = set()

    def text(self, field: str) -> str:
        self.unread.discard(field)
        value = self.records[0].get(field)
        return value if isinstance(value, str) else ""

    def series(self, field: str, *, optional: bool = False) -> Floats:
        """If it is optional, NaN means not given."""
        self.unread.discard(field)
        columns = self.columns.get(field, {})
        parts = [
            columns[at][self.net.snapshots] if at in columns else np.array([each.get(field, np.nan)], float)
            for at, each in enumerate(self.records)
        ]
        values = np.array(np.broadcast_arrays(*parts)) if len(parts) > 1 else parts[0][np.newaxis]
        if not optional and not np.isfinite(values).all():
            year, step = np.argwhere(~np.isfinite(values))[0]
            when = f" in snapshot {self.net.snapshots[step] + 1}" if columns else ""
            raise InputError(f"{self.place}: {field} is {values[year, step]}{when}; it must be a number.")
        return values

    def number(self, field: str, *, optional: bool = False) -> float:
        return self.steady(self.series(field, optional=optional), field)

    def steady(self, series: Floats, what: str) -> float:
        """One figure, where the model has no series."""
        if not (given := series[~np.isnan(series)]).size:
            return math.nan
        if not varies(series):
            return float(given[0])
        self.remark(True, f"the {what} of these varies, and its mean is used")
        return float(given.mean())

    def remark(self, applies: Any, text: str) -> None:
        self.net.remark(bool(applies), text, self.name)

    def leave_out(self, why: str) -> None:
        self.unread.clear()
        self.remark(True, f"these {self.table.replace('_', ' ')} are left out, as {why}")

    def size(self) -> float:
        """Its nominal power or energy, which may be infinite."""
        field = _NOMINAL[self.table]
        size = self.number(field, optional=True)
        if self.is_extendable:
            if self.net.is_solved:
                size = self.number(f"{field}_opt")
            elif math.isnan(fixed := self.number(f"{field}_set", optional=True)):
                size = min(max(size, self.number(f"{field}_min")), self.number(f"{field}_max", optional=True))
            else:
                size = fixed
            return size if size > _LEAST_BUILT else 0.0
        if not size >= 0:
            raise InputError(f"{self.place}: {field} is {size:g}; it must be at least 0.")
        return size

    @property
    def is_extendable(self) -> bool:
        return self.table in _NOMINAL and bool(self.number(f"{_NOMINAL[self.table]}_extendable"))

    def share(self, field: str) -> Floats:
        """A per-unit series in MW or MWh. None of an infinite size is still none."""
        factors = self.series(field)
        return np.asarray(np.where(factors == 0, 0, self.size()) * factors)

    def limits(self) -> tuple[Floats, Floats]:
        """The least and the most power of a generator or a link, which meet where it has a set point."""
        low = self.share("p_min_pu")
        high = self.share("p_max_pu")
        held = self.series("p_set", optional=True)
        is_free = np.isnan(held)
        self.remark(not is_free.all(), "these are held at their p_set, as in PyPSA; clear it to free them")
        low, high = np.broadcast_arrays(np.where(is_free, low, held), np.where(is_free, high, held))
        if (low > high + 1e-6).any() and not self.number("committable"):
            raise InputError(f"{self.place}: p_min_pu is above p_max_pu.")
        return np.minimum(low, high), high

    def buses(self) -> dict[str, str]:
        """By field. Only a link's extra ports may be empty."""
        fields = [each for each in self.records[0] if each.rstrip("0123456789") == "bus"]
        own = {"links": fields, "lines": ["bus0", "bus1"], "transformers": ["bus0", "bus1"], "buses": []}
        found = {field: self.text(field) for field in own.get(self.table, ["bus"])}
        self.unread -= {f"efficiency{field[3:]}" for field, bus in found.items() if not bus}
        return {field: bus for field, bus in found.items() if bus or field in ("bus", "bus0", "bus1")}


class Network(Assembly):
    """A PyPSA network, which is only read, and the case that it is becoming."""

    def __init__(self, network: Any, file: str, report: Report, period: int | None) -> None:
        super().__init__(file, v1.System(name=str(network.name or "")), report)
        self.source = network
        self._period = chosen_period(network, period, file)
        self.snapshots = set_horizon(self, network, self._period)
        self.step_hours = self.system.horizon.step_minutes / 60
        self._scenarios = list(network.scenarios)
        for name in self._scenarios:
            weight = network.scenario_weightings["weight"][name]
            self.system.weather_years.add(name=str(name), probability=weight)
        if self._scenarios:
            self.note("its scenarios are weather years.")
        self.is_solved = any(
            network.components[table].static[f"{field}_opt"].any() for table, field in _NOMINAL.items()
        )
        self._profiles: dict[bytes, str] = {}
        self._names: dict[str, set[str]] = defaultdict(set)
        self._all = {table: self._read(table) for table in _TABLES}
        self.buses = {row.name: row for row in self._all["buses"]}
        if not self.buses:
            raise InputError(f"{file}: it has no buses.")
        self.rows = {table: [row for row in rows if self._is_there(row)] for table, rows in self._all.items()}
        report.check()
        # What each bus draws.
        self.load_mw: dict[str, Floats] = defaultdict(lambda: np.zeros((1, 1)))

    def _read(self, table: str) -> list[NetRow]:
        component = self.source.components[table]
        static, defaults = component.static, component.defaults
        if static.index.has_duplicates:
            twice = static.index[static.index.duplicated()][0]
            raise InputError(f'{self.file} {table}: the name "{twice}" is used twice.')
        known = {squashed(each): each for each in static.columns if each in defaults.index}
        for column in static.columns.difference(defaults.index):
            if meant := known.get(squashed(str(column))):
                self.note(f'the column "{column}" of {table} is left out; PyPSA knows only "{meant}".')
        inputs = defaults.default[defaults.status.str.startswith("Input")].to_dict()
        inputs = {field: value for field, value in inputs.items() if field not in _IDLE}
        rows: dict[str, NetRow] = {}
        keys = {key: self._split(key) for key in static.index}
        records = dict(zip(static.index, static.to_dict("records"), strict=True))
        for key in sorted(keys, key=lambda key: keys[key][0]):
            name = keys[key][1]
            record = records[key]
            row = rows.setdefault(name, NetRow(self, table, name))
            row.records.append(record)
            row.unread |= {
                field
                for field, default in inputs.items()
                if (value := record.get(field, default)) != default and value == value and value != ""
            }
        for field, frame in component.dynamic.items():
            if frame.empty or field not in (*inputs, "state_of_charge", "e"):
                continue
            for key, values in frame.reindex(self.source.snapshots).items():
                at, name = self._split(key)
                self.remark(name not in rows, f"these series of {field} match none of the {table}", name)
                if name in rows:
                    rows[name].columns[field][at] = numbers = self._numbers(values, rows[name], field)
                    if field in inputs and ((numbers != inputs[field]) & ~np.isnan(numbers)).any():
                        rows[name].unread.add(field)
        for field, frame in getattr(component, "piecewise", {}).items():
            for name in rows.keys() & set(frame.columns.get_level_values(0)) if field in inputs else ():
                rows[name].unread.add(f"piecewise {field}")
        return list(rows.values())

    def _split(self, key: Any) -> tuple[int, str]:
        return (self._scenarios.index(key[0]), str(key[1])) if self._scenarios else (0, str(key))

    @staticmethod
    def _numbers(values: Any, row: NetRow, field: str) -> Floats:
        try:
            return np.asarray(values.to_numpy(float))
        except (TypeError, ValueError) as error:
            raise InputError(f"{row.place}: its series of {field} must be numbers: {error}.") from None

    def _is_there(self, row: NetRow) -> bool:
        if row.table == "buses":
            return True
        is_active = row.series("active")
        if varies(is_active):
            raise InputError(f"{row.place}: it must be active in all scenarios or in none.")
        if not is_active.all():
            row.leave_out("they are not active")
            return False
        if self._period is not None and row.table in _NOMINAL:
            built = row.number("build_year")
            if not built <= self._period < built + row.number("lifetime", optional=True):
                row.leave_out(f"they do not stand in {self._period}")
                return False
        for field, bus in row.buses().items():
            if bus not in self.buses:
                self.report.problems.append(f'{row.place}: {field} is "{bus}", which is not a bus.')
        if not row.is_extendable:
            return True
        if not row.size():
            row.leave_out("they are extendable and " + ("not built" if self.is_solved else "not yet sized"))
            return False
        row.remark(self.is_solved, "these are extendable, and have their optimised size")
        row.remark(not self.is_solved, "these are extendable but not optimised, and have their present size")
        return True

    def scaled(self, series: Floats, name: str, size: float = 0) -> tuple[float, str]:
        """A size, by default the highest value, and a profile for the rest if the series varies."""
        if not varies(series):
            return float(series.flat[0]) + 0.0, ""
        size = size or float(series.flat[np.abs(series).argmax()])
        return size, self.profile(series / size, name)

    def profile(self, factors: Floats, name: str) -> str:
        """Equal profiles are shared."""
        factors = factors[:1] if (factors == factors[0]).all() else factors
        factors = np.broadcast_to(factors, (len(factors), self.snapshots.size)) + 0.0
        if (key := hashlib.sha256(factors.tobytes()).digest()) not in self._profiles:
            self._profiles[key] = name = self._unique("profiles", name, str(len(self._profiles)))
            for year, values in zip(self._scenarios if len(factors) > 1 else [""], factors, strict=True):
                add_values(self.system.profiles.add(name=name, weather_year=str(year)), values)
        return self._profiles[key]

    def put(self, field: str, component: Any, row: NetRow) -> Any:
        """PyPSA has a list of names for each table."""
        name = component.name
        component.name = self._unique("storage" if field == "reservoirs" else field, name, row.table)
        self.remark(component.name != name, "these have their table added to a name that another has", name)
        return self.add(field, component, f"{self.file} {row.table}")

    def _unique(self, field: str, name: str, suffix: str) -> str:
        while name in self._names[field]:
            name += f" ({suffix})"
        self._names[field].add(name)
        return name

    def finish(self) -> Case:
        for table, rows in self._all.items():
            for row in rows:
                for field in sorted(row.unread):
                    row.remark(True, f"the {field} of these {table.replace('_', ' ')} is left out")
        return super().finish()
