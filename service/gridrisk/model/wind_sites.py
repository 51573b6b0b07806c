"""Wind sites with ARMA speeds."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.model.horizon import Horizon, read_local_time
from gridrisk.model.power_curves import SPEED, PowerCurve, read_power_curve, turbine_curve
from gridrisk.model.problems import Place, Range

_KMH_PER_UNIT = {v1.SPEED_UNIT_KILOMETRES_PER_HOUR: 1.0, v1.SPEED_UNIT_METRES_PER_SECOND: 3.6}
_HOURLY_LENGTHS = (1, 24, 288, 8760, 8784)  # see horizon.by_hour
_MOST_COEFFICIENTS = 24
_MOST_RECENT_SPEEDS = 168
_MOST_SITES = 200
_HISTORY_HOURS = Range(240, 500_000)
_FITTED_ORDER = Range(0, 8)
DEVIATION = Range(1e-6, 1000)


@dataclass(frozen=True)
class Arma:
    ar: tuple[float, ...]
    ma: tuple[float, ...]
    noise_deviation: float


WHITE_NOISE = Arma((), (), 1.0)
# Thapa, Karki and Billinton, 2013, equation 1 and figure 2.
_REGINA = Arma((0.9336, 0.4506, -0.5545, 0.111), (-0.2033, -0.4684, 0.2301), 0.409423)
_REGINA_MEAN_KMH = 19.52
_REGINA_DEVIATION_KMH = 10.99
_REGINA_TURBINE_KMH = (15, 50, 90)


@dataclass(frozen=True)
class SpeedHistory:
    """Measurements to fit a series to."""

    speeds: Floats
    start: datetime | None
    max_ar_order: int
    max_ma_order: int
    uses_aic: bool
    is_only_for_statistics: bool = False  # it gives means and deviations, and the series is white noise


@dataclass(frozen=True)
class Site:
    profile: str
    series: Arma | SpeedHistory
    mean_speeds: Floats  # empty only if the history is to give them
    speed_deviations: Floats
    recent_speeds: Floats
    curve: PowerCurve
    place: Place  # for refusals that only a fit can reveal


@dataclass(frozen=True)
class ArmaWind:
    name: str
    sites: tuple[Site, ...]
    correlations: Floats
    place: Place

    @property
    def profiles(self) -> tuple[str, ...]:
        return tuple(site.profile for site in self.sites)


def read_arma_wind(name: str, place: Place, horizon: Horizon) -> ArmaWind:
    if not 0 < len(place.message.sites) <= _MOST_SITES:
        place.error("sites", f"it has {len(place.message.sites)} sites; it needs 1 to {_MOST_SITES}.")
        return ArmaWind(name, (), np.eye(0), place)
    sites = tuple(_read_site(at, horizon) for at in place.each("sites", "wind site", "profile"))
    indices = {site.profile: index for index, site in enumerate(sites)}
    correlations = np.eye(len(sites))
    seen = set()
    for pair in place.each("correlations"):
        names = [pair.reference(field, indices, "wind site") for field in ("profile", "other_profile")]
        correlation = pair.number("correlation", Range(-1, 1))
        if not all(names):
            continue
        if names[0] == names[1] or frozenset(names) in seen:
            pair.error("", "a correlation must join two different sites, and be given once.")
        seen.add(frozenset(names))
        one, other = (indices[each] for each in names)
        correlations[one, other] = correlations[other, one] = correlation
    return ArmaWind(name, sites, correlations, place)


def _read_site(place: Place, horizon: Horizon) -> Site:
    message = place.message
    if message.speed_unit not in _KMH_PER_UNIT:
        place.error("speed_unit", "speed_unit is not given; say whether speeds are in km/h or m/s.")
    kmh = _KMH_PER_UNIT.get(message.speed_unit, 1.0)
    kind = message.WhichOneof("series")
    is_built_in = kind == "built_in"
    if is_built_in and message.built_in != v1.BUILT_IN_SITE_REGINA:
        place.error("built_in", "built_in is not a site that this server knows.")

    def hourly(name: str, allowed: Range, regina_kmh: float) -> Floats:
        values = place.numbers(name, allowed)
        if not values.size and is_built_in:
            return np.array([regina_kmh / kmh])
        if values.size not in _HOURLY_LENGTHS and (values.size or kind != "fit"):
            place.error(name, f"{name} has {values.size} values; it needs 1, 24, 288, 8760 or 8784.")
        return values

    recent_speeds = place.numbers("recent_speeds", SPEED)
    if recent_speeds.size > _MOST_RECENT_SPEEDS:
        text = f"there are {recent_speeds.size} recent_speeds; send the last {_MOST_RECENT_SPEEDS} at most."
        place.error("recent_speeds", text)
    series: Arma | SpeedHistory = _REGINA if is_built_in else WHITE_NOISE
    if kind == "process":
        series = _read_process(place.child(kind))
    elif kind == "fit":
        series = _read_history(place.child(kind), horizon)
    elif kind is None and recent_speeds.size:
        place.warn("recent_speeds", "it has no series, so recent_speeds say nothing of the hours to come.")
    if is_built_in and not place.has("power_curve"):
        curve = turbine_curve(*(speed / kmh for speed in _REGINA_TURBINE_KMH))
    else:
        curve = read_power_curve(place.child("power_curve"))
    means = hourly("mean_speeds", SPEED, _REGINA_MEAN_KMH)
    deviations = hourly("speed_deviations", DEVIATION, _REGINA_DEVIATION_KMH)
    return Site(message.profile, series, means, deviations, recent_speeds, curve, place)


def _read_process(place: Place) -> Arma:
    ar, ma = (place.numbers(name, Range(-1000, 1000)) for name in ("ar", "ma"))
    if max(ar.size, ma.size) > _MOST_COEFFICIENTS:
        place.error("", f"ar and ma may have {_MOST_COEFFICIENTS} coefficients each at most.")
    elif ar.size and (root := np.abs(np.roots([1, *-ar])).max()) > 1 - 1e-6:
        place.error("ar", f"the series is not stationary: ar has a root of size {root:.6g}, not below 1.")
    return Arma(tuple(ar.tolist()), tuple(ma.tolist()), place.number("noise_deviation", DEVIATION))


def _read_history(place: Place, horizon: Horizon) -> SpeedHistory:
    speeds = place.numbers("speeds", SPEED)
    if not _HISTORY_HOURS.holds(speeds.size):
        place.error("speeds", f"the number of speeds to fit {_HISTORY_HOURS.complaint(speeds.size)}")
    return SpeedHistory(
        speeds=speeds,
        start=read_local_time(place, "start_time", horizon),
        max_ar_order=int(place.number("max_ar_order", _FITTED_ORDER, 4)),
        max_ma_order=int(place.number("max_ma_order", _FITTED_ORDER, 3)),
        uses_aic=place.choice("criterion") == v1.INFORMATION_CRITERION_AIC,
    )
