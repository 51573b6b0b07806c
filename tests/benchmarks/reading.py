"""Time and memory against the size of a file."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matpowercaseframes import CaseFrames

from gridrisk_client import read_case
from tests.benchmarks.harness import Figure, medians, seconds
from tests.support.commands import write_folder
from tests.support.systems import MATPOWER


def peak_bytes(path):
    tracemalloc.start()
    read_case(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(name, small, large, peer_name, peer):
    """For each byte, the larger file against the smaller."""
    sizes = [
        sum(each.stat().st_size for each in [path, *path.glob("*")] if each.is_file())
        for path in (small, large)
    ]
    times = medians(
        *(partial(seconds, partial(read_case, path)) for path in (small, large)),
        partial(seconds, peer),
        rounds=3,
    )
    peaks, ratio = [peak_bytes(path) for path in (small, large)], sizes[1] / sizes[0]
    source = f"{sizes[0] / 1e6:.2g} and {sizes[1] / 1e6:.2g} MB"
    yield Figure(
        f"Time for each byte of {name}, large against small",
        times[1] / times[0] / ratio,
        "x",
        source,
        most=1.5,
    )
    yield Figure(
        f"Memory for each byte of {name}, large against small",
        peaks[1] / peaks[0] / ratio,
        "x",
        f"{peaks[1] / sizes[1]:.0f} bytes",
        most=1.5,
    )
    yield Figure(
        f"Time for the large one, against {peer_name}",
        times[1] / times[2],
        "x",
        f"{times[1]:.2g} and {times[2]:.2g} s",
    )


def case_folders(_):
    with tempfile.TemporaryDirectory() as root:
        folders = []
        for years in (1, 10):
            generators = " | ".join(f"G{each},A,50,0.04" for each in range(1000 * years))
            folder = write_folder(
                Path(root, str(years)),
                buses="name | A",
                generators=f"name,bus,capacity_mw,forced_outage_rate | {generators}",
            )
            times = pd.date_range("2001-01-01", periods=8760 * years, freq="h", name="timestamp")
            pd.DataFrame(np.random.default_rng(1).random((len(times), 30)).round(4), times).to_csv(
                folder / "profiles.csv"
            )
            folders.append(folder)
        peer = partial(pd.read_csv, folders[1] / "profiles.csv", parse_dates=["timestamp"])
        yield from growth("a case folder", *folders, "pandas' `read_csv`", peer)


def matpower_files(_):
    small, large = MATPOWER / "case_ACTIVSg2000.m", MATPOWER / "case_ACTIVSg25k.m"
    yield from growth("a MATPOWER file", small, large, "matpowercaseframes", partial(CaseFrames, str(large)))


BENCHMARKS = [case_folders, matpower_files]
