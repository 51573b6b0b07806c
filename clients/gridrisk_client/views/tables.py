"""What the pandas tables of several studies share."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from google.protobuf.message_factory import GetMessageClass

from gridrisk import v1
from gridrisk.packing import is_repeated
from gridrisk_client.views.times import times_of

_ESTIMATE_FIELDS = [field.name for field in v1.Estimate.DESCRIPTOR.fields]


def single_figures(message: Any) -> pd.DataFrame:
    figures = {
        name: value
        for name, value in _flatten(message).items()
        if isinstance(value, str | int | float) and value == value
    }
    return pd.DataFrame({"value": pd.Series(figures, dtype=object)}).rename_axis("name")


def rows_of(message: Any, name: str) -> pd.DataFrame:
    """A row for each message of a repeated field. The columns are there even if no row is."""
    blank = GetMessageClass(message.DESCRIPTOR.fields_by_name[name].message_type)()
    return pd.DataFrame([_flatten(each) for each in getattr(message, name)], columns=list(_flatten(blank)))


def _flatten(message: Any) -> dict[str, Any]:
    """A message's fields, with those of the messages inside it as field_inner. An Estimate's value
    takes the name of its field."""
    row = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        is_absent = field.has_presence and not message.HasField(field.name)
        if field.message_type and is_repeated(field):
            continue
        if field.message_type:
            for name, inner in _flatten(value).items():
                row[field.name if name == "value" else f"{field.name}_{name}"] = None if is_absent else inner
        elif field.enum_type:
            row[field.name] = field.enum_type.values_by_number[value].name
        else:
            row[field.name] = math.nan if is_absent else value
    return row


def figures_of(estimate: v1.Estimate) -> dict[str, float]:
    given = {field.name: value for field, value in estimate.ListFields()}
    return {name: given.get(name, math.nan) for name in _ESTIMATE_FIELDS} | {"value": estimate.value}


def estimates_of(message: Any) -> pd.DataFrame:
    """A row for each Estimate in a message."""
    rows = {
        field.name: figures_of(estimate)
        for field, estimate in message.ListFields()
        if isinstance(estimate, v1.Estimate)
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=_ESTIMATE_FIELDS)


def distribution_tables(result: Any) -> dict[str, pd.DataFrame]:
    given = result.ListFields()
    return {field.name: _distributions(each) for field, each in given if field.name in ("yearly", "events")}


def _distributions(message: Any) -> pd.DataFrame:
    """A row for each statistic of each Distribution in a message."""
    rows = []
    for field, value in message.ListFields():
        if isinstance(value, v1.Estimate):
            rows.append({"quantity": field.name, "statistic": "mean", **figures_of(value)})
        elif isinstance(value, v1.Distribution):
            for name in ("mean", "standard_deviation"):
                rows.append({"quantity": field.name, "statistic": name, "value": getattr(value, name)})
            for point in value.quantiles:
                for name in ("quantile", "cvar"):
                    figures = figures_of(getattr(point, name))
                    rows.append({"quantity": field.name, "statistic": name, "level": point.level, **figures})
    return pd.DataFrame(rows, columns=["quantity", "statistic", "level", *_ESTIMATE_FIELDS])


def columns_of(message: Any, *only: str) -> pd.DataFrame:
    """A column for each repeated field of a message that has values, or for only some."""
    return pd.DataFrame(
        {
            field.name: np.array(values)
            for field, values in message.ListFields()
            if is_repeated(field) and (not only or field.name in only)
        }
    )


def by_step(table: pd.DataFrame, horizon: v1.HorizonSummary, first_step: int = 0) -> pd.DataFrame:
    """Indexed by time if the horizon has a start, and otherwise by step from 0."""
    if not horizon.start_time:
        return table.set_axis(table.index + first_step).rename_axis("step")
    steps = first_step + np.arange(len(table))
    elapsed = pd.to_timedelta(steps * horizon.step_minutes, unit="min").round("ms")
    times = pd.Timestamp(horizon.start_time) + elapsed
    if horizon.skips_leap_days:
        times = pd.DatetimeIndex(times_of(horizon, steps)).tz_localize(times.tz)
    return table.set_index(times.rename("time"))


def power_table(series: Sequence[v1.PowerSeries], horizon: v1.HorizonSummary) -> pd.DataFrame:
    return by_step(
        pd.DataFrame({each.name: np.array(each.power_mw) for each in series}, range(horizon.steps)), horizon
    )


def security_tables(report: v1.SecurityReport, horizon: v1.HorizonSummary) -> dict[str, pd.DataFrame]:
    chances = pd.DataFrame([figures_of(each) for each in report.insecurity_probability])
    chances["insecure"] = chances.index.isin(list(report.insecure_steps))
    broken = {"broken_over_time": rows_of(report, "broken_over_time")} if report.broken_over_time else {}
    return {"insecurity_probability": by_step(chances, horizon), "worst": rows_of(report, "worst"), **broken}


def stored_tables(series: Sequence[v1.EnergySeries], horizon: v1.HorizonSummary) -> dict[str, pd.DataFrame]:
    levels = pd.DataFrame({each.name: np.array(each.stored_mwh) for each in series})
    return {"stored": by_step(levels, horizon)} if series else {}


def indices_by_name(items: Iterable[v1.NamedIndices | v1.PlaceIndices]) -> pd.DataFrame:
    rows = {
        (each.name, field.name): figures_of(estimate)
        for each in items
        for field, estimate in each.indices.ListFields()
    }
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["name", "index"]))


def event_tables(result: Any, field: str) -> dict[str, pd.DataFrame]:
    """The events in a field, and their zones by the events' row."""
    zones = [
        (at, zone.name, zone.unserved_mwh)
        for at, each in enumerate(getattr(result, field))
        for zone in each.zones
    ]
    by_zone = pd.DataFrame(zones, columns=["event", "name", "unserved_mwh"])
    return {field: rows_of(result, field).rename_axis("event"), f"{field}_by_zone": by_zone}


def breakdown_tables(result: v1.AdequacyResult | v1.CompositeResult) -> dict[str, pd.DataFrame]:
    found = {"areas": indices_by_name(result.areas)} if result.areas else {}
    for field, value in result.by_time.ListFields():
        if is_repeated(field):
            found[field.name] = indices_by_name(value)
        else:
            cells = pd.MultiIndex.from_product([range(1, 13), range(24)], names=["month", "hour_of_day"])
            found[field.name] = columns_of(value).set_axis(cells)
    return found | (event_tables(result, "worst_events") if result.worst_events else {})
