"""Draws normal autoregressive paths that have given autocorrelations."""

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.trees.statistics import Statistics, toeplitz


def draw_scores(
    asked: tuple[Statistics, Statistics], correlation: float, paths: int, rng: np.random.Generator
) -> Floats:
    """Standard normal, by (wind, load), path and step. Series that differ in memory cannot be as closely
    correlated as their noises, so get as near as they can."""
    steps = asked[0].means_mw.size
    wind, load = (_responses(each.autocorrelations, steps) for each in asked)
    attainable = float(np.mean(np.sum(wind * load, axis=0)))
    shared = float(np.clip(correlation / attainable, -1, 1)) if abs(attainable) > 1e-9 else 0.0
    noise, other = rng.standard_normal((2, paths, steps))
    return np.array([noise @ wind, (shared * noise + np.sqrt(1 - shared**2) * other) @ load])


def spread_after(autocorrelations: Floats, known_steps: int, steps: int) -> Floats:
    """The deviation in each later step once the first ones are known, as a share of the steady one."""
    later = _responses(autocorrelations, steps)[known_steps:, known_steps:]
    return np.asarray(np.linalg.norm(later, axis=0))


def _responses(autocorrelations: Floats, steps: int) -> Floats:
    """What each step's noise adds to each step of a steady series, by the Yule-Walker equations."""
    responses = np.eye(steps)
    for step in range(1, steps):
        lags = autocorrelations[:step]
        weights = np.linalg.lstsq(toeplitz(lags)[1:, 1:], lags, rcond=1e-10)[0]
        responses[:, step] *= np.sqrt(max(0.0, 1 - float(weights @ lags)))
        responses[:, step] += responses[:, step - lags.size : step] @ weights[::-1]
    return responses
