import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from gridrisk import v1
from gridrisk.dispatch import bounds
from gridrisk.optimisation import priced
from gridrisk_client import Case, InvalidStudyError, read_case, read_rts_gmlc
from tests.support.checks import digits
from tests.support.networks import BRANCH, FARM, LOAD, UNIT, PlainAnalysis, full_program, random_network
from tests.support.systems import MATPOWER, RTS_GMLC, add_scenarios, built_in, one_bus, unit

NO_OUTAGES = {"excluded_outages": [{"kind": kind} for kind in (BRANCH, UNIT, FARM, LOAD)]}


def dispatch(client, system, settings=None, **request):
    return client.evaluate(v1.Study(system=system, settings=settings, dispatch=request)).message.dispatch


def outputs(found, step=0):
    return [each.power_mw[step] for each in (*found.schedule.generators, *found.schedule.links)]


def case30(load, forecast=(0.4,), capacity_mw=50):
    system = read_case(MATPOWER / "case30.m").system
    for bus in system.buses:
        bus.profile = "load"
    system.generators.append(unit("farm", capacity_mw, bus="22", profile="wind"))
    system.profiles.extend([v1.Profile(name="load", values=load), v1.Profile(name="wind", values=forecast)])
    return system


@pytest.mark.parametrize(
    ("load", "wind_mw", "cost", "expected"),
    [
        (1.0, [], "496.280", [49.90, 53.15, 14.03, 22.34, 11.13, 18.64]),
        (0.7, [], "292.586", [32.85, 44.68, 18.51, 3.84, 6.28, 6.28]),
        # The third unit gives 11.724965 MW, by SciPy's SLSQP too; the source of these figures has 11.73.
        (0.7, [5, 35], "295.705", [34.76, 46.88, 11.72, 5.91, 5.67, 7.50]),
    ],
)
def test_case30_reference(client, load, wind_mw, cost, expected):
    system = case30([load])
    result = dispatch(
        client, add_scenarios(system, [{"wind": [mw / 50]} for mw in wind_mw]) if wind_mw else system
    )
    assert result.dispatch.total_cost == digits(cost)
    assert outputs(result.dispatch) == [digits(f"{mw:.2f}") for mw in expected]
    assert result.dispatch.feasible
    assert result.dispatch.security.secure
    if wind_mw:
        assert (result.forecast_only.total_cost, result.forecast_only.security.secure) == (
            digits("292.586"),
            False,
        )
        assert result.cost_of_security == result.dispatch.total_cost - result.forecast_only.total_cost


@pytest.mark.parametrize(("actual_mw", "is_secure"), [(22, True), (23, False)])
def test_case30_forecast_only_dispatch_against_the_actual_wind(client, actual_mw, is_secure):
    schedule = dispatch(client, case30([0.7])).dispatch.schedule
    system = add_scenarios(case30([0.7]), [{"wind": [actual_mw / 50]}])
    assert (
        client.evaluate(
            v1.Study(system=system, security_check={"schedule": schedule})
        ).message.security_check.security.secure
        == is_secure
    )


@pytest.mark.parametrize(
    ("bound", "count"), [(v1.SCENARIO_BOUND_UNSPECIFIED, 189), (v1.SCENARIO_BOUND_LOGARITHMIC, 305)]
)
def test_number_of_scenarios(client, bound, count):
    result = dispatch(client, built_in("case30_wind"), {"max_samples": 1}, scenario_bound=bound)
    assert result.design_scenarios == count
    assert stats.binom.cdf(5, count, result.guaranteed_risk) == pytest.approx(1e-4)


@given(st.floats(0.001, 0.9), st.floats(1e-9, 0.9), st.integers(1, 500))
def test_binomial_bound_is_the_least_that_suffices(risk, beta, variables):
    count = bounds.binomial_bound(risk, beta, variables)
    assert stats.binom.cdf(variables - 1, count, risk) <= beta * (1 + 1e-9)
    assert stats.binom.cdf(variables - 1, count - 1, risk) > beta * (1 - 1e-9)


