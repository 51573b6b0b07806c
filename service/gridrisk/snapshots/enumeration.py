"""Lists the combinations of outages, order by order, and sums their impacts (Hou et al., 2021)."""

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.model.system import System
from gridrisk.montecarlo.figures import COLUMNS
from gridrisk.montecarlo.pool import Workers, in_order
from gridrisk.network.by_bus import losses, states
from gridrisk.network.by_bus.setting import Setting
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import RENEWABLE, SHED
from gridrisk.renewables.clustering import k_means
from gridrisk.snapshots import impacts
from gridrisk.work import Working

_TASK_COST = 2e8  # in the units of Setting.state_cost


@dataclass(frozen=True)
class Options:
    unit_order: int
    branch_order: int
    clusters: int | None


def count_states(system: System, options: Options) -> int:
    """At most how many combinations will be listed."""
    units = sum(len(each.groups) * len(each.outage.states) for each in system.generators if each.outage)
    units += len(system.common_causes)
    modes = units + sum(each.outage is not None for each in system.branches)
    return math.comb(units + options.unit_order, units) + math.comb(modes + options.branch_order, modes)


def reduce_to_levels(
    setting: Setting, riskiest: Flags, options: Options
) -> Working[tuple[Setting, impacts.Space]]:
    """The setting with one row for each distinct condition or cluster of them, and what is enumerated."""
    conditions = setting.conditions
    values: Any = (conditions.scales[:, np.newaxis] * conditions.values).reshape(-1, len(conditions.series))
    hours: Any = conditions.probabilities * setting.system.horizon.hours
    days: Any = np.resize(riskiest, hours.size) * hours / setting.system.horizon.step_hours
    only_series = conditions.only_varying_series()
    if options.clusters:
        size_mw = conditions.series_mw(SHED, RENEWABLE)
        groups = [each.group for each in conditions.series]
        totals_mw = [values @ (size_mw * [each == own for each in groups]) for own in dict.fromkeys(groups)]
        _, labels = yield from k_means(np.column_stack(totals_mw), options.clusters)
        shares = (hours + 1e-300) / np.bincount(labels, hours + 1e-300)[labels]
        values = np.column_stack([np.bincount(labels, shares * column) for column in values.T])[labels]
    as_bytes = np.ascontiguousarray(values).view(f"V{8 * values.shape[1]}").ravel()
    keys = values[:, only_series] if only_series >= 0 else as_bytes
    _, firsts, labels = np.unique(keys, return_index=True, return_inverse=True)
    values = np.ascontiguousarray(values[firsts])
    hours = np.bincount(labels, hours)
    by_level = np.column_stack([hours, hours * values[:, only_series], np.bincount(labels, days)])
    model = setting.model._replace(values=values, scales=np.ones((1, values.shape[1])))
    return replace(setting, model=model), _space(setting, options, only_series, by_level)


def _space(setting: Setting, options: Options, only_series: int, by_level: Floats) -> impacts.Space:
    members = setting.model.members
    chances = np.minimum(members["first_probability"] + members["other_probability"], 1 - 1e-15)
    degrees = max(options.unit_order, options.branch_order) + 1
    symmetric = np.eye(1, degrees).repeat(2, axis=0)
    for member, chance in zip(members, chances, strict=True):
        factor = [math.comb(int(member["units"]), degree) * chance**degree for degree in range(degrees)]
        for kind in range(1 + (member["branch"] < 0)):
            symmetric[kind] = np.convolve(symmetric[kind], factor)[:degrees]
    modes = [
        (index, state.lost_fraction, state.probability)
        for index, outage in enumerate(setting.outages)
        for state in outage.states
    ]
    return impacts.Space(
        modes=np.array(modes, impacts.MODE),
        chances=chances,
        symmetric=symmetric,
        all_in=float(np.exp(np.log1p(-chances) @ members["units"])),
        unit_order=options.unit_order,
        branch_order=options.branch_order,
        only_series=only_series,
        running=np.pad(by_level.cumsum(axis=0), ((1, 0), (0, 0))),
    )


def impacts_of_order(
    setting: Setting, space: impacts.Space, order: int, workers: Workers
) -> Generator[tuple[int, impacts.Output] | None, None, None]:
    """Some states at a time, as `in_order` gives them: how many were listed, and their sums."""
    levels = len(setting.model.values)
    cost = setting.state_cost() * (levels if space.only_series < 0 else min(levels, 30))
    batches = zip(_combinations(setting, space, order, int(np.clip(_TASK_COST / cost, 1, 20_000))))
    return in_order(partial(_evaluate, setting, space), batches, workers)


def _combinations(setting: Setting, space: impacts.Space, order: int, size: int) -> Iterator[Ints]:
    """The states of one order, some at a time. Units' modes come before branches'."""
    members = setting.model.members[space.modes["member"]]
    unit_modes = int(np.count_nonzero(members["branch"] < 0))
    pick = itertools.combinations_with_replacement if (members["units"] > 1).any() else itertools.combinations
    every = pick(range(space.modes.size if order <= space.branch_order else unit_modes), order)
    while batch := list(itertools.islice(every, size)):
        modes = np.array(batch, np.int64).reshape(len(batch), order)
        yield modes[modes[:, -1] >= unit_modes] if order > space.unit_order else modes


def new_output(setting: Setting, order: int, full_order: int) -> impacts.Output:
    model = setting.model
    depth = len(model.values).bit_length() + 4
    return impacts.Output(
        figures=np.zeros(losses.figure_size(model.layout)),
        plain_figures=np.zeros(losses.figure_size(model.layout)),
        by_order=np.zeros((full_order + 1, COLUMNS)),
        plain=np.zeros(COLUMNS + 1),
        stages=np.zeros(arrays.STAGES, np.int64),
        outages=np.zeros(order, states.OUTAGE),
        impact=np.zeros(losses.figure_size(model.layout)),
        stack=np.zeros((depth, losses.loss_size(model.layout))),
        levels=np.zeros(depth, np.int64),
        reduced=np.zeros((2, 2, full_order + 1)),
    )


def add_output(total: impacts.Output, part: impacts.Output) -> None:
    total.figures[:] += part.figures
    total.plain_figures[:] += part.plain_figures
    total.by_order[:] += part.by_order
    total.plain[:] += part.plain
    total.stages[:] += part.stages


def _evaluate(setting: Setting, space: impacts.Space, modes: Ints) -> tuple[int, impacts.Output]:
    out = new_output(setting, modes.shape[1], space.symmetric.shape[1] - 1)
    step = partial(impacts.evaluate_states, setting.model, space, modes, out)
    setting.evaluator(modes.shape[1]).run(step, len(modes))
    return len(modes), out
