"""A scenario tree as text."""

from collections.abc import Iterator

import numpy as np

from gridrisk import v1
from gridrisk_client.views.answers import short
from gridrisk_client.views.sections import Section, TextTable, left_out
from gridrisk_client.views.text import hour, number

_MOST_ROWS = 24
_MOMENTS = {
    "means_mw": "mean, MW",
    "deviations_mw": "deviation, MW",
    "skewness": "skewness",
    "kurtosis": "kurtosis",
}


def answer(result: v1.ScenarioTreeResult) -> str:
    leaves = sum(node.stage == result.nodes[-1].stage for node in result.nodes)
    most_mw = max(max(node.replacement_reserve_mw) for node in result.nodes)
    return f"The tree's {leaves} scenarios need up to {short(most_mw)} MW of replacement reserve."


def sections(_: v1.Study, result: v1.ScenarioTreeResult) -> Iterator[Section]:
    leaves = sum(node.stage == result.nodes[-1].stage for node in result.nodes)
    how = "moment matching"
    if result.method == v1.TREE_METHOD_REDUCTION:
        how = f"reduction, at a Kantorovich distance of {number(result.kantorovich_distance_mw, 4)} MW"
    yield f"A tree of {leaves} scenarios over {number(result.horizon.hours)} h, by {how}"
    series = ("wind_mw", "load_mw", "replacement_reserve_mw", "spinning_reserve_mw")
    rows = [
        (
            str(node.node),
            str(node.parent) if node.HasField("parent") else "-",
            hour(node.first_step, result.horizon),
            f"{node.probability:.4f}",
            *(f"{np.mean(getattr(node, name)):.1f}" for name in series),
        )
        for node in result.nodes[:_MOST_ROWS]
    ]
    header = ("Node", "Parent", "From hour", "Probability", "Wind", "Load", "Replacement", "Spinning")
    yield TextTable(
        header, rows, left=0, caption="Each node's mean MW", note=left_out(result.nodes, _MOST_ROWS)
    )
    fits = [row for name in ("wind", "load") for row in _fit(name, getattr(result, name))]
    caption = "The errors' statistics, averaged over the uncertain steps"
    yield TextTable(("Of", "Statistic", "Asked", "Achieved"), fits, left=2, caption=caption)


def _fit(name: str, fit: v1.StatisticsFit) -> Iterator[tuple[str, ...]]:
    if not (steps := np.array(fit.achieved.deviations_mw) > 0).any():
        return
    for field, label in _MOMENTS.items():
        yield (
            name,
            label,
            *(f"{np.array(getattr(each, field))[steps].mean():z.3f}" for each in (fit.asked, fit.achieved)),
        )
    for lag, achieved in enumerate(fit.achieved.autocorrelations):
        asked = "".join(f"{value:z.3f}" for value in fit.asked.autocorrelations[lag : lag + 1])
        yield name, f"autocorrelation {lag + 1}", asked, f"{achieved:z.3f}"
