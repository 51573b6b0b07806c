"""Finds a PyPSA network's electric buses, and what its other buses mean to them: a store or a fuel."""

import re
from collections import defaultdict

import numpy as np

from gridrisk.arrays import Floats
from gridrisk_client.cases.readers.pypsa.branches import add_link
from gridrisk_client.cases.readers.pypsa.generators import add_unit, injection
from gridrisk_client.cases.readers.pypsa.rows import NetRow, Network
from gridrisk_client.cases.readers.pypsa.storage import Converter, add_store
from gridrisk_client.errors import InputError

_ELECTRIC = re.compile(r"((hv|mv|lv)?[ad]c|el|elec|power|)|.*(electric(ity|al)?|voltage)", re.IGNORECASE)


def _efficiency(port: str) -> str:
    return "efficiency" + ("" if port == "bus1" else port[3:])


class Carriers:
    def __init__(self, net: Network) -> None:
        self._net = net
        self._at: dict[str, dict[str, list[NetRow]]] = {bus: defaultdict(list) for bus in net.buses}
        for table, rows in net.rows.items():
            for row in rows:
                for bus in dict.fromkeys(row.buses().values()):
                    self._at[bus][table].append(row)
        carriers = {bus: row.text("carrier") for bus, row in net.buses.items()}
        is_alone = len(set(carriers.values())) == 1
        self.electric = {
            bus
            for bus, at in self._at.items()
            if is_alone or _ELECTRIC.fullmatch(carriers[bus]) or at["lines"] or at["transformers"]
        }
        if not self.electric:
            raise InputError(f'{net.file}: no bus is electric; give those that are the carrier "AC".')
        self._fuelled = self._find_fuelled()
        # From a store's own bus to the electric one that it serves.
        self._served: dict[str, str] = {}
        for bus in net.buses:
            if served := self._serves(bus):
                self._served[bus] = served
                self.electric.discard(bus)

    def _outputs(self, link: NetRow) -> dict[str, str]:
        """The buses that a link feeds, by port."""
        return {
            port: bus
            for port, bus in link.buses().items()
            if port != "bus0" and link.series(_efficiency(port)).mean() > 0
        }

    def _find_fuelled(self) -> set[str]:
        """The buses of other carriers that get energy from anywhere but the electric ones."""
        waiting = [
            bus
            for bus, at in self._at.items()
            if bus not in self.electric
            and (
                at["generators"]
                or any(each.series("inflow").any() for each in at["storage_units"])
                or any(each.number("e_initial") or each.series("e_min_pu").min() < 0 for each in at["stores"])
            )
        ]
        found = set(waiting)
        while waiting:
            bus = waiting.pop()
            for link in self._at[bus]["links"]:
                fed = set(self._outputs(link).values()) if link.text("bus0") == bus else set()
                waiting += fed - found - self.electric
                found |= fed - self.electric
        return found

    def _ends(self, bus: str) -> dict[NetRow, str]:
        """The links between a bus and electric ones, each with its far end."""
        ends = {link: {link.text("bus0"), link.text("bus1")} for link in self._at[bus]["links"]}
        return {
            link: far for link, both in ends.items() if bus in both for far in (both - {bus}) & self.electric
        }

    def _serves(self, bus: str) -> str:
        at = self._at[bus]
        ends = self._ends(bus)
        if len(at["stores"]) != 1 or len(served := set(ends.values())) != 1:
            return ""
        if bus in self.electric:
            # A battery's bus is often left with the default carrier.
            is_own = len(ends) == len(at["links"]) and not any(
                rows for table, rows in at.items() if table not in ("stores", "links")
            )
            return served.pop() if is_own and not served & set(self._served) else ""
        # A supply that follows a series is an inflow, and any other a fuel.
        has_fuel = any(not (each.columns.keys() & {"p_max_pu", "p_set"}) for each in at["generators"]) or any(
            link.text("bus0") in self._fuelled - {bus} and bus in self._outputs(link).values()
            for link in at["links"]
        )
        return "" if has_fuel else served.pop()

    def add_links_and_stores(self) -> None:
        net = self._net
        done = set[NetRow]()
        for bus, served in self._served.items():
            done |= self._add_store(bus, served)
        for row in net.rows["stores"]:
            if row.text("bus") in self.electric:
                add_store(row, row.text("bus"))
        links = [row for row in net.rows["links"] if row not in done]
        # Loads come first, as a unit without a limit is sized by them.
        for row in sorted(links, key=lambda row: row.text("bus0") not in self.electric):
            if row.text("bus0") not in self.electric:
                self._add_supply(row)
            elif row.text("bus1") in self.electric:
                add_link(row)
            else:
                self._add_draw(row)
        for bus, row in net.buses.items():
            if bus in self.electric:
                continue
            row.unread.clear()
            if bus not in self._served:
                row.leave_out("they are not electric")
            for table in ("loads", "generators", "storage_units", "stores", "shunt_impedances"):
                for each in self._at[bus][table]:
                    if each not in done:
                        each.leave_out("their bus is not electric")

    def _add_store(self, bus: str, served: str) -> set[NetRow]:
        """Gives the rows that it stands for."""
        at = self._at[bus]
        ends = self._ends(bus)
        (store,) = at["stores"]
        charging = list[Converter]()
        discharging = list[Converter]()
        for link in ends:
            efficiency = link.number("efficiency")
            if efficiency <= 0:
                continue
            ahead = np.maximum(0, link.share("p_max_pu"))
            back = np.maximum(0, -link.share("p_min_pu"))
            # A link's limits are at bus0, and backwards its loss is a gain.
            if link.text("bus0") == served:
                charging.append(Converter(ahead, efficiency))
                discharging.append(Converter(back, 1 / efficiency))
            else:
                discharging.append(Converter(ahead * efficiency, efficiency))
                charging.append(Converter(back * efficiency, 1 / efficiency))
            link.remark((link.series("p_min_pu") > 0).any(), "the least flow of these links is left out")
        inflow_mw = sum((injection(each)[1] for each in at["generators"]), np.zeros((1, 1)))
        store.remark(True, "these stores stand for their own bus and its links too")
        store.remark(
            len(ends) < len(at["links"]) or at["loads"],
            "these stores serve only the grid, as their other uses are left out",
        )
        add_store(store, served, (_joined(store, charging), _joined(store, discharging)), inflow_mw)
        return {store, *ends, *at["generators"]}

    def _add_draw(self, link: NetRow) -> None:
        """A link from an electric bus to another carrier."""
        low, high = link.limits()
        if (drawn := np.maximum(low, 0)).any():
            bus = link.text("bus0")
            self._net.load_mw[bus] = self._net.load_mw[bus] + drawn
            link.remark(True, "what these links must draw for other carriers is load")
        link.remark(
            (high > drawn).any(), "what these links may draw for other carriers is not counted as load"
        )
        link.remark((low < 0).any(), "what these links may give back from other carriers is left out")
        link.unread.clear()

    def _add_supply(self, link: NetRow) -> None:
        """A link from another carrier."""
        source = link.text("bus0")
        ports = [port for port, bus in link.buses().items() if bus in self.electric]
        if not (fed := [port for port in ports if port in self._outputs(link)]):
            return link.leave_out("they only use electricity" if ports else "they join other carriers")
        if source not in self._fuelled:
            return link.leave_out("they have neither a fuel nor a store of their own")
        link.remark(len(ports) > 1, "only the first electric output of these links is counted")
        low, high = link.limits()
        at = self._at[source]
        link.remark((low < 0).any(), "what these links may draw for other carriers is not counted as load")
        supplies = [each for each in at["generators"] if each.number("sign") > 0]
        if len(at["links"]) == 1 and not any(at[table] for table in ("stores", "storage_units", "loads")):
            high = np.minimum(high, sum(injection(each)[1] for each in supplies))
        else:
            link.remark(True, "these links are generators whose fuel never runs out")
        prices = [each.number("marginal_cost") / each.number("sign") for each in supplies]
        link.remark(not prices, "the cost of these leaves out their fuel, which has no price at their bus0")
        link.remark(len(set(prices)) > 1, "these burn the cheapest fuel at their bus0")
        gains = link.series(_efficiency(fed[0]))
        high = _times(np.maximum(high, 0), gains)
        limits = np.minimum(_times(np.maximum(low, 0), gains), high), high
        gain = link.steady(gains, "efficiency in the cost")
        return add_unit(link, link.text(fed[0]), limits, gain, min(prices, default=0))


def _times(power_mw: Floats, gains: Floats) -> Floats:
    return np.asarray(np.where(gains > 0, power_mw, 0) * gains)


def _joined(store: NetRow, converters: list[Converter]) -> Converter:
    if not (converters := [each for each in converters if each.limit_mw.any()]):
        return Converter()
    efficiencies = [each.efficiency for each in converters]
    store.remark(len(set(efficiencies)) > 1, "these stores have the lowest efficiency of their links")
    return Converter(sum((each.limit_mw for each in converters), np.zeros((1, 1))), min(efficiencies))
