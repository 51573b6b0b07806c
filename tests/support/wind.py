"""ARMA series the plain way."""

import numpy as np
from scipy import signal

from gridrisk import v1

REGINA = v1.ArmaProcess(
    ar=[0.9336, 0.4506, -0.5545, 0.111], ma=[-0.2033, -0.4684, 0.2301], noise_deviation=0.409423
)


def _filter(process, noise):
    return signal.lfilter([1, *process.ma], [1, *np.negative(process.ar)], noise * process.noise_deviation)


def simulate(process, hours, seed):
    return _filter(process, np.random.default_rng(seed).normal(size=hours + 500))[500:]


def autocovariances(process, lags):
    response = _filter(process, np.eye(1, 3000)[0])
    return np.array([response[: 3000 - lag] @ response[lag:] for lag in range(lags)])
