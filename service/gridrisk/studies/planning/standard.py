"""A reliability standard, and the checks that planning studies share."""

from dataclasses import dataclass

from gridrisk import v1
from gridrisk.model.problems import POSITIVE, Place
from gridrisk.model.system import System, check_load_series
from gridrisk.studies.adequacy.checks import warn_if_branches, without_chronology

# Sums taken in another order must still count as meeting a standard that they equal.
_NOISE = 1e-11


@dataclass(frozen=True)
class Standard:
    index: str
    limit: float
    place: Place  # where to say that it cannot be reached

    def is_met_by(self, value: float) -> bool:
        return value <= self.limit * (1 + _NOISE)

    def describe(self) -> v1.ReliabilityStandard:
        message = v1.ReliabilityStandard()
        setattr(message, self.index, self.limit)
        return message


def for_convolution(components: Place, system: System) -> System:
    warn_if_branches(components, system)
    check_load_series(components, system)
    return without_chronology(components, system)


def read_standard(request: Place, system: System) -> Standard:
    place = request.child("standard")
    index = place.message.WhichOneof("index")
    if index is None:
        place.error("", "no standard is given; set lole_days, lolh or eue_mwh.")
        return Standard("lolh", 1.0, place)
    if index == "lole_days" and not system.horizon.resolves_days:
        place.error(index, "the horizon's steps do not resolve days; use lolh or eue_mwh.")
    return Standard(index, place.number(index, POSITIVE), place)
