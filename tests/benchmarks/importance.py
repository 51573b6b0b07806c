"""Importance sampling against an earlier release, which is taken from git and run beside this one."""

import itertools
import subprocess
import tempfile
from pathlib import Path

from tests.benchmarks.harness import Figure, medians, seconds, served
from tests.support.continent import continent
from tests.support.systems import adequacy_study, built_in, composite_study, rts_gmlc

RELEASE = "a418cef"
WEIGHTED = {"importance_sampling": True}
_LIMIT_SECONDS = 120


def _released():
    """The folder is kept, with its compiled kernels."""
    folder = Path(tempfile.gettempdir()) / f"gridrisk-{RELEASE}"
    if not (folder / "service").exists():
        folder.mkdir(exist_ok=True)
        files = subprocess.run(
            ["git", "archive", RELEASE, "service", "clients"], capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", folder], input=files.stdout, check=True)
    return served(environment={"PYTHONPATH": f"{folder / 'service'}:{folder / 'clients'}"})


def _to_converge(service, make_study, system, method):
    """From the call to the result, so with setting up and with the check before the stop."""
    seeds = itertools.count(1)

    def measure():
        study = make_study(
            system, method, options=WEIGHTED, seed=next(seeds), time_limit_seconds=_LIMIT_SECONDS
        )
        return seconds(lambda: service.client.evaluate(study))

    return measure


def time_to_2_percent(service):
    rts79 = built_in("rts79")
    with _released() as earlier:
        for name, *question, rounds in (
            ("RTS-79, states on one bus", adequacy_study, rts79, "sampling", 15),
            ("RTS-79, years on one bus", adequacy_study, rts79, "sequential", 7),
            ("RTS-79, states on the DC network", composite_study, rts79, "sampling", 15),
            ("RTS-79, years on the DC network", composite_study, rts79, "sequential", 5),
            ("RTS-GMLC, states on one bus", adequacy_study, rts_gmlc(), "sampling", 7),
            ("RTS-GMLC, years on one bus", adequacy_study, rts_gmlc(), "sequential", 7),
            ("RTS-GMLC, states on the DC network", composite_study, rts_gmlc(), "sampling", 3),
            ("40 zones, states", composite_study, continent(40, 7, 1, 0), "sampling", 3),
            ("40 zones with storage, years", composite_study, continent(40, 7, 1, 0.15), "sequential", 3),
        ):
            ours, theirs = medians(
                *(_to_converge(each, *question) for each in (service, earlier)), rounds=rounds
            )
            source = f"{ours:.3g} and {theirs:.3g} s"
            yield Figure(f"Time to 2% on {name}, against {RELEASE}", ours / theirs, "x", source, most=1.5)


BENCHMARKS = [time_to_2_percent]
