"""A MATPOWER branch's ratings and angle limits, as limits on its DC flow."""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Flags, Floats
from gridrisk_client.cases.readers.matpower.tables import Columns

# Stands for no limit where an absent one would mean the normal rating.
NO_LIMIT_MW = 1e9
# From this on, MATPOWER takes a rating as none.
_UNLIMITED_MW = 1e10


@dataclass(frozen=True)
class Limits:
    """By row. NaN where the branch is not to have the field."""

    rating_mw: Floats
    reverse_rating_mw: Floats
    emergency_rating_mw: Floats
    remarks: dict[str, Flags]


def flow_limits(branch: Columns, base_mva: float) -> Limits:
    rating, emergency = (
        np.where((branch[name] == 0) | (branch[name] >= _UNLIMITED_MW), np.inf, branch[name])
        for name in ("rating", "emergency")
    )
    has_emergency = branch["emergency"] != 0
    forward, backward = _angle_limits_mw(branch, base_mva)
    # A rating cannot be negative, so it cannot force a backward flow. NaN ends here too.
    fits = (forward >= 0) & (np.minimum(forward, np.abs(rating)) >= -backward)
    forward, backward = np.where(fits, [forward, backward], np.inf)
    normal = np.minimum(rating, [forward, backward])
    after = np.where(has_emergency, np.minimum(emergency, [forward, backward]), normal)
    is_by_angle = (normal != rating).any(axis=0)
    # An emergency rating is the same in both directions, and without one the normal ratings hold.
    is_uneven = after[0] != after[1]
    keeps_normal = ~has_emergency | ((after == normal).all(axis=0) & (is_uneven | np.isinf(after[0])))
    return Limits(
        rating_mw=np.where(normal[0] == np.inf, np.nan, normal[0]),
        reverse_rating_mw=np.where(normal[1] == normal[0], np.nan, _finite(normal[1])),
        emergency_rating_mw=np.where(keeps_normal, np.nan, _finite(after.max(axis=0))),
        remarks={
            "RATE_C is 0, which MATPOWER defines as unlimited but cases use for not given, so these keep "
            "RATE_A after an outage (for no limit, write Inf)": ~has_emergency & (rating < np.inf),
            "the angle limits of these are tighter than RATE_A, and become their ratings": is_by_angle,
            "the angle limits of these are left out, as no rating expresses them": ~fits,
            "the emergency ratings of these follow only the looser of their two angle limits": (
                is_uneven & ~keeps_normal
            ),
        },
    )


def _angle_limits_mw(branch: Columns, base_mva: float) -> tuple[Floats, Floats]:
    """The most that may flow forward, and back. As in makeAang, a single 0 is a limit and two are none."""
    least, most = branch["least_angle"], branch["most_angle"]
    is_free = ((least == 0) & (most == 0)) | (branch["x"] == 0)
    angles = np.array(
        [np.where(is_free | (most >= 360), np.inf, most), np.where(is_free | (least <= -360), -np.inf, least)]
    )
    reactance = branch["x"] * np.where(branch["tap"] == 0, 1, branch["tap"])
    with np.errstate(all="ignore"):
        flows = base_mva * np.radians(angles - branch["shift"]) / np.where(is_free, 1, reactance)
    most_mw, least_mw = np.where((reactance < 0) & ~is_free, flows[::-1], flows)
    return most_mw + 0.0, 0.0 - least_mw


def _finite(limits_mw: Floats) -> Floats:
    return np.where(limits_mw >= _UNLIMITED_MW, NO_LIMIT_MW, limits_mw)
