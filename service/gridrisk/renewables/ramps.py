"""The five definitions of a ramp (section 3.1)."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from gridrisk import v1
from gridrisk.arrays import Floats


@dataclass(frozen=True)
class Definition:
    kind: "v1.RampDefinition.ValueType"
    window_steps: int
    window_hours: float
    averaged_steps: int
    filter_alpha: float

    def sizes(self, output: Floats) -> Floats:
        """The size of the rise and of the fall, by direction, series and window, from series by step."""
        width = self.window_steps
        windows = output.shape[1] - self.window_steps
        if self.kind in (v1.RAMP_DEFINITION_CHANGE, v1.RAMP_DEFINITION_RATE):
            # Equations 1 and 3.
            change = output[:, width:] - output[:, :-width]
            change /= self.window_hours if self.kind == v1.RAMP_DEFINITION_RATE else 1
            return np.array([change, -change])
        sizes = np.zeros((2, len(output), windows))
        if self.kind == v1.RAMP_DEFINITION_RANGE:
            # Equation 2, with the order of the extremes giving the direction.
            signed = np.array([output, -output])
            lowest = signed[..., :windows]
            for offset in range(1, width + 1):
                now = signed[..., offset : offset + windows]
                sizes = np.maximum(sizes, now - lowest)
                lowest = np.minimum(lowest, now)
            return sizes
        if self.kind == v1.RAMP_DEFINITION_HIGH_PASS:
            # Equation 6, from rest: move[t] = alpha (move[t - 1] + output[t + 1] - output[t]).
            moves = lfilter([self.filter_alpha], [1, -self.filter_alpha], np.diff(output))
        else:
            moves = _moving_average(output, self.averaged_steps)
        signed = np.array([moves, -moves])
        for offset in range(width):
            sizes = np.maximum(sizes, signed[..., offset : offset + windows])
        return sizes


def _moving_average(output: Floats, count: int) -> Floats:
    """Equation 4: the mean of the next values less that of the last. Zero where either is incomplete."""
    sums = np.pad(np.cumsum(output, axis=1), ((0, 0), (1, 0)))
    means = (sums[:, count:] - sums[:, :-count]) / count
    moves = np.zeros((len(output), output.shape[1] - 1))
    if means.shape[1] > count:
        moves[:, count - 1 : output.shape[1] - count] = means[:, count:] - means[:, :-count]
    return moves
