"""Every study on large systems: how promptly it ends, and how its memory compares with its estimate."""

import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress
from functools import partial

import numpy as np

from gridrisk_client import InvalidStudyError, ServiceError, v1
from tests.benchmarks.harness import Figure, medians, seconds, served
from tests.support.large import grid, large_studies
from tests.support.processes import GRIDRISK, wait_until

LIMIT_SECONDS = 5


def peak_bytes(service, calls):
    peak = 0
    while wait(calls, 0.005).not_done:
        peak = max(peak, service.process.memory_info().rss)
    return peak


def seconds_until_idle(service):
    return seconds(lambda: wait_until(lambda: service.process.cpu_percent(0.05) < 30))


def every_study(service):
    def run(study):
        """Its time on the server, as that leaves out sending it."""
        elapsed = 0.0
        with suppress(ServiceError, InvalidStudyError):
            for update in service.client.stream(study):
                elapsed = getattr(update, "elapsed_seconds", elapsed)
        return elapsed

    overruns, idles, ratios, idle_bytes = {}, {}, {}, service.process.memory_info().rss
    for name, make in large_studies().items():
        study = make()
        study.settings.MergeFrom(
            v1.RunSettings(seed=1, time_limit_seconds=LIMIT_SECONDS, progress_interval_seconds=0.05)
        )
        estimate = service.client.validate(study).memory_bytes
        before = max(idle_bytes, service.process.memory_info().rss)
        with ThreadPoolExecutor(1) as pool:
            call = pool.submit(run, study)
            grown = peak_bytes(service, [call]) - before
        overruns[name], idles[name] = call.result() - LIMIT_SECONDS, seconds_until_idle(service)
        if grown > 50e6:
            ratios[name] = estimate / grown
    late, busy, least = (
        max(overruns, key=overruns.get),
        max(idles, key=idles.get),
        min(ratios, key=ratios.get),
    )
    yield Figure(
        f"Longest run past a limit of {LIMIT_SECONDS} s",
        overruns[late],
        "s",
        f"{late}; of {len(overruns)} studies",
        most=2,
    )
    yield Figure("Longest work after a call has ended", idles[busy], "s", busy, most=2)
    yield Figure("Least estimate of memory, against the peak", ratios[least], "x", least, least=1)
    source = f"{len(ratios)} studies that took over 50 MB; the most is {max(ratios.values()):.2g}"
    yield Figure("Median estimate of memory, against the peak", np.median(list(ratios.values())), "x", source)


def eight_at_once(service):
    study = large_studies()["zones: composite years"]()
    study.settings.max_samples, megabytes = 500, 1000
    with served("--max-memory-megabytes", megabytes) as capped, ThreadPoolExecutor(8) as pool:
        idle = capped.process.memory_info().rss
        calls = [pool.submit(capped.client.evaluate, study) for _ in range(8)]
        grown = (peak_bytes(capped, calls) - idle) / 1e6
        assert all(each.result().message.run.samples == 500 for each in calls)
    source = f"each is estimated at {service.client.validate(study).memory_bytes / 1e6:.0f} MB"
    yield Figure(
        "Memory of eight 40-zone studies under a budget of 1,000 MB", grown, "MB", source, most=megabytes
    )


def setting_up(service):
    study = v1.Study(system=grid(), settings={"progress_interval_seconds": 0.02}, composite={})
    with closing(service.client.stream(study)) as updates:
        first = next(each for each in updates if each.stage in (v1.STAGE_TRAINING, v1.STAGE_RUNNING))
    yield Figure(
        "Checking and setting up 10,080 buses", first.elapsed_seconds, "s", "until training starts", most=5
    )


def first_run(_):
    def cold(*command, prefix=()):
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            start = time.perf_counter()
            subprocess.run([*prefix, *GRIDRISK, *command], env=environment, check=True, capture_output=True)
            return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder:
        cold("init", f"{folder}/mine")
        run = partial(cold, "run", f"{folder}/mine/study.yaml")
        # A server with one core starts no scout.
        one_core = ("taskset", "--cpu-list", str(min(os.sched_getaffinity(0))))
        helped, alone = medians(run, partial(run, prefix=one_core), rounds=3)
    yield Figure("First run of the starter case", helped, "s", "whole command", most=19)
    source = f"{alone:.1f} s on one core"
    yield Figure("Share of that run that scouts save", 100 * (1 - helped / alone), "%", source, least=33)
    yield Figure("Compiling every kernel", cold("compile"), "s", "whole command", most=60)


BENCHMARKS = [every_study, eight_at_once, setting_up, first_run]
