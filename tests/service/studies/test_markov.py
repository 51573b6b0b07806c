import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from gridrisk.markov import flows
from gridrisk.network import ac
from gridrisk.renewables.clustering import fuzzy_c_means
from gridrisk_client import Case, InvalidStudyError, read_case, v1
from tests.support.checks import assert_agrees, finish
from tests.support.commands import ROOT
from tests.support.peers import PandapowerAc
from tests.support.systems import MATPOWER, RTS_GMLC, adequacy, ask, built_in, one_bus, rts_gmlc, unit

INDEPENDENT, JOINT, HOURLY = v1.MARKOV_CHAIN_INDEPENDENT, v1.MARKOV_CHAIN_JOINT, v1.MARKOV_CHAIN_CHRONOLOGICAL
AC, DC, BALANCE = v1.POWER_FLOW_MODEL_AC, v1.POWER_FLOW_MODEL_DC, v1.POWER_FLOW_MODEL_BALANCE


def markov(client, system, samples=1, power_flow=BALANCE, threads=None, **request):
    return ask(
        client,
        "markov",
        system,
        {"seed": 1, "max_samples": samples, "threads": threads},
        power_flow=power_flow,
        **request,
    )


def stressed():
    system = rts_gmlc()
    system.peak_load_mw = 9800
    return system


def two_buses(load_mw, *generators, bus=None, **line):
    system = one_bus(load_mw, *generators)
    system.buses[0].MergeFrom(v1.Bus(**(bus or {})))
    system.buses.add(name="far", voltage_setpoint_pu=1)
    system.branches.add(name="line", from_bus="far", to_bus="bus", **{"reactance_pu": 0.1, **line})
    return system


def test_the_papers_example(client):
    """Table 1's proportions, in a closed series: 2, 3 and 5 times its columns."""
    tour = "121212123131313132323232323"
    for state, stays in (("1", 12), ("2", 21), ("3", 40)):
        tour = tour.replace(state, state * (1 + stays), 1)
    load_mw = [10 * int(state) for state in tour]
    load = markov(client, one_bus(load_mw, unit("G", 50)), include_states=True).series[0]
    assert [state.power_mw for state in load.states] == pytest.approx([10, 20, 30])
    assert np.array([state.transition_probabilities for state in load.states]) == pytest.approx(
        np.array([(6, 2, 2), (1, 7, 2), (1, 1, 8)]) / 10
    )
    assert [state.probability for state in load.states] == pytest.approx([0.2, 0.3, 0.5])
    assert [state.duration_hours for state in load.states] == pytest.approx([2.5, 10 / 3, 5])


def test_fuzzy_centres_are_a_fixed_point_of_bezdeks_update():
    values = np.random.default_rng(1).gamma(2, 10, 1500)
    centres, labels = finish(fuzzy_c_means(values, np.ones(1500), values[:, None], 5, 2.0))
    distances = np.abs(values - centres)
    memberships = 1 / ((distances[:, None] / distances[None]) ** 2).sum(axis=1)
    assert memberships**2 @ values / (memberships**2).sum(axis=1) == pytest.approx(centres[:, 0], rel=1e-4)
    assert (labels == memberships.argmax(axis=0)).all()


def test_scenarios_and_convergence_are_those_of_the_full_matrix(client):
    result = markov(client, stressed(), include_states=True)
    assert (result.chain, result.scenario_count, len(result.scenarios)) == (INDEPENDENT, 1560, 1560)
    load, pv, wind = (
        np.array([each.transition_probabilities for each in series.states]) for series in result.series
    )
    full = np.kron(np.kron(load, pv), wind)
    steady = np.array([each.probability for each in result.scenarios])
    assert steady.sum() == pytest.approx(1)
    assert steady @ full == pytest.approx(steady)
    assert [each.duration_hours for each in result.scenarios] == pytest.approx(1 / (1 - full.diagonal()))
    spread = np.eye(1560)[np.argmax([each.net_load_mw for each in result.scenarios])]
    for bound in result.convergence.distances:
        spread = spread @ full
        assert bound / 3 <= np.abs(spread - steady).sum() / 2 <= bound + 1e-12
    assert len(result.convergence.distances) == result.convergence.steps
    assert result.convergence.distances[-1] < 1e-4 < result.convergence.distances[-2]


def test_a_periodic_chain_is_not_called_steady(client):
    convergence = markov(client, one_bus([1, 2] * 5, unit("G", 5))).convergence
    assert not convergence.HasField("steps")
    assert convergence.distances[-1] == pytest.approx(0.5)


