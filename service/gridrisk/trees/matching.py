"""Fits a tree's values and probabilities to statistics (sections 3.1 and 3.2).

Similar paths are first grouped into branches. All stages are then fitted together, by least squares on
equation 1. The leaves' probabilities are shares of one, so equations 4 to 6 always hold.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.trees.paths import draw_scores
from gridrisk.trees.reduction import reduce_paths
from gridrisk.trees.shape import Stage, Tree, uncertain_steps
from gridrisk.trees.statistics import Statistics, standardised
from gridrisk.work import Working, share

_MOST_ITERATIONS = 120
_MOMENT_WEIGHTS = (3.0, 3.0, 1.0, 0.5)  # of the mean, the variance, the skewness and the kurtosis
# The weights of correlations in each step, and of their means. The first fit keeps the branches evenly
# smooth; the others let go of what a few branches cannot meet.
_FITS = ((0.15, 2.0), (0.0, 2.0), (0.0, 0.02))
# A leaf's least probability in each attempt, as a share of an equal one. Left free, a fit likes to meet a
# kurtosis with one absurd scenario that almost never happens.
_FLOORS = (0.4, 0.4, 0.2, 0.2, 0.1, 0.05, 0.01, 0.001)


@dataclass(frozen=True)
class _Goals:
    """Each term is the mean over the leaves of one value to a power times another, in some step."""

    left: Ints  # by term and leaf, among the values
    right: Ints
    powers: Ints
    targets: Floats
    weights: Floats  # of the moments; zero for correlations
    pools: Ints  # which mean a correlation belongs to; -1 for moments
    floor: float

    def mixing(self, step_weight: float, mean_weight: float) -> Any:
        """From the terms' misses to the residuals."""
        own = np.where(self.pools < 0, self.weights, step_weight)
        terms = np.flatnonzero(own)
        pooled = np.flatnonzero(self.pools >= 0)
        _, pools, counts = np.unique(self.pools[pooled], return_inverse=True, return_counts=True)
        places = (np.append(np.arange(terms.size), terms.size + pools), np.append(terms, pooled))
        shape = (terms.size + counts.size, self.targets.size)
        return sparse.csr_array((np.append(own[terms], mean_weight / counts[pools]), places), shape=shape)


def match_moments(
    asked: tuple[Statistics, Statistics],
    ranges_mw: Floats,
    correlation: float,
    stages: tuple[Stage, ...],
    tolerance: float,
    paths: int,
    rng: np.random.Generator,
) -> Working[Tree]:
    """The errors stay within their ranges, which are by (wind, load), (least, most) and step."""
    # Fitting only positive skews makes the tree of a negative one its exact mirror image.
    signs = np.array([np.sign(np.append(each.skewness[each.skewness != 0], 1)[0]) for each in asked])
    wind, load = (
        replace(each, skewness=each.skewness * sign) for each, sign in zip(asked, signs, strict=True)
    )
    correlation *= signs.prod()
    free = np.array([wind.varies, load.varies]) & uncertain_steps(stages)
    means_mw = np.array([each.means_mw for each in asked])[:, np.newaxis]
    deviations_mw = np.where(free, [each.deviations_mw for each in asked], 1.0)
    scales_mw = (signs[:, np.newaxis] * deviations_mw)[:, np.newaxis]
    bounds = np.sort((ranges_mw - means_mw) / scales_mw, axis=1)
    best = None
    least_miss = np.inf
    for start, floor in enumerate(_FLOORS):
        scores = draw_scores((wind, load), correlation, paths, rng) * free[:, np.newaxis]
        grouped, _ = yield from reduce_paths(scores, np.full(paths, 1 / paths), stages)
        goals_of = partial(_goals, free, (wind, load), correlation, floor)
        fitting = _fit(grouped, free, bounds, goals_of, tolerance, rng)
        tree, miss = yield from share(fitting, start / len(_FLOORS), (start + 1) / len(_FLOORS))
        if best is None or miss < least_miss:
            best = tree
            least_miss = miss
        if miss <= tolerance / 2:
            break
    assert best
    # Mean and deviation are met exactly wherever the ranges allow that.
    exact = np.array([standardised(each, best.probabilities)[0] for each in best.errors_mw])
    fits = ((bounds[:, :1] <= exact) & (exact <= bounds[:, 1:])).all(axis=1, keepdims=True)
    errors_mw = (means_mw + scales_mw * np.where(fits, exact, best.errors_mw)) * uncertain_steps(stages)
    return replace(best, errors_mw=errors_mw.clip(ranges_mw[:, :1], ranges_mw[:, 1:]))


