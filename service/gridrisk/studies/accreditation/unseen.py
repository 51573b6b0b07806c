"""Widens sampled ratings for the kinds of year that no sample showed, as one that drains a store."""

import math
from collections.abc import Sequence

from gridrisk import v1
from gridrisk.montecarlo.estimates import cap
from gridrisk.searches.watch import UNSEEN_SAMPLES

_ROUNDING = 1e-9  # by which a full availability may pass 1
_Rated = v1.Rating | v1.SeasonRating


def allow_for_unseen(result: v1.AccreditationResult, samples: int) -> None:
    """In such years a resource may have any rating from nothing to the best that was seen."""
    tables = ("resources", "technologies", "area_technologies", "buses", "branches", "interfaces")
    ratings = [each for table in tables for each in getattr(result, table)]
    share = _unseen_share(result.perfect_mw, samples)
    best = _widen_all(ratings, share)
    installed_mw = sum(each.nameplate_mw for each in result.resources)
    _widen(result.accredited_capacity_mw, share, best * installed_mw)
    for at, season in enumerate(result.perfect_mw.seasons):
        _widen_all([each.seasons[at] for each in ratings], _unseen_share(season, samples))


def _unseen_share(perfect: _Rated, samples: int) -> float:
    """Of the loss hours. The years with loss count for as many equal ones as would give the same error."""
    variation = perfect.worth_mwh_per_mw.coefficient_of_variation
    return min(1.0, UNSEEN_SAMPLES * (variation**2 + 1 / samples))


def _widen_all(ratings: Sequence[_Rated], share: float) -> float:
    """Gives the best rating."""
    best = max([1.0, *(each.rating.value for each in ratings)])
    for each in ratings:
        if each.HasField("rating"):
            _widen(each.rating, share, best)
        if each.HasField("availability_in_loss_hours"):
            _widen(each.availability_in_loss_hours, share, 1.0)
            # Only a profile above 1 can give more than the nameplate.
            if each.availability_in_loss_hours.value <= 1 + _ROUNDING:
                cap(each.availability_in_loss_hours, 1.0)
    return best


def _widen(estimate: v1.Estimate, share: float, most: float) -> None:
    """Where the samples show an error, that and the allowance add as two independent errors do."""
    value = estimate.value
    down = share * abs(value)
    up = share * max(0.0, most - value)
    if estimate.HasField("standard_error"):
        down = math.hypot(down, value - estimate.ci95_low)
        up = math.hypot(up, estimate.ci95_high - value)
    elif estimate.HasField("ci95_high"):
        down = max(down, value - estimate.ci95_low)
        up = max(up, estimate.ci95_high - value)
    least = 0.0 if min(value, estimate.ci95_low) >= 0 else -math.inf
    estimate.ci95_low = max(least, value - down)
    estimate.ci95_high = value + up
