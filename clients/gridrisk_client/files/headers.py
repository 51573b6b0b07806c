"""Finds a table's header, and tells what its cells mean."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from itertools import islice

_MOST_TITLE_ROWS = 50
# As a unit, and not as part of a name such as "wind 90%".
_PERCENT = re.compile(r"(?<![\d\s])\s*%")
_MEGAWATTS = re.compile(r"[\s_(\[]+mw[)\]]?$", re.IGNORECASE)
_AMOUNT = re.compile(r"(mw|mwh|mvar|mw2h|hours?|peryear|degrees|units)$")

Rows = Sequence[Sequence[str]]


@lru_cache(maxsize=4096)
def squashed(header: str) -> str:
    """A header without regard to case, spacing or brackets: "Capacity (MW)" is capacitymw."""
    return "".join(re.findall(r"[^\W_]+", header.casefold()))


def matched(headers: Iterable[str], names: Iterable[str]) -> dict[str, str]:
    """The name that each header means: itself, or else the only one that differs just in case or spacing."""
    known = set(names)
    alike = dict[str, list[str]]()
    for name in known - set(headers := list(headers)):
        alike.setdefault(squashed(name), []).append(name)
    rivals = Counter(squashed(header) for header in headers if header not in known)
    return {
        header: close[0]
        if header not in known
        and len(close := alike.get(squashed(header), [])) == rivals[squashed(header)] == 1
        else header
        for header in headers
    }


def matched_powers(headers: Iterable[str], names: Iterable[str]) -> dict[str, str]:
    """As `matched`, for columns of MW, whose headers may say so."""
    known = set(names)
    found = matched(headers, known)
    bare = {header: _MEGAWATTS.sub("", header) for header, name in found.items() if name not in known}
    free = matched(bare.values(), known - set(found.values()))
    for header, text in bare.items():
        if free[text] in known and free[text] not in found.values():
            found[header] = free[text]
    return found


def is_in_percent(header: str) -> bool:
    return bool(_PERCENT.search(header))


def is_an_amount(header: str) -> bool:
    """Whether its unit is one that has no percentages."""
    return bool(_AMOUNT.search(squashed(header)))


def find_header(rows: Rows, landmarks: Collection[str]) -> tuple[int, tuple[int, int]]:
    """Its position, and how well it fits; -1 if every row is empty."""
    keys = set(map(squashed, landmarks))
    filled = islice(
        ((at, cells) for at, cells in enumerate(rows) if any(map(str.strip, cells))), _MOST_TITLE_ROWS
    )
    fits = {at: (len(keys & set(map(squashed, cells))), sum(map(bool, cells))) for at, cells in filled}
    first = min(fits, default=-1)
    # A title can be the name of a column, but then it stands alone.
    best = max(fits, key=lambda at: (fits[at][0], fits[at][0] > 0 and fits[at][1] > 1), default=first)
    return best, fits.get(best, (0, 0))
