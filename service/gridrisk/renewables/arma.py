"""Correlated ARMA series as one linear system: its state now, its outlook, and paths drawn from it.

Each site has a state x with x[t + 1] = T x[t] + R e[t + 1], whose first entry is the series y. T has
the ar coefficients in its first column and ones above its diagonal, and R is (1, ma...).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints, Keys
from gridrisk.jit import kernel
from gridrisk.model.horizon import Horizon, by_hour
from gridrisk.model.power_curves import COEFFICIENTS
from gridrisk.model.problems import shown
from gridrisk.model.wind_sites import Arma, ArmaWind, Site, SpeedHistory
from gridrisk.montecarlo.streams import normal, open_stream
from gridrisk.renewables.arma_fit import fit_site
from gridrisk.renewables.curves import polynomial_at
from gridrisk.work import Working, share

_MOST_STATES = 1200  # sites x order; the covariance is their square


class Paths(NamedTuple):
    key: Keys
    ar: Floats  # by site and place in the state
    noise_gain: Floats  # R, likewise
    noise_factor: Floats  # its square is the covariance of the sites' noises
    start_mean: Floats
    start_factor: Floats
    hours: Ints  # from the present, by step
    means: Floats  # by site and step
    deviations: Floats
    edges: Floats  # by site and piece
    coefficients: Floats


@dataclass(frozen=True)
class ArmaSource:
    sites: tuple[Site, ...]  # with their series fitted
    fitted: tuple[v1.FittedSite, ...]
    steady_covariance: Floats
    paths: Paths

    def draw(self, first_sample: int, years: Ints, *, as_speeds: bool = False) -> Floats:
        """Output by sample, site and step."""
        sites, order = self.paths.ar.shape
        out = np.empty((years.size, *self.paths.means.shape))
        _draw(self.paths, first_sample, as_speeds, np.zeros((sites, order + 1)), np.zeros(sites * order), out)
        return out

    def draw_speeds(self, first_sample: int, samples: int) -> Floats:
        """The speeds behind the same samples."""
        return self.draw(first_sample, np.zeros(samples, np.int64), as_speeds=True)

    def outlook(self) -> Working[tuple[Floats, Floats]]:
        """The mean and deviation of each site's speed in each step, given the recent speeds."""
        paths = self.paths
        sites, order = paths.ar.shape
        start_mean = paths.start_mean.reshape(sites, order)
        start_factor = paths.start_factor.reshape(sites, order, -1)
        start_covariance = start_factor @ start_factor.transpose(0, 2, 1)
        noise_variance = np.sum(paths.noise_factor**2, axis=1)
        # What y some hours ahead takes from the present state: the first row of a power of T.
        reach = np.eye(1, order).repeat(sites, axis=0)
        gathered = np.zeros(sites)
        mean, variance = np.zeros((2, sites, paths.hours[-1] + 1))
        for hour in range(1, paths.hours[-1] + 1):
            if hour % 1000 == 0:
                yield 0.0
            gathered += np.sum(reach * paths.noise_gain, axis=1) ** 2 * noise_variance
            reach = np.column_stack([np.sum(reach * paths.ar, axis=1), reach[:, :-1]])
            mean[:, hour] = np.sum(reach * start_mean, axis=1)
            variance[:, hour] = gathered + np.einsum("si,sij,sj->s", reach, start_covariance, reach)
        means = paths.means + paths.deviations * mean[:, paths.hours]
        return means, paths.deviations * np.sqrt(variance[:, paths.hours])

    def autocovariances(self, site: int, lags: int) -> Floats:
        """Of one site's series in its steady state, from lag 0."""
        order = self.paths.ar.shape[1]
        column = self.steady_covariance[site * order : (site + 1) * order, site * order]
        values = np.zeros(lags)
        for lag in range(lags):
            values[lag] = column[0]
            column = self.paths.ar[site] * column[0] + np.append(column[1:], 0.0)
        return values


