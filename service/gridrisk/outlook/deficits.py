"""The deficit before any outage, as wind and load may turn out, in the cells of an outage table's grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from gridrisk.arrays import Floats
from gridrisk.convolution.stepwise import Cells
from gridrisk.model.power_curves import PowerCurve
from gridrisk.outlook.fleet import Fleet
from gridrisk.renewables import curves
from gridrisk.renewables.arma import ArmaSource
from gridrisk.renewables.error_chain import ChainSource
from gridrisk.renewables.paths import PathSource
from gridrisk.renewables.sources import build_sources
from gridrisk.work import Working

DEVIATIONS_EACH_WAY = 10  # of the load's error, that its cells cover
_PERTURBATION = 1e-12  # keeps a divisor above zero, and an edge inside 0 to 1


@dataclass(frozen=True)
class Wind:
    """The total output of the farms that follow one renewable model."""

    most_mw: float
    width: int  # how many outcomes it has, if they do not depend on the grid
    # For some steps, the output that would leave no deficit in each, and the grid's spacing: outputs and
    # their chances, by step and outcome.
    outcomes: Callable[[slice, Floats, float], tuple[Floats, Floats]]
    forecast_mw: Floats | None  # None if it has to be the mean


def wind_of(fleet: Fleet) -> Working[Wind | None]:
    sources = yield from build_sources(fleet.system, set(fleet.profiles), seed=0)
    if not sources.sources:
        return None
    [source] = sources.sources
    capacity_mw = fleet.modelled_mw(sources.profiles)
    given = fleet.forecasts()
    followed = [at for at, name in enumerate(sources.profiles) if name in fleet.profiles]
    most_mw = float(capacity_mw.sum(axis=0).max())
    forecast_mw = None
    if all(sources.profiles[at] in given for at in followed):
        forecast_mw = np.sum([given[sources.profiles[at]] * capacity_mw[at] for at in followed], axis=0)
    if isinstance(source, ArmaSource):
        [at] = followed
        means, deviations = yield from source.outlook()
        site = np.array([means[at], deviations[at], capacity_mw[at]])
        return Wind(most_mw, 0, partial(_site_outcomes, source.sites[at].curve, site), forecast_mw)
    if isinstance(source, ChainSource):
        past = partial(source.outcomes, (yield from source.outlook()), capacity_mw)
        return Wind(most_mw, source.states.size, lambda steps, *_: past(steps), forecast_mw)
    if isinstance(source, PathSource):
        paths = partial(source.outcomes, capacity_mw)
        return Wind(most_mw, source.count, lambda steps, *_: paths(steps), forecast_mw)
    outputs, chances = source.scenarios.outputs, source.scenarios.probabilities
    if forecast_mw is None:
        means = np.tensordot(chances, outputs, 1)
        forecasts = [given.get(name, mean) for name, mean in zip(sources.profiles, means, strict=True)]
        forecast_mw = np.sum(forecasts * capacity_mw, axis=0)
    outputs_mw = np.einsum("cps,ps->sc", outputs, capacity_mw)
    alike = chances[np.newaxis]  # in every step
    return Wind(most_mw, chances.size, lambda steps, *_: (outputs_mw[steps], alike), forecast_mw)


def _site_outcomes(
    curve: PowerCurve, site: Floats, steps: slice, needed_mw: Floats, spacing_mw: float
) -> tuple[Floats, Floats]:
    """No output, full output, and the middle of each cell between, each with its exact chance."""
    mean_speeds, deviations, full_mw = site[:, steps, np.newaxis]
    points = np.arange(-1, full_mw.max() / spacing_mw + 1)
    edges_mw = needed_mw[:, np.newaxis] % spacing_mw + spacing_mw * points
    edges = (edges_mw / np.maximum(full_mw, _PERTURBATION)).clip(_PERTURBATION, 1 - _PERTURBATION)
    below = curves.shortfall_probability(curve, mean_speeds, deviations, edges + curves.TOLERANCE)
    middles = np.pad((edges[:, 1:] + edges[:, :-1]) / 2, ((0, 0), (1, 1)), constant_values=(0, 1))
    return middles * full_mw, np.diff(below, prepend=0.0, append=1.0).clip(0)


def listed_cells(deficits_mw: Floats, chances: Floats, spacing_mw: float) -> Cells:
    """Both are by step and outcome."""
    points = np.ceil(deficits_mw / spacing_mw)
    first = points.min(axis=1).astype(np.int64)
    places = points.astype(np.int64) - first[:, np.newaxis]
    size = int(places.max()) + 1
    places += size * np.arange(first.size)[:, np.newaxis]

    def summed(values: Floats) -> Floats:
        sums = np.bincount(places.ravel(), values.ravel(), first.size * size)
        return sums.reshape(-1, size).astype(np.float64)

    chances = np.broadcast_to(chances, points.shape)
    return Cells(first, summed(chances), summed(chances * (points * spacing_mw - deficits_mw)))


def normal_cells(means_mw: Floats, deviations_mw: Floats, spacing_mw: float) -> Cells:
    reach = math.ceil(DEVIATIONS_EACH_WAY * deviations_mw.max() / spacing_mw) + 1
    first = np.ceil(means_mw / spacing_mw).astype(np.int64) - reach
    edges_mw = (first[:, np.newaxis] + np.arange(-1, 2 * reach + 1)) * spacing_mw - means_mw[:, np.newaxis]
    spread_mw = np.maximum(deviations_mw, _PERTURBATION)[:, np.newaxis]
    scores = (edges_mw / spread_mw).clip(-30, 30)
    chances = -np.diff(ndtr(-scores))
    densities = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
    return Cells(first, chances, edges_mw[:, 1:] * chances + spread_mw * np.diff(densities))


def with_normal(cells: Cells, deviations_mw: Floats, spacing_mw: float) -> Cells:
    """Each cell's chance is first shared between its two ends, so as to keep its mean. No outcome moves by
    more than a point, and the error is of the second order."""
    normal = normal_cells(np.zeros(deviations_mw.size), deviations_mw, spacing_mw)
    lower = cells.gaps_mw / spacing_mw
    ends = np.pad(cells.chances - lower, ((0, 0), (1, 0))) + np.pad(lower, ((0, 0), (0, 1)))
    chances, gaps_mw = (np.array(list(map(np.convolve, ends.clip(0), each))) for each in normal[1:])
    return Cells(cells.first - 1 + normal.first, chances, gaps_mw)
