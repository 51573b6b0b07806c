"""Sums over fixed groups of samples, from which two runs of one seed can be compared in pairs.

Sample i is in group i mod GROUPS. So a group of one run shares its draws with the same group of another and
with no other group, whatever their batch sizes and wherever each stopped.
"""

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.montecarlo.figures import COLUMNS, EVENT_DAYS, EVENTS, LOSS_HOURS, PEAK_DAYS, UNSERVED_MWH

# With this many, Student's 95% interval is only 4% wider than one from every sample.
GROUPS = 32
_COLUMN_OF = {
    "lolh": LOSS_HOURS,
    "eue_mwh": UNSERVED_MWH,
    "lolf": EVENTS,
    "event_days": EVENT_DAYS,
    "lole_days": PEAK_DAYS,
}


def sum_groups(numbers: Ints, figures: Floats) -> Floats:
    """By column and group, from the numbers of the samples with loss and a row of figures for each."""
    groups = numbers % GROUPS
    return np.array([np.bincount(groups, figures[:, at], GROUPS) for at in range(COLUMNS)], np.float64)


def describe_groups(sums: Floats) -> v1.SampleGroups:
    return v1.SampleGroups(**{name: sums[at].tolist() for name, at in _COLUMN_OF.items() if sums[at].any()})
