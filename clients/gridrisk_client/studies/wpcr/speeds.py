"""The flags of one farm that is given by its wind speed."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Literal

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.wind_speeds import MeasuredWind, read_measured_wind
from gridrisk_client.errors import InputError
from gridrisk_client.files.conventions import Conventions
from gridrisk_client.files.times import parse_iso
from gridrisk_client.flags.values import Flag, count, enum_value, numbers

_LONGEST_LEAD_HOURS = 8784
_USUAL_TURBINE_KMH = (15, 50, 90)

Site = Literal["regina"]
Unit = Literal["km/h", "m/s"]
Method = Literal["conditional", "unconditional", "normal"]


@dataclass(frozen=True, kw_only=True)
class SpeedOptions:
    site: Annotated[Site | None, Flag("A built-in wind model. It is the default where one is needed.")] = None
    history: Annotated[Path | None, Flag("Fit the wind model to these measured speeds.", "FILE")] = None
    mean_speed: Annotated[str, Flag("One mean, or 24 by hour of the day.", "V")] = ""
    speed_sd: Annotated[str, Flag("The standard deviation, likewise.", "V")] = ""
    initial_speed: Annotated[str, Flag("The present speed, or the last few hours' ending with it.", "V")] = ""
    speed_unit: Annotated[Unit, Flag("The unit of every speed.")] = "km/h"
    turbine_speeds: Annotated[
        str, Flag("Cut-in, rated and cut-out. Default: 15, 50 and 90 km/h.", "V,V,V")
    ] = ""
    capacity_mw: Annotated[float, Flag("The farm's nameplate.", "MW")] = 100
    turbines: Annotated[int, count("How many turbines share it.", least=1, most=10**6)] = 1
    turbine_outage_rate: Annotated[float | None, Flag("Each turbine's forced outage rate.", "FRACTION")] = (
        None
    )
    method: Annotated[Method | None, Flag("Default: conditional given --initial-speed, and else normal.")] = (
        None
    )
    backtest: Annotated[Path | None, Flag("Try the commitments on these measured speeds.", "FILE")] = None

    def read(self, request: v1.WpcrStudy, now: datetime | None, conventions: Conventions) -> Case:
        """The farm as a case. It sets the request's method and backtest."""
        leads = request.lead_hours
        if not leads or not all(lead.is_integer() and 1 <= lead <= _LONGEST_LEAD_HOURS for lead in leads):
            given = ",".join(f"{each:g}" for each in leads)
            raise InputError(
                f"--lead-hours is {given}; it needs whole hours from 1 to {_LONGEST_LEAD_HOURS}."
            )
        method = self.method or ("conditional" if self.initial_speed else "normal")
        request.method = enum_value(v1.WpcrMethod, method)
        wind = self._site()
        notes = list[str]()
        if self.history and self.site:
            raise InputError("--site and --history are two wind models; give one.")
        if self.history:
            measured = read_measured_wind(self.history, conventions)
            wind.fit.CopyFrom(v1.ArmaFit(speeds=measured.speeds, start_time=measured.start_time))
            notes += measured.notes + _clock_notes(self.history, measured, now)
        else:
            wind.built_in = v1.BUILT_IN_SITE_REGINA
            if not self.site and not (method == "normal" and self.mean_speed and self.speed_sd):
                notes.append("no --site or --history is given, so the Regina model supplies what is missing.")
        if not now and (self.history or max(len(wind.mean_speeds), len(wind.speed_deviations)) > 1):
            notes.append("--now is not given, so the first hour ahead is taken to start at midnight.")
        if self.backtest:
            measured = read_measured_wind(self.backtest, conventions)
            request.backtest.start_time = measured.start_time
            request.backtest.speeds.extend(measured.speeds)
            request.backtest.output_fractions.extend(measured.output_fractions)
            notes += measured.notes
        start = now + timedelta(hours=1) if now else None
        system = v1.System(
            horizon=v1.Horizon(steps=int(max(leads)), start_time=start.isoformat() if start else ""),
            buses=[v1.Bus(name="bus")],
            generators=[self._farm()],
            renewable_models=[v1.RenewableModel(name="wind", arma=v1.ArmaWind(sites=[wind]))],
        )
        return Case(system, tuple(notes))

    def _site(self) -> v1.WindSite:
        is_kmh = self.speed_unit == "km/h"
        return v1.WindSite(
            profile="wind",
            speed_unit=v1.SPEED_UNIT_KILOMETRES_PER_HOUR if is_kmh else v1.SPEED_UNIT_METRES_PER_SECOND,
            mean_speeds=numbers("--mean-speed", self.mean_speed),
            speed_deviations=numbers("--speed-sd", self.speed_sd),
            recent_speeds=numbers("--initial-speed", self.initial_speed),
            power_curve=_turbine(self.turbine_speeds, self.speed_unit),
        )

    def _farm(self) -> v1.Generator:
        rate = self.turbine_outage_rate
        return v1.Generator(
            name="farm",
            bus="bus",
            capacity_mw=self.capacity_mw / self.turbines,
            units=self.turbines,
            profile="wind",
            outage=None if rate is None else v1.Outage(forced_outage_rate=rate),
        )


def _clock_notes(path: Path, measured: MeasuredWind, now: datetime | None) -> list[str]:
    start = parse_iso(measured.start_time)
    if not (now and start) or bool(now.tzinfo) == bool(start.tzinfo):
        return []
    return [
        f"only one of --now and {path.name} has an offset, so both are taken to be on "
        "one clock. If they are not, give --time-zone."
    ]


def _turbine(text: str, unit: Unit) -> v1.PowerCurve:
    speeds = numbers("--turbine-speeds", text) or [
        kmh / (1 if unit == "km/h" else 3.6) for kmh in _USUAL_TURBINE_KMH
    ]
    if len(speeds) != 3:
        raise InputError(f'--turbine-speeds is "{text}"; it must be the cut-in, rated and cut-out speeds.')
    return v1.PowerCurve(
        turbine=v1.TurbineCurve(cut_in_speed=speeds[0], rated_speed=speeds[1], cut_out_speed=speeds[2])
    )