def arma_source(model: ArmaWind, horizon: Horizon, key: Keys) -> Working[ArmaSource]:
    sites = []
    for site in model.sites:
        sites.append((yield from share(fit_site(site), 0, 0)))
    series = [site.series for site in sites if isinstance(site.series, Arma)]
    order = max(max(len(each.ar), len(each.ma) + 1) for each in series)
    if (states := order * len(sites)) > _MOST_STATES:
        raise model.place.refusal("sites", f"sites x order is {states}; the limit is {_MOST_STATES}.")
    ar = np.array([np.pad(each.ar, (0, order - len(each.ar))) for each in series], np.float64)
    gain = np.array([np.pad([1.0, *each.ma], (0, order - 1 - len(each.ma))) for each in series])

    # With all noises equal to one standard normal, block (i, j) scales with the covariance of i and j.
    unit_covariance = yield from _steady_covariance(ar, gain)
    noise = _noise_covariance(model, series, unit_covariance[::order, ::order])
    spread = np.kron(noise, np.ones((order, order)))
    steady = spread * unit_covariance
    mean, covariance = yield from _condition(sites, horizon, ar, steady, spread * np.outer(gain, gain))

    hours = horizon.lead_periods(1.0)
    times = horizon.present() + hours
    pieces = max(len(site.curve.coefficients) for site in sites)
    edges = np.full((len(sites), pieces + 1), np.inf)
    coefficients = np.zeros((len(sites), pieces, COEFFICIENTS))
    for index, site in enumerate(sites):
        edges[index, : site.curve.edges.size] = site.curve.edges
        coefficients[index, : len(site.curve.coefficients)] = site.curve.coefficients
    paths = Paths(
        key=key,
        ar=ar,
        noise_gain=gain,
        noise_factor=_square_root(noise),
        start_mean=mean,
        start_factor=_square_root(covariance),
        hours=hours,
        means=np.array([by_hour(site.mean_speeds, times) for site in sites]),
        deviations=np.array([by_hour(site.speed_deviations, times) for site in sites]),
        edges=edges,
        coefficients=coefficients,
    )
    fitted = tuple(
        v1.FittedSite(
            profile=site.profile,
            process=v1.ArmaProcess(ar=each.ar, ma=each.ma, noise_deviation=each.noise_deviation),
            mean_speeds=site.mean_speeds.tolist(),
            speed_deviations=site.speed_deviations.tolist(),
        )
        for given, site, each in zip(model.sites, sites, series, strict=True)
        if isinstance(given.series, SpeedHistory)
    )
    return ArmaSource(tuple(sites), fitted, steady, paths)


def _advance(ar: Floats, states: Floats) -> Floats:
    """T times each column."""
    by_site = states.reshape(*ar.shape, -1)
    advanced = ar[:, :, np.newaxis] * by_site[:, :1]
    advanced[:, :-1] += by_site[:, 1:]
    return advanced.reshape(states.shape)


def _steady_covariance(ar: Floats, gain: Floats) -> Working[Floats]:
    """The sum of T^k R R' T'^k over all k, by doubling."""
    sites, order = ar.shape
    power = np.eye(order, k=1) + ar[:, :, np.newaxis] * np.eye(1, order)

    def apply(matrix: Floats) -> Floats:
        return np.asarray(power @ matrix.reshape(sites, order, -1)).reshape(matrix.shape)

    covariance = np.outer(gain, gain)
    while np.abs(power).max() > 1e-12:
        yield 0.0
        covariance = covariance + apply(apply(covariance).T)
        power = power @ power
    return covariance


