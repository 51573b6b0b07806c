"""From result messages to pandas tables."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gridrisk import v1

_ESTIMATE_FIELDS = [field.name for field in v1.Estimate.DESCRIPTOR.fields]


def tables_of(result: v1.StudyResult) -> dict[str, pd.DataFrame]:
    kind = result.WhichOneof("kind")
    return _TABLES[kind](getattr(result, kind)) if kind in _TABLES else {}


def _adequacy(result: v1.AdequacyResult) -> dict[str, pd.DataFrame]:
    tables = {"indices": _estimates(result.indices)}
    if result.HasField("yearly"):
        tables["yearly"] = _distributions(result.yearly)
    if result.HasField("events"):
        tables["events"] = _distributions(result.events)
    if result.HasField("step_risk"):
        tables["step_risk"] = _by_step(_columns(result.step_risk), result.horizon)
    if result.HasField("outage_table"):
        tables["outage_table"] = _columns(result.outage_table)
    return tables


_TABLES: dict[str, Callable[[Any], dict[str, pd.DataFrame]]] = {"adequacy": _adequacy}


def _figures(estimate: v1.Estimate) -> dict[str, float]:
    given = {field.name: value for field, value in estimate.ListFields()}
    return {name: given.get(name, math.nan) for name in _ESTIMATE_FIELDS} | {"value": estimate.value}


def _estimates(message: Any) -> pd.DataFrame:
    """A row for each Estimate in a message."""
    rows = {field.name: _figures(estimate) for field, estimate in message.ListFields()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=_ESTIMATE_FIELDS)


def _distributions(message: Any) -> pd.DataFrame:
    """A row for each statistic of each Distribution in a message."""
    rows = []
    for field, value in message.ListFields():
        if isinstance(value, v1.Estimate):
            rows.append({"quantity": field.name, "statistic": "mean", **_figures(value)})
        elif isinstance(value, v1.Distribution):
            for name in ("mean", "standard_deviation"):
                rows.append({"quantity": field.name, "statistic": name, "value": getattr(value, name)})
            for point in value.quantiles:
                for name in ("quantile", "cvar"):
                    figures = _figures(getattr(point, name))
                    rows.append({"quantity": field.name, "statistic": name, "level": point.level, **figures})
    return pd.DataFrame(rows, columns=["quantity", "statistic", "level", *_ESTIMATE_FIELDS])


def _columns(message: Any) -> pd.DataFrame:
    """A column for each repeated field of a message that has values."""
    return pd.DataFrame(
        {field.name: np.array(values) for field, values in message.ListFields() if field.is_repeated}
    )


def _by_step(table: pd.DataFrame, horizon: v1.HorizonSummary) -> pd.DataFrame:
    """Indexed by time if the horizon has a start, and otherwise by step from 0."""
    if not horizon.start_time:
        return table.rename_axis("step")
    offsets = pd.to_timedelta(np.arange(len(table)) * horizon.step_minutes, unit="min").round("ms")
    return table.set_index((pd.Timestamp(horizon.start_time) + offsets).rename("time"))
