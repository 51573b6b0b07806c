"""Checks a tree's stages, or chooses the usual ones."""

import numpy as np

from gridrisk.model.problems import Place, Range
from gridrisk.trees.shape import Stage

_MOST_STAGES = 50
_MOST_LEAVES = 500
_USUAL_STAGE_STEPS = 3
_USUAL_BRANCHES = (1, 6, 2)  # in each of the three usual stages


def read_stages(place: Place, steps: int) -> tuple[Stage, ...]:
    """Empty if they have an error."""
    if not (count := len(place.message.stages)):
        return _usual_stages(steps)
    if count > _MOST_STAGES:
        place.error("stages", f"there are {count} stages; the limit is {_MOST_STAGES}.")
        return ()
    stages: list[Stage] = []
    first = 0
    parents = 1
    for number, stage in enumerate(place.each("stages"), 1):
        has_erred = place.watch_errors()
        branches = stage.numbers("branches", Range(1, _MOST_LEAVES)).astype(np.int64)
        length = int(stage.number("steps", Range(1), max(1, steps - first)))
        if branches.size > 1 and branches.size != parents:
            text = f"stage {number} has {branches.size} numbers of branches, but follows {parents} nodes."
            stage.error("branches", text)
        elif number < count and not stage.has("steps"):
            stage.error("steps", f"stage {number} needs its steps; only the last may leave them out.")
        if has_erred():
            return ()
        branches = np.resize(branches if branches.size else 1, parents)
        stages.append(Stage(slice(first, first + length), branches))
        first += length
        parents = stages[-1].nodes
        if parents > _MOST_LEAVES:
            stage.error("branches", f"stage {number} has {parents} nodes; the limit is {_MOST_LEAVES}.")
            return ()
    if first != steps:
        place.error("stages", f"the stages cover {first} steps, but the horizon has {steps}.")
        return ()
    return tuple(stages)


def _usual_stages(steps: int) -> tuple[Stage, ...]:
    known, middle, last = _USUAL_BRANCHES
    if steps <= 2 * _USUAL_STAGE_STEPS:
        return (Stage(slice(0, steps), np.array([middle * last])),)
    return (
        Stage(slice(0, _USUAL_STAGE_STEPS), np.array([known])),
        Stage(slice(_USUAL_STAGE_STEPS, 2 * _USUAL_STAGE_STEPS), np.array([middle])),
        Stage(slice(2 * _USUAL_STAGE_STEPS, steps), np.full(middle, last)),
    )