@pytest.mark.slow
def test_the_chapters_experiment(client):
    gmlc = read_rts_gmlc(RTS_GMLC, wind_errors=True).system
    history = next(
        each for each in gmlc.renewable_models[0].error_chain.histories if each.profile == "317_WIND_1"
    )
    history.profile = "wind"
    hours = np.arange(24)
    system = case30(
        0.72 + 0.16 * np.sin((hours - 9) * np.pi / 12),
        0.6 + 0.15 * np.cos(hours * np.pi / 12),
        capacity_mw=35,
    )
    system.horizon.first_lead_hours = 16
    system.renewable_models.add(name="errors", error_chain={"histories": [history]})
    study = v1.Study(system=system, settings={"seed": 1}, dispatch={})
    result = client.evaluate(study)
    found = result.message.dispatch
    assert (result.message.run.samples, found.dispatch.feasible, found.dispatch.security.secure) == (
        10_000,
        True,
        True,
    )
    assert result.tables["insecurity_probability"].ci95_high.max() < 0.1
    assert result.tables["forecast_only_insecurity_probability"].ci95_low.max() > 0.1
    assert 0 < found.cost_of_security < 0.03 * found.dispatch.total_cost
    assert "22" in found.forecast_only.security.worst[0].element.name
    study.settings.threads = 1
    assert client.evaluate(study).message.dispatch == found


@pytest.mark.slow
def test_the_guarantee_holds_as_often_as_it_says(client):
    """With one binding limit the bound is tight, so at confidence 0.7 it fails 3 times in 10."""
    system = one_bus([100], unit("gas", 100, cost_per_mwh=1), unit("farm", 100, profile="wind"))
    system.generators[0].min_mw = 0
    system.buses.add(name="far")
    system.generators.append(unit("cheap", 500, bus="far", participation=0))
    system.generators[0].participation = 1
    system.branches.add(name="tie", from_bus="far", to_bus="bus", reactance_pu=0.1)
    curve = {"table": {"speeds": [0, 100], "output_fractions": [0, 1]}}
    noise = {
        "profile": "wind",
        "speed_unit": 1,
        "mean_speeds": [40],
        "speed_deviations": [5],
        "power_curve": curve,
    }
    system.profiles.add(name="wind", values=[0.4])
    system.renewable_models.add(name="wind", arma={"sites": [noise]})
    runs = [
        dispatch(client, system, {"seed": seed, "max_samples": 1}, criterion=NO_OUTAGES, confidence=0.7)
        for seed in range(200)
    ]
    # The gas unit must have room to back off by the largest surplus among the scenarios.
    failed = np.mean([stats.norm.sf(outputs(run.dispatch)[0], 0, 5) > 0.1 for run in runs])
    expected = 0.9 ** runs[0].design_scenarios
    assert expected <= 0.3
    assert abs(failed - expected) < 4 * np.sqrt(expected * (1 - expected) / 200)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_equals_one_program_with_every_limit(client, seed):
    system = random_network(seed)
    plain = PlainAnalysis(system)
    rows, limits, names, balance, net_load, ranges = full_program(plain)
    found = dispatch(client, system).dispatch
    elements = sorted(set(names))
    slack = -np.array([[name == element for element in elements] for name in names], float)
    elastic = {
        "A_eq": np.pad(balance, ((0, 0), (0, len(elements)))),
        "b_eq": net_load,
        "bounds": ranges + [(0, None)] * len(elements),
    }
    is_slack = np.repeat([0, 1], [len(ranges), len(elements)])
    least = optimize.linprog(is_slack, np.hstack([rows, slack]), limits, **elastic)
    if not least.success:
        assert not found.feasible
        return
    costs = [each.cost_per_mwh for each in plain.units] + [0] * (len(plain.links) + len(elements))
    cheapest = optimize.linprog(
        costs, np.vstack([np.hstack([rows, slack]), is_slack]), [*limits, least.fun + 1e-7], **elastic
    )
    excess = np.maximum(rows @ outputs(found) - limits, 0)
    assert sum(excess[slack[:, column] < 0].max() for column in range(len(elements))) == pytest.approx(
        least.fun, abs=1e-4
    )
    assert (found.feasible, bool(found.unmet)) == (least.fun < 1e-6, least.fun > 1e-6)
    assert found.total_cost == pytest.approx(cheapest.fun, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "cost"),
    [("case9", "5216.03"), ("case14", "7642.59"), ("case30pwl", "5732.80"), ("case118", "125947.88")],
)
def test_segments_give_what_the_quadratic_solver_does(client, monkeypatch, name, cost):
    system = read_case(MATPOWER / f"{name}.m").system
    quadratic = dispatch(client, system).dispatch
    monkeypatch.setattr(priced, "_MOST_QP_VARIABLES", 0)
    linear = dispatch(client, system).dispatch
    assert linear.total_cost == pytest.approx(quadratic.total_cost, rel=1e-8)
    assert outputs(linear) == pytest.approx(outputs(quadratic), abs=0.01)
    assert dispatch(client, system, criterion=NO_OUTAGES).dispatch.total_cost == digits(cost)


