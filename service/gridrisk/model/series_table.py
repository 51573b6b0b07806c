"""Series of any weather years in one array, for kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.jit import inlined
from gridrisk.model.profiles import Profile

NO_SERIES = -1


class SeriesTable:
    """A series is known by twice its first row, plus 1 if it has a row for each weather year."""

    def __init__(self, steps: int) -> None:
        self._blocks = [np.zeros((0, steps))]
        self._numbers: dict[int, int] = {}
        self._rows = 0

    def add(self, values: Floats) -> int:
        """The same array is held once."""
        if id(values) not in self._numbers:
            self._numbers[id(values)] = 2 * self._rows + (len(values) > 1)
            self._blocks.append(values)
            self._rows += len(values)
        return self._numbers[id(values)]

    def add_profile(self, profile: Profile | None) -> int:
        return self.add(profile.values) if profile else NO_SERIES

    def values(self) -> Floats:
        """By row and step."""
        return np.concatenate(self._blocks)


def python_row(series: Any, year: Any) -> Any:
    """A series' row in a weather year. Both may be arrays."""
    return (series >> 1) + year * (series & 1)


row_of: Callable[[int, int], int] = inlined(python_row)


@inlined
def factor_at(table: Floats, series: int, year: int, step: int) -> float:
    """A series' value, or 1 for NO_SERIES."""
    return 1.0 if series < 0 else float(table[row_of(series, year), step])
