"""Every figure of an outlook on one bus, against a list of all the ways in which a step can turn out."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.linalg import expm

from gridrisk import v1
from tests.support.checks import assert_agrees
from tests.support.systems import add_scenarios, ask, one_bus, unit

STEPS = 4
TOLERANCE_MW = 1e-6  # a smaller shortfall is no loss


def random_outlook(seed):
    rng = np.random.default_rng(seed)
    generators, request = (
        [],
        v1.OutlookStudy(risk=rng.choice([0.003, 0.03, 0.2]), include_margin_quantiles=True),
    )
    for index, units in enumerate([1, 1, 2, 1]):
        rate = rng.uniform(0.02, 0.2) if index < 3 or rng.random() < 0.5 else None
        each = unit(f"g{index}", int(rng.integers(2, 9)) * 5, rate, rng.uniform(2, 9), units=units)
        if index == 1 and rng.random() < 0.6:
            each.derated_states.add(available_mw=each.capacity_mw - 7, probability=0.1, mean_duration_hours=3)
        if rate and rng.random() < 0.3:
            back = rng.choice([None, rng.uniform(0.5, 4)])
            request.present_outages.add(generator=each.name, units=1, return_hours=back)
        if rng.random() < 0.3:
            request.units_on.add(generator=each.name, units=[units - 1])
            each.start_hours, each.start_failure_probability = rng.uniform(0, 4), rng.choice([0, 0.3])
        generators.append(each)
    load_mw = rng.uniform(0.45, 0.9, STEPS) * sum(each.capacity_mw * each.units for each in generators)
    system = one_bus(
        load_mw, *generators, horizon={"step_minutes": rng.choice([30, 60]), "first_lead_hours": 1.5}
    )
    if rng.random() < 0.6:
        system.generators.append(unit("farm", 20, profile="wind"))
        system.profiles.add(name="wind", values=rng.random(STEPS))
        add_scenarios(system, [{"wind": rng.random(STEPS)} for _ in range(3)], [0.5, 0.4, 0.1])
    if rng.random() < 0.6:
        request.load_error.standard_deviation_fraction = rng.uniform(0.02, 0.1)
    if rng.random() < 0.3:
        request.reserve_mw = 12
    return system, request


def unit_outcomes(generator, is_first, request, lead_hours):
    """Its available MW with their chances, full capacity first. The first unit is the one that is off, or out."""
    outage, full_mw = generator.outage, generator.capacity_mw
    states = [(0, outage.forced_outage_rate, outage.mttr_hours or 1)]
    states += [
        (each.available_mw, each.probability, each.mean_duration_hours) for each in generator.derated_states
    ]
    rates = np.zeros((len(states) + 1,) * 2)
    for at, (_, chance, hours) in enumerate(states, 1):
        rates[0, at], rates[at, 0] = chance / (1 - sum(each[1] for each in states)) / hours, 1 / hours
    rates -= np.diag(rates.sum(axis=1))
    chances = expm(rates * lead_hours)[0]
    for each in request.present_outages:
        if is_first and each.generator == generator.name:
            since = lead_hours - each.return_hours
            chances = (
                expm(rates * lead_hours)[1]
                if not each.return_hours
                else expm(rates * since)[0]
                if since >= 0
                else np.eye(len(rates))[1]
            )
    outcomes = list(zip([full_mw, *(each[0] for each in states)], chances, strict=True))
    if not (is_first and any(each.generator == generator.name for each in request.units_on)):
        return outcomes
    if lead_hours < generator.start_hours:
        return [(0, 1.0)]
    failure = generator.start_failure_probability
    return [*((mw, chance * (1 - failure)) for mw, chance in outcomes), (0, failure)]


class Step:
    def __init__(self, system, request, step):
        lead_hours = 1.5 + step * system.horizon.step_minutes / 60
        units = [
            unit_outcomes(each, member == 0, request, lead_hours)
            for each in system.generators
            for member in range(each.units)
        ]
        self.states = np.array([np.transpose(each) for each in itertools.product(*units)])
        away = [
            each.generator for each in request.present_outages if lead_hours < (each.return_hours or math.inf)
        ]
        self.out_now_mw = sum(
            unit_outcomes(each, True, request, lead_hours)[0][0]
            for each in system.generators
            if each.name in away
        )
        self.load_mw, self.reserve_mw = system.profiles[0].values[step], request.reserve_mw
        self.spread_mw = (
            self.load_mw * request.load_error.standard_deviation_fraction * math.sqrt(1 - 0.81**lead_hours)
        )
        self.forecast = self.wind = [(0.0, 1.0)]
        for model in system.renewable_models:
            self.forecast = [(20 * system.profiles[1].values[step], 1.0)]
            self.wind = [
                (20 * each.series[0].output_fractions[step], each.probability)
                for each in model.scenarios.scenarios
            ]

    def margins(self, sources=("outages", "renewables", "load")):
        """Before the load's error, with their chances, the reserves that they need, and that error's deviation."""
        available_mw, chances = (
            (self.states[:, 0], self.states[:, 1].prod(axis=1))
            if "outages" in sources
            else (self.states[:1, 0], [1.0])
        )
        wind_mw, wind_chances = np.transpose(self.wind if "renewables" in sources else self.forecast)
        margins_mw = np.add.outer(available_mw.sum(axis=1), wind_mw) - self.load_mw
        reserves_mw = self.reserve_mw or available_mw.max(axis=1, keepdims=True)
        return (
            margins_mw,
            np.outer(chances, wind_chances),
            reserves_mw,
            max(self.spread_mw * ("load" in sources), 1e-12),
        )

    def lolp(self, *sources, added_mw=0.0):
        margins_mw, chances, _, spread_mw = self.margins(*sources)
        return np.sum(chances * stats.norm.sf((margins_mw + added_mw + TOLERANCE_MW) / spread_mw))

    def figures(self):
        margins_mw, chances, reserves_mw, spread_mw = self.margins()
        scores = (margins_mw / spread_mw).clip(-30, 30)
        healthy = np.sum(chances * stats.norm.cdf((margins_mw + TOLERANCE_MW - reserves_mw) / spread_mw))
        return {
            "lolp": self.lolp(),
            "expected_shortfall_mw": np.sum(
                chances * (spread_mw * stats.norm.pdf(scores) - margins_mw * stats.norm.sf(scores))
            ),
            "healthy_probability": healthy,
            "marginal_probability": 1 - healthy - self.lolp(),
        }

    def needed_mw(self, risk):
        return optimize.bisect(lambda mw: self.lolp(added_mw=mw) - risk, -300, 300, xtol=1e-7)

    def causes(self):
        found = dict.fromkeys(("outages", "renewables", "load"), 0.0)
        for order in itertools.permutations(found):
            for at, name in enumerate(order):
                found[name] += (self.lolp(order[: at + 1]) - self.lolp(order[:at])) / 6
        return found


def assert_bounded(estimate, expected, slack=1e-7):
    assert estimate.ci95_low - slack <= expected <= estimate.ci95_high + slack


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_exact(client, seed):
    system, request = random_outlook(seed)
    found = client.evaluate(v1.Study(system=system, outlook=request)).message.outlook
    assert found.method == v1.OUTLOOK_METHOD_EXACT
    plain = Step(system, request, step := seed % STEPS)
    figures = found.steps[step]
    for name, expected in plain.figures().items():
        assert_bounded(getattr(figures, name), expected, 1e-9)
        assert getattr(figures, name).value == pytest.approx(expected, rel=2e-3, abs=1e-7)
    for name, expected in plain.causes().items():
        assert_bounded(getattr(figures.causes, name), expected, 1e-9)
    assert (figures.causes.schedule, figures.planned_margin_mw) == (
        plain.lolp(()),
        pytest.approx(plain.margins(())[0].item() - plain.out_now_mw),
    )
    assert_bounded(figures.further_reserve_mw, max(0, plain.needed_mw(request.risk)), 2e-6)
    assert figures.further_reserve_mw.ci95_high - figures.further_reserve_mw.ci95_low < 0.5
    # Scenarios' chances can add up to a level exactly, which leaves its quantile anywhere in a gap.
    for each in figures.margin_quantiles[1::5]:
        assert_bounded(each.margin_mw, -plain.needed_mw(each.level), 2e-6)
    assert (step in found.steps_above_risk) == (figures.lolp.value > request.risk)


@pytest.mark.slow
@settings(max_examples=16)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from(["one bus", "zones", "lines"]))
def test_sampled(client, seed, is_weighted, way):
    """A network that limits nothing changes nothing."""
    system, request = random_outlook(seed)
    exact = client.evaluate(v1.Study(system=system, outlook=request)).message.outlook
    request.MergeFrom(
        v1.OutlookStudy(
            method="OUTLOOK_METHOD_SAMPLING", importance_sampling=is_weighted, network=way != "one bus"
        )
    )
    system.generators[0].bus = system.buses.add(name="far").name
    system.branches.add(
        name="tie", from_bus="far", to_bus="bus", reactance_pu=0.1 if way == "lines" else None
    )
    found = client.evaluate(
        v1.Study(system=system, settings={"seed": 1, "max_samples": 6000}, outlook=request)
    ).message.outlook
    for step, expected in zip(found.steps, exact.steps, strict=True):
        for name in ("lolp", "expected_shortfall_mw", "healthy_probability", "marginal_probability"):
            assert_agrees(getattr(step, name), getattr(expected, name).value, 1e-4)
        parts = [getattr(step.causes, name) for name in ("outages", "renewables", "load")]
        for part, name in zip(parts, ("outages", "renewables", "load"), strict=True):
            if part.HasField("standard_error"):
                assert_agrees(part, getattr(expected.causes, name).value, 1e-3)
        assert step.causes.schedule + sum(each.value for each in parts) == pytest.approx(step.lolp.value)
        assert step.planned_margin_mw == pytest.approx(expected.planned_margin_mw)


@pytest.mark.long
def test_the_intervals_cover_the_exact_figures(client):
    system, request = random_outlook(11)
    system.peak_load_mw = 0.8 * max(system.profiles[0].values)
    request.load_error.standard_deviation_fraction, request.risk = 0.08, 0.002
    exact = client.evaluate(v1.Study(system=system, outlook=request)).message.outlook
    assert exact.steps_above_risk
    request.method, covered = v1.OUTLOOK_METHOD_SAMPLING, {}
    fields = {each.name: value for each, value in request.ListFields()}
    for seed in range(120):
        found = ask(client, "outlook", system, {"seed": seed, "max_samples": 1024}, **fields)
        for step, expected in zip(found.steps, exact.steps, strict=True):
            for name, figure in {
                "lolp": lambda each: each.lolp,
                "shortfall": lambda each: each.expected_shortfall_mw,
                "healthy": lambda each: each.healthy_probability,
                "cause": lambda each: each.causes.outages,
                "reserve": lambda each: each.further_reserve_mw,
                "margin": lambda each: each.margin_quantiles[1].margin_mw,
            }.items():
                if (estimate := figure(step)).ci95_high != estimate.ci95_low:
                    covered.setdefault(name, []).append(
                        estimate.ci95_low <= figure(expected).value <= estimate.ci95_high
                    )
    shares = {name: np.mean(each) for name, each in covered.items() if len(each) > 100}
    # A quantile's interval is widened to whole bins.
    assert {
        name: 0.92 <= share <= (1 if name in ("reserve", "margin") else 0.98)
        for name, share in shares.items()
    } == dict.fromkeys(("lolp", "shortfall", "healthy", "cause", "reserve", "margin"), True), shares
