"""The time that a study may spend on making its samples better, before it draws any."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from gridrisk import v1
from gridrisk.work import TRAINING, Working, mapped, until

T = TypeVar("T")

SHARE = 0.5  # of the time that is left when it starts
_CUT_SHORT = (
    "training was cut short to leave time for samples. The estimates are still unbiased, but converge "
    "more slowly, and the seed does not repeat them; allow more time."
)


@dataclass(frozen=True)
class Training:
    is_late: Callable[[], bool]
    warnings: list[v1.Problem]

    def run(self, work: Working[T]) -> Working[T | None]:
        """None if the time ran out."""
        found = yield from until(mapped(work, lambda _: TRAINING), self.is_late)
        warning = v1.Problem(field="study.settings.time_limit_seconds", description=_CUT_SHORT)
        if found is None and warning not in self.warnings:
            self.warnings.append(warning)
        return found


# For a replay, which must draw its year from the same proposal as the run.
UNHURRIED = Training(bool, [])
