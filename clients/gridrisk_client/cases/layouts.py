"""The tables of a case folder: which field each column holds. The reader and the writer share them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gridrisk import v1

SYSTEM_FILE = "system.json"
OUTAGE = {
    f"{'outage_' * (each.name == 'rate_profile')}{each.name}": f"outage.{each.name}"
    for each in v1.Outage.DESCRIPTOR.fields
}
# A 0 is the first item of a list.
_DERATED = {
    "derated_mw": "derated_states.0.available_mw",
    "derated_probability": "derated_states.0.probability",
    "derated_hours": "derated_states.0.mean_duration_hours",
}
_TEMPERATURE = {
    "temperature_profile": "temperature.profile",
    "temperature_coefficient_per_celsius": "temperature.coefficient_per_celsius",
    "reference_celsius": "temperature.reference_celsius",
}


@dataclass(frozen=True)
class Layout:
    """A table with one message a row. It is named after the field that it fills."""

    name: str
    required: tuple[str, ...]  # the first names the row
    paths: Mapping[str, str]  # by column
    # Columns that must all be filled once any of a group is.
    groups: tuple[tuple[tuple[str, ...], tuple[str, ...]], ...] = ()


@dataclass(frozen=True)
class ListLayout:
    """A table with a row for each item of a list that a component holds.

    Its first column names the component.
    """

    table: Layout
    owners: str  # the system's field
    field: str  # the owner's
    # The owner's field that the first column holds. If it is not the name, rows make their owners.
    key: str = "name"


def _own(kind: Any) -> dict[str, str]:
    """Each plain field is a column of its own name."""
    paths = {each.name: each.name for each in kind.DESCRIPTOR.fields if not each.message_type}
    return paths | (OUTAGE if "outage" in kind.DESCRIPTOR.fields_by_name else {})


COMPONENTS = (
    Layout("buses", ("name",), _own(v1.Bus)),
    Layout(
        "generators",
        ("name", "bus", "capacity_mw"),
        _own(v1.Generator) | _DERATED | _TEMPERATURE,
        (
            (tuple(_DERATED), ("derated_mw", "derated_probability")),
            (tuple(_TEMPERATURE), ("temperature_coefficient_per_celsius",)),
        ),
    ),
    Layout("branches", ("name", "from_bus", "to_bus"), _own(v1.Branch)),
    Layout("open_branches", ("name", "from_bus", "to_bus"), _own(v1.Branch)),
    Layout("storage", ("name", "bus", "power_mw", "energy_mwh"), _own(v1.Store)),
    Layout("reservoirs", ("name", "bus", "power_mw", "energy_mwh"), _own(v1.Reservoir)),
    Layout("demand_response", ("name", "bus", "power_mw"), _own(v1.DemandResponse)),
    Layout("interfaces", ("name",), _own(v1.Interface)),
    Layout("common_causes", ("name",), _own(v1.CommonCause)),
    Layout("weather_years", ("name",), _own(v1.WeatherYear)),
)
LISTS = (
    ListLayout(
        Layout("cost_curves", ("generator", "output_mw", "cost_per_hour"), _own(v1.CostPoint)),
        "generators",
        "cost_curve",
    ),
    ListLayout(
        Layout("derated_states", ("generator", "available_mw", "probability"), _own(v1.DeratedState)),
        "generators",
        "derated_states",
    ),
    ListLayout(
        Layout("interface_branches", ("interface", "branch"), _own(v1.InterfaceBranch)),
        "interfaces",
        "branches",
    ),
    ListLayout(
        Layout("common_cause_members", ("common_cause",), _own(v1.CommonCauseMember)),
        "common_causes",
        "members",
    ),
    ListLayout(
        Layout("outage_curves", ("technology", "celsius"), _own(v1.OutagePoint)),
        "outage_curves",
        "points",
        "technology",
    ),
)
MAINTENANCE_COLUMNS = ("generator", "branch", "start", "hours", "units")
# Not of a case folder, but a file of its own.
CANDIDATES = Layout("candidates", ("name", "cost_per_mw_year", "max_mw"), _own(v1.Candidate))
