"""A secure dispatch as tables."""

import pandas as pd

from gridrisk import v1
from gridrisk_client.views.tables import (
    by_step,
    columns_of,
    power_table,
    rows_of,
    security_tables,
    stored_tables,
)


def tables(result: v1.DispatchResult) -> dict[str, pd.DataFrame]:
    found: dict[str, pd.DataFrame] = {}
    for prefix, dispatch in (("", result.dispatch), ("forecast_only_", result.forecast_only)):
        if dispatch.step_costs:
            parts = {
                "schedule": power_table(
                    [*dispatch.schedule.generators, *dispatch.schedule.links, *dispatch.schedule.stores],
                    result.horizon,
                ),
                "steps": by_step(columns_of(dispatch, "step_costs", "imbalance_mw"), result.horizon),
                "unmet": rows_of(dispatch, "unmet"),
                **security_tables(dispatch.security, result.horizon),
            }
            parts |= stored_tables(dispatch.stored, result.horizon)
            if dispatch.prices:
                lmps = pd.DataFrame({each.bus: list(each.price_per_mwh) for each in dispatch.prices})
                parts["prices"] = by_step(lmps, result.horizon)
            if dispatch.conflicts:
                parts["conflicts"] = rows_of(dispatch, "conflicts")
            found |= {prefix + name: table for name, table in parts.items()}
    return found
