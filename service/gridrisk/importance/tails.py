"""The distribution of L, the MW that outages and forecast errors take from a cut in one condition.

It is an outage table on a coarse grid, as it has only to steer the samples.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.importance.exposure import Cut, Exposure
from gridrisk.jit import kernel
from gridrisk.model.system import LOSS_TOLERANCE_MW

_BINS = 1024  # roughly the most, across all that L can reach
# The grid reaches past the mean by so many standard deviations, and so many of the largest outage.
_DEVIATIONS = 10
_LARGEST_OUTAGES = 12
# Round sizes fall on a grid of a round width, so that a margin equal to a unit's size is not a loss.
_ROUND_WIDTHS = np.array([1, 2, 2.5, 5, 10])
_NORMAL_COUNT = 30  # of a member's units out, above which their sum is taken as normal
_TILTS = 16  # that are tabulated; the others are interpolated
_MOST_EXPONENT = 40.0  # the steepest of them, times the scale of L


@dataclass(frozen=True)
class Tail:
    first_mw: float
    width_mw: float
    chances: Floats  # of first_mw, first_mw + width_mw, and so on
    largest_mw: float  # of one outage

    @classmethod
    def of(cls, exposure: Exposure, cut: Cut, condition: int) -> "Tail":
        row = condition % len(exposure.values)
        members = exposure.members
        states = np.flatnonzero(cut.weights[members.member_of_state])
        # These are by outage state.
        member = members.member_of_state[states]
        units = members.units[member]
        chances = members.state_chances(np.array([row]), states)[0]
        lost_mw = members.mw[member] * members.states["lost_fraction"][states] * cut.weights[member]
        lost_mw *= exposure.factors(np.array([condition]))[0, members.series[member]] * (chances > 0)
        means_mw = units * chances * lost_mw
        largest_mw = float(lost_mw.max(initial=0))
        variances = means_mw * lost_mw * (1 - chances)

        # L has three parts: a normal one, the farms' sampled errors, and the outages that are convolved.
        is_normal = units * chances * (1 - chances) > _NORMAL_COUNT
        normal_variance = float(variances[is_normal].sum())
        deficits_mw = np.zeros(1)
        if forecasts := exposure.forecasts:
            *farms_mw, load_mw = exposure.forecast_mw(cut)[:, row]
            normal_variance += load_mw**2 * forecasts.load_variances[row]
            deficits_mw = -forecasts.errors[:, :, row] @ np.array(farms_mw)
        reach_mw = _DEVIATIONS * math.sqrt(variances.sum()) + _LARGEST_OUTAGES * largest_mw
        span_mw = min(means_mw[~is_normal].sum() + reach_mw, units[~is_normal] @ lost_mw[~is_normal])
        normal_mw = _DEVIATIONS * math.sqrt(normal_variance)
        width_mw = _round_up(max(span_mw + 2 * normal_mw + np.ptp(deficits_mw), 1e-3) / _BINS)

        table = np.zeros((2, int(span_mw / width_mw) + 2))
        kept = ~is_normal & (lost_mw > 0)
        _convolve(member[kept], units[kept], lost_mw[kept] / width_mw, chances[kept], table)
        tail = cls(float(means_mw[is_normal].sum()), width_mw, table[0], largest_mw)
        if reach := int(normal_mw / width_mw):
            density = np.exp(-((np.arange(-reach, reach + 1) * width_mw) ** 2) / (2 * normal_variance))
            tail = tail._plus(-reach, density / density.sum())
        if deficits_mw.any():
            bins = np.rint(deficits_mw / width_mw).astype(np.int64)
            tail = tail._plus(bins.min(), np.bincount(bins - bins.min()) / bins.size)
        return tail

    def _plus(self, first_bin: int, chances: Floats) -> "Tail":
        """With an independent quantity added."""
        first_mw = self.first_mw + first_bin * self.width_mw
        return replace(self, first_mw=first_mw, chances=np.convolve(self.chances, chances))

    @cached_property
    def _levels_mw(self) -> Floats:
        return self.first_mw + self.width_mw * np.arange(self.chances.size)

    @cached_property
    def _beyond(self) -> Floats:
        """From each level on, with an end: the chance, and the chance times the MW."""
        sums = np.zeros((2, self.chances.size + 1))
        sums[:, -2::-1] = np.array([self.chances, self.chances * self._levels_mw])[:, ::-1].cumsum(axis=1)
        return sums

    def risk(self, margins_mw: Floats) -> tuple[Floats, Floats]:
        """P(L > margin), the chance of a loss; and E[L - margin | L > margin], its mean size in MW."""
        places = np.floor((margins_mw + LOSS_TOLERANCE_MW - self.first_mw) / self.width_mw) + 1
        chances, sums_mw = self._beyond[:, places.clip(0, self.chances.size).astype(np.int64)]
        return chances, np.maximum(sums_mw / np.maximum(chances, 1e-300) - margins_mw, 0.0)

    def margin_mw(self, chances: Floats | float) -> Floats:
        """The least margins at which a loss is no likelier than some chances."""
        places = np.searchsorted(-self._beyond[0], -np.asarray(chances))
        return np.asarray(np.where(places > 0, self.first_mw + (places - 1) * self.width_mw, -np.inf))

    @cached_property
    def _tilted_means(self) -> tuple[Floats, Floats]:
        """E[L exp(tilt L)] / E[exp(tilt L)], the mean under each of some tilts; and those tilts."""
        is_possible = self.chances > 1e-250
        levels_mw, chances = self._levels_mw[is_possible], self.chances[is_possible]
        mean_mw = chances @ levels_mw
        scale_mw = math.sqrt(chances @ (levels_mw - mean_mw) ** 2) + self.largest_mw + self.width_mw
        tilts = np.append(0.0, np.geomspace(0.3, _MOST_EXPONENT, _TILTS - 1) / scale_mw)
        logs = np.log(chances) + np.outer(tilts, levels_mw)
        tilted = np.exp(logs - logs.max(axis=1, keepdims=True))
        return np.maximum.accumulate(tilted @ levels_mw / tilted.sum(axis=1)), tilts

    def tilts(self, margins_mw: Floats) -> Floats:
        """For each margin, the tilt under which the mean of L is E[L | L > margin], its mean in a loss.

        Of all tilts, these are nearest in cross-entropy to the losses (Rubinstein and Kroese, 2004).
        """
        means_mw, tilts = self._tilted_means
        # Where a loss takes all that can fail, no finite tilt reaches its mean.
        most_mw = 0.9 * means_mw[-1] + 0.1 * margins_mw
        wanted_mw = np.minimum(margins_mw + self.risk(margins_mw)[1], most_mw)
        return np.asarray(np.interp(wanted_mw, means_mw, tilts))


def _round_up(width_mw: float) -> float:
    widths_mw = _ROUND_WIDTHS * 10.0 ** math.floor(math.log10(width_mw))
    return float(widths_mw[np.searchsorted(widths_mw[:-1], width_mw)])


@kernel
def _convolve(members: Ints, units: Ints, bins: Floats, chances: Floats, table: Floats) -> None:
    """The arguments are by outage state. One that falls between two bins is shared so as to keep its mean."""
    now, before = table[0], table[1]
    now[0] = 1.0
    length = 1
    first = 0
    while first < members.size:
        end = first
        up = 1.0
        while end < members.size and members[end] == members[first]:
            up -= chances[end]
            end += 1
        for _ in range(units[first]):
            old_length = length
            for index in range(length):
                before[index] = now[index]
                now[index] *= max(up, 0.0)
            for state in range(first, end):
                whole = int(bins[state] + 1e-9)
                fraction = max(bins[state] - whole - 1e-9, 0.0)
                for shift, part in ((whole, 1 - fraction), (whole + 1, fraction)):
                    shifted = now[shift : shift + old_length * (part > 0)]
                    chance = chances[state] * part
                    for index in range(shifted.size):
                        shifted[index] += chance * before[index]
                    length = max(length, shift + shifted.size if shifted.size else 0)
        first = end
