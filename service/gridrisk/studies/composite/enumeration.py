"""Composite reliability by state enumeration, plain and with impact increments (Hou et al., 2021)."""

import itertools
import math
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.pool import in_order
from gridrisk.network.curtailment.arrays import RENEWABLE, SHED
from gridrisk.network.curtailment.highs import Evaluator
from gridrisk.renewables.clustering import k_means
from gridrisk.studies.adequacy.riskiest import Riskiest, riskiest_steps_of
from gridrisk.studies.adequacy.sampled import Column
from gridrisk.studies.adequacy.years import PEAK_DAYS
from gridrisk.studies.composite import impacts, results, states
from gridrisk.studies.composite.proposals import true_chances
from gridrisk.studies.composite.setting import Setting, build_setting
from gridrisk.studies.composite.spill import estimate_spill
from gridrisk.studies.job import Context, Reporting, completed, report
from gridrisk.work import Working

_TASK_COST = 2e8  # in the units of Setting.state_cost
_STRAY = 1e-3  # beyond a bound, as a share of it
_MOST_UNCOVERED = 0.05


@dataclass(frozen=True)
class Options:
    unit_order: int
    branch_order: int
    clusters: int | None


def count_states(system: System, options: Options) -> int:
    """At most how many combinations will be listed."""
    units = sum(len(each.groups) * len(each.outage.states) for each in system.generators if each.outage)
    modes = units + sum(each.outage is not None for each in system.branches)
    return math.comb(units + options.unit_order, units) + math.comb(modes + options.branch_order, modes)


def run(system: System, components: Place, options: Options, context: Context) -> Reporting[v1.StudyResult]:
    whole = yield from report(build_setting(system, components), v1.STAGE_PREPARING)
    columns = results.basic_columns(whole)
    riskiest = Riskiest(np.zeros(len(whole.model.values), np.bool_))
    if system.horizon.resolves_days and not options.clusters:
        columns["lole_days"] = Column(PEAK_DAYS, int(system.horizon.days()[-1]) + 1)
        riskiest = yield from report(riskiest_steps_of(system), v1.STAGE_PREPARING)
    # With a seed of its own, so that the whole result is repeatable.
    spill = yield from report(estimate_spill(whole, 0, context.local), v1.STAGE_PREPARING)
    setting, space = yield from report(_levels(whole, riskiest.marks.ravel(), options), v1.STAGE_PREPARING)

    levels, full_order = len(setting.model.values), max(options.unit_order, options.branch_order)
    size = int(
        np.clip(
            _TASK_COST / setting.state_cost() / (levels if space.only_series < 0 else min(levels, 30)),
            1,
            20_000,
        )
    )
    total, orders = _new_output(setting, 0, full_order), list[v1.OrderTotal]()
    started, listed, expected = time.monotonic(), 0, count_states(system, options)
    evaluate = partial(_evaluate, setting, space)
    for order in range(full_order + 1):
        batches = zip(_combinations(setting, space, order, size))
        with closing(in_order(evaluate, batches, context.workers)) as outputs:
            for output in outputs:
                if output is not None:
                    _add(total, output[1])
                    listed += output[0]
                left = (time.monotonic() - started) * max(0, expected - listed) / listed if listed else None
                yield v1.Progress(
                    stage=v1.STAGE_RUNNING,
                    indices=orders[-1].indices if orders else None,
                    orders=orders,
                    remaining_seconds=left,
                )
        distinct = int(total.stages[1].sum()) // levels
        orders.append(_order_total(order, total, columns, distinct, is_clustered=bool(options.clusters)))

    has_diverged = _has_diverged(total, full_order, columns)
    figures = total.plain_figures if has_diverged else total.figures

    def read(index: int, ceiling: float | None, scale: float) -> v1.Estimate:
        value = float(figures[index]) * scale
        return v1.Estimate(value=value if ceiling is None else max(0.0, value))

    result = completed()
    result.run.threads = context.workers.threads
    result.composite.CopyFrom(results.describe(whole, orders[-1].indices, columns, read, total.stages[1]))
    result.composite.MergeFrom(v1.CompositeResult(spill=spill, orders=orders))
    result.warnings.extend(riskiest.warnings)
    if text := _caveat(orders, has_diverged):
        result.warnings.add(field="study.composite.enumeration", description=text)
    return result


