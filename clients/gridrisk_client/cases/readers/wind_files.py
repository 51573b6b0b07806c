"""Reads tables of wind: scenarios, past forecasts, and measured speeds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.holdout import rated_mw
from gridrisk_client.cases.readers.steps import TIME_COLUMNS, read_steps
from gridrisk_client.errors import InputError
from gridrisk_client.files.conventions import Conventions
from gridrisk_client.files.headers import matched, matched_powers
from gridrisk_client.files.report import Report
from gridrisk_client.files.table import Table
from gridrisk_client.files.table_files import read_table

# Metered output can be a little over nameplate.
_MOST_OUTPUT = 1.5
_HISTORY_COLUMN = re.compile(r"(.*[^ _])[ _]+\(?(forecast|actual)\)?(?:[ _]*\(?mw\)?)?", re.IGNORECASE)


def with_wind_scenarios(case: Case, path: str | PathLike[str]) -> Case:
    """The case with its farms following a file of scenarios: `scenario`, `hour`, then MW for each farm.

    `probability` is optional. Without a `scenario` column the file is the wind that really blew.
    """
    farms = _Farms(
        case, read_table(Path(path), Report(case.conventions), (*TIME_COLUMNS, "scenario")), "wind scenarios"
    )
    table, system = farms.table, farms.system
    steps = read_steps(table, "scenario", system)
    names = matched_powers(steps.columns, farms.names)
    columns = {
        names[header]: column
        for header, column in steps.columns.items()
        if column != table.find("probability")
    }
    outputs = {farms.take(name): farms.fractions(name, column) for name, column in columns.items()}
    if not columns:
        table.report.problems.append(f"{table.name}: it needs a column for each farm.")
    table.report.check()
    steps.fit_to(system, table.name)
    given = system.renewable_models.add(name=farms.model_name).scenarios
    weights = None if (column := table.find("probability")) is None else table.numbers(column)
    for name, rows in steps.groups.items():
        scenario = given.scenarios.add(name=name, probability=None if weights is None else weights[rows[0]])
        if weights is not None and np.ptp(weights[rows]):
            table.report.problems.append(f"{table.name}: scenario {name} has more than one probability.")
        for profile, fractions in outputs.items():
            scenario.series.add(profile=profile, output_fractions=fractions[rows].tolist())
    return farms.finish()


def with_wind_history(case: Case, path: str | PathLike[str]) -> Case:
    """The case with its farms' errors drawn from a Markov chain, trained on a file of past periods:
    `hour` or `timestamp`, then `FARM forecast` and `FARM actual` in MW. The last row is the present."""
    farms = _Farms(
        case, read_table(Path(path), Report(case.conventions), (*TIME_COLUMNS, "scenario")), "wind history"
    )
    table = farms.table
    steps = read_steps(table, None)
    pairs: dict[str, dict[str, int]] = {}
    for header, column in steps.columns.items():
        if match := _HISTORY_COLUMN.fullmatch(header):
            if pairs.setdefault(match[1], {}).setdefault(kind := match[2].lower(), column) != column:
                table.report.problems.append(f"{table.name}: two columns both mean the {kind} of {match[1]}.")
        else:
            table.report.problems.append(
                f'{table.name}: column "{header}" must be a farm\'s name, then forecast or actual.'
            )
    chain = v1.ForecastErrorChain(period_minutes=steps.horizon.step_minutes)
    for name, pair in zip(matched(pairs, farms.names).values(), pairs.values(), strict=True):
        if len(pair) < 2:
            table.report.problems.append(f"{table.name}: {name} needs both a forecast and an actual column.")
            continue
        forecast, actual = (farms.fractions(name, pair[kind]).tolist() for kind in ("forecast", "actual"))
        chain.histories.add(profile=farms.take(name), forecast_fractions=forecast, actual_fractions=actual)
    farms.system.renewable_models.add(name=farms.model_name, error_chain=chain)
    return farms.finish()


def read_total_output(path: Path, case: Case, farms: Sequence[str] | None, *, is_past: bool) -> list[float]:
    """The sum of some farms' columns, or of those of all that follow a model. A past series need only have
    the system's length of step."""
    system, table = case.system, read_table(path, Report(case.conventions), TIME_COLUMNS)
    steps = read_steps(table, None, None if is_past else system)
    modelled = {each.profile for model in system.renewable_models for each in _supplied(model)}
    names = dict.fromkeys(farms or (each.name for each in system.generators if each.profile in modelled))
    given = dict(zip(matched_powers(steps.columns, names).values(), steps.columns.values(), strict=True))
    table.report.problems += [
        f'{table.name}: there is no column "{name}".' for name in names if name not in given
    ]
    columns = [table.numbers(column, are_mw=True) for name, column in given.items() if name in names]
    table.report.check()
    if not is_past:
        steps.fit_to(system, table.name)
    elif (own := steps.horizon.step_minutes) != (minutes := system.horizon.step_minutes or 60):
        raise InputError(
            f"{table.name}: its steps are of {own:g} minutes, but the case's are of {minutes:g}."
        )
    return list(np.sum([np.zeros(len(table)), *columns], axis=0))


