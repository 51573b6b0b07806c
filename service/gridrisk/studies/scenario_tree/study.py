"""Builds a scenario tree, and says how well it meets what was asked."""

from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats
from gridrisk.model.problems import doubtful, not_converged
from gridrisk.model.system import System
from gridrisk.montecarlo.pool import gather, stretches
from gridrisk.montecarlo.streams import stream_keys
from gridrisk.renewables.farms import Farms, build_farms, forecast_mw, planned_mw
from gridrisk.studies.common import memory
from gridrisk.studies.common.job import Context, Job, Places, Sampling, completed, report
from gridrisk.studies.scenario_tree.request import DEFAULT_PATHS, TreeInputs, read_inputs
from gridrisk.trees.matching import match_moments
from gridrisk.trees.paths import draw_scores
from gridrisk.trees.reduction import reduce_paths
from gridrisk.trees.reserves import draw_outages, replacement_mw
from gridrisk.trees.shape import Tree, uncertain_steps
from gridrisk.trees.statistics import Statistics, mean_correlation, measure, no_errors, standardised
from gridrisk.work import Working, share

_FAR_CORRELATION = 0.2  # a miss in a reduction's correlation that is warned of
_FIELD = "study.scenario_tree"


def prepare(places: Places, system: System) -> Job:
    sampling = Sampling(default_samples=DEFAULT_PATHS, can_stop_early=False)
    inputs = read_inputs(places, system)
    # The paths, and the distance between each two.
    needs = memory.for_values(inputs.paths * (2 * system.horizon.steps + inputs.paths / 3))
    return Job(lambda context: report(_build(inputs, context)), sampling, memory=needs + memory.FOR_FARMS)


def _build(inputs: TreeInputs, context: Context) -> Working[v1.StudyResult]:
    steps = inputs.system.horizon.steps
    result = completed(samples=inputs.paths, seed=context.seed, threads=context.workers.threads)
    context.count_samples(inputs.paths)
    answer = result.scenario_tree
    answer.MergeFrom(v1.ScenarioTreeResult(horizon=inputs.system.horizon.summary(1), method=inputs.method))
    wind_mw, drawn_errors_mw = yield from share(_draw_wind(inputs, context), 0, 0.1)
    equal = np.full(inputs.paths, 1 / inputs.paths)
    forecasts_mw = np.array([wind_mw, inputs.system.total_load()[0][0]])
    nameplate_mw = np.maximum(sum(farm.nameplate_mw * farm.units for farm in inputs.farms), wind_mw)
    # Of the errors, by (wind, load), (least, most) and step.
    ranges_mw = np.array([[0 * nameplate_mw, nameplate_mw], [0 * nameplate_mw, np.inf + nameplate_mw]])
    ranges_mw -= forecasts_mw[:, np.newaxis]
    known_steps = int(np.count_nonzero(~uncertain_steps(inputs.stages)))
    wanted: list[Statistics | None] = [None, None]
    for at, errors in enumerate((inputs.wind_errors, inputs.load_errors)):
        if errors:
            wanted[at] = yield from share(
                errors.asked(forecasts_mw[at], ranges_mw[at], known_steps), 0.1, 0.1
            )
    if drawn_errors_mw is not None:
        wanted[0] = measure(drawn_errors_mw, equal)
    asked = (wanted[0] or no_errors(steps), wanted[1] or no_errors(steps))
    rng = np.random.default_rng(stream_keys(context.seed, "tree"))
    if inputs.method == v1.TREE_METHOD_MOMENT_MATCHING:
        matching = match_moments(
            asked, ranges_mw, inputs.correlation, inputs.stages, inputs.tolerance, inputs.paths, rng
        )
        tree = yield from share(matching, 0.1, 0.9)
    else:
        scores = draw_scores(asked, inputs.correlation, inputs.paths, rng)
        paths = np.array([each.means_mw + each.deviations_mw * scores[at] for at, each in enumerate(asked)])
        if drawn_errors_mw is not None:
            paths[0] = drawn_errors_mw
        reducing = reduce_paths(paths.clip(ranges_mw[:, :1], ranges_mw[:, 1:]), equal, inputs.stages)
        tree, answer.kantorovich_distance_mw = yield from share(reducing, 0.1, 0.9)

    for name, statistics, errors_mw in zip(("wind", "load"), wanted, tree.errors_mw, strict=True):
        if statistics:
            fit = _compare(statistics, measure(errors_mw, tree.probabilities), uncertain_steps(tree.stages))
            getattr(answer, name).CopyFrom(fit)
            _check_miss(result, inputs, f"{name}'s moments", fit.moment_miss)
            _check_miss(result, inputs, f"{name}'s autocorrelations", fit.autocorrelation_miss)
    wind_scores, load_scores = (standardised(each, tree.probabilities)[0] for each in tree.errors_mw)
    if (correlation := mean_correlation(wind_scores, load_scores, tree.probabilities)) is not None:
        answer.error_correlation = correlation
        _check_miss(result, inputs, "the correlation", miss := abs(correlation - inputs.correlation))
        if inputs.method == v1.TREE_METHOD_REDUCTION and inputs.correlation and miss > _FAR_CORRELATION:
            text = f"the tree's correlation is {correlation:.2f}; "
            text += "series that differ in memory cannot be close."
            caveat = doubtful("its correlation of wind and load is far from the one asked for")
            result.warnings.add(field=f"{_FIELD}.error_correlation", description=text, caveat=caveat)
    yield from share(_add_nodes(result, inputs, tree, forecasts_mw, context.seed), 0.9, 1)
    return result


