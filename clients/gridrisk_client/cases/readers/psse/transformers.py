"""The ratios and impedances of a RAW file's transformers, on the system's base."""

import math
from dataclasses import dataclass

import numpy as np

from gridrisk_client.cases.readers.psse.lines import Line, Record
from gridrisk_client.cases.readers.psse.records import RawFile
from gridrisk_client.errors import InputError

_PAIRS = ("1-2", "2-3", "3-1")
# A table that reaches beyond these is by phase shift.
_LEAST_RATIO, _MOST_RATIO = 0.5, 1.5


@dataclass(frozen=True)
class Leg:
    """A ratio at the winding's bus, and then an impedance."""

    ratio: float
    impedance_pu: complex


class Transformers:
    def __init__(self, raw: RawFile) -> None:
        self._raw = raw
        self._tables = {record[0].number("I"): record for record in raw.sections["impedance correction"]}

    def legs(self, record: Record, buses: list[Line]) -> list[Leg]:
        """One from the first bus to the second, or with three windings one from each bus to a star."""
        head, impedances, *windings = record
        ratios = [_ratio(head, winding, bus) for winding, bus in zip(windings, buses, strict=True)]
        settings = [(ratio, winding.number("ANG")) for ratio, winding in zip(ratios, windings, strict=True)]
        if len(windings) == 2:
            impedance = self._impedance(head, impedances, "1-2") * self._factor(windings[0], *settings[0])
            # The second winding's ratio moves into the impedance.
            return [Leg(ratios[0] / ratios[1], impedance * ratios[1] ** 2)]
        sides = np.array([self._impedance(head, impedances, pair) for pair in _PAIRS])
        if by_sides := self._raw.version >= 34 and head.code("ZCOD", 0, range(2)):
            # The tables are then for the impedances between buses, and all follow the winding that moves.
            settings = [settings[next((at for at in range(3) if windings[at].number("COD")), 0)]] * 3
        factors = np.array([self._factor(windings[at], *settings[at]) for at in range(3)])
        sides *= factors if by_sides else 1
        star = (sides.sum() / 2 - np.roll(sides, -1)) * (1 if by_sides else factors)
        return [Leg(ratio, complex(impedance)) for ratio, impedance in zip(ratios, star, strict=True)]

    def _impedance(self, head: Line, line: Line, pair: str) -> complex:
        """It is given on the system's base, on the winding's, or as a loss in watts and a magnitude.

        NOMV has no part in it: the impedance lies between the windings' ratios."""
        code = head.code("CZ", 1, range(1, 4))
        resistance = line.number(f"R{pair}")
        reactance = line.number(f"X{pair}", None)
        if code == 1:
            return complex(resistance, reactance)
        if (own_mva := line.number(f"SBASE{pair}") or self._raw.base_mva) < 0:
            raise line.error(f"SBASE{pair}", "above 0")
        if code == 3:
            resistance /= 1e6 * own_mva
            if abs(resistance) > reactance:
                raise line.error(f"R{pair}", "a loss in watts that its impedance allows, as CZ is 3")
            reactance = math.sqrt((reactance - resistance) * (reactance + resistance))
        return complex(resistance, reactance) * self._raw.base_mva / own_mva

    def _factor(self, winding: Line, ratio: float, degrees: float) -> complex:
        """What the winding's correction table multiplies an impedance by. It is level past its ends."""
        if not (number := winding.number("TAB")):
            return 1
        if number not in self._tables:
            raise winding.error("TAB", "0 or the number of an impedance correction table")
        table = self._tables[number]
        values = [line.number(at) for line in table for at in range(len(line.fields))][1:]
        width = 3 if self._raw.version >= 34 else 2
        points = [values[at : at + width] for at in range(0, len(values), width)]
        points = [each for each in points if any(each[1:])]
        settings = [each[0] for each in points]
        if not points or len(points[-1]) < width or settings != sorted(settings):
            raise InputError(
                f"{table[0].place}: this table needs points of {width} numbers, in rising order."
            )
        is_by_angle = settings[0] < _LEAST_RATIO or settings[-1] > _MOST_RATIO
        factors = [complex(*each[1:]) for each in points]
        return complex(np.interp(degrees if is_by_angle else ratio, settings, factors))


def _ratio(head: Line, winding: Line, bus: Line) -> float:
    """In per unit of the bus's voltage. It is given so, in kV, or in per unit of the winding's."""
    code = head.code("CW", 1, range(1, 4))
    base_kv = bus.number("BASKV")
    given = winding.number("WINDV")
    own_kv = winding.number("NOMV")
    if min(given, own_kv) < 0:
        raise winding.error("WINDV" if given < 0 else "NOMV", "0 or more")
    if code == 1 or (code == 3 and not own_kv) or (code == 2 and not given):
        return given or 1.0
    if base_kv <= 0:
        raise InputError(f"{head.place}: CW is {code}, which needs a base voltage at bus {bus.bus('I')}.")
    return (given if code == 2 else (given or 1) * own_kv) / base_kv
