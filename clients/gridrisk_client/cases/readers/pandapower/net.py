"""Reads a pandapower network. pandapower itself works out the branches and the effect of switches."""

import copy
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.pandapower.units import NO_LIMIT_MW, NetAssembly, Units, given
from gridrisk_client.errors import InputError
from gridrisk_client.extras import require
from gridrisk_client.files.reading import read_text
from gridrisk_client.files.report import Report

_LEFT_OUT = (
    *("asymmetric_load", "asymmetric_sgen", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"),
    *("bus_dc", "line_dc", "load_dc", "source_dc", "controller", "xward"),
)
# By what they hold: a table, and a pattern for its columns.
_UNREAD = {
    "the voltage dependence of loads": ("load", "^const_[zi]_"),
    "the conductance of lines": ("line", "^g_us_per_km$"),
    "the temperature of lines": ("line", "^temperature_degree_celsius$"),
    "the shunt conductance of impedances": ("impedance", "^g[ft]_pu$"),
    "the ratings of switches": ("switch", "^in_ka$"),
    "the slack weights of generators": ("gen", "^slack_weight$"),
    "the voltage limits of generators": ("gen", "^m(in|ax)_vm_pu$"),
    "costs of reactive power": ("poly_cost", "^cq"),
}
_WINDINGS = ("hv", "mv", "lv")
_MOST_CIRCUITS = 1000
# In place of no reactance, a star's leg gets this share of the other two legs' reactance.
_LEAST_LEG_SHARE = 1e-6
_LEAST_LEG_PU = 2e-9  # the least that a DC flow takes


def is_pandapower(document: Any) -> bool:
    return isinstance(document, dict) and (
        document.get("_class") == "pandapowerNet" or "ext_grid" in document
    )


def read_pandapower_json(path: Path, report: Report) -> Case:
    pandapower = require("pandapower", "pandapower", "a pandapower network")
    text = read_text(path, report)
    with _explained(path.name):
        return _PandapowerReader(pandapower.from_json_string(text, convert=True), path.name, report).read()


def from_pandapower(net: Any) -> Case:
    """A case from a pandapowerNet, which is left as it is."""
    with _explained("the network"):
        return _PandapowerReader(copy.deepcopy(net), "the network", Report()).read()


@contextmanager
def _explained(source: str) -> Iterator[None]:
    logging.getLogger("pandapower").addHandler(logging.NullHandler())
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # pandapower raises all kinds
        raise InputError(f"{source}: pandapower cannot use it: {type(error).__name__}: {error}") from None


def _in_service(table: Any) -> Any:
    return table[table.in_service.astype(bool)] if "in_service" in table else table


class _PandapowerReader(NetAssembly):
    def __init__(self, net: Any, source: str, report: Report) -> None:
        from pandapower.converter.pypower.to_ppc import to_ppc
        from pandapower.pd2ppc import _pd2ppc

        self._units = {
            table: _in_service(net[table]) for table in ("sgen", "storage", "dcline", "ext_grid", "gen")
        }
        super().__init__(net, source, report, self._units)
        # Without these, pandapower's loads are the loads alone. It would count a NaN that is out of service.
        for table in ("sgen", "storage", "dcline"):
            net[table] = net[table].iloc[:0]
        net["load"] = _in_service(net.load)
        self._check_numbers()
        self._widen_zero_legs()
        to_ppc(
            net,
            init="flat",
            mode="pf",
            trafo_model="pi",
            check_connectivity=False,
            voltage_depend_loads=False,
        )
        # That sets the options, but drops what is out of service, and so would shift the rows.
        self._ppc, _ = _pd2ppc(net)
        self._position = net._pd2ppc_lookups["bus"]
        self._buses: dict[int, v1.Bus] = {}

    def read(self) -> Case:
        self._add_buses()
        self._add_branches()
        live = _in_service(self.net.bus).index
        Units(self, {index: self._buses[self._position[index]] for index in live}).add(self._units)
        self._note_the_rest()
        return self.finish()

    def _check_numbers(self) -> None:
        """Those that pandapower would pass on without a word."""
        problems = self.report.problems
        for column in ("p_mw", "scaling"):
            for index in self.net.load.index[self.net.load[column].isna()]:
                problems.append(f"{self.file} load {index}: {column} is NaN, where a number is needed.")
        for table in ("line", "trafo"):
            counts = _in_service(self.net[table]).parallel
            for index, count in counts[~counts.isin(range(1, _MOST_CIRCUITS + 1))].items():
                problems.append(
                    f"{self.file} {table} {index}: parallel is {count}; "
                    f"it must be a whole number from 1 to {_MOST_CIRCUITS}."
                )
        self.report.check()

    def _widen_zero_legs(self) -> None:
        """pandapower refuses a star with a leg of no reactance, which ordinary figures can give."""
        table = self.net.trafo3w
        sizes = table[[f"sn_{winding}_mva" for winding in _WINDINGS]].to_numpy(float)
        # Each figure is between a winding and the next, on the smaller of their sizes.
        bases = np.minimum(sizes, np.roll(sizes, -1, axis=1))
        whole, real = (
            table[[f"{kind}_{winding}_percent" for winding in _WINDINGS]].to_numpy(float, copy=True)
            for kind in ("vk", "vkr")
        )
        pairs = np.sqrt(whole**2 - real**2) / bases
        # A pair that takes up the whole of the other two leaves nothing for the leg that they share.
        others = pairs.sum(axis=1, keepdims=True) - pairs
        is_zero = np.abs(others - pairs) < _LEAST_LEG_SHARE * pairs
        whole[is_zero] = np.hypot(others * (1 - 2 * _LEAST_LEG_SHARE) * bases, real)[is_zero]
        for at, winding in enumerate(_WINDINGS):
            table[f"vk_{winding}_percent"] = whole[:, at]
        for index, row in _in_service(table[is_zero.any(axis=1)]).iterrows():
            self.remark(
                True,
                "one leg of these three-winding transformers has no reactance, and is given a very small one",
                self.label("trafo3w", index, row),
            )

    def _add_buses(self) -> None:
        """Buses that closed switches join are one, named after the first."""
        from pandapower.pypower.idx_bus import BS, GS, PD, QD

        table = self.net.bus
        firsts = dict[int, Any]()
        # A name is kept unless it is missing, or could be taken for another bus.
        names = table.name.astype(str).where(table.name.notna(), "")
        is_kept = (names != "") & ~names.duplicated(keep=False)
        is_kept &= is_kept.all() | ~names.isin(table.index.astype(str))
        for index in _in_service(table).index:
            firsts.setdefault(int(self._position[index]), index)
        inner = self._inner_buses(set(firsts))
        for position, figures in enumerate(self._ppc["bus"]):
            if position not in firsts and position not in inner:
                continue
            row = table.loc[firsts[position]] if position in firsts else {}
            zone = row.get("zone")
            self._buses[position] = self.system.buses.add(
                name=f"inner {position}"
                if position not in firsts
                else str(row["name"] if is_kept[firsts[position]] else firsts[position]),
                area="" if zone is None or str(zone) in ("nan", "<NA>") else str(zone).removesuffix(".0"),
                load_mw=figures[PD] + figures[GS],
                load_mvar=figures[QD],
                shunt_mvar=figures[BS],
                min_voltage_pu=given(row, "min_vm_pu"),
                max_voltage_pu=given(row, "max_vm_pu"),
                emergency_min_voltage_pu=given(row, "min_vm_nminus1_pu"),
                emergency_max_voltage_pu=given(row, "max_vm_nminus1_pu"),
            )

    def _inner_buses(self, live: set[int]) -> set[int]:
        """The star points and open ends that can be reached from a bus in service."""
        from pandapower.pypower.idx_brch import BR_STATUS, F_BUS, T_BUS

        branches = self._ppc["branch"].real
        ends = branches[branches[:, BR_STATUS] > 0][:, [F_BUS, T_BUS]].astype(int)
        dead = {int(self._position[index]) for index in self.net.bus.index} - live
        reached = live
        for _ in range(2):  # an open winding's end lies beyond its star point
            reached = reached | set(ends[np.isin(ends, list(reached)).any(axis=1)].ravel().tolist()) - dead
        return reached - live

    def _add_branches(self) -> None:
        from pandapower.pypower.idx_brch import BR_STATUS, F_BUS, T_BUS

        for table, (first, end) in self.net._pd2ppc_lookups["branch"].items():
            rows = (
                list(self.net[table].iterrows())
                if table != "switch"
                else [(at, {}) for at in range(end - first)]
            )
            for at, figures in enumerate(self._ppc["branch"][first:end].real):
                if figures[BR_STATUS] and figures[F_BUS] in self._buses and figures[T_BUS] in self._buses:
                    winding = _WINDINGS[at // len(rows)] if table == "trafo3w" else ""
                    index, row = rows[at % len(rows)]
                    self._add_circuits(table, index, row, winding, figures)

    def _add_circuits(self, table: str, index: int, row: Any, winding: str, figures: Any) -> None:
        """pandapower joins parallel circuits into one branch, but each fails by itself."""
        from pandapower.pypower.idx_brch import BR_B, BR_R, BR_X, F_BUS, SHIFT, T_BUS, TAP

        count = int(row["parallel"]) if table in ("line", "trafo") else 1
        reactance_pu = figures[BR_X] * count
        # pandapower's contingency analysis and its check of limits spell this column differently.
        emergency_percent = given(
            row, "max_loading_percent_nminus1", given(row, "max_loading_nminus1_percent", 0)
        )
        branch = v1.Branch(
            from_bus=self._buses[figures[F_BUS]].name,
            to_bus=self._buses[figures[T_BUS]].name,
            resistance_pu=figures[BR_R] * count,
            reactance_pu=_LEAST_LEG_PU if winding and abs(reactance_pu) < _LEAST_LEG_PU else reactance_pu,
            charging_pu=figures[BR_B] / count,
            tap_ratio=None if figures[TAP] in (0, 1) else figures[TAP],
            phase_shift_degrees=figures[SHIFT],
            rating_mw=self._rating_mw(table, row, winding, given(row, "max_loading_percent", 100)),
            emergency_rating_mw=self._rating_mw(table, row, winding, emergency_percent)
            if table != "impedance"
            else None,
            trip_group=self.label(table, index, row) if winding else "",
        )
        if self.is_bypassed(branch, table, index, row):
            return
        self.remark(
            count > 1,
            'these become a branch for each parallel circuit, with "circuit 1" and so on after the name',
            self.label(table, index, row),
        )
        for part in [f"circuit {number + 1}" for number in range(count)] if count > 1 else [winding]:
            self.add_row("branches", branch, table, index, row, part)

    def _rating_mw(self, table: str, row: Any, winding: str, percent: float) -> float | None:
        """Of one circuit. As in pandapower, 0 is no limit."""
        if table == "line":
            rating_mw = math.sqrt(3) * given(row, "max_i_ka", math.inf) * self.net.bus.vn_kv[row["from_bus"]]
        else:
            rating_mw = given(row, f"sn_{winding}_mva" if winding else "sn_mva", math.inf)
        if table != "impedance":
            rating_mw = rating_mw * given(row, "df", 1) * percent / 100
        return float(rating_mw) if 0 < rating_mw < NO_LIMIT_MW else None

    def _note_the_rest(self) -> None:
        net = self.net
        if others := [table for table in _LEFT_OUT if table in net and len(_in_service(net[table]))]:
            self.note(f"these tables are left out, or count only as fixed loads: {', '.join(others)}.")
        if "controllable" in net.load and net.load.controllable.eq(True).any():
            self.note("controllable loads are fixed at their present power, and their costs are left out.")
        impedance = _in_service(net.impedance)
        pairs = [("xft_pu", "xtf_pu"), ("rft_pu", "rtf_pu"), ("bf_pu", "bt_pu")]
        if any((impedance[one] != impedance[other]).any() for one, other in pairs if one in impedance):
            self.note("an impedance that differs by direction is taken from its from_bus.")
        unread = [
            name
            for name, (table, pattern) in _UNREAD.items()
            if np.nan_to_num(_in_service(net[table]).filter(regex=pattern).astype(float)).any()
        ]
        if len(self._units["ext_grid"]) > 1:
            unread.append("the angles and slack weights of external grids")
        if net.get("user_pf_options"):
            unread.append("user_pf_options")
        if unread:
            self.note(f"these figures are left out: {', '.join(unread)}.")
        self.note("what is out of service is left out, as are iron losses; it has no outage rates.")
