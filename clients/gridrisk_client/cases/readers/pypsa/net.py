"""Reads a PyPSA network in memory."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.pypsa.branches import add_passive_branches
from gridrisk_client.cases.readers.pypsa.carriers import Carriers
from gridrisk_client.cases.readers.pypsa.generators import add_generator, sheds_load
from gridrisk_client.cases.readers.pypsa.rows import NetRow, Network
from gridrisk_client.cases.readers.pypsa.storage import add_storage_unit
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report


def from_pypsa(network: Any, *, period: int | None = None) -> Case:
    """A case from a pypsa.Network, which is left as it is. `period` chooses among investment periods."""
    with explained("the network"):
        return convert(network, "the network", Report(), period)


@contextmanager
def explained(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # PyPSA's tables can hold anything, and it raises all kinds
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        raise InputError(f"{source}: it cannot be read as a PyPSA network: {cause}") from None


def convert(network: Any, file: str, report: Report, period: int | None = None) -> Case:
    net = Network(network, file, report, period)
    values_of_lost_load = _take_out_shedding(net)
    carriers = Carriers(net)
    rows = {
        table: [row for row in net.rows[table] if row.text("bus") in carriers.electric]
        for table in ("loads", "shunt_impedances", "generators", "storage_units")
    }
    buses = {name: _add_bus(row) for name, row in net.buses.items() if name in carriers.electric}
    load_mvar: dict[str, Floats] = defaultdict(lambda: np.zeros((1, 1)))
    for row in rows["loads"]:
        bus = row.text("bus")
        sign = row.number("sign")
        net.load_mw[bus] = net.load_mw[bus] - sign * row.series("p_set")
        load_mvar[bus] = load_mvar[bus] - sign * row.series("q_set")
    for row in rows["shunt_impedances"]:
        bus = row.text("bus")
        scale = -row.number("sign") * net.buses[bus].number("v_nom") ** 2
        net.load_mw[bus] = net.load_mw[bus] + row.number("g") * scale
        buses[bus].shunt_mvar += row.number("b") * scale
    add_passive_branches(net)
    for row in rows["generators"]:
        add_generator(row)
        if row.text("control") in ("PV", "Slack"):
            buses[row.text("bus")].voltage_setpoint_pu = net.buses[row.text("bus")].number("v_mag_pu_set")
    for row in rows["storage_units"]:
        add_storage_unit(row)
    carriers.add_links_and_stores()
    for name, each in buses.items():
        _set_load(each, net.buses[name], load_mvar[name])
        if name in values_of_lost_load:
            each.value_of_lost_load_per_mwh = values_of_lost_load[name]
    for table in ("global_constraints", "processes"):
        if hasattr(network, table):
            for name in network.components[table].static.index.unique(-1):
                net.remark(True, f"these {table.replace('_', ' ')} are left out", str(name))
    net.note("it has no outage rates.")
    return net.finish()


def _take_out_shedding(net: Network) -> dict[str, float]:
    """Gives what it costs at each bus."""
    costs: dict[str, float] = {}
    for row in filter(sheds_load, net.rows["generators"]):
        row.leave_out("they stand for load shedding and would hide every shortfall")
        if (sign := row.number("sign")) > 0 and (cost := float(row.series("marginal_cost").mean())) > 0:
            costs[row.text("bus")] = max(cost / sign, costs.get(row.text("bus"), 0))
    net.rows["generators"] = [row for row in net.rows["generators"] if not sheds_load(row)]
    return costs


def _add_bus(row: NetRow) -> Any:
    least, most = row.number("v_mag_pu_min"), row.number("v_mag_pu_max", optional=True)
    # These place it on a map, or count only with a line or a generator.
    row.unread -= {"x", "y", "v_nom", "v_mag_pu_set"}
    bus = v1.Bus(
        name=row.name,
        area=row.text("country") or row.text("location"),
        min_voltage_pu=least or None,
        max_voltage_pu=most if most < np.inf else None,
    )
    return row.net.put("buses", bus, row)


def _set_load(bus: v1.Bus, row: NetRow, load_mvar: Floats) -> None:
    net = row.net
    load_mw = net.load_mw[row.name]
    # A profile cannot change its sign.
    if (load_mw < 0).any() and (load_mw > 0).any():
        row.remark(True, "where the load of these buses is negative, it is a farm")
        name = f"injection at {row.name}"
        most_mw, profile = net.scaled(np.maximum(-load_mw, 0), name)
        net.put(
            "generators", v1.Generator(name=name, bus=row.name, capacity_mw=most_mw, profile=profile), row
        )
        load_mw = np.maximum(load_mw, 0)
    bus.load_mw, bus.profile = net.scaled(load_mw, f"load of {row.name}")
    factors = load_mw / bus.load_mw if bus.profile else np.ones((1, 1))
    bus.load_mvar = load_mvar.mean() / factors.mean() + 0.0
    row.remark(
        not np.allclose(bus.load_mvar * factors, load_mvar),
        "the reactive load of these buses keeps its mean, but follows their active load",
    )
