"""The Markov study of case_ACTIVSg2000 against plain sampling with a pandapower flow for each state."""

import numpy as np

from gridrisk_client import read_case, read_rts_gmlc, v1
from tests.benchmarks.harness import Figure, medians, seconds
from tests.support.peers import PandapowerAc
from tests.support.systems import MATPOWER, RTS_GMLC

CASE = MATPOWER / "case_ACTIVSg2000.m"
TARGET = 0.05


def texas():
    system, series = read_case(CASE).system, read_rts_gmlc(RTS_GMLC).system.profiles
    values = {each.name: np.array(each.values) for each in series}
    load = values["load_1"] + values["load_2"] + values["load_3"]
    for name, factors in (
        ("load", load / load.max()),
        ("solar", values["319_PV_1"]),
        ("wind", values["122_WIND_1"]),
    ):
        system.profiles.add(name=name, values=factors)
    for bus in system.buses:
        bus.profile = "load"
    for generator in system.generators:
        generator.outage.forced_outage_rate = 0.05
        if generator.technology in ("solar", "wind"):
            generator.profile = generator.technology
    system.peak_load_mw = 70_500  # for about the risk of the paper's system
    return system


def peer_seconds_a_state(system):
    """Warm-started, with pandapower's numba, at the case's own load."""
    peer, rng = PandapowerAc(CASE), np.random.default_rng(1)
    # The loading allows for losses, so that pandapower's single slack has little to make up.
    needed_mw = 1.025 * peer.net.load.p_mw.sum()
    peer.solve(needed_mw / peer.unit_mw.sum())
    states = [peer.unit_mw * (rng.random(len(system.generators)) > 0.05) for _ in range(30)]

    def solve_all():
        for each in states:
            peer.solve(needed_mw / each.sum(), each, init="results")

    return lambda: seconds(solve_all) / len(states)


def against_pandapower(service):
    system, results = texas(), []

    def study():
        settings = {
            "seed": len(results),
            "target_coefficient_of_variation": TARGET,
            "time_limit_seconds": 600,
        }
        return v1.Study(system=system, settings=settings, markov={})

    each, ours = medians(
        peer_seconds_a_state(system),
        lambda: seconds(lambda: results.append(service.client.evaluate(study()).message)),
        rounds=3,
    )
    assert all(result.run.converged and result.markov.scenario_count == 1560 for result in results)
    lolp = np.mean([result.markov.indices.lolp.value for result in results])
    states = (1 - lolp) / lolp / TARGET**2
    source = f"{ours:.1f} s for `lolp` {lolp:.4f}; {states:,.0f} flows of {each * 1000:.0f} ms"
    yield Figure(
        "Time to 5% on case_ACTIVSg2000, against a pandapower AC flow each",
        states * each / ours,
        "x",
        source,
        least=10,
    )
    yield Figure(
        "Server memory in that study", service.peak_megabytes(study()), "MB", "peak resident", most=2000
    )


BENCHMARKS = [against_pandapower]
