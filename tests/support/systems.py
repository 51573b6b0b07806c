"""Short ways to write systems and studies."""

from functools import cache
from importlib.resources import files
from pathlib import Path

from gridrisk_client import read_case, read_rts_gmlc, v1

RTS_GMLC = Path(str(files("dispatches_data.packages.rts_gmlc")))


def unit(name, capacity_mw, rate=None, mttr_hours=None, *, outage=None, bus="bus", **fields):
    if rate is not None:
        outage = v1.Outage(forced_outage_rate=rate, mttr_hours=mttr_hours, **(outage or {}))
    return v1.Generator(name=name, bus=bus, capacity_mw=capacity_mw, outage=outage, **fields)


def one_bus(load_mw, *generators, profiles=None, **fields):
    """A system with a load series, or with a load series for each weather year in a dict."""
    series = []
    for name, values in {"load": load_mw, **(profiles or {})}.items():
        by_year = values if isinstance(values, dict) else {"": values}
        series += [
            v1.Profile(name=name, weather_year=year, values=list(each)) for year, each in by_year.items()
        ]
    bus = v1.Bus(name="bus", load_mw=1, profile="load")
    return v1.System(buses=[bus], generators=generators, profiles=series, **fields)


def built_in(name):
    return read_case(name).system


@cache
def _rts_gmlc():
    return read_rts_gmlc(RTS_GMLC, thermal_and_renewables=True).system.SerializeToString()


def rts_gmlc():
    """The thermal-plus-renewables study."""
    return v1.System.FromString(_rts_gmlc())


def adequacy_study(system, method="exact", *, options=None, step_risk=False, **settings):
    if method != "exact":
        settings.setdefault("seed", 1)
    request = v1.AdequacyStudy(include_step_risk=step_risk, **{method: options or {}})
    return v1.Study(system=system, settings=v1.RunSettings(**settings), adequacy=request)


def adequacy(client, system, method="exact", **arguments):
    return client.evaluate(adequacy_study(system, method, **arguments)).message.adequacy
