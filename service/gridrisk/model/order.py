"""Puts a system in the order of its names, so that the order of its rows cannot change an answer.

Engines draw random numbers, break ties and round their sums in the order in which they meet components.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from gridrisk.model.problems import Place

T = TypeVar("T")

_DIGITS = re.compile(r"([0-9]+)")


def name_key(name: str) -> tuple[list[Any], str]:
    """Numbers count by their value, so that G2 comes before G10."""
    pieces: list[Any] = _DIGITS.split(name)
    for at in range(1, len(pieces), 2):
        digits = pieces[at].lstrip("0")
        pieces[at] = (len(digits), digits)
    return pieces, name


def name_order(names: Iterable[str]) -> list[int]:
    """The position of the first name, of the second, and so on."""
    keys = list(map(name_key, names))
    return sorted(range(len(keys)), key=keys.__getitem__)


def picked(items: Sequence[T], positions: Iterable[int]) -> tuple[T, ...]:
    return tuple(items[at] for at in positions)


def ranks(positions: Sequence[int]) -> list[int]:
    """The inverse of an order: where each item has gone."""
    return sorted(range(len(positions)), key=positions.__getitem__)


@dataclass(slots=True)
class SortedPlace(Place):
    """A message some of whose lists are gone through by name. Problems still name the caller's row."""

    rows: Mapping[str, Sequence[int]] = field(default_factory=dict)  # by list: its name_order

    @classmethod
    def of(cls, place: Place, **keys: str) -> "SortedPlace":
        """Each list is given with the field that names its items."""
        rows = {
            name: name_order(getattr(each, key) for each in getattr(place.message, name))
            for name, key in keys.items()
        }
        return cls(place.message, place.path, place.findings, place.component, rows)

    def item(self, name: str, index: int, kind: str = "", key: str = "name") -> Place:
        return Place.item(self, name, self.rows[name][index] if name in self.rows else index, kind, key)

    def unique_names(self, name: str, kind: str) -> dict[str, int]:
        as_given = replace(self, rows={})
        indices = Place.unique_names(as_given, name, kind)
        if name not in self.rows:
            return indices
        moved_to = ranks(self.rows[name])
        return {each: moved_to[row] for each, row in indices.items()}