def _fit(
    start: Tree,
    free: Flags,
    bounds: Floats,
    goals_of: Callable[[Ints], _Goals],
    tolerance: float,
    rng: np.random.Generator,
) -> Working[tuple[Tree, float]]:
    """The fitted tree, in deviations, and its largest miss."""
    if not free.any():
        return start, 0.0
    lengths = [stage.steps.stop - stage.steps.start for stage in start.stages]
    nodes = np.repeat(start.nodes, lengths, axis=0).T
    cells = np.arange(free.size).reshape(2, 1, -1) * start.probabilities.size + nodes
    _, firsts, index = np.unique(cells, return_index=True, return_inverse=True)
    index = index.reshape(cells.shape)
    goals = goals_of(index)
    # The jitter parts branches that started alike.
    values = start.errors_mw.ravel()[firsts] + 0.05 * rng.standard_normal(firsts.size)
    ends = [np.broadcast_to(bounds[:, [side]], cells.shape).ravel()[firsts] for side in range(2)]
    box = np.hstack([ends, np.outer([-np.inf, np.inf], np.ones(start.probabilities.size))])
    point = np.append(values, np.log(start.probabilities)).clip(*box)
    for number, weights in enumerate(_FITS):
        point = yield from _least_squares(goals, goals.mixing(*weights), point, box)
        misses = _evaluate(goals, point)[0]
        pooled = goals.pools >= 0
        counts = np.maximum(1, np.bincount(goals.pools[pooled]))
        moment_miss = np.abs(misses[~pooled]).max()
        mean_miss = np.abs(np.bincount(goals.pools[pooled], misses[pooled]) / counts).max(initial=0)
        if number and moment_miss <= tolerance / 2:
            break
    probabilities = _probabilities(point[firsts.size :], goals.floor)
    fitted = replace(start, probabilities=probabilities, errors_mw=point[index] * free[:, np.newaxis])
    return fitted, float(max(moment_miss, mean_miss))


def _goals(
    free: Flags, asked: tuple[Statistics, Statistics], correlation: float, floor: float, index: Ints
) -> _Goals:
    terms: list[tuple[Ints, Ints, int, float, float, int]] = []
    for series, each in enumerate(asked):
        for step in np.flatnonzero(free[series]):
            values = index[series, :, step]
            targets = (0.0, 1.0, each.skewness[step], each.kurtosis[step])
            for power, weight in enumerate(_MOMENT_WEIGHTS):
                terms.append((values, values, power, targets[power], weight, -1))
            for lag, target in enumerate(each.autocorrelations[:step], 1):
                if free[series, step - lag]:
                    terms.append((values, index[series, :, step - lag], 1, target, 0.0, 2 * lag + series))
    for step in np.flatnonzero(free.all(axis=0)):
        terms.append((index[0, :, step], index[1, :, step], 1, correlation, 0.0, 0))
    left, right, powers, goals, weights, pools = map(np.array, zip(*terms, strict=True))
    return _Goals(left, right, powers, goals, weights, pools, floor)


def _probabilities(logits: Floats, floor: float) -> Floats:
    shares = np.exp(logits - logits.max())
    return np.asarray(floor / logits.size + (1 - floor) * shares / shares.sum())


def _evaluate(goals: _Goals, point: Floats) -> tuple[Floats, Floats, Floats]:
    """The terms' misses, their products by leaf, and the leaves' probabilities."""
    probabilities = _probabilities(point[-goals.left.shape[1] :], goals.floor)
    products = point[goals.left] ** goals.powers[:, np.newaxis] * point[goals.right]
    return products @ probabilities - goals.targets, products, probabilities


def _jacobian(goals: _Goals, point: Floats) -> Any:
    _, products, probabilities = _evaluate(goals, point)
    terms, leaves = goals.left.shape
    powers = goals.powers[:, np.newaxis]
    left, right = point[goals.left], point[goals.right]
    shares = probabilities - goals.floor / leaves
    slopes = (
        powers * left ** np.maximum(powers - 1, 0) * right * probabilities,
        left**powers * probabilities,
        (products - (products @ shares / shares.sum())[:, np.newaxis]) * shares,
    )
    logits = np.broadcast_to(np.arange(point.size - leaves, point.size), (terms, leaves))
    places = (np.repeat(np.arange(terms), 3 * leaves), np.hstack([goals.left, goals.right, logits]).ravel())
    return sparse.csr_array((np.hstack(slopes).ravel(), places), shape=(terms, point.size))


def _least_squares(goals: _Goals, mixing: Any, point: Floats, box: Floats) -> Working[Floats]:
    """Levenberg and Marquardt's method within bounds. SciPy's cannot be cancelled, and takes no sparse
    exact steps."""
    residuals = mixing @ _evaluate(goals, point)[0]
    damping = 0.1
    for _ in range(_MOST_ITERATIONS):
        jacobian = mixing @ _jacobian(goals, point)
        cost = residuals @ residuals
        slopes = residuals @ jacobian
        if (is_held := np.where(slopes > 0, point <= box[0], point >= box[1])).any():
            jacobian = jacobian @ sparse.diags_array(1.0 * ~is_held)
        # Solving for the step and the residual together keeps the few full rows and columns from filling in.
        rows, columns = (sparse.eye_array(size) for size in jacobian.shape)
        while damping < 1e8:
            yield 0.0
            system = sparse.block_array([[damping * columns, jacobian.T], [jacobian, -rows]], format="csc")
            solution = _solve_symmetric(system, np.append(np.zeros(point.size), -residuals))
            trial = (point + solution[: point.size]).clip(*box)
            trial_residuals = mixing @ _evaluate(goals, trial)[0]
            if trial_residuals @ trial_residuals < cost:
                point = trial
                residuals = trial_residuals
                damping = max(damping / 3, 1e-9)
                break
            damping *= 4
        if not 1e-16 < residuals @ residuals < cost * (1 - 1e-3):
            break
    return point


def _solve_symmetric(matrix: Any, right: Floats) -> Floats:
    """A quasi-definite matrix needs no pivoting, so keeps its sparse ordering."""
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.asarray(factors.solve(right))
