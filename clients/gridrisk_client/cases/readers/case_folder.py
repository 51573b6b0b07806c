"""Reads a case from a folder of CSV files, or a workbook. This checks form; the service checks values."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from gridrisk import v1
from gridrisk.arrays import Ints
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.layouts import COMPONENTS, LISTS, MAINTENANCE_COLUMNS, SYSTEM_FILE
from gridrisk_client.cases.readers.components import read_components, read_list
from gridrisk_client.cases.readers.maintenance import read_maintenance
from gridrisk_client.cases.readers.matpower.reader import read_matpower
from gridrisk_client.cases.readers.outage_defaults import OUTAGE_DEFAULTS_COLUMNS, apply_outage_defaults
from gridrisk_client.cases.readers.psse.reader import read_psse
from gridrisk_client.cases.readers.series import Series, read_monthly_series
from gridrisk_client.cases.readers.steps import TIME_COLUMNS, Steps, read_steps
from gridrisk_client.errors import InputError
from gridrisk_client.files.headers import matched, squashed
from gridrisk_client.files.message import read_document, read_message
from gridrisk_client.files.report import Report, some
from gridrisk_client.files.table import Table
from gridrisk_client.files.table_files import PARQUET, read_table
from gridrisk_client.files.times import parse_iso
from gridrisk_client.files.workbook import SUFFIXES, read_sheets

# What a table is called where it is, and how to open it given its landmarks.
Source = tuple[str, Callable[[Collection[str]], Table]]

_TABLE_NAMES = {
    *(squashed(each.name) for each in (*COMPONENTS, *(each.table for each in LISTS))),
    *("profiles", "monthlyprofiles", "maintenance", "outagedefaults"),
}
_NETWORK_READERS = {".m": read_matpower, ".mat": read_matpower, ".raw": read_psse}


def read_case_folder(folder: Path, report: Report) -> Case:
    try:
        paths = sorted(each for each in folder.iterdir() if not each.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}.") from None
    networks = [each for each in paths if each.suffix.lower() in _NETWORK_READERS]
    if len(networks) > 1:
        names = ", ".join(path.name for path in networks[:5])
        raise InputError(
            f"{folder}: a case folder may hold one network file, but this has {len(networks)}: {names}."
        )
    base = (
        _NETWORK_READERS[networks[0].suffix.lower()](networks[0], report)
        if networks
        else Case(v1.System(name=folder.resolve().name))
    )
    rest = v1.System()
    tables: list[Source] = []
    for path in paths:
        suffix = path.suffix.lower()
        is_a_table = squashed(path.stem) in _TABLE_NAMES
        if path.name.lower() == SYSTEM_FILE:
            report.problems += read_message(read_document(path, report), rest, path)
        elif suffix in (".csv", ".tsv", PARQUET) or (is_a_table and suffix in (".txt", *SUFFIXES)):
            tables.append((path.name, partial(read_table, path, report)))
        elif is_a_table:
            report.notes.append(
                f"{path.name} is left out; a table is read from .csv, .tsv, .txt, .xlsx or .parquet."
            )
    return _Tables(str(folder), tables, report).read(base, rest)


def read_workbook_case(path: Path, report: Report) -> Case:
    sheets = [
        (f"sheet {name}", partial(Table, f"sheet {name}", rows, report))
        for name, rows in read_sheets(path).items()
        if any(map(any, rows))
    ]
    return _Tables(path.name, sheets, report).read(Case(v1.System(name=path.stem)), v1.System())


class _Tables:
    def __init__(self, place: str, sources: Iterable[Source], report: Report) -> None:
        self._place = place
        self._report = report
        self._sources: dict[str, Source] = {}
        for source in sources:
            key = squashed(source[0][6:] if source[0].startswith("sheet ") else Path(source[0]).stem)
            if (twin := self._sources.setdefault(key, source)) is not source:
                report.problems.append(f"{place}: it has both {twin[0]} and {source[0]}.")

    def read(self, base: Case, rest: v1.System) -> Case:
        """The tables change the base and add to it, and then the rest is merged in."""
        report = self._report
        system = base.system
        origins = dict(base.origins)
        for name in ("buses", "generators"):
            if name not in self._sources and not system.buses:
                report.problems.append(f"{self._place}: there is no table of {name}, such as {name}.csv.")
        *components, years = COMPONENTS
        if (table := self._open(years.name, years.paths)) is not None:
            read_components(table, years, system, origins)
        all_series: list[Series] = []
        steps = Steps(v1.Horizon(), {}, {})
        if (table := self._open("profiles", (*TIME_COLUMNS, "weather_year"), is_series=True)) is not None:
            known = v1.System(
                horizon=rest.horizon, weather_years=[*system.weather_years, *rest.weather_years]
            )
            steps = read_steps(table, "weather_year", known)
            report.problems += _clashes(steps.horizon, rest.horizon, f"{SYSTEM_FILE}: horizon.", table.name)
            system.horizon.CopyFrom(steps.horizon)
            all_series.append(Series(table, steps.columns, steps.groups, v1.PROFILE_RESOLUTION_STEP))
        if (table := self._open("monthly_profiles", ("month", "weather_year"), is_series=True)) is not None:
            all_series.append(read_monthly_series(table))
        names = {each.name for each in rest.profiles}.union(*(each.columns for each in all_series))
        for layout in components:
            if (table := self._open(layout.name, layout.paths)) is not None:
                read_components(table, layout, system, origins, names)
        _drop_closed_branches(system, origins, base.origins)
        report.notes += _blocked_lines(system, origins, base.origins)
        for each in LISTS:
            columns = (*each.table.paths, each.table.required[0])
            if (table := self._open(each.table.name, columns)) is not None:
                read_list(table, each, system, origins)
        system.MergeFrom(rest)
        if (table := self._open("outage_defaults", OUTAGE_DEFAULTS_COLUMNS)) is not None:
            apply_outage_defaults(table, system)
        if (table := self._open("maintenance", MAINTENANCE_COLUMNS)) is not None:
            read_maintenance(table, system, origins, clocks_change=steps.clocks_change)
        rows = _add_profiles(system, all_series, origins)
        _match_weather_years(system, all_series, steps.calendars, report)
        report.notes += [
            f"{name} is not a table of a case, and is left out." for name, _ in self._sources.values()
        ]
        case = Case(
            system, tuple(report.notes), origins, report.conventions, rows, network_file=base.network_file
        )
        if report.problems:
            raise InputError(*report.problems, partial_case=case)
        return case

    def _open(self, name: str, columns: Collection[str], *, is_series: bool = False) -> Table | None:
        if (source := self._sources.pop(squashed(name), None)) is None:
            return None
        try:
            table = source[1](columns)
        except InputError as error:
            self._report.problems += error.problems
            return None
        if not is_series:
            table.allow(columns)
        return table


def _clashes(shown: Any, given: Any, place: str, table: str) -> Iterator[str]:
    for field, value in given.ListFields():
        own = getattr(shown, field.name)
        is_same = parse_iso(own) == parse_iso(value) if isinstance(own, str) else own == value
        if own and not is_same:
            yield f"{place}{field.name} is {value}, but {table} shows {own}; remove one."


def _profiles_in(message: Any) -> Iterator[str]:
    for field, value in message.ListFields():
        if field.name.endswith("profile"):
            yield value
        elif field.name in ("outage", "temperature"):
            yield from _profiles_in(value)


def _drop_closed_branches(system: v1.System, origins: dict[str, str], before: Mapping[str, str]) -> None:
    """A row of branches.csv may put in service what the network file has switched out."""
    closed = {each.name for each in system.branches}
    kept = []
    for at in reversed(range(len(system.open_branches))):
        origin = origins.pop(key := f"open_branches[{at}]")
        if system.open_branches[at].name in closed and origin == before.get(key):
            del system.open_branches[at]
        else:
            kept.append(origin)
    origins.update({f"open_branches[{at}]": origin for at, origin in enumerate(reversed(kept))})


def _blocked_lines(system: v1.System, origins: dict[str, str], before: Mapping[str, str]) -> Iterator[str]:
    """To a user of MATPOWER or PSS/E, a rating of 0 means unlimited."""
    for field in ("rating_mw", "emergency_rating_mw"):
        places = [
            origins[key]
            for at, each in enumerate(system.branches)
            if each.HasField(field) and not (getattr(each, field) or each.reverse_rating_mw)
            if origins.get(key := f"branches[{at}]") != before.get(key)
        ]
        if places:
            yield f"{some(places)}: {field} is 0, so nothing may flow. For no limit, leave the cell empty."


def _add_profiles(system: v1.System, all_series: list[Series], origins: dict[str, str]) -> dict[str, Ints]:
    """Gives their rows. A header may differ in case or spacing from the name that components use."""
    used = {
        name for layout in COMPONENTS for each in getattr(system, layout.name) for name in _profiles_in(each)
    }
    names = matched({header for series in all_series for header in series.columns}, used)
    rows = {}
    for series in all_series:
        for header, numbers in series.add_to(system, names):
            key = f"profiles[{len(system.profiles) - 1}]"
            origins[key] = f"{series.table.name} column {header}"
            rows[key] = numbers
    return rows


def _match_weather_years(
    system: v1.System, all_series: list[Series], calendars: list[v1.WeatherYear], report: Report
) -> None:
    seen = dict.fromkeys(year for series in all_series for year in series.years if year)
    if not system.weather_years:
        system.weather_years.extend(v1.WeatherYear(name=year) for year in seen)
    listed = {year.name: year for year in system.weather_years}
    report.problems += [
        f"weather_years.csv: it has no row for weather year {year}." for year in seen if year not in listed
    ]
    for series in all_series:
        if any(series.years) and (missing := [year for year in listed if year not in series.years]):
            series.table.problem(f"it has no rows for weather year {', '.join(missing)}.")
    for shown in (each for each in calendars if each.name in listed):
        given = listed[shown.name]
        report.problems += _clashes(
            shown, given, f"weather_years.csv ({shown.name}): ", all_series[0].table.name
        )
        given.MergeFrom(shown)
