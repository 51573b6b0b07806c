"""The generators, stores and DC lines of a pandapower network, as its optimal power flow takes them."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from gridrisk import v1
from gridrisk_client.cases.readers.assembly import Assembly
from gridrisk_client.cases.readers.pumps import PUMP_REMARK, move_to_load
from gridrisk_client.files.report import Report

NO_LIMIT_MW = 1e8
_TRUE = ("True", "1", "1.0")


def given(row: Any, column: str, default: float | None = None) -> Any:
    value = row.get(column)
    is_missing = value is None or str(value) == "<NA>" or not abs(float(value)) < NO_LIMIT_MW
    return default if is_missing else float(value)


class NetAssembly(Assembly):
    """Names components after their rows."""

    def __init__(self, net: Any, source: str, report: Report, units: Mapping[str, Any]) -> None:
        super().__init__(source, v1.System(name=str(net.name or ""), base_mva=float(net.sn_mva)), report)
        self.net = net
        # By table and index. Converting the network may clear its results.
        self.solved_mw: dict[str, dict[int, float]] = {
            table: net[f"res_{table}"].p_mw.dropna().to_dict() if net.get("converged") else {}
            for table in ("ext_grid", "gen")
        }
        tables = ("line", "trafo", "trafo3w", "impedance", *units)
        self._labels = Counter(str(name) for table in tables for name in net[table].name)
        # A row may not take the name that another falls back on.
        self._labels.update(
            f"{table} {index}"
            for table in tables
            for index, name in net[table].name.items()
            if self._labels[str(name)] != 1 or not isinstance(name, str) or not name
        )

    def label(self, table: str, index: int, row: Any) -> str:
        """Its own name, if it has one that nothing else has."""
        name = row.get("name")
        return name if isinstance(name, str) and name and self._labels[name] == 1 else f"{table} {index}"

    def add_row(self, field: str, component: Any, table: str, index: int, row: Any, part: str = "") -> Any:
        component.name = f"{self.label(table, index, row)} {part}".strip()
        return self.add(field, component, f"{self.file} {table} {index}")

    def is_bypassed(self, branch: v1.Branch, table: str, index: int, row: Any) -> bool:
        is_loop = branch.from_bus == branch.to_bus
        text = "these are left out, as closed switches join their two ends"
        self.remark(is_loop, text, self.label(table, index, row))
        return is_loop


class Units:
    def __init__(self, case: NetAssembly, buses: Mapping[int, v1.Bus]) -> None:
        """The buses are those in service, by index."""
        self._case = case
        self._buses = buses
        self._without_most: list[v1.Generator] = []
        self._without_least: list[v1.Generator] = []

    def add(self, tables: Mapping[str, Any]) -> None:
        for table, rows in tables.items():
            add = {"storage": self._add_store, "dcline": self._add_link}.get(table, self._add_generator)
            for index, row in rows.iterrows():
                if all(row[end] in self._buses for end in ("bus", "from_bus", "to_bus") if end in row):
                    add(table, index, row)
        self._bound_grids()

    def _add_generator(self, table: str, index: int, row: Any) -> None:
        case = self._case
        bus = self._buses[row["bus"]]
        name = self._case.label(table, index, row)
        controllable = str(row.get("controllable"))
        is_farm = table == "sgen" and controllable not in _TRUE
        is_held = table == "gen" and controllable in ("False", "0", "0.0")
        if (is_farm or is_held) and given(row, "p_mw") is None:
            case.report.problems.append(
                f"{case.file} {table} {index}: it is not controllable, and has no p_mw."
            )
        scaling = given(row, "scaling", 1)
        output_mw = given(row, "p_mw", 0) * scaling
        kind = "grid" if table == "ext_grid" else row.get("type")
        generator = v1.Generator(
            bus=bus.name, technology=kind if isinstance(kind, str) and kind not in ("wye", "delta") else ""
        )
        generator.is_slack = table == "ext_grid" or str(row.get("slack")) in _TRUE
        if generator.is_slack and index in case.solved_mw.get(table, ()):
            generator.setpoint_mw = case.solved_mw[table][index]
        elif table != "ext_grid" and given(row, "p_mw") is not None:
            generator.setpoint_mw = output_mw
        if table == "sgen" and not is_farm:
            generator.setpoint_mvar = given(row, "q_mvar", 0) * scaling
        if table != "sgen":
            bus.voltage_setpoint_pu = row["vm_pu"]
            case.limit_reactive_power(
                generator, name, given(row, "min_q_mvar", -math.inf), given(row, "max_q_mvar", math.inf)
            )
        else:
            case.limit_reactive_power(generator, name, 0, 0)
        if is_farm:
            bus.load_mvar -= given(row, "q_mvar", 0) * scaling
            if output_mw < 0:
                bus.load_mw -= output_mw
                return
            generator.capacity_mw = output_mw
            generator.capacity_factor = 1
        elif is_held:
            generator.capacity_mw = generator.min_mw = given(row, "p_mw", 0)
            generator.participation = 0
            case.remark(True, "these are not controllable, so they are held at p_mw", name)
            text = "the scaling of these is left out of their limits, as in pandapower's optimal power flow"
            case.remark(scaling != 1, text, name)
        else:
            self._set_limits(generator, table, name, row, output_mw)
        self._set_cost(generator, table, index)
        if generator.capacity_mw < 0:
            if generator.min_mw > generator.capacity_mw:
                case.report.problems.append(
                    f"{case.file} {table} {index}: min_p_mw is {generator.min_mw:g}, "
                    f"more than its greatest output, {generator.capacity_mw:g}."
                )
            case.remark(True, PUMP_REMARK, name)
            if not move_to_load(generator, bus):
                return
        generator = case.add_row("generators", generator, table, index, row)
        if table == "ext_grid" and given(row, "max_p_mw") is None:
            self._without_most.append(generator)
        if table == "ext_grid" and given(row, "min_p_mw") is None:
            self._without_least.append(generator)

    def _set_limits(self, generator: v1.Generator, table: str, name: str, row: Any, output_mw: float) -> None:
        most_mw = given(row, "max_p_mw")
        least_mw = given(row, "min_p_mw")
        generator.capacity_mw = output_mw if most_mw is None else most_mw
        generator.min_mw = min(0, generator.capacity_mw) if least_mw is None else least_mw
        if table != "ext_grid":
            remark = self._case.remark
            remark(most_mw is None, "these have no max_p_mw, so their capacity is their present output", name)
            remark(
                least_mw is None and most_mw is not None and most_mw > 0,
                "these have no min_p_mw, so their least output is 0",
                name,
            )

    def _bound_grids(self) -> None:
        """pandapower's have no bounds unless they are given, but a generator needs them."""
        system, remark = self._case.system, self._case.remark
        supply_mw = (
            sum(each.capacity_mw for each in system.generators)
            + sum(each.power_mw for each in system.storage)
            + sum(max(0, -each.load_mw) for each in system.buses)
        )
        for grid in self._without_least:
            if (others_mw := supply_mw - grid.capacity_mw) > 1e-9:
                grid.min_mw -= others_mw
                remark(True, "these have no min_p_mw, so they can take all that the rest can give", grid.name)
        for grid in self._without_most:
            grid.capacity_mw = 2 * sum(abs(each.load_mw) for each in system.buses)
            remark(True, "these have no max_p_mw, so their capacity is twice the load", grid.name)

    def _costs(self, table: str, index: int) -> tuple[Any, Any]:
        """Its rows of polynomials, and of pieces."""
        net = self._case.net
        polynomials, pieces = (
            each[(each.et == table) & (each.element == index)] for each in (net.poly_cost, net.pwl_cost)
        )
        return polynomials, pieces

    def _set_cost(self, generator: v1.Generator, table: str, index: int) -> None:
        case = self._case
        polynomials, pieces = self._costs(table, index)
        for _, row in polynomials.iterrows():
            generator.no_load_cost_per_hour = row["cp0_eur"]
            generator.cost_per_mwh = row["cp1_eur_per_mw"]
            generator.cost_per_mw2h = row["cp2_eur_per_mw2"]
        case.remark(
            (pieces.power_type != "p").any(), "costs of reactive power are left out", f"{table} {index}"
        )
        for points in pieces.points[pieces.power_type == "p"]:
            last = generator.cost_curve.add(output_mw=points[0][0], cost_per_hour=points[0][0] * points[0][2])
            for low, high, slope in points:
                if low != last.output_mw:
                    case.report.problems.append(
                        f"{case.file} {table} {index}: a piece of its cost starts at {low:g} MW, "
                        f"but the one before ends at {last.output_mw:g}."
                    )
                last = generator.cost_curve.add(
                    output_mw=high, cost_per_hour=last.cost_per_hour + (high - low) * slope
                )

    def _add_store(self, table: str, index: int, row: Any) -> None:
        """pandapower counts charging as positive."""
        size_mw = given(row, "sn_mva", abs(given(row, "p_mw", 0)))
        least_mwh = given(row, "min_e_mwh", 0)
        full_mwh = given(row, "max_e_mwh", 0)
        held_mwh = full_mwh * given(row, "soc_percent", 0) / 100 - least_mwh
        scaling = given(row, "scaling", 1)
        self._buses[row["bus"]].load_mvar += given(row, "q_mvar", 0) * scaling
        store = v1.Store(
            bus=self._buses[row["bus"]].name,
            power_mw=max(0, -given(row, "min_p_mw", -size_mw)),
            charge_power_mw=max(0, given(row, "max_p_mw", size_mw)),
            energy_mwh=full_mwh - least_mwh,
            initial_fraction=max(0, held_mwh) / (full_mwh - least_mwh or 1),
            setpoint_mw=0.0 - given(row, "p_mw", 0) * scaling,
        )
        name = self._case.add_row("storage", store, table, index, row).name
        self._case.remark(
            True, "these stores are lossless, and their present power counts only in a check", name
        )
        self._case.remark(
            given(row, "min_p_mw", 0) > 0 or given(row, "max_p_mw", 0) < 0,
            "these stores may rest, though their limits say that they must charge or discharge",
            name,
        )
        self._remark_costs(table, index, name)

    def _add_link(self, table: str, index: int, row: Any) -> None:
        one, other = (self._buses[row[end]].name for end in ("from_bus", "to_bus"))
        # pandapower runs one at rest backwards too.
        if not row["p_mw"] > 0:
            one, other = other, one
        link = v1.Branch(
            from_bus=one,
            to_bus=other,
            rating_mw=abs(given(row, "max_p_mw", row["p_mw"])),
            reverse_rating_mw=0,
            setpoint_mw=abs(given(row, "p_mw", 0)),
        )
        if self._case.is_bypassed(link, table, index, row):
            return
        name = self._case.add_row("branches", link, table, index, row).name
        remark = self._case.remark
        remark(True, "these DC lines are lossless links, one way, and hold no voltage", name)
        remark(row["p_mw"] == 0, "these have a p_mw of 0, so they run from to_bus, as in pandapower", name)
        remark(given(row, "max_p_mw") is None, "these have no max_p_mw, so their rating is their p_mw", name)
        self._remark_costs(table, index, name)

    def _remark_costs(self, table: str, index: int, name: str) -> None:
        self._case.remark(any(map(len, self._costs(table, index))), "the costs of these are left out", name)