def _has_diverged(total: impacts.Output, order: int, columns: dict[str, Column]) -> bool:
    """Whether the impact increments, which alternate in sign, have left the guaranteed bounds."""
    uncovered = max(0.0, 1 - float(total.plain[states.COLUMNS]))
    for at in (columns["lolh"], columns["eue_mwh"]):
        least, value = total.plain[at.index], total.by_order[order, at.index]
        if (
            not least * (1 - _STRAY) - 1e-12
            <= value
            <= (least + uncovered * at.ceiling) * (1 + _STRAY) + 1e-12
        ):
            return True
    return False


def _caveat(orders: list[v1.OrderTotal], has_diverged: bool) -> str:
    last, before = orders[-1], orders[max(0, len(orders) - 2)]
    left = f"the states left out have a probability of {last.uncovered_probability:.2g}"
    if has_diverged:
        return (
            "impact increments diverge here, so the figures are the plain "
            f"lower bounds, and {left}; sample instead."
        )
    pairs = [
        (getattr(last.indices, name).value, getattr(before.indices, name).value)
        for name in ("lolh", "eue_mwh")
    ]
    if any(abs(value - earlier) > 0.1 * value for value, earlier in pairs):
        return (
            "the last order moved the indices by over 10%, so higher orders "
            "matter too; sampling has no such limit."
        )
    if last.uncovered_probability > _MOST_UNCOVERED:
        return f"{left}, so higher orders may matter; sampling has no such limit."
    return ""


def _levels(setting: Setting, riskiest: Flags, options: Options) -> Working[tuple[Setting, impacts.Space]]:
    """The setting with one row for each distinct condition or cluster of them, and what is enumerated."""
    conditions, horizon = setting.conditions, setting.system.horizon
    values: Any = (conditions.scales[:, np.newaxis] * conditions.values).reshape(-1, len(conditions.series))
    hours: Any = conditions.probabilities * horizon.hours
    days: Any = np.resize(riskiest, hours.size) * hours / horizon.step_hours
    only_series = conditions.only_varying_series()
    if options.clusters:
        size_mw = conditions.series_mw(SHED, RENEWABLE)
        groups = {each.group: 0 for each in conditions.series}
        features = np.column_stack(
            [values @ (size_mw * [each.group == group for each in conditions.series]) for group in groups]
        )
        _, labels = yield from k_means(features, options.clusters)
        shares = (hours + 1e-300) / np.bincount(labels, hours + 1e-300)[labels]
        values = np.column_stack([np.bincount(labels, shares * column) for column in values.T])[labels]
    if only_series >= 0:
        _, firsts, labels = np.unique(values[:, only_series], return_index=True, return_inverse=True)
    else:
        _, firsts, labels = np.unique(
            np.ascontiguousarray(values).view(f"V{8 * values.shape[1]}").ravel(),
            return_index=True,
            return_inverse=True,
        )
    values = np.ascontiguousarray(values[firsts])
    hours = np.bincount(labels, hours)
    days = np.bincount(labels, days)
    running = np.pad(
        np.column_stack([hours, hours * values[:, only_series], days]).cumsum(axis=0), ((1, 0), (0, 0))
    )

    members, chances = setting.model.members, np.minimum(true_chances(setting), 1 - 1e-15)
    symmetric = np.zeros((2, max(options.unit_order, options.branch_order) + 1))
    symmetric[:, 0] = 1.0
    for member, chance in zip(members, chances, strict=True):
        factor = [
            math.comb(int(member["units"]), degree) * chance**degree for degree in range(symmetric.shape[1])
        ]
        for kind in range(1 + (member["branch"] < 0)):
            symmetric[kind] = np.convolve(symmetric[kind], factor)[: symmetric.shape[1]]
    modes = [
        (index, state.lost_fraction, state.probability)
        for index, outage in enumerate(setting.outages)
        for state in outage.states
    ]
    space = impacts.Space(
        modes=np.array(modes, impacts.MODE),
        chances=chances,
        symmetric=symmetric,
        all_in=float(np.exp(np.log1p(-chances) @ members["units"])),
        unit_order=options.unit_order,
        branch_order=options.branch_order,
        only_series=only_series,
        running=running,
    )
    return replace(
        setting, model=setting.model._replace(values=values, scales=np.ones((1, values.shape[1])))
    ), space


