"""Reads RTS-GMLC (Barrows et al., 2020) from its folder, as NREL ships it."""

import math
from collections.abc import Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.packing import add_values
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.assembly import Assembly
from gridrisk_client.errors import InputError
from gridrisk_client.files.conventions import Conventions
from gridrisk_client.files.report import Report
from gridrisk_client.files.table import Row, Table
from gridrisk_client.files.table_files import read_table

_DATE_COLUMNS = ("Year", "Month", "Day", "Period")


def find_source_data(folder: Path) -> Path | None:
    """SourceData, given that folder, RTS_Data or the root of the repository."""
    candidates = (folder, folder / "SourceData", folder / "RTS_Data" / "SourceData")
    return next((path for path in candidates if (path / "timeseries_pointers.csv").is_file()), None)


def read_rts_gmlc(
    path: str | PathLike[str],
    *,
    thermal_and_renewables: bool = False,
    real_time: bool = False,
    wind_errors: bool = False,
    ramp_rates: bool = False,
    start_times: bool = False,
    conventions: Conventions | None = None,
) -> Case:
    """Read the system with its day-ahead hourly series, or its five-minute ones if real_time.

    thermal_and_renewables gives the study of Oh et al. (2023): only thermal units fail, and the CSP plant and
    the battery are left out. wind_errors gives the wind farms a model that is learned from
    the day-ahead series and the hourly means of the real-time ones. ramp_rates and start_times give the
    dispatchable units their ramp rates, and their times for a cold start.
    """
    source = _source_data(Path(path))
    reader = _RtsGmlcReader(source, "REAL_TIME" if real_time else "DAY_AHEAD", conventions)
    reader.add_buses()
    reader.add_generators(thermal_and_renewables, ramp_rates=ramp_rates, start_times=start_times)
    reader.add_branches()
    if wind_errors:
        if real_time:
            raise InputError(
                "wind errors are those of the day-ahead series; the real-time ones are what happened."
            )
        _add_wind_errors(reader.system, _RtsGmlcReader(source, "REAL_TIME", conventions))
    return reader.finish()


def read_rts_gmlc_errors(folder: Path, farms: Sequence[str] = ()) -> dict[str, v1.ErrorHistory]:
    """Total wind and load: the day-ahead series against the hourly means of the real-time ones."""
    ahead, real = (
        _RtsGmlcReader(_source_data(folder), simulation) for simulation in ("DAY_AHEAD", "REAL_TIME")
    )
    farms = farms or [
        row.text("GEN UID")
        for row in ahead.rows("gen.csv", "GEN UID", "Unit Type")
        if row.text("Unit Type") == "WIND"
    ]
    areas = sorted({row.text("Area") for row in ahead.rows("bus.csv", "Bus ID", "Area")})
    histories = {}
    for name, owners, parameter in (("wind", farms, "PMax MW"), ("load", areas, "MW Load")):
        if owners:
            forecast_mw = np.sum([ahead.series_of(owner, parameter) for owner in owners], axis=0)
            actual_mw = np.sum(
                [real.means_of(owner, parameter, forecast_mw.size) for owner in owners], axis=0
            )
            start_time = ahead.system.horizon.start_time
            histories[name] = v1.ErrorHistory(
                forecast_mw=forecast_mw, actual_mw=actual_mw, start_time=start_time
            )
    return histories


def _source_data(folder: Path) -> Path:
    if (source := find_source_data(folder)) is None:
        raise InputError(
            f"{folder}: not an RTS-GMLC folder, as it has no SourceData/timeseries_pointers.csv."
        )
    return source


def _add_wind_errors(system: v1.System, actuals: "_RtsGmlcReader") -> None:
    chain = system.renewable_models.add(name="wind errors").error_chain
    chain.start_time = system.horizon.start_time
    forecasts = {profile.name: profile.values for profile in system.profiles}
    for farm in system.generators:
        if farm.technology == "wind" and farm.profile:
            fractions = actuals.means_of(farm.name, "PMax MW", system.horizon.steps) / farm.capacity_mw
            # A planner's year has no present. An operator's commands read it from the history.
            chain.histories.add(
                profile=farm.profile,
                forecast_fractions=forecasts[farm.profile],
                actual_fractions=fractions.tolist(),
                last_error_fraction=0,
            )


