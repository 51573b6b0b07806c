"""The flags that name a case, change it, and say how its files are written."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from gridrisk_client.cases.built_in import BUILT_IN
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.any_format import read_case
from gridrisk_client.cases.readers.outage_defaults import with_outage_defaults
from gridrisk_client.cases.readers.rts_gmlc import find_source_data, read_rts_gmlc
from gridrisk_client.cases.readers.wind_files import with_wind_scenarios
from gridrisk_client.cases.readers.wind_history import with_wind_history
from gridrisk_client.files.conventions import Conventions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.values import Flag, count

CASE_HELP = (
    "rts79, rbts, case30_wind, a case, Antares, PyPSA or RTS-GMLC folder, "
    "or a .xlsx, .m, .mat, .raw, .nc, .pras or .json file."
)
_RTS_GMLC_SWITCHES = ("thermal_and_renewables", "real_time", "wind_errors", "ramp_rates", "start_times")

Decimal = Literal["point", "comma"]
DateOrder = Literal["day", "month"]
StampEnd = Literal["start", "end"]


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    decimal: Annotated[Decimal | None, Flag("The decimal mark, where a table leaves it in doubt.")] = None
    date_order: Annotated[DateOrder | None, Flag("What comes first in 01/02/2020.")] = None
    encoding: Annotated[str | None, Flag("Of files that are not Unicode. Default: cp1252.", "NAME")] = None
    time_zone: Annotated[str | None, Flag("Of times without an offset, as Europe/Paris.", "NAME")] = None
    stamps: Annotated[StampEnd | None, Flag("Which end of its step a timestamp marks.")] = None

    def conventions(self) -> Conventions:
        return Conventions(**{field.name: getattr(self, field.name) for field in fields(Conventions)})


@dataclass(frozen=True, kw_only=True)
class WindowOptions(FileOptions):
    """The steps of a case to study, and its wind."""

    steps: Annotated[int | None, count("The number of steps to study. Default: all.", least=1)] = None
    first_hour: Annotated[float | None, Flag("The hour of the case to start at. It becomes hour 1.", "H")] = (
        None
    )
    weather_year: Annotated[str | None, Flag("Study this weather year alone.", "NAME")] = None
    first_lead_hours: Annotated[
        float | None, Flag("From the present to the first step. Default: 1.", "H")
    ] = None
    wind_scenarios: Annotated[
        Path | None, Flag("Scenarios of farms' output, or the actual wind, in MW.", "FILE")
    ] = None
    wind_history: Annotated[
        Path | None, Flag("Each farm's past MW, and its forecasts, to learn from.", "FILE")
    ] = None
    wind_errors: Annotated[bool, Flag("RTS-GMLC with wind forecast errors from its own series.")] = False


@dataclass(frozen=True)
class CaseOptions(WindowOptions):
    case: Annotated[str, typer.Argument(metavar="CASE", help=CASE_HELP)]
    peak_mw: Annotated[float | None, Flag("Scale the loads to this peak, over the whole case.", "MW")] = None
    load_uncertainty: Annotated[
        float | None, Flag("The standard deviation of the load forecast, as 0.02.", "FRACTION")
    ] = None
    outage_defaults: Annotated[
        Path | None, Flag("Outage data by technology and size, for all that has none.", "FILE")
    ] = None
    thermal_and_renewables: Annotated[
        bool, Flag("RTS-GMLC as published: only thermal units fail; no CSP or battery.")
    ] = False
    real_time: Annotated[bool, Flag("RTS-GMLC with its five-minute series.")] = False
    ramp_rates: Annotated[bool, Flag("RTS-GMLC with its ramp rates.")] = False
    start_times: Annotated[bool, Flag("RTS-GMLC with its times for a cold start.")] = False

    def read(self) -> Case:
        return self.with_wind(self.cut(self.read_whole()))

    def request(self, **kind: Any) -> Request:
        """For a study that needs nothing of the case, by its field in Study."""
        case = self.read()
        return Request(case.study(**kind), case)

    def with_all_data(self) -> "CaseOptions":
        """For a study that takes RTS-GMLC's ramp rates and start times with no flag."""
        is_rts_gmlc = (
            self.case not in BUILT_IN and Path(self.case).is_dir() and find_source_data(Path(self.case))
        )
        return replace(self, ramp_rates=True, start_times=True) if is_rts_gmlc else self

    def read_whole(self) -> Case:
        switches = {name: getattr(self, name) for name in _RTS_GMLC_SWITCHES}
        if any(switches.values()):
            case = read_rts_gmlc(self.case, conventions=self.conventions(), **switches)
        else:
            case = read_case(self.case, conventions=self.conventions())
        if self.outage_defaults:
            case = with_outage_defaults(case, self.outage_defaults)
        if self.peak_mw is not None:
            case.system.peak_load_mw = self.peak_mw
        if self.load_uncertainty is not None:
            case.system.load_uncertainty.standard_deviation_fraction = self.load_uncertainty
        if self.first_lead_hours is not None:
            case.system.horizon.first_lead_hours = self.first_lead_hours
        if self.weather_year is not None:
            case = case.in_weather_year(self.weather_year)
        return case

    def cut(self, case: Case) -> Case:
        if self.steps is None and self.first_hour is None:
            return case
        return case.window(1 if self.first_hour is None else self.first_hour, self.steps)

    def with_wind(self, case: Case) -> Case:
        if self.wind_history:
            case = with_wind_history(case, self.wind_history)
        if self.wind_scenarios:
            case = with_wind_scenarios(case, self.wind_scenarios)
        return case
