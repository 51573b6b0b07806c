"""Reduces paths to a tree by Kantorovich distance.

Lowery and O'Malley delete scenarios one by one. Forward selection (Heitsch and Roemisch, 2003), stage by
stage, has the same purpose and can give any branching exactly.
"""

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.trees.shape import Stage, Tree, leaf_nodes
from gridrisk.work import Working

_PATHS_AT_ONCE = 500  # whose distances are worked out between two yields

# Some paths, and the probability that each brings.
Group = tuple[Ints, Floats]


def reduce_paths(
    paths: Floats, probabilities: Floats, stages: tuple[Stage, ...]
) -> Working[tuple[Tree, float]]:
    """The tree, and its distance from paths by (wind, load), path and step. Known stages have no error."""
    nodes = leaf_nodes(stages)
    errors = np.zeros((2, nodes.shape[1], paths.shape[2]))
    groups: list[Group] = [(np.flatnonzero(probabilities), probabilities[probabilities > 0])]
    for number, stage in enumerate(stages):
        if stage.nodes == 1:
            continue
        part = paths[:, :, stage.steps]
        parents = groups
        groups = []
        for parent, count in zip(parents, stage.branches, strict=True):
            children = yield from _split(part, parent, count)
            children.sort(key=lambda child: (part[1, child[0]] - part[0, child[0]]).sum())  # by net load
            for path, group in children:
                errors[:, nodes[number] == len(groups), stage.steps] = part[:, [path]]
                groups.append(group)
    uncertain = slice(next((stage.steps.start for stage in stages if stage.nodes > 1), 0), None)
    distance = sum(
        weights
        @ np.sqrt(((paths[:, members] - errors[:, [leaf]])[..., uncertain] ** 2).sum(axis=0).mean(axis=1))
        for leaf, (members, weights) in enumerate(groups)
    )
    return Tree(stages, nodes, np.array([weights.sum() for _, weights in groups]), errors), float(distance)


def _split(paths: Floats, group: Group, count: int) -> Working[list[tuple[int, Group]]]:
    """Chosen paths, each with those nearest to it. Too few distinct paths are shared among branches."""
    members, weights = group
    points = np.concatenate(paths[:, members], axis=1)
    points -= points[0].copy()
    squares = np.sum(points**2, axis=1)
    distances = np.empty((members.size, members.size))
    for first in range(0, members.size, _PATHS_AT_ONCE):
        yield 0.0
        part = slice(first, first + _PATHS_AT_ONCE)
        distances[part] = np.sqrt(
            np.maximum(squares + squares[part, np.newaxis] - 2 * points[part] @ points.T, 0)
        )
    distances[distances < 1e-6 * distances.max()] = 0.0
    chosen: list[int] = []
    nearest = np.full(members.size, np.inf)
    while len(chosen) < count and nearest.any():
        yield 0.0
        chosen.append(int((np.minimum(distances, nearest) @ weights).argmin()))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    owners = distances[chosen].argmin(axis=0)
    branches = np.resize(np.unique(owners), count)
    return [
        (int(members[chosen[at]]), (members[owners == at], weights[owners == at] / np.sum(branches == at)))
        for at in branches
    ]
