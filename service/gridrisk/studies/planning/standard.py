"""A reliability standard, and the checks that planning studies share."""

from dataclasses import dataclass

from gridrisk import v1
from gridrisk.model.problems import OPEN_FRACTION, POSITIVE, Place
from gridrisk.model.system import System, check_load_series
from gridrisk.studies.adequacy.checks import warn_if_branches, without_chronology
from gridrisk.studies.well_being.criterion import read_reserve

# The complement of healthy_probability, so that every index rises with load.
UNHEALTHY = "unhealthy_probability"
# Sums taken in another order must still count as meeting a standard that they equal.
_NOISE = 1e-11


@dataclass(frozen=True)
class Standard:
    index: str
    limit: float
    place: Place  # where to say that it cannot be reached
    reserve_mw: float | None = None

    def is_met_by(self, value: float) -> bool:
        return value <= self.limit * (1 + _NOISE)

    def as_asked(self, value: float) -> float:
        return 1 - value if self.index == UNHEALTHY else value

    def tell(self, value: float) -> str:
        return f"its {self.index.replace(UNHEALTHY, 'chance of not being healthy')} is {value:.6g}"

    def describe(self) -> v1.ReliabilityStandard:
        message = v1.ReliabilityStandard(reserve_mw=self.reserve_mw)
        setattr(message, self.index.replace(UNHEALTHY, "healthy_probability"), self.as_asked(self.limit))
        return message


def for_convolution(components: Place, system: System) -> System:
    warn_if_branches(components, system)
    check_load_series(components, system)
    return without_chronology(components, system)


def read_standard(request: Place, components: Place, system: System, *, is_exact: bool = True) -> Standard:
    place = request.child("standard")
    index = place.message.WhichOneof("index")
    if index == "healthy_probability":
        reserve_mw = read_reserve(place, components, system, is_exact=is_exact)
        return Standard(UNHEALTHY, 1 - place.number(index, OPEN_FRACTION), place, reserve_mw)
    if place.has("reserve_mw"):
        place.warn("reserve_mw", "reserve_mw has no effect without healthy_probability.")
    if index is None:
        place.error("", "no standard is given; set lole_days, lolh, eue_mwh or healthy_probability.")
        return Standard("lolh", 1.0, place)
    if index == "lole_days" and not system.horizon.resolves_days:
        place.error(index, "the horizon's steps do not resolve days; use lolh or eue_mwh.")
    return Standard(index, place.number(index, POSITIVE), place)
