"""Well-being as tables."""

import pandas as pd

from gridrisk import v1
from gridrisk_client.views.tables import distribution_tables, estimates_of


def tables(result: v1.WellBeingResult) -> dict[str, pd.DataFrame]:
    states = {name: estimates_of(getattr(result, name)) for name in ("healthy", "marginal", "at_risk")}
    return {"states": pd.concat(states), **distribution_tables(result)}
