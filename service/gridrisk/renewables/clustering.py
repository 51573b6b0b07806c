"""Groups points into states by k-means."""

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.work import Working

_MOST_ROUNDS = 100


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
        previous, labels = (
            labels,
            np.unique(vq(points, centres, check_finite=False)[0], return_inverse=True)[1],
        )
        centres = (
            np.column_stack([np.bincount(labels, column) for column in points.T])
            / np.bincount(labels)[:, np.newaxis]
        )
        if np.array_equal(labels, previous):
            break
    return centres, labels.astype(np.int64)
