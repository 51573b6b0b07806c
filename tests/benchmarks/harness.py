"""What benchmarks share: a server in its own process, alternating timings, and figures."""

import math
import platform
import statistics
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version

import psutil

from gridrisk_client import Client
from tests.support.processes import Replica

PACKAGES = ["gridrisk", "numba", "numpy", "grpcio", "highspy", "pyarrow"]
PEERS = [
    "gen-adequacy",
    "pypsa",
    "pandapower",
    "pypowsybl",
    "lightsim2grid",
    "assetra",
    "pandas",
    "matpowercaseframes",
]


@dataclass
class Figure:
    name: str
    value: float
    unit: str
    source: str
    least: float = -math.inf
    most: float = math.inf

    @property
    def is_met(self):
        return self.least <= self.value <= self.most

    def row(self):
        limits = [
            f"{word} {limit:,g}"
            for word, limit in (("at least", self.least), ("at most", self.most))
            if math.isfinite(limit)
        ]
        met = "" if not limits else "yes" if self.is_met else "NO"
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.name} | {value} {self.unit} | {', '.join(limits)} | {met} | {self.source} |"


@dataclass
class Service:
    client: Client
    process: psutil.Process
    address: str

    def watched(self, study):
        """A study's result, its seconds, and the server's highest resident memory in MB."""
        with ThreadPoolExecutor(1) as pool:
            start, peak = time.perf_counter(), self.process.memory_info().rss
            call = pool.submit(self.client.evaluate, study)
            while wait([call], 0.005).not_done:
                peak = max(peak, self.process.memory_info().rss)
        return call.result().message, time.perf_counter() - start, peak / 1e6

    def peak_megabytes(self, study):
        return self.watched(study)[2]


@contextmanager
def served(*flags, environment=None):
    with (
        Replica("--threads", 2, *flags, environment=environment) as replica,
        Client(replica.address) as client,
    ):
        replica.said("Ready")
        yield Service(client, psutil.Process(replica.process.pid), replica.address)


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def medians(*measures, rounds=5):
    """Take turns, so that a change in the machine's speed falls on all alike."""
    results = [[measure() for measure in measures] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*results, strict=True)]


def describe_machine():
    packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES + PEERS)
    return f"{psutil.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}"
