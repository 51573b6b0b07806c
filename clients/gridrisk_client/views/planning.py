"""What the text of the planning studies shares."""

from gridrisk import v1
from gridrisk_client.views.sections import TextTable
from gridrisk_client.views.text import interval, interval_header, number, printable

Searched = v1.CapacityValueResult | v1.ReserveMarginResult | v1.ExpansionResult | v1.NodeCreditResult
LOSS_HEADER = ("Loss hours", "Unserved MWh", "Interval")


def loss_cells(indices: v1.Indices) -> list[str]:
    return [number(indices.lolh.value, 5), number(indices.eue_mwh.value, 5), interval(indices.eue_mwh)]


def standard_line(standard: v1.ReliabilityStandard, horizon: v1.HorizonSummary) -> str:
    field, limit = standard.ListFields()[0]
    return f"Standard: {field.name} of {number(limit)} over {number(horizon.hours)} h"


def method_line(method: "v1.PlanningMethod.ValueType", network: v1.OnNetwork | bool) -> str:
    """A result from before this was recorded has no method."""
    names = {v1.PLANNING_METHOD_EXACT: "exact", v1.PLANNING_METHOD_SEQUENTIAL: "sequential"}
    where = "on the network" if network else "with all buses as one"
    line = f"Method: {names.get(method, 'not recorded')}, {where}"
    if isinstance(network, v1.OnNetwork):
        line += f", for area {network.area}" * bool(network.area)
        line += f", with load added at {network.load_bus}" * bool(network.load_bus)
    return printable(line)


def search_lines(result: Searched) -> str:
    network = result.network if result.HasField("network") else False
    return f"{standard_line(result.standard, result.horizon)}\n{method_line(result.method, network)}"


def is_sampled(result: Searched | v1.AccreditationResult) -> bool:
    return result.method == v1.PLANNING_METHOD_SEQUENTIAL


def figures_table(*named: tuple[str, v1.Estimate], is_sampled: bool = False) -> TextTable:
    rows = [[name, number(each.value), interval(each, 5)] for name, each in named if each.ListFields()]
    return TextTable(("Figure", "Value", interval_header(is_sampled)), rows)