@pytest.mark.slow
def test_the_joint_chain_approaches_the_chronological_value(client):
    exact = adequacy(client, stressed()).indices
    hourly = markov(client, stressed(), 1000, chain=HOURLY).indices
    assert_agrees(hourly.lolp, exact.lolp.value)
    assert_agrees(hourly.eue_mwh, exact.eue_mwh.value)
    found = [
        markov(
            client,
            stressed(),
            1000,
            chain=JOINT,
            tail_states=0,
            load_states=states,
            pv_states=states,
            wind_states=states,
        ).indices.lolp
        for states in (8, 15, 80)
    ]
    misses = [abs(each.value - exact.lolp.value) for each in found]
    assert misses == sorted(misses, reverse=True)
    assert_agrees(found[-1], exact.lolp.value)
    # Without its link to the sun, a summer afternoon's load can come at night.
    assert markov(client, stressed(), 200).indices.lolp.ci95_low > 2 * exact.lolp.value


@pytest.mark.slow
@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(-2, 9), st.integers(0, 2), st.integers(0, 2)), min_size=2, max_size=12),
    st.sampled_from([INDEPENDENT, JOINT, HOURLY]),
    st.sampled_from([0, 0.1]),
)
def test_against_a_listing(client, steps, chain, uncertainty):
    def system(rows):
        load, pv, wind = np.transpose(rows)
        return one_bus(
            load * 10,
            unit("G", 20, 0.2, units=3, derated_states=[{"available_mw": 15, "probability": 0.1}]),
            unit("sun", 20, 0.3, technology="PV", profile="pv"),
            unit("farm", 10, 0.1, technology="wind", profile="wind", units=2),
            profiles={"pv": pv / 2, "wind": wind / 2},
            load_uncertainty={"standard_deviation_fraction": uncertainty},
        )

    listing = list(itertools.product(*np.transpose(steps))) if chain == INDEPENDENT else steps
    expected = adequacy(client, system(listing)).indices.lolp.value
    assert_agrees(markov(client, system(steps), 20_000, chain=chain).indices.lolp, expected)


@pytest.mark.parametrize("chain", [JOINT, HOURLY])
def test_weather_years_keep_their_weights(client, chain):
    years = [
        {"name": name, "probability": chance} for name, chance in (("never", 0), ("mild", 0.8), ("cold", 0.2))
    ]
    system = one_bus({"never": [99, 99], "mild": [5, 5], "cold": [5, 15]}, unit("G", 10), weather_years=years)
    assert_agrees(markov(client, system, 20_000, chain=chain).indices.lolh, 0.2)


def test_bands_commit_and_base_units_do_not_respond(client):
    system = one_bus(
        [40, 120],
        unit("coal", 100, cost_per_mwh=10),
        unit("oil", 100, cost_per_mwh=90),
        unit("gas", 50, 0.1, cost_per_mwh=30),
    )

    def lolh(**request):
        return markov(client, system, 20_000, chain=HOURLY, **request).indices.lolh

    assert lolh().value == 0
    assert_agrees(
        lolh(
            bands={"bands": [{"resources": ["gas"]}, {"from_net_load_mw": 120, "resources": ["gas", "coal"]}]}
        ),
        0.2,
    )
    # Coal and gas are scheduled for the whole load, and only oil could make up for gas.
    assert lolh(reserve_resources=["oil"]).value == 0
    assert_agrees(lolh(reserve_resources=["oil"], bands={"bands": [{"resources": ["gas", "coal"]}]}), 0.2)
    assert_agrees(lolh(merit_order={"bands": 2}), 0.1)
    bands = markov(client, system, chain=HOURLY, merit_order={"bands": 2, "reserve_mw": 35}).bands
    assert [(each.from_net_load_mw, list(each.resources)) for each in bands] == [
        (40, ["coal", "gas"]),
        (80, ["coal", "oil", "gas"]),
    ]


@pytest.mark.parametrize(
    ("rule", "unserved_mwh"),
    [
        ({}, 14),
        ({"min_charge_fraction": 0.1, "max_charge_fraction": 0.5}, 16),
        ({"max_charge_fraction": 0.25}, 19),
        ({"charge_above_pv_mw": 15}, 24),
    ],
)
def test_the_battery_by_hand(client, rule, unserved_mwh):
    """It takes 10 MW, then the 5 MW that are spare, at 80%; then gives 10 MW and 2 MW to an evening 8 MW short."""
    system = one_bus(
        [30, 45, 48, 48, 48],
        unit("G", 40),
        unit("sun", 20, technology="pv", profile="pv"),
        profiles={"pv": [1, 0.5, 0, 0, 0]},
        storage=[
            {"name": "battery", "bus": "bus", "power_mw": 10, "energy_mwh": 20, "charge_efficiency": 0.8}
        ],
    )
    assert markov(client, system, chain=HOURLY, storage_rule=rule).indices.eue_mwh.value == pytest.approx(
        unserved_mwh
    )


