"""Counts this process's calls of outside solvers, for the metrics."""

import threading
from collections import Counter
from collections.abc import Mapping

HIGHS, LIGHTSIM2GRID = SOLVERS = ("highs", "lightsim2grid")

_lock = threading.Lock()
_calls: Counter[str] = Counter()


def count(solver: str) -> None:
    add({solver: 1})


def add(calls: Mapping[str, int]) -> None:
    with _lock:
        _calls.update(calls)


def so_far() -> Counter[str]:
    with _lock:
        return _calls.copy()


def take() -> Counter[str]:
    """The calls since they were last taken, for a worker to send to its server."""
    with _lock:
        calls = _calls.copy()
        _calls.clear()
    return calls
