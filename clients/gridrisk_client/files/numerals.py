"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

# The decimal marks.
POINT = "."
COMMA = ","

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# By decimal mark. Thousands are set apart by the other mark, a space or an apostrophe.
_FORMS = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{other} ']\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in ((POINT, COMMA), (COMMA, POINT))
}
# The usual numbers, in which the point cannot be one that groups thousands.
_USUAL = re.compile(r"-?(?:\d{1,20}|(0\.\d+|\d{1,20}\.(?:\d\d?|\d{4,})))", re.ASCII)
_TYPOGRAPHY = str.maketrans(
    "\N{MINUS SIGN}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}",
    "-   '",
)


def parse_number(text: str) -> float | None:
    """With a decimal point and no grouping, as in a flag."""
    return readings(text).get(POINT) if _PLAIN.fullmatch(text.removesuffix("%").rstrip()) else None


def readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that makes a finite number of the text."""
    if usual := _USUAL.fullmatch(text):
        return {POINT: float(text)} if usual[1] else dict.fromkeys(_FORMS, float(text))
    digits = text.removesuffix("%").translate(_TYPOGRAPHY).strip()
    found = {}
    for mark, form in _FORMS.items():
        if form.fullmatch(digits):
            plain = re.sub(rf"[^-+\deE{mark}]", "", digits).replace(COMMA, POINT)
            value = float(plain)
            if text.endswith("%") and math.isfinite(value):
                # Dividing a float would not keep 3.3% exactly 0.033.
                value = float(Decimal(plain).scaleb(-2)) if value else 0.0
            if math.isfinite(value):
                found[mark] = value
    return found


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks of those numbers that can be read in only one way."""
    found = (readings(text.strip()) for text in texts if POINT in text or COMMA in text)
    return {mark for each in found if len(each) == 1 for mark in each}
