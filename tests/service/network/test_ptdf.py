"""Sparse factors give what a table of PTDFs does."""

import re

import numpy as np
import pytest

from gridrisk import v1
from gridrisk.model.problems import Findings, Place
from gridrisk.model.system import read_system
from gridrisk.network import dc
from gridrisk_client import InvalidStudyError
from tests.support.checks import finish
from tests.support.large import meshed
from tests.support.networks import random_network
from tests.support.random_zones import random_zones
from tests.support.studies import answer, exact_studies, sampled_studies
from tests.support.systems import built_in, unit

NUMBER = re.compile(r"-?\d+\.?\d*(?:e.\d+)?")


@pytest.fixture
def without_tables(monkeypatch):
    return lambda: monkeypatch.setattr(dc, "MOST_IN_A_TABLE", 0)


def test_factors_against_a_dense_inverse(without_tables):
    without_tables()
    message = meshed(built_in("rts79"), 2, 2)
    message.branches[5].reactance_pu = -0.01  # a series capacitor
    place = Place(message, "", Findings())
    system = read_system(place)
    sums = np.random.default_rng(0).integers(-1, 2, (3, len(system.branches))).astype(float)
    ptdf = finish(dc.build_network(system, place, sums)).ptdf
    assert not ptdf.by_bus.size

    incidence = np.zeros((len(system.branches), len(system.buses)))
    for row, branch in zip(incidence, system.branches, strict=True):
        row[[branch.from_bus, branch.to_bus]] = 1, -1
    weighted = incidence[:, 1:] / [[each.reactance_pu * each.tap_ratio] for each in system.branches]
    by_line = np.pad(weighted @ np.linalg.inv(incidence[:, 1:].T @ weighted), ((0, 0), (1, 0)))
    expected = np.vstack([by_line, sums @ by_line])
    assert ptdf.of_rows(np.arange(len(expected))) == pytest.approx(expected, abs=1e-10)
    assert ptdf.of_buses(np.arange(len(system.buses))) == pytest.approx(expected.T, abs=1e-10)


def studies():
    settings, plain = {"seed": 1, "max_samples": 20}, {"sampling": {"importance_sampling": False}}
    for seed in range(8):
        system = random_zones(seed, steps=24, with_lines=True)
        yield v1.Study(system=system, settings=settings, composite={"sequential": {}})
        yield v1.Study(system=system, settings={"seed": 1, "max_samples": 500}, composite=plain)
    for seed in range(30):
        yield v1.Study(system=random_network(seed, tightness=0.3), dispatch={})
    yield exact_studies()["check"]
    yield exact_studies()["enumeration"]
    yield sampled_studies(0)["dispatch"]
    yield v1.Study(system=built_in("rts79"), settings=settings, markov={"power_flow": v1.POWER_FLOW_MODEL_DC})


def figures(result):
    """Those that do not depend on which of several best solutions is found."""
    found = answer(result)
    parts = {
        "composite": lambda it: [it.indices, *(bus.indices for bus in it.buses)],
        "dispatch": lambda it: [it.dispatch.total_cost * it.dispatch.feasible],
        "security_check": lambda it: sorted(map(float, re.findall(r"excess_mw: (.*)", str(it)))),
        "markov": lambda it: [it.indices],
    }[found.WhichOneof("kind")](getattr(found, found.WhichOneof("kind")))
    return list(map(float, NUMBER.findall(str(parts))))


@pytest.mark.slow
def test_every_study_gives_the_same_answer(client, without_tables):
    expected = [figures(client.evaluate(each)) for each in studies()]
    without_tables()
    for study, each in zip(studies(), expected, strict=True):
        assert figures(client.evaluate(study)) == pytest.approx(each, rel=1e-5, abs=1e-4)


def test_reactances_that_cancel_are_refused(client, without_tables):
    without_tables()
    lines = [
        {"name": name, "from_bus": "a", "to_bus": "b", "reactance_pu": reactance}
        for name, reactance in (("one", 0.1), ("other", -0.1 + 1e-12))
    ]
    system = v1.System(
        horizon={"steps": 1},
        buses=[{"name": "a"}, {"name": "b", "load_mw": 1}],
        generators=[unit("unit", 2, bus="a")],
        branches=lines,
    )
    with pytest.raises(InvalidStudyError, match="cancel"):
        client.evaluate(v1.Study(system=system, composite={}))
