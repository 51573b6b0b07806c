"""The reserve margin search against single evaluations, on a made-up system of Korea's size."""

import numpy as np

from gridrisk_client import v1
from tests.benchmarks.harness import Figure, medians, seconds
from tests.support.systems import adequacy_study, built_in, one_bus, unit

# Units and their total MW for each fuel, from Oh et al., table 9.
FLEET = [(14, 860), (96, 41_200), (58, 36_140), (24, 23_250), (16, 4700)]


def korean_size():
    rng = np.random.default_rng(0)
    sizes = np.concatenate([total * rng.dirichlet([20] * count) for count, total in FLEET]).round()
    units = [unit(f"unit {at}", mw, rng.uniform(0.02, 0.08), 50) for at, mw in enumerate(sizes)]
    system = one_bus(np.resize(built_in("rts79").profiles[0].values, 8760) * 86_719, *units)
    for each in units:
        start_day, days = rng.integers(30, 280), rng.integers(7, 42)
        system.maintenance.add(generator=each.name, offset_hours=24 * start_day, duration_hours=24 * days)
    return system


def reserve_margin(service):
    system = korean_size()
    search = v1.Study(system=system, reserve_margin={"standard": {"lole_days": 0.3}})
    single, searched = medians(
        lambda: seconds(lambda: service.client.evaluate(adequacy_study(system))),
        lambda: seconds(lambda: service.client.evaluate(search)),
        rounds=3,
    )
    yield Figure(
        "Reserve margin search, against one exact evaluation",
        searched / single,
        "x",
        f"{searched:.2f} and {single:.2f} s",
        most=3,
    )
    yield Figure("Server memory in that search", service.peak_megabytes(search), "MB", "peak resident")


BENCHMARKS = [reserve_margin]