def test_costs_commitment_and_maintenance_by_hand(client):
    curve = [{"output_mw": mw, "cost_per_hour": cost} for mw, cost in [(0, 0), (20, 100), (40, 500)]]
    system = one_bus(
        [70, 70, 70],
        unit("steps", 50, units=2, cost_curve=curve, no_load_cost_per_hour=7),
        unit("square", 60, cost_per_mw2h=0.25, min_mw=10),
        horizon={"step_minutes": 30},
        maintenance=[{"generator": "square", "offset_hours": 1, "duration_hours": 0.5}],
    )
    found = dispatch(
        client, system, criterion=NO_OUTAGES | {"units_on": [{"generator": "steps", "units": [2, 1, 2]}]}
    ).dispatch
    # The square's marginal cost is P / 2, against 5 and then 20.
    assert [outputs(found, step) for step in range(3)] == [
        pytest.approx(each, abs=1e-4) for each in ([40, 30], [30, 40], [70, 0])
    ]
    assert list(found.step_costs) == pytest.approx([(214 + 225) / 2, (307 + 400) / 2, (14 + 800) / 2])


def test_too_little_capacity_is_named(client):
    result = client.evaluate(
        v1.Study(
            system=one_bus([50, 130], unit("a", 100, cost_per_mwh=1)), dispatch={"criterion": NO_OUTAGES}
        )
    )
    found = result.message.dispatch.dispatch
    assert (found.feasible, list(found.imbalance_mw), list(found.schedule.generators[0].power_mw)) == (
        False,
        [0, 30],
        pytest.approx([50, 100]),
    )
    assert [(each.step, each.element.name, each.excess_mw) for each in found.unmet] == [
        (1, "a", pytest.approx(30))
    ]
    assert "no secure dispatch exists in 1 of 2 steps" in result.warnings[0]
    assert list(result.tables["unmet"].element_kind) == ["COMPONENT_KIND_UNIT"]


def test_a_system_of_farms_alone(client):
    found = dispatch(
        client, one_bus([5], unit("sun", 10, capacity_factor=0.5)), criterion=NO_OUTAGES
    ).dispatch
    assert (found.feasible, found.total_cost) == (True, 0)


@pytest.mark.parametrize(
    ("change", "request_fields", "cause"),
    [
        ({"generators": [unit("x", 9, bus="1", cost_per_mw2h=-1)]}, {}, "cost_per_mw2h is -1"),
        (
            {
                "generators": [
                    unit(
                        "x",
                        9,
                        bus="1",
                        cost_curve=[
                            {},
                            {"output_mw": 1, "cost_per_hour": 5},
                            {"output_mw": 2, "cost_per_hour": 6},
                        ],
                    )
                ]
            },
            {},
            "convex",
        ),
        ({"weather_years": [{"name": "a"}, {"name": "b"}]}, {}, "one weather year"),
        ({}, {"criterion": {"risk": 0}}, "above 0"),
        ({}, {"criterion": {"risk": 1e-8}}, "the limit is"),
        ({}, {"confidence": 99}, "Did you mean 0.99?"),
    ],
)
def test_bad_requests(client, change, request_fields, cause):
    system = built_in("case30_wind")
    system.MergeFrom(v1.System(**change))
    with pytest.raises(InvalidStudyError, match=cause):
        dispatch(client, system, **request_fields)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([0.3, 0.6, 1]), st.sampled_from([0, 0.05]))
def test_steps_in_a_row_equal_each_step_alone(client, seed, tightness, square_cost):
    system, rng = random_network(seed, tightness=tightness), np.random.default_rng(seed)
    system.horizon.steps = 5
    system.maintenance.add(generator="g0", offset_hours=3, duration_hours=9, units=1)
    system.generators[1].cost_per_mw2h = square_cost
    for bus in system.buses:
        bus.profile = system.profiles.add(name=bus.name).name
    for profile in system.profiles:
        profile.values[:] = rng.uniform(0.2, 1, 5)
    for scenario in system.renewable_models[0].scenarios.scenarios:
        for series in scenario.series:
            series.output_fractions[:] = [rng.random()] * 5
    together = dispatch(client, system)
    for step in range(5):
        one = Case(system).window(1 + step, 1).system
        for scenario in one.renewable_models[0].scenarios.scenarios:
            for series in scenario.series:
                del series.output_fractions[1:]
        alone = dispatch(client, one)
        for name in ("dispatch", "forecast_only"):
            whole, single = getattr(together, name), getattr(alone, name)
            assert any(each.step == step for each in whole.unmet) == bool(single.unmet)
            assert whole.step_costs[step] == pytest.approx(single.total_cost, rel=1e-4, abs=1e-3)
