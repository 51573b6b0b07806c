"""Splits a line of a PSS/E RAW file into fields, and names them as its version does."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from gridrisk_client.errors import InputError

VERSIONS = (32, 33, 34, 35)
RATINGS = tuple(f"RATE{number}" for number in range(1, 13))
# Within this, no product of a record's numbers overflows.
_HUGE = 1e30
_ALL_RATINGS = " ".join(RATINGS)
# Each kind of line up to its last field that is used. A dash is a field that is not.
_FIELDS = {
    32: {
        "case": "IC SBASE REV",
        "bus": "I NAME BASKV IDE AREA - - VM - NVHI NVLO EVHI EVLO",
        "load": "I ID STATUS AREA - PL QL IP IQ YP YQ - SCALE INTRPT",
        "fixed shunt": "I ID STATUS GL BL",
        "generator": "I ID PG QG QT QB VS IREG - - - - - - STAT - PT PB - - - - - - - - WMOD",
        "branch": "I J CKT R X B RATE1 RATE2 RATE3 GI BI GJ BJ ST",
        "transformer": "I J K CKT CW CZ - MAG1 MAG2 - - STAT - - - - - - - - - ZCOD",
        "impedances": "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1",
        "winding": "WINDV NOMV ANG RATE1 RATE2 RATE3 COD - - - - - - TAB",
        "area": "I - PDES",
        "two-terminal DC": "NAME MDC - SETVL VSCHD",
        "VSC DC": "NAME MDC",
        "converter": "IP",
        "VSC converter": "IBUS TYPE - DCSET - - - - SMAX IMAX",
        "impedance correction": "I",
        "multi-terminal DC": "NAME NCONV NDCBS NDCLN MDC",
        "multi-section line": "I J ID - DUM1",
        "FACTS": "NAME I J MODE",
        "switched shunt": "I - - STAT - - - - - BINIT",
        "GNE": "NAME - NTERM",
        "induction machine": "I ID STAT",
    },
    34: {
        "load": "I ID STATUS AREA - PL QL IP IQ YP YQ - SCALE INTRPT DGENP DGENQ DGENM",
        "branch": f"I J CKT R X B - {_ALL_RATINGS} GI BI GJ BJ ST",
        "system switching device": f"I J CKT X {_ALL_RATINGS} STAT",
        "winding": f"WINDV NOMV ANG {_ALL_RATINGS} COD - - - - - - TAB",
        "node": "NI - I STATUS",
        "switch": "NI NJ - - - STATUS",
        "terminal": "I NI TYPE",
    },
    35: {
        "generator": "I ID PG QG QT QB VS IREG - - - - - - - STAT - PT PB BASLOD - - - - - - - - WMOD",
        "winding": f"WINDV NOMV ANG {_ALL_RATINGS} COD - - - - - - - TAB",
        "switched shunt": "I ID - - STAT - - - - - - BINIT",
    },
}
# PSS/E writes a name as it is, so a quotation mark may be part of one. It is if a letter follows it, or if
# the next such mark can only be a closing one.
_QUOTED = r"""Q((?:[^Q]|Q(?=[^\s,/]|[^Q,]*Q\s*,|[^Q,/]*Q[^Q]*$))*)Q"""
# Fields are set apart by a comma or by spaces, and a slash starts a comment.
_FIELD = re.compile(
    "(?:{}|{}|([^\\s,'\"/]+)|(?=,))\\s*,?|(/.*|['\"])".format(*(_QUOTED.replace("Q", each) for each in "'\""))
)


@dataclass(frozen=True)
class Line:
    """Fields that are left out, or that its version lacks, take their defaults."""

    place: str
    fields: list[str]
    indices: Mapping[str, int]

    def text(self, field: str | int, default: str = "") -> str:
        index = self._index(field)
        return (self.fields[index] if index < len(self.fields) else "") or default

    def number(self, field: str | int, default: float | None = 0.0) -> float:
        if not (text := self.text(field)) and default is not None:
            return default
        try:
            # Fortran may write an exponent with a D.
            if abs(value := float(text.upper().replace("D", "E"))) < _HUGE:
                return value if abs(value) > 1 / _HUGE else 0.0
        except ValueError:
            pass
        raise self.error(field, "a number")

    def code(self, field: str, default: int, allowed: range) -> int:
        if (value := self.number(field, default)) not in allowed:
            raise self.error(field, f"a whole number from {allowed[0]} to {allowed[-1]}")
        return int(value)

    def status(self, field: str) -> int:
        return self.code(field, 1, range(2))

    def bus(self, field: str | int) -> str:
        """A minus sign only marks the metered end."""
        if not (value := abs(self.number(field, None))).is_integer():
            raise self.error(field, "a whole number")
        return f"{value:.0f}"

    def error(self, field: str | int, wanted: str) -> InputError:
        found = f'field {self._index(field) + 1} is "{self.text(field)[:40]}"'
        return InputError(
            f"{self.place}: {found}; {field if isinstance(field, str) else 'it'} must be {wanted}."
        )

    def _index(self, field: str | int) -> int:
        return self.indices.get(field, len(self.fields)) if isinstance(field, str) else field


Record = list[Line]


def split_line(place: str, text: str, kind: str, version: int) -> Line:
    fields = []
    for single, double, bare, rest in _FIELD.findall(text):
        if rest.startswith("/"):
            break
        # A mark that is missing would make one name of all the fields up to the next.
        if rest or ("'" in single and single.count(",") > 1) or ('"' in double and double.count(",") > 1):
            raise InputError(f"{place}: a quotation mark is not closed.")
        fields.append(bare or (single or double).strip())
    return Line(place, fields, _indices(kind, version))


@cache
def _indices(kind: str, version: int) -> dict[str, int]:
    layouts = [kinds[kind] for since, kinds in _FIELDS.items() if since <= version and kind in kinds]
    return {name: index for index, name in enumerate(layouts[-1].split())} if layouts else {}