@pytest.mark.parametrize("name", ["case118", "case_ACTIVSg2000"])
def test_ac_flow_agrees_with_pandapower(client, name):
    flow = markov(
        client, read_case(MATPOWER / f"{name}.m").system, power_flow=AC, include_peak_flow=True
    ).peak_flow
    peer = PandapowerAc(MATPOWER / f"{name}.m")
    loading = peer.net.load.p_mw.sum() / peer.unit_mw.sum()
    for round_ in range(9):
        loading = peer.solve(loading, numba=False, init="results" if round_ else "dc")
    buses = peer.net.res_bus
    assert list(flow.voltages_pu) == pytest.approx(list(buses.vm_pu), abs=1e-7)
    assert list(flow.angles_degrees) == pytest.approx(
        list(buses.va_degree - buses.va_degree.iloc[0]), abs=1e-4
    )
    assert np.array(flow.flows_mw) + 1j * np.array(flow.flows_mvar) == pytest.approx(peer.flows(), abs=1e-3)
    assert flow.losses_mw == pytest.approx(
        peer.net.res_line.pl_mw.sum() + peer.net.res_trafo.pl_mw.sum(), abs=1e-3
    )


def test_a_phase_shifter_acts_as_in_the_dc_flow(client):
    system = two_buses([10], unit("G", 50, bus="far"))
    system.branches.add(name="shifter", from_bus="far", to_bus="bus", reactance_pu=0.1, phase_shift_degrees=1)
    for model in (AC, DC):
        flows_mw = markov(client, system, power_flow=model, include_peak_flow=True).peak_flow.flows_mw
        assert list(flows_mw) == pytest.approx([5 + 500 * np.pi / 180, 5 - 500 * np.pi / 180], abs=0.01)


def test_each_cause_by_hand(client):
    """A line of 0.01 + 0.1j carries at most 452 MW, and loses about 1 MW at 100 and 4.3 MW at 200."""
    system = two_buses(
        [50, 100, 150, 200, 300, 460, 700],
        unit("G", 600, bus="far", capacity_profile="cap"),
        bus={"min_voltage_pu": 0.98},
        resistance_pu=0.01,
        rating_mw=180,
    )
    system.profiles.add(name="cap", values=[1, 100.5 / 600, 1, 1, 1, 1, 1])

    def causes(power_flow, **criteria):
        result = markov(client, system, 1, power_flow, chain=HOURLY, importance_sampling=False, **criteria)
        assert result.settled.represented == 0
        assert sum(each.value for _, each in result.causes.ListFields()) == pytest.approx(
            result.indices.lolp.value
        )
        return {field.name: round(each.value * 7) for field, each in result.causes.ListFields()}

    always = {"short_supply": 1, "no_convergence": 1, "losses": 1}
    assert causes(AC) == always
    assert causes(AC, voltage_limits=True) == always | {"voltage": 3}
    assert causes(AC, voltage_limits=True, branch_limits=True) == always | {"overload": 2, "voltage": 1}
    assert causes(DC) == {"short_supply": 1, "overload": 3}
    assert causes(DC, branch_limits=False) == causes(BALANCE) == {"short_supply": 1}


def test_a_tie_on_a_lossless_line_is_no_loss(client):
    assert markov(client, two_buses([100], unit("G", 100, bus="far")), power_flow=AC).indices.lolp.value == 0


def test_importance_sampling_has_honest_intervals(client):
    """The line brings half of the load, or all of it while the near unit is out."""
    load_mw = np.linspace(1, 99.5, 200)
    system = two_buses(load_mw, unit("near", 50, 0.1), unit("far", 50, 0.1, bus="far"), rating_mw=45)
    expected = np.mean(0.81 * (load_mw > 90) + 0.09 * (load_mw > 45) + 0.09 * (load_mw > 50) + 0.01)
    covered = 0
    for seed in range(20):
        result = ask(
            client, "markov", system, {"seed": seed, "max_samples": 200}, chain=HOURLY, power_flow=DC
        )
        assert_agrees(result.indices.lolp, expected)
        covered += result.indices.lolp.ci95_low <= expected <= result.indices.lolp.ci95_high
    assert covered >= 17
    assert result.settled.represented > 10 * result.settled.solved > 0


