"""Groups points into states, by k-means or fuzzy c-means."""

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.work import Working

_MOST_ROUNDS = 100
_MOST_FUZZY_ROUNDS = 1000
# A longer series is binned for the search; the last round uses every value.
_MOST_DISTINCT_VALUES = 2048
_MEMBERSHIPS_AT_ONCE = 1_000_000


def k_means(points: Floats, most_clusters: int) -> Working[tuple[Floats, Ints]]:
    """The centres, none empty, and each point's cluster. The same points give the same answer."""
    from scipy.cluster.vq import vq  # slow to import, and few studies need it

    # Seeding by k-means++ (Arthur and Vassilvitskii, 2007). SciPy's own loop cannot be cancelled.
    rng = np.random.default_rng(0)
    seeds, distances = [points[0]], np.full(len(points), np.inf)
    while len(seeds) < most_clusters:
        yield 0.0
        distances = np.minimum(distances, np.sum((points - seeds[-1]) ** 2, axis=1))
        if distances.max() < 1e-20:
            break
        seeds.append(
            points[
                np.searchsorted(np.cumsum(distances), rng.random() * distances.sum() * (1 - 1e-12), "right")
            ]
        )
    centres, labels = np.array(seeds), np.full(len(points), -1)
    for _ in range(_MOST_ROUNDS):
        yield 0.0
        previous = labels
        labels = np.unique(vq(points, centres, check_finite=False)[0], return_inverse=True)[1]
        centres = (
            np.column_stack([np.bincount(labels, column) for column in points.T])
            / np.bincount(labels)[:, np.newaxis]
        )
        if np.array_equal(labels, previous):
            break
    return centres, labels.astype(np.int64)


def fuzzy_c_means(
    values: Floats, weights: Floats, columns: Floats, most_clusters: int, fuzziness: float
) -> Working[tuple[Floats, Ints]]:
    """Cluster a series (Hong et al., equation 6). Gives the centres of any columns that go with it, by
    ascending cluster, and each value's cluster, which is that of its highest membership."""
    span = float(np.ptp(values))
    scaled = np.round((values - values.min()) / (span or 1.0), 12)
    centres, bins = np.unique(scaled, return_inverse=True)
    if centres.size > most_clusters:
        if centres.size > _MOST_DISTINCT_VALUES:
            bins = np.unique((scaled * _MOST_DISTINCT_VALUES).astype(np.int64), return_inverse=True)[1]
        points = np.bincount(bins, scaled) / np.bincount(bins)
        centres = yield from _fuzzy_centres(
            points, np.bincount(bins, weights).astype(float), most_clusters, fuzziness
        )
    labels = np.searchsorted((centres[1:] + centres[:-1]) / 2, scaled)
    used, labels = np.unique(labels, return_inverse=True)
    sums, totals = np.zeros((used.size, columns.shape[1])), np.zeros(used.size)
    stride = _MEMBERSHIPS_AT_ONCE // (used.size + columns.shape[1]) + 1
    for first in range(0, values.size, stride):
        yield 1.0
        part = slice(first, first + stride)
        pulls = _pulls(scaled[part], centres[used], fuzziness) * weights[part]
        sums, totals = sums + pulls @ columns[part], totals + pulls.sum(axis=1)
    return sums / totals[:, np.newaxis], labels.astype(np.int64)


def _fuzzy_centres(points: Floats, weights: Floats, clusters: int, fuzziness: float) -> Working[Floats]:
    centres = (np.arange(clusters) + 0.5) / clusters
    for done in range(_MOST_FUZZY_ROUNDS):
        yield done / _MOST_FUZZY_ROUNDS
        pulls = _pulls(points, centres, fuzziness) * weights
        totals = pulls.sum(axis=1)
        previous, centres = centres, np.divide(pulls @ points, totals, out=centres.copy(), where=totals > 0)
        if np.abs(centres - previous).max() < 1e-6:
            break
    return np.sort(centres)


def _pulls(points: Floats, centres: Floats, fuzziness: float) -> Floats:
    """Memberships to the power of the fuzziness, by cluster and point."""
    distances = np.maximum(np.abs(points - centres[:, np.newaxis]), 1e-100)
    nearness = (distances.min(axis=0) / distances) ** (2 / (fuzziness - 1))
    return np.asarray((nearness / nearness.sum(axis=0)) ** fuzziness)
