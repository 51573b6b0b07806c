"""From result messages to pandas tables."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from google.protobuf.message_factory import GetMessageClass

from gridrisk import v1

_ESTIMATE_FIELDS = [field.name for field in v1.Estimate.DESCRIPTOR.fields]


def tables_of(result: v1.StudyResult) -> dict[str, pd.DataFrame]:
    """`run` says how to repeat the run, and `summary` has the figures that stand alone."""
    kind = result.WhichOneof("kind") or "run"
    answer = getattr(result, kind)
    tables = {"run": _single_figures(result.run), "summary": _single_figures(answer)}
    if result.warnings:
        tables["warnings"] = _rows(result, "warnings")
    return tables | (_TABLES[kind](answer) if kind in _TABLES else {})


def _single_figures(message: Any) -> pd.DataFrame:
    figures = {
        name: value
        for name, value in _flatten(message).items()
        if isinstance(value, str | int | float) and value == value
    }
    return pd.DataFrame({"value": pd.Series(figures, dtype=object)}).rename_axis("name")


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


def _composite(result: v1.CompositeResult) -> dict[str, pd.DataFrame]:
    tables = {"indices": _estimates(result.indices)}
    tables["causes"] = pd.concat(
        {field.name: _estimates(indices) for field, indices in result.causes.ListFields()}
    )
    for name in ("areas", "buses"):
        if places := getattr(result, name):
            tables[name] = pd.concat(
                {each.name: _estimates(each.indices) for each in places}, names=["name", "index"]
            )
    for name in ("generators", "branches"):
        tables[name] = _rows(result, name).set_index("name").dropna(axis="columns", how="all")
    if result.HasField("spill"):
        tables["spill"] = _estimates(result.spill)
    tables |= {
        name: _distributions(each)
        for field, each in result.ListFields()
        if (name := field.name) in ("yearly", "events")
    }
    if result.orders:
        tables["orders"] = _rows(result, "orders").set_index("order").dropna(axis="columns", how="all")
    return tables


def _well_being(result: v1.WellBeingResult) -> dict[str, pd.DataFrame]:
    states = {name: _estimates(getattr(result, name)) for name in ("healthy", "marginal", "at_risk")}
    yearly = {"yearly": _distributions(result.yearly)} if result.HasField("yearly") else {}
    return {"states": pd.concat(states), **yearly}


def _maintenance(result: v1.MaintenanceResult) -> dict[str, pd.DataFrame]:
    tables = {
        name: _estimates(getattr(result, name)) for name in ("indices", "indices_without", "indices_derated")
    }
    weeks = _columns(result, "out_mw", "reserve_mw")
    return tables | {
        "windows": _rows(result, "windows"),
        "weeks": weeks.set_index((weeks.index + 1).rename("week")),
    }


def _scenarios(result: v1.ScenarioResult) -> dict[str, pd.DataFrame]:
    """Indexed by scenario and step, with a column for each farm or site."""
    tables = {
        "farms": [
            {each.name: np.array(each.power_mw) for each in scenario.farms} for scenario in result.scenarios
        ],
        "sites": [
            {each.profile: np.array(each.speeds) for each in scenario.sites} for scenario in result.scenarios
        ],
    }
    steps = len(result.scenarios[0].farms[0].power_mw)
    index = pd.MultiIndex.from_product(
        [range(len(result.scenarios)), range(steps)], names=["scenario", "step"]
    )
    return {
        name: pd.DataFrame(
            {column: np.concatenate([each[column] for each in parts]) for column in parts[0]}, index
        )
        for name, parts in tables.items()
        if parts[0]
    }


def _wpcr(result: v1.WpcrResult) -> dict[str, pd.DataFrame]:
    lists = ("commitments", "commitment_risks", "speeds", "backtest")
    return {name: _rows(result, name) for name in lists if getattr(result, name)}


def _dispatch(result: v1.DispatchResult) -> dict[str, pd.DataFrame]:
    tables: dict[str, pd.DataFrame] = {}
    for prefix, dispatch in (("", result.dispatch), ("forecast_only_", result.forecast_only)):
        if dispatch.step_costs:
            parts = {
                "schedule": _power([*dispatch.schedule.generators, *dispatch.schedule.links], result.horizon),
                "steps": _by_step(_columns(dispatch, "step_costs", "imbalance_mw"), result.horizon),
                "unmet": _rows(dispatch, "unmet"),
                **_security(dispatch.security, result.horizon),
            }
            tables |= {prefix + name: table for name, table in parts.items()}
    return tables


def _security_check(result: v1.SecurityCheckResult) -> dict[str, pd.DataFrame]:
    return {**_security(result.security, result.horizon), "flows": _power(result.flows, result.horizon)}


def _security(report: v1.SecurityReport, horizon: v1.HorizonSummary) -> dict[str, pd.DataFrame]:
    chances = pd.DataFrame([_figures(each) for each in report.insecurity_probability])
    chances["insecure"] = chances.index.isin(list(report.insecure_steps))
    return {"insecurity_probability": _by_step(chances, horizon), "worst": _rows(report, "worst")}


def _markov(result: v1.MarkovResult) -> dict[str, pd.DataFrame]:
    tables = {"indices": _estimates(result.indices), "causes": _estimates(result.causes)}
    if result.HasField("convergence"):
        distances = _columns(result.convergence)
        tables["convergence"] = distances.set_index((distances.index + 1).rename("step"))
    for series in result.series:
        states = _rows(series, "states").rename_axis("state")
        transitions = pd.DataFrame(map(list, states.pop("transition_probabilities"))).add_prefix("to_")
        tables[f"{series.name}_states"] = states.join(transitions)
    if result.scenarios:
        tables["scenarios"] = _rows(result, "scenarios")
    return tables


def _scenario_tree(result: v1.ScenarioTreeResult) -> dict[str, pd.DataFrame]:
    """`nodes` is tidy: a row for each node and step."""
    parts = []
    for node in result.nodes:
        steps = node.first_step + np.arange(len(node.wind_mw))
        place = {
            "node": node.node,
            "parent": pd.array([node.parent if node.HasField("parent") else None] * steps.size, "Int64"),
            "stage": node.stage,
            "hour": 1 + steps * result.horizon.step_minutes / 60,
            "probability": node.probability,
        }
        parts.append(pd.DataFrame(place).join(_columns(node)))
    tables = {
        "nodes": pd.concat(parts, ignore_index=True),
        "available": _power(result.available, result.horizon),
    }
    for name in ("wind", "load"):
        if result.HasField(name):
            sides = {side: getattr(getattr(result, name), side) for side in ("asked", "achieved")}
            moments = [
                _columns(each, "means_mw", "deviations_mw", "skewness", "kurtosis").add_prefix(f"{side}_")
                for side, each in sides.items()
            ]
            tables[name] = _by_step(pd.concat(moments, axis="columns"), result.horizon)
            lags = pd.DataFrame(
                {side: pd.Series(list(each.autocorrelations), dtype=float) for side, each in sides.items()}
            )
            tables[f"{name}_autocorrelations"] = lags.set_index((lags.index + 1).rename("lag"))
    return tables


def _ramps(result: v1.RampResult) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, forecast in (("up", result.up), ("down", result.down)):
        windows = _columns(forecast.ramps)
        windows["alarm"] = windows.index.isin(list(forecast.alarm_windows))
        if forecast.scores:
            windows["actual"] = windows.index.isin(list(forecast.actual_windows))
            scores = _rows(forecast, "scores").set_index("forecaster")
            tables[f"{name}_scores"] = scores
            for part in ("critical_success", "roc"):
                by_forecaster = {
                    at: _rows(each, part) for at, each in zip(scores.index, forecast.scores, strict=True)
                }
                tables[f"{name}_{part}"] = pd.concat(by_forecaster, names=["forecaster"]).droplevel(1)
        curves = pd.DataFrame(
            {each.size_fraction: np.array(each.probabilities) for each in forecast.exceedance}
        )
        tables |= {
            name: _by_step(windows, result.horizon),
            f"{name}_exceedance": _by_step(curves, result.horizon),
        }
    return tables


_TABLES: dict[str, Callable[[Any], dict[str, pd.DataFrame]]] = {
    "adequacy": _adequacy,
    "composite": _composite,
    "capacity_value": lambda result: {"figures": _estimates(result), "curve": _rows(result, "curve")},
    "reserve_margin": lambda result: {"figures": _estimates(result)},
    "expansion": lambda result: {"years": _rows(result, "years")},
    "node_credits": lambda result: {
        "figures": _estimates(result),
        "nodes": _rows(result, "nodes"),
        "curves": _rows(result, "curves"),
    },
    "penetration_sweep": lambda result: {"points": _rows(result, "points").dropna(axis="columns", how="all")},
    "well_being": _well_being,
    "maintenance": _maintenance,
    "scenarios": _scenarios,
    "wpcr": _wpcr,
    "dispatch": _dispatch,
    "security_check": _security_check,
    "markov": _markov,
    "scenario_tree": _scenario_tree,
    "ramps": _ramps,
}


def _power(series: Sequence[v1.PowerSeries], horizon: v1.HorizonSummary) -> pd.DataFrame:
    return _by_step(
        pd.DataFrame({each.name: np.array(each.power_mw) for each in series}, range(horizon.steps)), horizon
    )


def _rows(message: Any, name: str) -> pd.DataFrame:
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
        if field.message_type and field.is_repeated:
            continue
        if field.message_type:
            for name, inner in _flatten(value).items():
                row[field.name if name == "value" else f"{field.name}_{name}"] = None if is_absent else inner
        elif field.enum_type:
            row[field.name] = field.enum_type.values_by_number[value].name
        else:
            row[field.name] = math.nan if is_absent else value
    return row


def _figures(estimate: v1.Estimate) -> dict[str, float]:
    given = {field.name: value for field, value in estimate.ListFields()}
    return {name: given.get(name, math.nan) for name in _ESTIMATE_FIELDS} | {"value": estimate.value}


def _estimates(message: Any) -> pd.DataFrame:
    """A row for each Estimate in a message."""
    rows = {
        field.name: _figures(estimate)
        for field, estimate in message.ListFields()
        if isinstance(estimate, v1.Estimate)
    }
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


def _columns(message: Any, *only: str) -> pd.DataFrame:
    """A column for each repeated field of a message that has values, or for only some."""
    return pd.DataFrame(
        {
            field.name: np.array(values)
            for field, values in message.ListFields()
            if field.is_repeated and (not only or field.name in only)
        }
    )


def _by_step(table: pd.DataFrame, horizon: v1.HorizonSummary) -> pd.DataFrame:
    """Indexed by time if the horizon has a start, and otherwise by step from 0."""
    if not horizon.start_time:
        return table.rename_axis("step")
    offsets = pd.to_timedelta(np.arange(len(table)) * horizon.step_minutes, unit="min").round("ms")
    return table.set_index((pd.Timestamp(horizon.start_time) + offsets).rename("time"))
