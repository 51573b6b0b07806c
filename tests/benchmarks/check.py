"""The check of case_ACTIVSg2000 against pypowsybl and lightsim2grid, its fix, and the memory of a larger one."""

import warnings

import numpy as np
import pypowsybl
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.lightsim2grid_cpp import AlgorithmType
from lightsim2grid.network import init_from_matpower

from gridrisk_client import read_case, v1
from tests.benchmarks.harness import Figure, medians, seconds
from tests.support.powsybl import PowsyblCase, matpower_tables
from tests.support.systems import MATPOWER

TEXAS = MATPOWER / "case_ACTIVSg2000.m"
HOURS = 24


def texas_day():
    """The file's dispatch and loads, both scaled by the hour, so that no two hours are alike."""
    system = read_case(TEXAS).system
    shape = 0.9 + 0.1 * np.cos(np.linspace(0, 2 * np.pi, HOURS, endpoint=False) + 0.1)
    system.profiles.add(name="day", values=shape)
    for bus in system.buses:
        bus.profile = "day"
    least_mw, own_mw = np.array([(each.min_mw, each.setpoint_mw) for each in system.generators]).T
    above = (shape * own_mw.sum() - least_mw.sum()) / (own_mw - least_mw).sum()
    outputs_mw = least_mw[:, np.newaxis] + np.outer(own_mw - least_mw, above)
    series = [
        {"name": each.name, "power_mw": own} for each, own in zip(system.generators, outputs_mw, strict=True)
    ]
    return v1.Study(system=system, check={"schedule": {"generators": series}})


def dc_day(service):
    study = texas_day()
    peer = PowsyblCase(TEXAS)
    lost = [*peer.branches, *peer.units]
    fast = pypowsybl.security.Parameters(
        peer.parameters, provider_parameters={"dcFastMode": "true", "threadCount": "2"}
    )
    assert service.client.evaluate(study).message.check.contingency_count == len(lost)
    ours, theirs = medians(
        lambda: seconds(lambda: service.client.evaluate(study)),
        lambda: seconds(lambda: peer.analyse(lost, is_monitored=False, dc=True, parameters=fast)),
        rounds=3,
    )
    source = f"{ours:.2f} s for {HOURS} h; pypowsybl's fast DC analysis {theirs:.1f} s for one"
    yield Figure(
        "DC check of case_ACTIVSg2000 over 24 h, against pypowsybl",
        HOURS * theirs / ours,
        "times",
        source,
        200,
    )


def ac_hour(service):
    study = v1.Study(
        system=read_case(TEXAS).system, check={"ac": True, "contingency_kinds": [v1.COMPONENT_KIND_BRANCH]}
    )
    count = service.client.evaluate(study).message.check.contingency_count
    with warnings.catch_warnings(action="ignore"):
        grid = init_from_matpower(matpower_tables(TEXAS))
    grid.change_algorithm(AlgorithmType.NR_KLU)
    start = grid.ac_pf(grid.dc_pf(np.ones(grid.total_bus(), complex), 1, 1e-6), 20, 1e-6)
    solved = []

    def batch(threads):
        analysis = ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(AlgorithmType.NR_KLU)
        analysis.nb_thread = threads
        analysis.add_all_n1()
        taken = seconds(lambda: (analysis.compute(start, 20, 1e-6), analysis.compute_flows()))
        solved.append(analysis.nb_solved())
        return taken / solved[-1]

    ours, plain, threaded = medians(
        lambda: seconds(lambda: service.client.evaluate(study)) / count,
        lambda: batch(1),
        lambda: batch(2),
        rounds=3,
    )
    source = (
        f"{1e3 * ours:.2f} ms for each of {count}; lightsim2grid {1e3 * plain:.2f} ms for each of {solved[0]}"
    )
    yield Figure(
        "AC check of case_ACTIVSg2000, against lightsim2grid's plain batch", plain / ours, "times", source, 1
    )
    yield Figure(
        "... against that batch on two threads", threaded / ours, "times", f"{1e3 * threaded:.2f} ms each"
    )


def fix_day(service):
    study = texas_day()
    study.check.fix.SetInParent()
    result, taken, _ = service.watched(study)
    worst_mw = max((each.excess_mw for each in result.check.violations), default=0)
    source = f"{result.check.fix.moved_mwh:,.0f} MWh moved; the worst excess left is {worst_mw:.1f} MW"
    yield Figure("Fix of case_ACTIVSg2000 over 24 h", taken, "s", source)


def large_grid(service):
    study = v1.Study(system=read_case(MATPOWER / "case_ACTIVSg25k.m").system, check={})
    result, taken, megabytes = service.watched(study)
    source = f"{result.check.contingency_count:,} contingencies in {taken:.1f} s"
    yield Figure("DC check of case_ACTIVSg25k: the server's peak memory", megabytes, "MB", source, most=2000)


BENCHMARKS = [dc_day, ac_hour, fix_day, large_grid]
