"""Reads a case folder of CSV files. The service checks the values; this checks their form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from google.protobuf.message import Message

from gridrisk import v1
from gridrisk_client.case import Case
from gridrisk_client.errors import InputError
from gridrisk_client.readers.matpower import read_matpower
from gridrisk_client.readers.series import Series, parse_time, read_monthly_series, read_step_series
from gridrisk_client.readers.table import Report, Row, Table, parse_number

_OUTAGE_NUMBERS = (
    "forced_outage_rate",
    "mttf_hours",
    "failures_per_year",
    "mttr_hours",
    "failure_shape",
    "repair_shape",
)
_OUTAGE = (*_OUTAGE_NUMBERS, "outage_rate_profile")
_AC_BUS = ("load_mvar", "shunt_mvar", "voltage_setpoint_pu", "min_voltage_pu", "max_voltage_pu")
_DERATED = ("derated_mw", "derated_probability", "derated_hours")
_TEMPERATURE = ("temperature_profile", "temperature_coefficient_per_celsius", "reference_celsius")


@dataclass(frozen=True)
class _Layout:
    """A file with one component a row. It is named after the system's field that it fills."""

    field: str
    required: tuple[str, ...]  # the first names the row
    optional: tuple[str, ...]
    read: Callable[[Row], Message]


def read_case_folder(folder: Path) -> Case:
    report = Report()
    files = _csv_files(folder, report)
    base = _base_case(folder)
    system, origins = base.system, dict(base.origins)
    report.notes += base.notes

    def open_table(name: str) -> Table | None:
        try:
            return Table(files.pop(name), report) if name in files else None
        except InputError as error:
            report.problems += error.problems
            return None

    for name in ("buses.csv", "generators.csv"):
        if name not in files and not system.buses:
            report.problems.append(f"{folder}: there is no {name}.")
    all_series: list[Series] = []
    if (table := open_table("profiles.csv")) is not None:
        horizon, series = read_step_series(table)
        system.horizon.CopyFrom(horizon)
        all_series.append(series)
    if (table := open_table("monthly_profiles.csv")) is not None:
        all_series.append(read_monthly_series(table))
    for series in all_series:
        for profile in series.profiles:
            origins[f"profiles[{len(system.profiles)}]"] = f"{series.table} column {profile.name}"
            system.profiles.append(profile)

    for layout in _layouts(system.horizon):
        if (table := open_table(f"{layout.field}.csv")) is None:
            continue
        table.allow(layout.required + layout.optional)
        _read_components(table, layout, system, origins)
    if (table := open_table("cost_curves.csv")) is not None:
        _read_cost_curves(table, system)
    _match_weather_years(system, all_series, report)
    report.notes += [
        f"{path.name} is not a table of a case folder, and is left out." for path in files.values()
    ]
    report.check()
    return Case(system, tuple(report.notes), origins)


def _base_case(folder: Path) -> Case:
    """The MATPOWER case in the folder, which the tables then add to; or else an empty system."""
    paths = sorted(folder.glob("*.m"))
    if len(paths) > 1:
        names = ", ".join(path.name for path in paths[:5])
        raise InputError(
            f"{folder}: a case folder may hold one MATPOWER file, but this has {len(paths)}: {names}."
        )
    return read_matpower(paths[0]) if paths else Case(v1.System(name=folder.resolve().name))


def _read_components(table: Table, layout: _Layout, system: v1.System, origins: dict[str, str]) -> None:
    components = getattr(system, layout.field)
    unchanged = {each.name: index for index, each in enumerate(components)}
    if not table.require(layout.required[:1] if unchanged else layout.required):
        return
    based = set(unchanged)
    for row in table.rows(layout.required[0]):
        index = unchanged.pop(row.text(row.key), len(components))
        if index < len(components):
            _update(components[index], layout, row)
        elif based and (missing := [column for column in layout.required if not row.text(column)]):
            row.problem(
                "the MATPOWER case has nothing of this name to change, and "
                f"a new one needs {', '.join(missing)}."
            )
        else:
            components.append(layout.read(row))
        origins[f"{layout.field}[{index}]"] = row.origin


def _update(component: Any, layout: _Layout, row: Row) -> None:
    """Cells that are filled replace the component's values."""
    changes = layout.read(replace(row, is_partial=True))
    component.MergeFrom(changes)
    # A merge passes over zeros.
    for column in filter(row.text, layout.required + layout.optional):
        if column in changes.DESCRIPTOR.fields_by_name:
            setattr(component, column, getattr(changes, column))
    if row.text("cost_per_mwh") and isinstance(component, v1.Generator) and component.cost_curve:
        row.table.report.notes.append(f"{row.origin}: its cost is added to the MATPOWER case's cost curve.")


