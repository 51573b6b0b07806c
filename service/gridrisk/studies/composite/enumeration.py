"""Composite reliability by state enumeration, plain and with impact increments (Hou et al., 2021)."""

import time
from contextlib import closing

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.convolution.riskiest import Riskiest, riskiest_steps_of
from gridrisk.model.problems import Place, doubtful
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.figures import COLUMNS, PEAK_DAYS, Column
from gridrisk.network.by_bus.setting import Wanted, basic_columns, build_setting
from gridrisk.snapshots import impacts
from gridrisk.snapshots.enumeration import (
    Options,
    add_output,
    count_states,
    impacts_of_order,
    new_output,
    reduce_to_levels,
)
from gridrisk.snapshots.spill import estimate_spill
from gridrisk.studies.common.job import Context, Reporting, completed, preparing
from gridrisk.studies.composite import results

_STRAY = 1e-3  # beyond a bound, as a share of it
_MOST_UNCOVERED = 0.05  # the probability that the states left out may have without a warning


def run(
    system: System, components: Place, wanted: Wanted, options: Options, context: Context
) -> Reporting[v1.StudyResult]:
    whole = yield from preparing(build_setting(system, components, wanted))
    columns = basic_columns(whole)
    riskiest = Riskiest(np.zeros(len(whole.model.values), np.bool_))
    if system.horizon.resolves_days and not options.clusters:
        columns["lole_days"] = Column(PEAK_DAYS, int(system.horizon.days()[-1]) + 1)
        riskiest = yield from preparing(riskiest_steps_of(system))
    # With a seed of its own, so that the whole result is repeatable.
    spill = yield from preparing(estimate_spill(whole, 0, context.local))
    setting, space = yield from preparing(reduce_to_levels(whole, riskiest.marks.ravel(), options))

    levels = len(setting.model.values)
    full_order = max(options.unit_order, options.branch_order)
    total = new_output(setting, 0, full_order)
    orders = list[v1.OrderTotal]()
    started = time.monotonic()
    listed = 0
    expected = count_states(system, options)
    for order in range(full_order + 1):
        with closing(impacts_of_order(setting, space, order, context.workers)) as outputs:
            for output in outputs:
                if output is not None:
                    add_output(total, output[1])
                    listed += output[0]
                left = (time.monotonic() - started) * max(0, expected - listed) / listed if listed else None
                yield v1.Progress(
                    stage=v1.STAGE_RUNNING,
                    indices=orders[-1].indices if orders else None,
                    orders=orders,
                    remaining_seconds=left,
                )
        distinct = int(total.stages.sum()) // levels
        orders.append(_order_total(order, total, columns, distinct, is_clustered=bool(options.clusters)))

    has_diverged = _has_diverged(total, full_order, columns)
    figures = total.plain_figures if has_diverged else total.figures

    def read(index: int, ceiling: float | None, scale: float) -> v1.Estimate:
        value = float(figures[index]) * scale
        return v1.Estimate(value=value if ceiling is None else max(0.0, value))

    result = completed(threads=context.workers.threads)
    result.composite.CopyFrom(results.describe(whole, orders[-1].indices, columns, read, total.stages))
    result.composite.MergeFrom(v1.CompositeResult(spill=spill, orders=orders))
    result.warnings.extend(riskiest.warnings)
    if text := _caveat(orders, has_diverged):
        clause = (
            "this is only a lower bound, as the enumeration diverges"
            if has_diverged
            else "outages of higher orders were not enumerated, and may matter"
        )
        result.warnings.add(field="study.composite.enumeration", description=text, caveat=doubtful(clause))
    return result


def _has_diverged(total: impacts.Output, order: int, columns: dict[str, Column]) -> bool:
    """Whether the impact increments, which alternate in sign, have left the guaranteed bounds."""
    uncovered = max(0.0, 1 - float(total.plain[COLUMNS]))
    for at in (columns["lolh"], columns["eue_mwh"]):
        least, value = total.plain[at.index], total.by_order[order, at.index]
        most = least + uncovered * at.ceiling
        if not least * (1 - _STRAY) - 1e-12 <= value <= most * (1 + _STRAY) + 1e-12:
            return True
    return False


def _caveat(orders: list[v1.OrderTotal], has_diverged: bool) -> str:
    last, before = orders[-1], orders[max(0, len(orders) - 2)]
    left = f"the states left out have a probability of {last.uncovered_probability:.2g}"
    if has_diverged:
        text = "impact increments diverge here, so the figures are the plain lower bounds"
        return f"{text}, and {left}; sample instead."
    for name in ("lolh", "eue_mwh"):
        value, earlier = (getattr(each.indices, name).value for each in (last, before))
        if abs(value - earlier) > 0.1 * value:
            text = "the last order moved the indices by over 10%"
            return f"{text}, so higher orders matter too; sampling has no such limit."
    if last.uncovered_probability > _MOST_UNCOVERED:
        return f"{left}, so higher orders may matter; sampling has no such limit."
    return ""


def _order_total(
    order: int, total: impacts.Output, columns: dict[str, Column], listed: int, *, is_clustered: bool
) -> v1.OrderTotal:
    uncovered = max(0.0, 1 - float(total.plain[COLUMNS]))

    def indices(sums: Floats) -> v1.Indices:
        found = {}
        for name, at in columns.items():
            value = max(0.0, float(sums[at.index])) * at.scale
            least = float(total.plain[at.index]) * at.scale
            most = least + uncovered * at.ceiling * at.scale
            bounded = estimates.exact(min(max(value, least), most), least, most)
            found[name] = v1.Estimate(value=value) if is_clustered else bounded
        return v1.Indices(**found)

    return v1.OrderTotal(
        order=order,
        indices=indices(total.plain if _has_diverged(total, order, columns) else total.by_order[order]),
        plain_indices=indices(total.plain),
        states=listed,
        uncovered_probability=uncovered,
    )
