"""Composite reliability as tables."""

import pandas as pd

from gridrisk import v1
from gridrisk_client.views.tables import (
    breakdown_tables,
    distribution_tables,
    estimates_of,
    indices_by_name,
    rows_of,
)


def tables(result: v1.CompositeResult) -> dict[str, pd.DataFrame]:
    found = {"indices": estimates_of(result.indices)}
    if result.HasField("causes"):
        found["causes"] = pd.concat(
            {field.name: estimates_of(indices) for field, indices in result.causes.ListFields()}
        )
    if result.buses:
        found["buses"] = indices_by_name(result.buses)
    for name in ("generators", "branches", "interfaces", "common_causes"):
        if getattr(result, name) or name in ("generators", "branches"):
            found[name] = rows_of(result, name).set_index("name").dropna(axis="columns", how="all")
    if result.HasField("spill"):
        found["spill"] = estimates_of(result.spill)
    found |= distribution_tables(result)
    if result.orders:
        found["orders"] = rows_of(result, "orders").set_index("order").dropna(axis="columns", how="all")
    return found | breakdown_tables(result)