def _read_cost_curves(table: Table, system: v1.System) -> None:
    columns = ("generator", "output_mw", "cost_per_hour")
    table.allow(columns)
    generators = {each.name: each for each in system.generators}
    replaced = set()
    for row in table.rows("generator") if table.require(columns) else ():
        if (generator := generators.get(row.text("generator"))) is None:
            row.problem("there is no such generator.")
            continue
        if generator.name not in replaced:
            generator.ClearField("cost_curve")
            replaced.add(generator.name)
        generator.cost_curve.add(output_mw=row.number("output_mw"), cost_per_hour=row.number("cost_per_hour"))


def _csv_files(folder: Path, report: Report) -> dict[str, Path]:
    """By lower-case name."""
    files: dict[str, Path] = {}
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}.") from None
    for path in paths:
        is_table = path.suffix.lower() == ".csv" and not path.name.startswith(".")
        if is_table and (twin := files.setdefault(path.name.lower(), path)) != path:
            report.problems.append(f"{folder}: it has both {twin.name} and {path.name}.")
    return files


def _match_weather_years(system: v1.System, all_series: list[Series], report: Report) -> None:
    seen = dict.fromkeys(year for series in all_series for year in series.weather_years)
    if not system.weather_years:
        system.weather_years.extend(v1.WeatherYear(name=year) for year in seen)
    listed = [year.name for year in system.weather_years]
    report.problems += [
        f"weather_years.csv: it has no row for weather year {year}." for year in seen if year not in listed
    ]
    for series in all_series:
        if series.weather_years and (
            missing := [year for year in listed if year not in series.weather_years]
        ):
            report.problems.append(f"{series.table}: it has no rows for weather year {', '.join(missing)}.")


def _layouts(horizon: v1.Horizon) -> tuple[_Layout, ...]:
    generator = ("technology", "units", "profile", "capacity_factor", "capacity_profile")
    dispatch = ("min_mw", "no_load_cost_per_hour", "cost_per_mwh", "cost_per_mw2h", "participation")
    store = ("charge_power_mw", "charge_efficiency", "discharge_efficiency", "initial_fraction")
    return (
        _Layout(
            "buses", ("name",), ("area", "load_mw", "profile", "value_of_lost_load_per_mwh", *_AC_BUS), _bus
        ),
        _Layout(
            "generators",
            ("name", "bus", "capacity_mw"),
            generator + dispatch + _OUTAGE + _DERATED + _TEMPERATURE,
            _generator,
        ),
        _Layout(
            "branches",
            ("name", "from_bus", "to_bus"),
            (
                "reactance_pu",
                "resistance_pu",
                "charging_pu",
                "rating_mw",
                "reverse_rating_mw",
                "emergency_rating_mw",
                "tap_ratio",
                "phase_shift_degrees",
                *_OUTAGE,
            ),
            _branch,
        ),
        _Layout("storage", ("name", "bus", "power_mw", "energy_mwh"), store + _OUTAGE, _store),
        _Layout(
            "reservoirs",
            ("name", "bus", "power_mw", "energy_mwh"),
            ("inflow_mw", "inflow_profile", "initial_fraction", *_OUTAGE),
            _reservoir,
        ),
        _Layout(
            "demand_response",
            ("name", "bus", "power_mw", "most_call_hours"),
            ("most_calls", "rest_hours", "shifts", *_OUTAGE),
            _demand_response,
        ),
        _Layout("maintenance", ("generator", "start", "hours"), ("units",), partial(_window, horizon)),
        _Layout("weather_years", ("name",), ("probability",), _weather_year),
    )


def _bus(row: Row) -> v1.Bus:
    return v1.Bus(
        name=row.text("name"),
        area=row.text("area"),
        load_mw=row.number("load_mw", 0),
        value_of_lost_load_per_mwh=row.optional("value_of_lost_load_per_mwh"),
        profile=row.text("profile"),
        load_mvar=row.number("load_mvar", 0),
        shunt_mvar=row.number("shunt_mvar", 0),
        voltage_setpoint_pu=row.optional("voltage_setpoint_pu"),
        min_voltage_pu=row.optional("min_voltage_pu"),
        max_voltage_pu=row.optional("max_voltage_pu"),
    )


def _outage(row: Row) -> v1.Outage | None:
    if not any(map(row.text, _OUTAGE)):
        return None
    numbers = {column: row.optional(column) for column in _OUTAGE_NUMBERS}
    return v1.Outage(rate_profile=row.text("outage_rate_profile"), **numbers)


