"""With NUMBA_DISABLE_JIT=1 every kernel runs as plain Python, and gives what it gives once compiled."""

import ast
import os
import pickle
import subprocess
import sys
import threading
import warnings
from dataclasses import replace
from pathlib import Path

import pytest
from google.protobuf import json_format

from gridrisk import v1
from gridrisk.convolution import atoms, chronological, exact
from gridrisk.markov import thinning
from gridrisk.network import dc
from gridrisk.network.curtailment import build
from gridrisk.server import Server, ServerSettings
from gridrisk.snapshots import spill
from gridrisk.studies import catalogue
from gridrisk.studies.common.warm_up import farms_with_a_long_history
from gridrisk_client import Client
from tests.service.chronology.test_end_levels import with_end_levels
from tests.support.commands import ROOT
from tests.support.mutations import every_field_studies
from tests.support.random_systems import random_system
from tests.support.studies import answer
from tests.support.systems import one_bus, unit

FEW = {"max_samples": 30}


def two_buses(**fields):
    often = {"forced_outage_rate": 0.2, "mttr_hours": 20}
    return v1.System(
        horizon={"steps": 12},
        buses=[{"name": "a"}, {"name": "b", "load_mw": 9, "profile": "load"}],
        generators=[unit("near", 3, bus="b", outage=often), unit("far", 4, bus="a", units=2, outage=often)],
        branches=[
            {
                "name": name,
                "from_bus": "a",
                "to_bus": "b",
                "reactance_pu": 0.1,
                "rating_mw": 3,
                "outage": often,
            }
            for name in ("one", "other")
        ],
        profiles=[{"name": "load", "values": [0.5 + step / 24 for step in range(12)]}],
        **fields,
    )


def small_studies():
    yield from every_field_studies()
    yield from catalogue.warm_ups("outlook")
    for seed in (1, 3):
        system = random_system(seed, varying_rates=True, steps=50)
        yield v1.Study(system=system, settings=FEW, adequacy={"sequential": {"importance_sampling": True}})
    for with_lines in (False, True):
        system = with_end_levels(0, steps=24, with_lines=with_lines)
        yield v1.Study(system=system, replay={"sample": 1, "network": True})
        yield v1.Study(system=system, settings={"max_samples": 3}, accreditation={"network": True})
    storm = {
        "name": "storm",
        "members": [{"generator": "far"}],
        "outage": {"forced_outage_rate": 1e-3, "mttr_hours": 5},
    }
    for request in (
        {"well_being": {"sequential": {}}},
        {"reserve_margin": {"standard": {"lolh": 5}, "method": "PLANNING_METHOD_SEQUENTIAL"}},
        {"adequacy": {"sampling": {"importance_sampling": False}}},
        {"composite": {"sequential": {"importance_sampling": True}}},
        {"outlook": {"method": "OUTLOOK_METHOD_SAMPLING"}},
    ):
        yield v1.Study(system=two_buses(common_causes=[storm]), settings=FEW, **request)
    yield v1.Study(system=two_buses(), composite={"enumeration": {}})
    farms = farms_with_a_long_history()
    farms.horizon.steps, farms.buses[0].load_mw = 3, 1
    yield v1.Study(system=farms, settings=FEW, adequacy={"sequential": {}})
    solar = [unit(f"sun{at}", 1.03**at, 0.1, 9, profile=f"sun{at}") for at in range(7)]
    shapes = {f"sun{at}": [0.3 + at / 13.7, 0.9 - at / 17.3] * 3 for at in range(7)}
    yield v1.Study(system=one_bus([6, 7] * 3, *solar, profiles=shapes), adequacy={})


def answers(client):
    """With less of the work whose amount no request sets, and then by the methods of large systems."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spill, "_BUDGET", 0)
        patch.setattr(thinning, "_PILOT_STATES", 400)
        patch.setattr(atoms, "_MOST_EXACT_ATOMS", 16)
        for module in (chronological, exact):
            patch.setattr(module, "FULL", replace(module.FULL, atoms=1, least_bins=8))
        for study in small_studies():
            if study.settings.max_samples > FEW["max_samples"]:
                study.settings.max_samples = FEW["max_samples"]
            study.settings.seed = study.settings.seed or 1
            yield json_format.MessageToDict(answer(client.evaluate(study)))
        patch.setattr(dc, "MOST_IN_A_TABLE", 0)
        patch.setattr(build, "MOST_PIVOTS", 0)
        large = v1.Study(system=two_buses(), composite={"enumeration": {}})
        yield json_format.MessageToDict(answer(client.evaluate(large)))


def leaves(value, path=""):
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(each, f"{path}/{key}")
    elif not isinstance(value, float) or abs(value) > 1e-9:
        yield path, value


def compiled_functions():
    for path in (ROOT / "service/gridrisk").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            marks = {ast.unparse(each) for each in getattr(node, "decorator_list", ())}
            if marks & {"kernel", "inlined", "subroutine"}:
                yield str(path), node.name


@pytest.mark.long
def test_every_kernel_runs_as_plain_python_and_gives_the_same_answers(client, tmp_path):
    assert {each.WhichOneof("kind") for each in small_studies()} == set(catalogue.STUDIES)
    command = [sys.executable, "-m", "tests.service.test_plain_python", tmp_path / "found"]
    subprocess.run(command, cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    found, entered = pickle.loads((tmp_path / "found").read_bytes())
    assert dict(leaves(found)) == {
        path: pytest.approx(each, rel=1e-7, abs=1e-9) if isinstance(each, float) else each
        for path, each in leaves(list(answers(client)))
    }
    assert sorted(set(compiled_functions()) - entered) == []


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    # A debugger sees a function through the same hook.
    codes = set()
    threading.settrace(lambda frame, *_: codes.add(frame.f_code))
    with Server(ServerSettings(listen="127.0.0.1:0", threads=1)) as server, Client(server.address) as plain:
        found = list(answers(plain))
    Path(sys.argv[1]).write_bytes(pickle.dumps((found, {(each.co_filename, each.co_name) for each in codes})))
