"""Importance sampling for the outlook: most samples are tilted towards a shortfall in one step.

A mode tilts the outages and the load's error exponentially at its step. A renewable model can be anything,
so it is not tilted: a sample draws a few paths of it, and takes the worse ones more often. A sample is
weighted by the whole mixture of modes and the true distribution, so no weight is above 1 / PLAIN_SHARE.
"""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Keys
from gridrisk.jit import kernel
from gridrisk.montecarlo.proposal import PLAIN_SHARE
from gridrisk.montecarlo.streams import open_stream, uniform
from gridrisk.outlook.paths import Tilts

# How many paths of the renewable models a tilted sample chooses among.
CANDIDATES = 8
# Bad paths raise a mode's share, but by no more than this, or one mode could starve the rest.
_MOST_LEAN = 5.0


class OutlookProposal(NamedTuple):
    """By mode. With none, sampling is plain."""

    shares: Floats
    tilts: Tilts
    load_tilts: Floats  # on the load's error, as a fraction
    log_scales: Floats  # what turns the exponential of those two into a ratio of probabilities
    wind_tilts: Floats  # by profile
    wind_log_scales: Floats  # rough: it only steers

    @classmethod
    def plain(cls, cohorts: int, profiles: int, steps: int) -> "OutlookProposal":
        none = np.zeros(0)
        tilts = Tilts(np.zeros(0, np.int64), np.zeros(steps + 1, np.int64), np.zeros((cohorts, 0)))
        return cls(none, tilts, none, none, np.zeros((0, profiles)), none)

    @property
    def candidates(self) -> int:
        return CANDIDATES if self.wind_tilts.any() else 1

    def choose(self, key: Keys, first_sample: int, pool: Floats) -> tuple[Ints, Ints, Floats]:
        """From paths by sample, candidate, profile and step: each sample's candidate and mode, and how much
        likelier than by chance each mode was to come with that candidate."""
        chosen = np.zeros((2, len(pool)), np.int64)
        odds = np.zeros((len(pool), self.shares.size))
        chosen[1] = -1
        if self.shares.size:
            scratch = np.empty((pool.shape[1], self.shares.size))
            _choose(self, key, first_sample, pool, scratch, chosen, odds)
        return chosen[0], chosen[1], odds

    def parts(self, odds: Floats, outage_tilts: Floats, load_errors: Floats | None) -> Floats:
        """By sample and mode: its part in the mixture's probability over the true one."""
        logs = outage_tilts + self.log_scales
        if load_errors is not None:
            logs += load_errors[:, self.tilts.steps] * self.load_tilts
        return np.asarray((1 - PLAIN_SHARE) * odds * np.exp(np.minimum(logs, 600.0)))

    def weights(self, parts: Floats) -> Floats:
        return np.asarray(1 / (parts.sum(axis=1) + (PLAIN_SHARE if self.shares.size else 1.0)))


@kernel
def _choose(
    proposal: OutlookProposal, key: Keys, first: int, pool: Floats, scores: Floats, chosen: Ints, odds: Floats
) -> None:
    steps = proposal.tilts.steps
    tilts = proposal.wind_tilts
    candidates, modes = scores.shape
    for sample in range(len(pool)):
        total = 0.0
        for mode in range(modes):
            gain = 0.0
            for candidate in range(candidates):
                score = proposal.wind_log_scales[mode]
                for profile in range(tilts.shape[1]):
                    score += tilts[mode, profile] * pool[sample, candidate, profile, steps[mode]]
                scores[candidate, mode] = math.exp(min(max(score, -300.0), 300.0))
                gain += scores[candidate, mode]
            share = proposal.shares[mode] * min(max(gain / candidates, 1 / _MOST_LEAN), _MOST_LEAN)
            for candidate in range(candidates):
                scores[candidate, mode] *= share / gain
            total += share
        stream, point = uniform(open_stream(key[0], first + sample))
        is_plain = point < PLAIN_SHARE
        stream, point = uniform(stream)
        candidate = int(point * candidates)
        mode = -1
        left = point * total
        for place in range(0 if is_plain else scores.size):
            candidate, mode = divmod(place, modes)
            left -= scores[candidate, mode]
            if left < 0:
                break
        chosen[0, sample] = candidate
        chosen[1, sample] = mode
        for mode in range(modes):
            odds[sample, mode] = scores[candidate, mode] * candidates / total
