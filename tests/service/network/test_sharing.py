"""The pro rata split of a loss among places, against hand calculations and an independent optimum."""

import numpy as np
import pytest

from gridrisk import v1
from gridrisk.network.curtailment import arrays
from tests.service.network.test_curtailment import compare
from tests.support.curtailment import PlainProgram
from tests.support.random_zones import Year, random_zones
from tests.support.systems import built_in, composite, replay, unit

METHODS = ["sequential", "sampling", "enumeration"]


def by_bus_mwh(client, system, method, samples):
    settings = {} if method == "enumeration" else {"max_samples": samples}
    return {each.name: each.indices.eue_mwh for each in composite(client, system, method, **settings).buses}


def chain(loads_mw, supplies_mw, ratings_mw, reactance_pu, steps=1):
    """Buses A, B, ... in a row."""
    names = "ABCDEF"[: len(loads_mw)]
    return v1.System(
        horizon={"steps": steps},
        buses=[{"name": name, "load_mw": mw} for name, mw in zip(names, loads_mw, strict=True)],
        generators=[unit(f"G{name}", mw, bus=name) for name, mw in zip(names, supplies_mw, strict=True)],
        branches=[
            v1.Branch(name=one + other, from_bus=one, to_bus=other, rating_mw=mw, reactance_pu=reactance_pu)
            for one, other, mw in zip(names, names[1:], ratings_mw, strict=False)
        ],
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("reactance_pu", [None, 0.1])
def test_twin_zones_lose_alike(client, method, reactance_pu):
    """With the spare unit out 60 MW are short. A sheds the 1 MW that its tie can send, and each twin half
    of the rest."""
    system = chain([100, 100, 100], [100, 70, 70], [1, 500], reactance_pu, steps=8760)
    outage = v1.Outage(forced_outage_rate=0.01, mttr_hours=10)
    system.generators.append(unit("spare", 60, bus="B", outage=outage))
    lost = by_bus_mwh(client, system, method, 500)
    assert lost["B"].value == pytest.approx(lost["C"].value)
    assert lost["B"].value == pytest.approx(29.5 * lost["A"].value)
    assert lost["B"].value == pytest.approx(29.5 * 87.6, abs=4 * lost["B"].standard_error + 1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("reactance_pu", [None, 0.1])
def test_buses_between_full_ties_shed_one_share_of_their_loads(client, method, reactance_pu):
    """A and B send 10 MW on and shed a tenth. C and D get that, send 5 MW on, and shed a fifth. E is left
    with a half."""
    system = chain([100, 300, 50, 150, 40], [370, 0, 0, 155, 15], [900, 10, 900, 5], reactance_pu)
    lost = by_bus_mwh(client, system, method, 100)
    assert [each.value for each in lost.values()] == pytest.approx([10, 30, 10, 30, 20])


@pytest.mark.parametrize("with_lines", [False, True])
def test_each_step_of_a_replayed_year_has_the_least_sum_of_squares(client, with_lines):
    checked = 0
    for seed in range(6):
        system = random_zones(seed, steps=30, with_stores=False, with_lines=with_lines)
        del system.interfaces[:]
        for branch in system.branches:
            for field in ("rating_profile", "reverse_rating_profile", "reverse_rating_mw"):
                branch.ClearField(field)
        year = Year(system, replay(client, system))
        plain = v1.System(buses=system.buses, branches=system.branches)
        plain.generators.extend(unit(bus.name, 1, bus=bus.name) for bus in system.buses)
        program = PlainProgram(plain)
        supplies_mw = np.transpose([year.available_mw(bus) for bus in system.buses])
        loads_mw = np.transpose([year.load_mw(bus) for bus in system.buses])
        is_in = np.transpose([year.limits_mw(branch)[1] > 0 for branch in system.branches])
        shed_mw = np.transpose([list(bus.shortfall_mw) or [0] * year.steps for bus in year.replayed.buses])
        for step in range(year.steps):
            if program.least(supplies_mw[step], loads_mw[step], is_in[step]) > 1e-6:
                assert shed_mw[step] == pytest.approx(program.split(), abs=1e-5)
                checked += 1
    assert checked > 50


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["zones", "lines", "lines by HiGHS"])
def test_a_congested_mesh_that_is_short_of_generation_too(kind):
    system = built_in("rts79")
    for branch in system.branches:
        branch.rating_mw *= 0.3
        if kind == "zones":
            branch.ClearField("reactance_pu")
            branch.ClearField("tap_ratio")
    most_pivots = 0 if "HiGHS" in kind else None
    stages = compare(system, np.random.default_rng(1), 40, outage_rate=0.05, most_pivots=most_pivots)
    stage = {"zones": arrays.BY_MAXIMUM_FLOW, "lines": arrays.BY_PIVOTING}.get(kind, arrays.BY_HIGHS)
    assert stages[stage] > 30
