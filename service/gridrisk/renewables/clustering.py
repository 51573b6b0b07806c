"""Groups points into states, by k-means or fuzzy c-means."""

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.jit import inlined, kernel
from gridrisk.work import Working

_MOST_ROUNDS = 100
# With more, the distances between centres rule few of them out.
_MOST_AXES_PRUNED = 4
_MOST_FUZZY_ROUNDS = 1000
# A longer series is binned for the search; the last round uses every value.
_MOST_DISTINCT_VALUES = 2048
_MEMBERSHIPS_AT_ONCE = 1_000_000


def k_means(points: Floats, most_clusters: int) -> Working[tuple[Floats, Ints]]:
    """The centres, none empty, and each point's cluster. The same points give the same answer."""
    # Seeding by k-means++ (Arthur and Vassilvitskii, 2007). SciPy's own loop cannot be cancelled.
    rng = np.random.default_rng(0)
    seeds = [points[0]]
    distances = np.full(len(points), np.inf)
    columns = np.ascontiguousarray(points.T)
    labels = np.zeros(len(points), np.int64)
    while len(seeds) < most_clusters:
        yield 0.0
        latest = np.sum((columns - seeds[-1][:, np.newaxis]) ** 2, axis=0)
        labels[latest < distances] = len(seeds) - 1
        distances = np.minimum(distances, latest)
        if distances.max() < 1e-20:
            break
        drawn = rng.random() * distances.sum() * (1 - 1e-12)
        seeds.append(points[np.searchsorted(np.cumsum(distances), drawn, "right")])
    centres = np.array(seeds)
    points = np.ascontiguousarray(points, np.float64)
    for done in range(_MOST_ROUNDS):
        yield 0.0
        previous = labels
        labels = _nearest(points, centres, labels)
        counts = np.bincount(labels)
        labels = (np.cumsum(counts > 0) - 1)[labels]
        counts = counts[counts > 0]
        centres = np.column_stack([np.bincount(labels, column) for column in columns]) / counts[:, np.newaxis]
        if done and np.array_equal(labels, previous):
            break
    return centres, labels


def _nearest(points: Floats, centres: Floats, guesses: Ints) -> Ints:
    if points.shape[1] > _MOST_AXES_PRUNED or len(centres) ** 2 > 10 * len(points):
        from scipy.cluster.vq import vq  # slow to import, and few studies need it

        return np.asarray(vq(points, centres, check_finite=False)[0], np.int64)
    apart = np.sum((centres.T[:, np.newaxis] - centres.T[:, :, np.newaxis]) ** 2, axis=0)
    labels = guesses.copy()
    _assign(points, centres, apart, np.argsort(apart, axis=1), labels)
    return labels


@kernel
def _assign(points: Floats, centres: Floats, apart: Floats, neighbours: Ints, labels: Ints) -> None:
    """Move each point to its nearest centre, or the first of several. One that is over twice as far from the
    point's own centre as the point is cannot be nearer."""
    for point in range(labels.size):
        own = labels[point]
        least = _squared_distance(points, point, centres, own)
        reach = 4.000001 * least
        for rank in range(len(centres)):
            other = neighbours[own, rank]
            if apart[own, other] > reach:
                break
            distance = _squared_distance(points, point, centres, other)
            if distance < least or (distance == least and other < labels[point]):
                least = distance
                labels[point] = other


@inlined
def _squared_distance(points: Floats, point: int, centres: Floats, centre: int) -> float:
    total = 0.0
    for axis in range(points.shape[1]):
        total += (points[point, axis] - centres[centre, axis]) ** 2
    return total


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
        bin_weights = np.bincount(bins, weights).astype(float)
        centres = yield from _fuzzy_centres(points, bin_weights, most_clusters, fuzziness)
    labels = np.searchsorted((centres[1:] + centres[:-1]) / 2, scaled)
    used, labels = np.unique(labels, return_inverse=True)
    sums = np.zeros((used.size, columns.shape[1]))
    totals = np.zeros(used.size)
    stride = _MEMBERSHIPS_AT_ONCE // (used.size + columns.shape[1]) + 1
    for first in range(0, values.size, stride):
        yield 1.0
        part = slice(first, first + stride)
        pulls = _pulls(scaled[part], centres[used], fuzziness) * weights[part]
        sums = sums + pulls @ columns[part]
        totals = totals + pulls.sum(axis=1)
    return sums / totals[:, np.newaxis], labels.astype(np.int64)


def _fuzzy_centres(points: Floats, weights: Floats, clusters: int, fuzziness: float) -> Working[Floats]:
    centres = (np.arange(clusters) + 0.5) / clusters
    for done in range(_MOST_FUZZY_ROUNDS):
        yield done / _MOST_FUZZY_ROUNDS
        pulls = _pulls(points, centres, fuzziness) * weights
        totals = pulls.sum(axis=1)
        previous = centres
        centres = np.divide(pulls @ points, totals, out=centres.copy(), where=totals > 0)
        if np.abs(centres - previous).max() < 1e-6:
            break
    return np.sort(centres)


def _pulls(points: Floats, centres: Floats, fuzziness: float) -> Floats:
    """Memberships to the power of the fuzziness, by cluster and point."""
    distances = np.maximum(np.abs(points - centres[:, np.newaxis]), 1e-100)
    nearness = (distances.min(axis=0) / distances) ** (2 / (fuzziness - 1))
    return np.asarray((nearness / nearness.sum(axis=0)) ** fuzziness)