def _draw_wind(inputs: TreeInputs, context: Context) -> Working[tuple[Floats, Floats | None]]:
    """Its forecast, and its errors by path and step if the farms' models give them."""
    steps = inputs.system.horizon.steps
    modelled = [farm for farm in inputs.farms if farm.modelled_profile]
    fixed = [farm for farm in inputs.farms if not farm.modelled_profile]
    fixed_mw = sum((planned_mw(farm, steps) for farm in fixed), np.zeros(steps))
    if not modelled:
        return fixed_mw, None
    farms = yield from build_farms(inputs.system, modelled, context.seed)
    batches = list(stretches(0, inputs.paths, farms.batch_samples))
    drawn = yield from gather(partial(_sums_mw, farms), batches, context.workers)
    totals_mw, sums_mw = zip(*drawn, strict=True)
    expected_mw = forecast_mw(modelled, np.sum(sums_mw, axis=0) / inputs.paths).sum(axis=0)
    return fixed_mw + expected_mw, None if inputs.wind_errors else np.concatenate(totals_mw) - expected_mw


def _sums_mw(farms: Farms, first_sample: int, samples: int) -> tuple[Floats, Floats]:
    """Over the farms, and over the samples."""
    drawn_mw = farms.draw(first_sample, samples)
    return drawn_mw.sum(axis=1), drawn_mw.sum(axis=0)


def _compare(asked: Statistics, achieved: Statistics, uncertain: Flags) -> v1.StatisticsFit:
    steps = asked.varies & uncertain
    misses = [
        (achieved.means_mw - asked.means_mw)[steps] / asked.deviations_mw[steps],
        achieved.deviations_mw[steps] / asked.deviations_mw[steps] - 1,
        (achieved.skewness - asked.skewness)[steps],
        (achieved.kurtosis - asked.kurtosis)[steps],
    ]
    lags = zip(achieved.autocorrelations, asked.autocorrelations, strict=False)
    return v1.StatisticsFit(
        asked=asked.message(),
        achieved=achieved.message(),
        moment_miss=np.abs(misses).max(initial=0),
        autocorrelation_miss=max((abs(own - wanted) for own, wanted in lags), default=0),
    )


def _check_miss(result: v1.StudyResult, inputs: TreeInputs, what: str, miss: float) -> None:
    if inputs.method == v1.TREE_METHOD_MOMENT_MATCHING and miss > inputs.tolerance:
        result.run.converged = False
        text = (
            f"the tree misses {what} by {miss:.3g}, more than the tolerance of "
            f"{inputs.tolerance:g}; more branches help, unless the statistics contradict "
            "each other, or do not fit between zero and the nameplate."
        )
        caveat = not_converged("it misses the statistics that were asked for")
        result.warnings.add(field=f"{_FIELD}.stages", description=text, caveat=caveat)


def _add_nodes(
    result: v1.StudyResult, inputs: TreeInputs, tree: Tree, forecasts_mw: Floats, seed: int
) -> Working[None]:
    answer = result.scenario_tree
    wind_mw, load_mw = forecasts_mw[:, np.newaxis] + tree.errors_mw
    wind_error_mw, load_error_mw = tree.errors_mw
    available, largest_unit_mw = draw_outages(inputs.system, seed)
    answer.available.extend(available)
    series = {
        "wind_mw": wind_mw,
        "load_mw": load_mw,
        "wind_error_mw": wind_error_mw,
        "load_error_mw": load_error_mw,
        "replacement_reserve_mw": (yield from replacement_mw(inputs.system, tree, inputs.replacement_level)),
        "spinning_reserve_mw": largest_unit_mw + inputs.spinning_wind_fraction * wind_mw,
    }
    first_node = 0
    for number, (stage, nodes) in enumerate(zip(tree.stages, tree.nodes, strict=True)):
        first_parent = first_node
        first_node = len(answer.nodes)
        for node, leaf in enumerate(np.unique(nodes, return_index=True)[1]):
            answer.nodes.add(
                node=first_node + node,
                parent=first_parent + tree.nodes[number - 1, leaf] if number else None,
                stage=number,
                first_step=stage.steps.start,
                probability=tree.probabilities[nodes == node].sum(),
                **{name: values[leaf, stage.steps].tolist() for name, values in series.items()},
            )