def _generator(row: Row) -> v1.Generator:
    generator = v1.Generator(
        name=row.text("name"),
        bus=row.text("bus"),
        technology=row.text("technology"),
        capacity_mw=row.number("capacity_mw", 0 if row.is_partial else None),
        units=row.count("units"),
        profile=row.text("profile"),
        capacity_factor=row.optional("capacity_factor"),
        capacity_profile=row.text("capacity_profile"),
        outage=_outage(row),
        min_mw=row.number("min_mw", 0),
        no_load_cost_per_hour=row.number("no_load_cost_per_hour", 0),
        cost_per_mwh=row.number("cost_per_mwh", 0),
        cost_per_mw2h=row.number("cost_per_mw2h", 0),
        participation=row.optional("participation"),
    )
    if any(map(row.text, _DERATED)):
        generator.derated_states.add(
            available_mw=row.number("derated_mw"),
            probability=row.number("derated_probability"),
            mean_duration_hours=row.optional("derated_hours"),
        )
    if any(map(row.text, _TEMPERATURE)):
        response = v1.TemperatureResponse(
            profile=row.text("temperature_profile"),
            coefficient_per_celsius=row.number("temperature_coefficient_per_celsius"),
            reference_celsius=row.optional("reference_celsius"),
        )
        generator.temperature.CopyFrom(response)
    return generator


def _branch(row: Row) -> v1.Branch:
    return v1.Branch(
        name=row.text("name"),
        from_bus=row.text("from_bus"),
        to_bus=row.text("to_bus"),
        reactance_pu=row.optional("reactance_pu"),
        resistance_pu=row.number("resistance_pu", 0),
        charging_pu=row.number("charging_pu", 0),
        rating_mw=row.optional("rating_mw"),
        reverse_rating_mw=row.optional("reverse_rating_mw"),
        emergency_rating_mw=row.optional("emergency_rating_mw"),
        phase_shift_degrees=row.number("phase_shift_degrees", 0),
        tap_ratio=row.optional("tap_ratio"),
        outage=_outage(row),
    )


def _store(row: Row) -> v1.Store:
    return v1.Store(
        name=row.text("name"),
        bus=row.text("bus"),
        power_mw=row.number("power_mw"),
        energy_mwh=row.number("energy_mwh"),
        charge_power_mw=row.optional("charge_power_mw"),
        charge_efficiency=row.optional("charge_efficiency"),
        discharge_efficiency=row.optional("discharge_efficiency"),
        initial_fraction=row.number("initial_fraction", 0),
        outage=_outage(row),
    )


def _reservoir(row: Row) -> v1.Reservoir:
    return v1.Reservoir(
        name=row.text("name"),
        bus=row.text("bus"),
        power_mw=row.number("power_mw"),
        energy_mwh=row.number("energy_mwh"),
        inflow_mw=row.number("inflow_mw", 0),
        inflow_profile=row.text("inflow_profile"),
        initial_fraction=row.number("initial_fraction", 0),
        outage=_outage(row),
    )


def _demand_response(row: Row) -> v1.DemandResponse:
    shifts = row.text("shifts").lower()
    if shifts not in ("", "true", "false"):
        row.problem(f'shifts is "{row.text("shifts")}"; it must be true or false.')
    return v1.DemandResponse(
        name=row.text("name"),
        bus=row.text("bus"),
        power_mw=row.number("power_mw"),
        most_call_hours=row.number("most_call_hours"),
        most_calls=row.count("most_calls"),
        rest_hours=row.number("rest_hours", 0),
        shifts=shifts == "true",
        outage=_outage(row),
    )


def _window(horizon: v1.Horizon, row: Row) -> v1.MaintenanceWindow:
    return v1.MaintenanceWindow(
        generator=row.text("generator"),
        offset_hours=_offset_hours(horizon, row),
        duration_hours=row.number("hours"),
        units=row.count("units"),
    )


def _offset_hours(horizon: v1.Horizon, row: Row) -> float:
    """From `start`, which is an hour counted from 1 or a timestamp."""
    text = row.text("start")
    time, origin = parse_time(text) if "-" in text[1:] else None, parse_time(horizon.start_time)
    if time is None:
        hour = parse_number(text)
        if hour is None or hour < 1:
            row.problem(
                f'start is "{text}"; it must be an hour counted from 1, or a time like 2020-01-31 13:00.'
            )
        return (hour or 1) - 1
    if origin is None:
        row.problem("start is a time, but profiles.csv has no timestamp column to place it by.")
        return 0.0
    if time.tzinfo is None or origin.tzinfo is None:
        time, origin = time.replace(tzinfo=None), origin.replace(tzinfo=None)
    if time < origin:
        row.problem(f"start is {text}, before the horizon starts at {horizon.start_time}.")
    return (time - origin).total_seconds() / 3600


def _weather_year(row: Row) -> v1.WeatherYear:
    return v1.WeatherYear(name=row.text("name"), probability=row.optional("probability"))