@pytest.mark.slow
def test_a_rare_local_failure_is_within_the_interval(client):
    """Losing the small unit overloads its line at any margin, while shortages alone would soon converge."""
    load_mw = np.linspace(600, 1000, 1000)
    system = two_buses(
        load_mw, unit("many", 100, 0.04, units=12), unit("small", 20, 0.001, bus="far"), rating_mw=15
    )
    system.buses[1].load_mw = 20
    expected = 1000 * 0.001 + 0.999 * stats.binom.cdf(np.ceil(load_mw / 100) - 1, 12, 0.96).sum()
    found = [
        ask(
            client,
            "markov",
            system,
            {"seed": seed, "target_coefficient_of_variation": 0.05},
            chain=HOURLY,
            power_flow=DC,
        ).indices.lolh
        for seed in range(20)
    ]
    assert sum(each.ci95_low <= expected <= each.ci95_high for each in found) >= 17


@pytest.mark.parametrize("model", [AC, DC])
def test_charging_gives_way_to_lines_and_losses(client, model):
    system = two_buses(
        [95, 95],
        unit("G", 104, bus="far"),
        unit("sun", 1, technology="pv", profile="pv"),
        resistance_pu=0.05,
        rating_mw=102,
    )
    system.profiles.add(name="pv", values=[1, 0])
    system.storage.add(name="battery", bus="bus", power_mw=30, energy_mwh=30)
    assert markov(client, system, 1, model, chain=HOURLY).indices.lolh.value == 0


def test_a_store_covers_no_losses_for_nothing(client):
    system = two_buses(
        [100] * 4, unit("base", 200, bus="far"), unit("reserve", 0.1, bus="far"), resistance_pu=0.03
    )
    system.storage.add(name="battery", bus="bus", power_mw=10, energy_mwh=10, initial_fraction=1)
    assert markov(client, system, 1, AC, reserve_resources=["reserve"]).indices.lolh.value == 4


def test_stores_discharge_at_night_whatever_the_centre_of_its_state(client):
    system = stressed()
    without = markov(client, system, 100, chain=JOINT).indices.lolp
    system.storage.add(name="battery", bus="313", power_mw=450, energy_mwh=1800)
    assert (
        markov(
            client, system, 100, chain=JOINT, storage_rule={"charge_above_pv_mw": 0}
        ).indices.lolp.ci95_high
        < without.ci95_low
    )


def test_bands_do_not_count_on_units_in_maintenance(client):
    window = {"generator": "cheap", "offset_hours": 2, "duration_hours": 3}
    system = one_bus(
        [80] * 9, unit("cheap", 100, cost_per_mwh=1), unit("dear", 100, cost_per_mwh=9), maintenance=[window]
    )
    assert markov(client, system, chain=HOURLY, merit_order={"reserve_mw": 10}).indices.lolh.value == 0


@pytest.mark.slow
def test_losses_raise_the_risk_and_a_battery_lowers_it(client):
    system = stressed()
    balance, flow = (markov(client, system, 70, model, chain=JOINT) for model in (BALANCE, AC))
    assert flow.causes.short_supply.value == pytest.approx(balance.indices.lolp.value)
    assert flow.indices.lolp.ci95_low > balance.indices.lolp.ci95_high
    system.storage.add(name="battery", bus="313", power_mw=300, energy_mwh=1200, charge_efficiency=0.85)
    assert markov(client, system, 70, AC, chain=JOINT).indices.lolp.value < 0.8 * flow.indices.lolp.value


def test_threads_change_nothing_and_skipped_states_are_owned_up_to(client):
    one, two = (
        client.evaluate(
            v1.Study(
                system=built_in("rts79"),
                settings={"seed": 5, "max_samples": 15, "threads": threads},
                markov={},
            )
        )
        for threads in (1, 2)
    )
    assert one.message.markov == two.message.markov
    counts = one.message.markov.settled
    assert counts.certain + counts.solved + counts.represented == 15 * 8736
    assert any(f"{counts.represented} states whose outcome is not certain" in each for each in one.warnings)


def test_without_lightsim2grid_the_study_is_refused(client, monkeypatch):
    monkeypatch.setitem(sys.modules, "lightsim2grid", None)
    assert not ac.is_installed()
    with pytest.raises(InvalidStudyError, match="pip install lightsim2grid"):
        markov(client, built_in("rts79"), power_flow=AC)
    assert markov(client, built_in("rts79"), power_flow=DC).scenario_count == 15


