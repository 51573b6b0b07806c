"""Splits a least curtailment by cutting planes, for the states that go to HiGHS.

The split with the least sum of shed² / basis is sought within the cuts known so far. A linear program then
says how far that is from any which the network allows, and its duals give one more cut. So the quadratic
program never holds the network, and stays small however large that is.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from gridrisk.arrays import Flags, Floats
from gridrisk.work import SolverError

_NEAR_ENOUGH_MW = 1e-7  # clear of the linear program's tolerance
_MOST_CUTS = 2000


def least_squares_split(
    known_mw: Floats, is_tied: Flags, basis_mw: Floats, measure: Callable[[Floats], tuple[float, Floats]]
) -> None:
    """Ends once `measure` has been given the answer.

    `known_mw` is any split of least total, and only the tied loads can differ from it. `measure` gives a
    split's distance in MW from those that the network allows, and the gradient of that.
    """
    is_free = is_tied & (basis_mw > 0)
    start_mw = np.clip(known_mw, 0.0, basis_mw)[is_free]
    roots = np.sqrt(basis_mw[is_free])
    split_mw = known_mw.copy()
    # Each cut is normal x shed <= bound. The first says that the total cannot fall.
    normals = [-np.ones(roots.size)]
    bounds_mw = [-start_mw.sum()]
    for _ in range(_MOST_CUTS):
        if roots.size:
            split_mw[is_free] = roots * _shortest_within(np.array(normals) * roots, np.array(bounds_mw))
        # A load's own bounds are cuts too, and need no linear program to find.
        beyond_mw = split_mw[is_free] - np.clip(split_mw[is_free], 0.0, basis_mw[is_free])
        broken = np.flatnonzero(np.abs(beyond_mw) > _NEAR_ENOUGH_MW)
        for load in broken:
            normals.append(np.sign(beyond_mw[load]) * (np.arange(roots.size) == load))
            bounds_mw.append(basis_mw[is_free][load] if beyond_mw[load] > 0 else 0.0)
        if broken.size:
            continue
        distance_mw, gradient = measure(split_mw)
        normal = gradient[is_free]
        # Rounding must not let a cut shut out the split that is known to be allowed.
        depth_mw = min(distance_mw, float(normal @ (split_mw[is_free] - start_mw)))
        if depth_mw <= _NEAR_ENOUGH_MW:
            return
        normals.append(normal)
        bounds_mw.append(normal @ split_mw[is_free] - depth_mw + _NEAR_ENOUGH_MW / 10)
    raise SolverError(f"the split of a state's loss among its buses was not found in {_MOST_CUTS} rounds.")


def _shortest_within(normals: Floats, bounds: Floats) -> Floats:
    """The shortest x with normals @ x <= bounds (Lawson and Hanson, 1974, chapter 23)."""
    lengths = np.linalg.norm(normals, axis=1)
    # At this scale x is about 1 long, which keeps the last residual well away from zero.
    scale = max(np.abs(bounds / lengths).max(), _NEAR_ENOUGH_MW)
    matrix = -np.vstack([normals.T, bounds / scale]) / lengths
    target = np.append(np.zeros(normals.shape[1]), 1.0)
    residual = matrix @ nnls(matrix, target, maxiter=30 * bounds.size)[0] - target
    return np.asarray(-scale * residual[:-1] / residual[-1])