def _supplied(model: v1.RenewableModel) -> list[Any]:
    given = [series for scenario in model.scenarios.scenarios[:1] for series in scenario.series]
    return [*model.arma.sites, *model.error_chain.histories, *given]


@dataclass(frozen=True)
class MeasuredWind:
    speeds: list[float]
    output_fractions: list[float]
    start_time: str
    notes: list[str]


def read_measured_wind(path: Path, conventions: Conventions) -> MeasuredWind:
    """Hourly rows: `hour` or `timestamp`, `speed`, and optionally `output_fraction`."""
    table = read_table(path, Report(conventions), (*TIME_COLUMNS, "speed"))
    table.allow(("hour", "timestamp", "speed", "output_fraction"))
    table.require(["speed"])
    steps = read_steps(table, None)
    speeds, outputs = (
        list[float]() if (column := table.find(name)) is None else table.numbers(column).tolist()
        for name in ("speed", "output_fraction")
    )
    table.report.check()
    if steps.horizon.step_minutes != 60:
        raise InputError(
            f"{table.name}: its rows are {steps.horizon.step_minutes:g} minutes apart; speeds must be hourly."
        )
    return MeasuredWind(speeds, outputs, steps.horizon.start_time, table.report.notes)


class _Farms:
    """A copy of a case's system, whose farms a table takes over."""

    def __init__(self, case: Case, table: Table, kind: str) -> None:
        self.case, self.table = case, table
        # By model: the file that it came from, or else its own name.
        self._files = {
            each.name: case.origins.get(f"renewable_models[{at}]", each.name)
            for at, each in enumerate(case.system.renewable_models)
        }
        # A model's name seeds its draws, so it must not be the file's.
        names = (kind if number == 1 else f"{kind} {number}" for number in count(1))
        self.model_name = next(name for name in names if name not in self._files)
        self._files[self.model_name] = table.name
        self.system = v1.System()
        self.system.CopyFrom(case.system)
        self._has_lost_windows = False
        self._generators = {each.name: each for each in self.system.generators}

    @property
    def names(self) -> list[str]:
        return list(self._generators)

    def fractions(self, name: str, column: int) -> Floats:
        power_mw = self.table.numbers(column, are_mw=True)
        if (farm := self._generators.get(name)) is None:
            return power_mw
        capacity_mw = rated_mw(farm)
        for row in np.flatnonzero((power_mw < 0) | (power_mw > _MOST_OUTPUT * capacity_mw))[:1]:
            where = f"{self.table.name} row {self.table.row_numbers[row]}: {self.table.headers[column]}"
            self.table.report.problems.append(
                f"{where} is {power_mw[row]:g} MW, but the farm gives 0 to {capacity_mw:g}."
            )
        return power_mw / (capacity_mw or 1)

    def take(self, name: str) -> str:
        """Give a farm a profile of its own, with its old one as the forecast."""
        if (farm := self._generators.get(name)) is None:
            known = ", ".join([each.name for each in self.system.generators if each.profile][:8]) or "none"
            self.table.report.problems.append(
                f'{self.table.name}: the case has no generator "{name}". Those with a profile: {known}.'
            )
            return name
        old, farm.profile = farm.profile, f"{name} in {self.model_name}"
        forecasts = [each for each in self.system.profiles if each.name == old]
        is_shared = any(old in (each.profile, each.capacity_profile) for each in self.system.generators)
        for forecast in forecasts:
            if is_shared or any(bus.profile == old for bus in self.system.buses):
                self.system.profiles.append(forecast)
                forecast = self.system.profiles[-1]
            forecast.name = farm.profile
        if not is_shared:
            self._drop_history(old, name)
        windows = [at for at, each in enumerate(self.system.maintenance) if each.generator == name]
        given = {field.name for field, _ in farm.ListFields()}
        unused = [
            field
            for field in ("outage", "derated_states", "capacity_profile", "temperature")
            if field in given
        ]
        for field in unused:
            farm.ClearField(field)
        for at in reversed(windows):
            del self.system.maintenance[at]
        self._has_lost_windows |= bool(windows)
        if unused or windows:
            fields = ", ".join(unused + ["maintenance"] * bool(windows))
            self.table.report.notes.append(
                f"{self.table.name} gives the whole output of {name}, so these of its are not used: {fields}."
            )
        return farm.profile

    def _drop_history(self, profile: str, farm: str) -> None:
        """A chain of errors needs the forecast that the farm has taken with it."""
        for model in list(self.system.renewable_models):
            for history in [each for each in model.error_chain.histories if each.profile == profile]:
                self.table.report.notes.append(
                    f"{farm} follows {self.table.name}, and no longer {self._files[model.name]}."
                )
                model.error_chain.histories.remove(history)
                if not model.error_chain.histories:
                    self.system.renewable_models.remove(model)

    def finish(self) -> Case:
        self.table.report.check()
        origins = dict(self.case.origins)
        for at, model in enumerate(self.system.renewable_models):
            origins.pop(key := f"renewable_models[{at}]", None)
            if self._files[model.name] != model.name:
                origins[key] = self._files[model.name]
        if self._has_lost_windows:
            origins = {key: origin for key, origin in origins.items() if not key.startswith("maintenance")}
        return replace(
            self.case, system=self.system, notes=(*self.case.notes, *self.table.report.notes), origins=origins
        )