def _noise_covariance(model: ArmaWind, series: list[Arma], unit_covariance: Floats) -> Floats:
    """The covariance of the noises that gives the series the correlations asked for."""
    scale = np.sqrt(np.diag(unit_covariance))
    attainable = unit_covariance / np.outer(scale, scale)
    for one, other in np.argwhere(np.abs(model.correlations) > np.abs(attainable) + 1e-9)[:1]:
        pair = f"{shown(model.profiles[one])} and {shown(model.profiles[other])}"
        most = abs(attainable[one, other])
        text = f"the series of {pair} differ too much for a correlation above {most:.4g}."
        raise model.place.refusal("correlations", text)
    asked = model.correlations
    correlations = np.divide(asked, attainable, out=np.zeros_like(attainable), where=asked != 0)
    if np.linalg.eigvalsh(correlations)[0] < -1e-8:
        text = "the correlations contradict each other; note that pairs not listed count as 0."
        raise model.place.refusal("correlations", text)
    deviations = np.array([each.noise_deviation for each in series])
    return np.asarray(correlations * np.outer(deviations, deviations))


def _condition(
    sites: list[Site], horizon: Horizon, ar: Floats, covariance: Floats, added: Floats
) -> Working[tuple[Floats, Floats]]:
    """The present state's mean and covariance, by a Kalman filter through the recent speeds."""
    mean = np.zeros(ar.size)
    order = ar.shape[1]
    floors = 1e-9 * np.diag(covariance)
    for age in range(max(site.recent_speeds.size for site in sites) - 1, -1, -1):
        mean = _advance(ar, mean)
        covariance = _advance(ar, _advance(ar, covariance).T) + added
        time = horizon.present() - np.array([age])
        for index, site in enumerate(sites):
            at = index * order
            # A site that others have already fixed, by a correlation of 1, has nothing to add.
            if age < site.recent_speeds.size and covariance[at, at] > floors[at]:
                yield 0.0
                anomaly = site.recent_speeds[-1 - age] - by_hour(site.mean_speeds, time)
                [measured] = anomaly / by_hour(site.speed_deviations, time)
                gain = covariance[:, at] / covariance[at, at]
                mean = mean + gain * (measured - mean[at])
                covariance = covariance - np.outer(gain, covariance[at])
    return mean, covariance


def _square_root(covariance: Floats) -> Floats:
    """The symmetric root, which unlike a basis of eigenvectors is the same on every machine."""
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    values[values < 1e-13 * values[-1]] = 0.0
    return np.ascontiguousarray(vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T)


@kernel
def _draw(
    paths: Paths, first_sample: int, as_speeds: bool, state: Floats, shocks: Floats, out: Floats
) -> None:
    sites, order = paths.ar.shape
    for sample in range(out.shape[0]):
        stream = open_stream(paths.key[0], first_sample + sample)
        for index in range(shocks.size):
            stream, shocks[index] = normal(stream)
        for row in range(shocks.size):
            value = paths.start_mean[row]
            for index in range(shocks.size):
                value += paths.start_factor[row, index] * shocks[index]
            state[row // order, row % order] = value
        hour = 0
        for step in range(paths.hours.size):
            while hour < paths.hours[step]:
                hour += 1
                for site in range(sites):
                    stream, shocks[site] = normal(stream)
                for site in range(sites):
                    noise = 0.0
                    last = state[site, 0]
                    for other in range(sites):
                        noise += paths.noise_factor[site, other] * shocks[other]
                    for at in range(order):
                        carried = state[site, at + 1] + paths.noise_gain[site, at] * noise
                        state[site, at] = paths.ar[site, at] * last + carried
            for site in range(sites):
                speed = paths.means[site, step] + paths.deviations[site, step] * state[site, 0]
                out[sample, site, step] = max(0.0, speed)
        for site in range(0 if as_speeds else sites):
            piece = 0
            for step in range(paths.hours.size):
                speed = out[sample, site, step]
                while speed >= paths.edges[site, piece + 1]:
                    piece += 1
                while speed < paths.edges[site, piece]:
                    piece -= 1
                output = polynomial_at(paths.coefficients[site], piece, speed)
                out[sample, site, step] = min(1.0, max(0.0, output))
