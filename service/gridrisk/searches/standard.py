"""A reliability standard: a limit on one index."""

from dataclasses import dataclass

from gridrisk import v1
from gridrisk.model.problems import Place

# The complement of healthy_probability, so that every index rises with load.
UNHEALTHY = "unhealthy_probability"
# Sums taken in another order must still count as meeting a standard that they equal.
_NOISE = 1e-11


@dataclass(frozen=True)
class Standard:
    index: str
    limit: float
    place: Place  # where to say that it cannot be reached
    reserve_mw: float | None = None

    def is_met_by(self, value: float) -> bool:
        return value <= self.limit * (1 + _NOISE)

    def as_asked(self, value: float) -> float:
        return 1 - value if self.index == UNHEALTHY else value

    def tell(self, value: float) -> str:
        return f"its {self.index.replace(UNHEALTHY, 'chance of not being healthy')} is {value:.6g}"

    def describe(self) -> v1.ReliabilityStandard:
        message = v1.ReliabilityStandard(reserve_mw=self.reserve_mw)
        setattr(message, self.index.replace(UNHEALTHY, "healthy_probability"), self.as_asked(self.limit))
        return message