class _RtsGmlcReader(Assembly):
    def __init__(self, source: Path, simulation: str, conventions: Conventions | None = None) -> None:
        self.source = source
        super().__init__("RTS-GMLC", v1.System(name="RTS-GMLC"), Report(conventions or Conventions()))
        self._series_tables: dict[str, Table] = {}
        pointers = self.rows("timeseries_pointers.csv", "Object", "Simulation", "Parameter", "Data File")
        self._pointers = {
            (row.text("Object"), row.text("Parameter")): row.text("Data File")
            for row in pointers
            if row.text("Simulation") == simulation
        }

    def add_buses(self) -> None:
        """An area's series is in MW, and its buses share it in proportion to their loads."""
        rows = self.rows("bus.csv", "Bus ID", "Area", "MW Load")
        loads_mw = [row.number("MW Load") for row in rows]
        totals_mw: dict[str, float] = {}
        for row, load_mw in zip(rows, loads_mw, strict=True):
            totals_mw[row.text("Area")] = totals_mw.get(row.text("Area"), 0) + load_mw
        profiles = {}
        for area, total_mw in totals_mw.items():
            if (file := self._pointers.get((area, "MW Load"))) and total_mw:
                profiles[area] = self._add_profile(f"load_{area}", self._series(file, area) / total_mw)
            elif total_mw:
                self.report.problems.append(f"timeseries_pointers.csv: area {area} has no load series.")
        for row, load_mw in zip(rows, loads_mw, strict=True):
            area = row.text("Area")
            bus = v1.Bus(
                name=row.text("Bus ID"),
                area=area,
                load_mw=load_mw,
                profile=profiles.get(area, ""),
                load_mvar=row.number("MVAR Load", 0),
                shunt_mvar=row.number("MVAR Shunt B", 0),
                voltage_setpoint_pu=None if row.text("Bus Type") == "PQ" else row.optional("V Mag"),
            )
            self.add("buses", bus, row.place)

    def add_generators(self, thermal_and_renewables: bool, *, ramp_rates: bool, start_times: bool) -> None:
        reservoirs: dict[str, Row] = {}
        if (self.source / "storage.csv").is_file():
            for row in self.rows("storage.csv", "GEN UID", "Storage", "Max Volume GWh", "position"):
                if row.text("position") == "head":
                    reservoirs[row.text("GEN UID")] = row
        for row in self.rows("gen.csv", "GEN UID", "Bus ID", "Unit Type", "PMax MW", "FOR", "MTTR Hr"):
            name = row.text("GEN UID")
            kind = row.text("Unit Type")
            if kind == "SYNC_COND" or (thermal_and_renewables and kind in ("CSP", "STORAGE")):
                continue
            if kind == "STORAGE":
                self._add_store(row, reservoirs.get(name))
                continue
            generator = _generator(row)
            file = self._pointers.get((name, "PMax MW"))
            if kind == "CSP" and name in reservoirs:
                file = self._pointers.get((reservoirs[name].text("Storage"), "Natural_Inflow"))
                row.note("runs on its solar inflow; its heat store is left out.")
            if file and generator.capacity_mw:
                factors = self._series(file, name) / generator.capacity_mw
                generator.profile = self._add_profile(
                    name, np.minimum(factors, 1) if kind == "CSP" else factors
                )
                generator.min_mw = 0
                if thermal_and_renewables:
                    generator.ClearField("outage")
            elif kind in ("CSP", "HYDRO", "PV", "ROR", "RTPV", "WIND") and generator.capacity_mw:
                row.problem("timeseries_pointers.csv names no series for it.")
            if ramp_rates and not generator.profile:
                generator.ramp_mw_per_hour = 60 * row.number("Ramp Rate MW/Min")
            if start_times and not generator.profile:
                generator.start_hours = row.number("Start Time Cold Hr")
            self.add("generators", generator, row.place)

    def add_branches(self) -> None:
        for row in self.rows("branch.csv", "UID", "From Bus", "To Bus", "X", "Cont Rating"):
            branch = _branch(row, "Cont Rating", "Perm OutRate", "Duration")
            branch.reactance_pu = row.number("X")
            branch.resistance_pu = row.number("R", 0)
            branch.charging_pu = row.number("B", 0)
            if emergency_mw := row.number("STE Rating", 0):
                branch.emergency_rating_mw = emergency_mw
            if ratio := row.number("Tr Ratio", 0):
                branch.tap_ratio = ratio
            self.add("branches", branch, row.place)
        if (self.source / "dc_branch.csv").is_file():
            for row in self.rows("dc_branch.csv", "UID", "From Bus", "To Bus", "MW Load"):
                self.add("branches", _branch(row, "MW Load", "Line FOR Perm", "MTTR Line Hours"), row.place)

    def series_of(self, owner: str, parameter: str) -> Floats:
        if (file := self._pointers.get((owner, parameter))) is None:
            raise InputError(f"timeseries_pointers.csv lacks a day-ahead or real-time series for {owner}.")
        series_mw = self._series(file, owner)
        self.report.check()
        return series_mw

    def means_of(self, owner: str, parameter: str, periods: int) -> Floats:
        if (series_mw := self.series_of(owner, parameter)).size % periods:
            raise InputError(f"the real-time series of {owner} does not cover the day-ahead periods.")
        return np.asarray(series_mw.reshape(periods, -1).mean(axis=1))

    def _add_store(self, row: Row, reservoir: Row | None) -> None:
        if reservoir is None:
            row.problem("storage.csv has no head reservoir for it.")
            return
        energy_mwh = 1000 * reservoir.number("Max Volume GWh")
        # The files give only the round trip, so each direction takes an equal share of the loss.
        efficiency = math.sqrt(max(0.0, row.number("Storage Roundtrip Efficiency", 100) / 100))
        store = v1.Store(
            name=row.text("GEN UID"),
            bus=row.text("Bus ID"),
            power_mw=row.number("PMax MW"),
            energy_mwh=energy_mwh,
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
            initial_fraction=1000 * reservoir.number("Initial Volume GWh", 0) / (energy_mwh or 1),
            outage=_unit_outage(row),
        )
        self.add("storage", store, row.place)

    def _add_profile(self, name: str, values: Floats) -> str:
        add_values(self.system.profiles.add(name=name), values)
        return name

    def rows(self, file: str, *columns: str) -> list[Row]:
        table = read_table(self.source / file, self.report, columns)
        if not table.require(columns):
            self.report.check()
        return list(table.rows(columns[0]))

    def _series(self, file: str, column: str) -> Floats:
        """A series in MW. The pointers' scaling factors are already in the files."""
        if file not in self._series_tables:
            self._series_tables[file] = table = read_table(
                _resolve(self.source, file), self.report, _DATE_COLUMNS
            )
            self._check_dates(table)
        table = self._series_tables[file]
        if column not in table.headers:
            raise InputError(f'{table.name}: there is no column "{column}".')
        return table.numbers(table.headers.index(column))

    def _check_dates(self, table: Table) -> None:
        """Every series must run through the same periods, without a gap."""
        if not table.require(_DATE_COLUMNS) or not len(table):
            raise InputError(*self.report.problems or [f"{table.name}: it has no rows."])
        year, month, day, period = (
            table.numbers(table.find(name) or 0).astype(int) for name in _DATE_COLUMNS
        )
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        dates = months.astype("datetime64[D]") + (day - 1)
        periods = max(1, int(period.max()))
        steps = (dates - dates[0]).astype(int) * periods + period - 1
        if (wrong := np.flatnonzero(steps != np.arange(steps.size))).size:
            where = f"{table.name} row {table.row_numbers[wrong[0]]}"
            raise InputError(
                *self.report.problems, f"{where}: its date and period do not follow the row before."
            )
        start = datetime.fromisoformat(str(dates[0])).isoformat()
        horizon = v1.Horizon(steps=steps.size, step_minutes=1440 / periods, start_time=start)
        if self.system.HasField("horizon") and horizon != self.system.horizon:
            raise InputError(f"{table.name}: it does not cover the same periods as the load.")
        self.system.horizon.CopyFrom(horizon)


