"""What it costs to run a unit."""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.model.problems import ANY, Place


@dataclass(frozen=True)
class Cost:
    """Per hour, for one running unit."""

    no_load: float
    per_mwh: float
    per_mw2h: float
    curve: tuple[tuple[float, float], ...]  # (MW, cost); none, or at least two

    def segments(self) -> tuple[Floats, Floats]:
        """The curve's straight lines, as slopes and costs at zero output."""
        output_mw, costs = np.reshape(self.curve, (-1, 2)).T
        slopes = np.diff(costs) / np.diff(output_mw)
        return slopes, costs[:-1] - slopes * output_mw[:-1]

    def at(self, output_mw: Floats) -> Floats:
        cost = self.no_load + output_mw * (self.per_mwh + output_mw * self.per_mw2h)
        if not self.curve:
            return cost
        slopes, intercepts = self.segments()
        segment = np.searchsorted([mw for mw, _ in self.curve[1:-1]], output_mw)
        return np.asarray(cost + intercepts[segment] + slopes[segment] * output_mw)


def read_cost(generator: Place) -> Cost:
    curve = sorted(
        (at.number("output_mw", ANY), at.number("cost_per_hour", ANY)) for at in generator.each("cost_curve")
    )
    if curve and (len(curve) == 1 or (np.diff([mw for mw, _ in curve]) < 1e-6).any()):
        generator.error("cost_curve", "cost_curve needs at least 2 points, each at a different output.")
        curve = []
    no_load, per_mwh, per_mw2h = (
        generator.number(name, ANY) for name in ("no_load_cost_per_hour", "cost_per_mwh", "cost_per_mw2h")
    )
    return Cost(no_load, per_mwh, per_mw2h, tuple(curve))