@pytest.mark.parametrize(
    ("request_", "text"),
    [
        ({"reserve_resources": ["nobody"]}, '"nobody", which is not a dispatchable generator'),
        ({"load_states": 0}, "load_states is 0"),
        ({"pv_technologies": ["sun"]}, "not a technology"),
        ({"voltage_limits": True}, "needs an AC power flow"),
        ({"bands": {"bands": [{"from_net_load_mw": 2}, {"from_net_load_mw": 1}]}}, "must rise"),
        ({"power_flow": DC}, "bus bus: no lines join it to bus apart"),
    ],
)
def test_refusals(client, request_, text):
    system = one_bus([1], unit("G", 2))
    system.buses.add(name="apart")
    with pytest.raises(InvalidStudyError, match=text):
        markov(client, system, **request_)


@pytest.mark.slow
def test_the_sweep_example(server):
    command = [
        sys.executable,
        ROOT / "clients/examples/markov_sweeps.py",
        RTS_GMLC,
        "--server",
        server.address,
        "--samples",
        "12",
    ]
    hours = [float(line[34:42]) for line in subprocess.check_output(command, text=True).splitlines()]
    assert len(hours) == 11
    assert hours[6] > hours[7] > hours[4] > hours[10]


@pytest.mark.slow
def test_each_result_sets_its_scenarios_risk_beside_that_of_the_series(client):
    def run(**request):
        study = v1.Study(system=rts_gmlc(), settings={"seed": 1, "max_samples": 3000})
        study.markov.CopyFrom(v1.MarkovStudy(power_flow=BALANCE, **request))
        result = client.evaluate(study)
        return result.message.markov, any("misstate the risk" in each for each in result.warnings)

    independent, is_warned = run()
    assert independent.generation_only.chronological.lolh.value == pytest.approx(0.001898, abs=1e-6)
    assert_agrees(independent.indices.lolh, independent.generation_only.scenarios.lolh.value)
    assert is_warned
    assert run(chain=JOINT, tail_states=0)[1]
    joint, is_warned = run(chain=JOINT)
    assert joint.generation_only.scenarios.lolh.value == pytest.approx(0.001898, rel=0.1)
    assert joint.generation_only.scenarios.eue_mwh.value == pytest.approx(0.23381, rel=0.1)
    assert not is_warned


@pytest.mark.slow
def test_no_cause_is_bounded_above_the_total(client):
    found = markov(client, stressed(), 20, AC)
    total = found.indices.lolp
    for _, cause in found.causes.ListFields():
        assert cause.value / 10 <= cause.ci95_low <= cause.value <= cause.ci95_high <= total.ci95_high < 0.1


def test_reactive_limits_agree_with_pandapower(client):
    system, peer = read_case(MATPOWER / "case118.m").system, PandapowerAc(MATPOWER / "case118.m")
    [slack] = (each for each in system.generators if each.bus == "69")
    slack.min_mvar, slack.max_mvar = -1e6, 1e6  # as pandapower does not limit it
    free, limited = (
        markov(client, system, power_flow=AC, include_peak_flow=True, reactive_limits=each).peak_flow
        for each in (False, True)
    )
    loading = peer.net.load.p_mw.sum() / peer.unit_mw.sum()
    for _ in range(9):
        loading = peer.solve(loading, numba=False, enforce_q_lims=True)
    assert list(limited.voltages_pu) == pytest.approx(list(peer.net.res_bus.vm_pu), abs=1e-6)
    assert np.abs(np.subtract(limited.voltages_pu, free.voltages_pu)).max() > 0.001
    assert limited.load_mw == pytest.approx(4242)


@pytest.mark.slow
@pytest.mark.parametrize("limits", ["", "branch_limits", "voltage_limits", "reactive_limits"])
def test_the_rough_flow_passes_no_state_that_newtons_method_fails(client, monkeypatch, limits):
    system = Case(stressed()).window(4900, 800).system
    for bus in system.buses:
        bus.min_voltage_pu, bus.max_voltage_pu = 0.95, 1.07
    for each in system.generators:
        # Wide enough that some states meet no limit.
        each.min_mvar, each.max_mvar = each.min_mvar - 100, each.max_mvar + 100
    request = {"chain": HOURLY, "importance_sampling": False} | ({limits: True} if limits else {})
    clearly_pass, shares = flows.Judge._clearly_pass, []

    def watched(*arguments):
        shares.append((passes := clearly_pass(*arguments)).mean())
        return passes

    monkeypatch.setattr(flows.Judge, "_clearly_pass", watched)
    screened = markov(client, system, 3, AC, **request)
    monkeypatch.setattr(
        flows.Judge, "_clearly_pass", lambda *arguments: np.zeros(arguments[-1].size, np.bool_)
    )
    assert markov(client, system, 3, AC, **request) == screened
    assert screened.indices.lolp.value > screened.causes.short_supply.value
    assert np.mean(shares) > 0.1