def _resolve(source: Path, pointer: str) -> Path:
    """Follow a pointer without regard to case: NREL's spell the Hydro folder HYDRO."""
    path = source.resolve()
    for part in pointer.replace("\\", "/").split("/"):
        if path.is_dir() and not (path / part).exists():
            part = next((each.name for each in path.iterdir() if each.name.lower() == part.lower()), part)
        path /= part
    return path


def _unit_outage(row: Row) -> v1.Outage | None:
    if not (rate := row.number("FOR")):
        return None
    return v1.Outage(
        forced_outage_rate=rate,
        mttf_hours=row.optional("MTTF Hr"),
        mttr_hours=row.number("MTTR Hr"),
    )


def _generator(row: Row) -> v1.Generator:
    kind = row.text("Unit Type")
    return v1.Generator(
        name=row.text("GEN UID"),
        bus=row.text("Bus ID"),
        technology="hydro" if kind == "ROR" else kind.lower(),
        capacity_mw=row.number("PMax MW"),
        min_mw=row.number("PMin MW", 0),
        min_mvar=row.optional("QMin MVAR"),
        max_mvar=row.optional("QMax MVAR"),
        outage=_unit_outage(row),
        cost_curve=_cost_curve(row),
    )


def _cost_curve(row: Row) -> list[v1.CostPoint]:
    """From heat rates in BTU/kWh: the average up to the first point, then incremental ones."""
    price = row.number("Fuel Price $/MMBTU", 0) / 1000
    points = [v1.CostPoint()]
    for index in range(5) if price else ():
        if row.text(f"Output_pct_{index}") in ("", "NA"):
            break
        output_mw = row.number(f"Output_pct_{index}") * row.number("PMax MW")
        slope = price * row.number(f"HR_incr_{index}" if index else "HR_avg_0") + row.number("VOM", 0)
        last = points[-1]
        points.append(
            v1.CostPoint(
                output_mw=output_mw, cost_per_hour=last.cost_per_hour + slope * (output_mw - last.output_mw)
            )
        )
    return points[1:] if len(points) > 2 else []


def _branch(row: Row, rating: str, failures: str, repair: str) -> v1.Branch:
    return v1.Branch(
        name=row.text("UID"),
        from_bus=row.text("From Bus"),
        to_bus=row.text("To Bus"),
        rating_mw=row.number(rating),
        outage=v1.Outage(failures_per_year=row.optional(failures), mttr_hours=row.optional(repair)),
    )
