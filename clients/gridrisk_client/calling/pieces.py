"""Splits a study with many series into messages that any server takes."""

from collections.abc import Iterator
from typing import Any

from gridrisk import v1

_MOST_VALUES_WHOLE = 2_000_000
_VALUES_IN_A_PIECE = 125_000


def is_large(study: v1.Study) -> bool:
    return sum(len(each.values) for each in study.system.profiles) > _MOST_VALUES_WHOLE


def in_pieces(study: v1.Study, kind: Any, **first: Any) -> Iterator[Any]:
    """Requests of a kind. Only one piece's profiles are copied at a time."""
    head = kind(study=_without(study, "system"), **first)
    head.study.system.CopyFrom(_without(study.system, "profiles"))
    yield head
    piece = kind()
    values = 0
    for profile in study.system.profiles:
        if values >= _VALUES_IN_A_PIECE:
            yield piece
            piece = kind()
            values = 0
        piece.profiles.add().CopyFrom(profile)
        values += len(profile.values)
    yield piece


def _without(message: Any, name: str) -> Any:
    return type(message)(**{field.name: value for field, value in message.ListFields() if field.name != name})