def _combinations(setting: Setting, space: impacts.Space, order: int, size: int) -> Iterator[Ints]:
    """The states of one order, some at a time. Units' modes come before branches'."""
    members = setting.model.members[space.modes["member"]]
    unit_modes = int(np.count_nonzero(members["branch"] < 0))
    pick = itertools.combinations_with_replacement if (members["units"] > 1).any() else itertools.combinations
    every = pick(range(space.modes.size if order <= space.branch_order else unit_modes), order)
    while batch := list(itertools.islice(every, size)):
        modes = np.array(batch, np.int64).reshape(len(batch), order)
        yield modes[modes[:, -1] >= unit_modes] if order > space.unit_order else modes


def _new_output(setting: Setting, order: int, full_order: int) -> impacts.Output:
    model = setting.model
    depth = len(model.values).bit_length() + 4
    return impacts.Output(
        figures=np.zeros(states.figure_size(model)),
        plain_figures=np.zeros(states.figure_size(model)),
        by_order=np.zeros((full_order + 1, states.COLUMNS)),
        plain=np.zeros(states.COLUMNS + 1),
        stages=np.zeros((2, states.STAGES), np.int64),
        outages=np.zeros(order, states.OUTAGE),
        impact=np.zeros(states.figure_size(model)),
        losses=np.zeros((depth, states.loss_size(model))),
        levels=np.zeros(depth, np.int64),
        reduced=np.zeros((2, 2, full_order + 1)),
    )


def _add(total: impacts.Output, part: impacts.Output) -> None:
    total.figures[:] += part.figures
    total.plain_figures[:] += part.plain_figures
    total.by_order[:] += part.by_order
    total.plain[:] += part.plain
    total.stages[:] += part.stages


def _evaluate(setting: Setting, space: impacts.Space, modes: Ints) -> tuple[int, impacts.Output]:
    out = _new_output(setting, modes.shape[1], space.symmetric.shape[1] - 1)
    Evaluator(setting.network, modes.shape[1]).run(
        partial(impacts.evaluate_states, setting.model, space, modes, out), len(modes)
    )
    return len(modes), out


def _order_total(
    order: int, total: impacts.Output, columns: dict[str, Column], listed: int, *, is_clustered: bool
) -> v1.OrderTotal:
    uncovered = max(0.0, 1 - float(total.plain[states.COLUMNS]))

    def indices(sums: Floats) -> v1.Indices:
        found = {}
        for name, at in columns.items():
            value, least = max(0.0, float(sums[at.index])) * at.scale, float(total.plain[at.index]) * at.scale
            most = least + uncovered * at.ceiling * at.scale
            found[name] = (
                v1.Estimate(value=value)
                if is_clustered
                else estimates.exact(min(max(value, least), most), least, most)
            )
        return v1.Indices(**found)

    return v1.OrderTotal(
        order=order,
        indices=indices(total.plain if _has_diverged(total, order, columns) else total.by_order[order]),
        plain_indices=indices(total.plain),
        states=listed,
        uncovered_probability=uncovered,
    )
