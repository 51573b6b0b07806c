"""Generation adequacy as tables."""

import pandas as pd

from gridrisk import v1
from gridrisk_client.views.tables import (
    breakdown_tables,
    by_step,
    columns_of,
    distribution_tables,
    estimates_of,
)


def tables(result: v1.AdequacyResult) -> dict[str, pd.DataFrame]:
    found = {"indices": estimates_of(result.indices)}
    found |= distribution_tables(result)
    if result.HasField("step_risk"):
        found["step_risk"] = by_step(columns_of(result.step_risk), result.horizon)
    if result.HasField("outage_table"):
        found["outage_table"] = columns_of(result.outage_table)
    return found | breakdown_tables(result)
