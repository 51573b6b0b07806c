"""Adequacy by listing every state. It reads the message itself and shares no code with the service."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

SEVEN_STEPS = list(zip(range(-3, 4), [0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006], strict=True))


@dataclass
class Unit:
    technology: str
    capacity_mw: np.ndarray  # by step
    shares: np.ndarray  # of capacity, by state; state 0 is up
    chances: np.ndarray  # by state and step
    rates: np.ndarray  # between states, per hour


def series(system, name, year):
    if not name:
        return np.ones(len(system.profiles[0].values))
    versions = {each.weather_year: each.values for each in system.profiles if each.name == name}
    return np.array(versions[year] if year in versions else versions[""])


def step_hours(system):
    return (system.horizon.step_minutes or 60) / 60


def units_of(system, generator, year):
    capacity_mw = generator.capacity_mw * series(system, generator.profile, year)
    capacity_mw *= series(system, generator.capacity_profile, year)
    count, outage = generator.units or 1, generator.outage
    hours = np.arange(capacity_mw.size) * step_hours(system)
    in_maintenance = sum(
        (each.units or count)
        * ((hours >= each.offset_hours) & (hours < each.offset_hours + each.duration_hours))
        for each in system.maintenance
        if each.generator == generator.name
    )
    down = [
        (
            0.0,
            outage.forced_outage_rate * series(system, outage.rate_profile, year),
            outage.mttr_hours,
        )
    ]
    down += [
        (
            each.available_mw / generator.capacity_mw,
            np.full(hours.size, each.probability),
            each.mean_duration_hours,
        )
        for each in generator.derated_states
    ]
    down = [state for state in down if state[1].any()]
    chances = np.array([np.ones(hours.size) - sum(state[1] for state in down), *(state[1] for state in down)])
    rates = np.zeros((len(chances), len(chances)))
    for state, (_, chance, duration) in enumerate(down, 1):
        rates[state, 0] = 1 / duration
        rates[0, state] = chance[0] / duration / chances[0, 0]
    shares = np.array([1.0, *(state[0] for state in down)])
    return [
        Unit(generator.technology, capacity_mw * (in_maintenance <= number), shares, chances, rates)
        for number in range(count)
    ]


def levels(uncertainty):
    steps = [(each.standard_deviations, each.probability) for each in uncertainty.levels] or SEVEN_STEPS
    spread = uncertainty.standard_deviation_fraction
    return [(1 + spread * step, chance) for step, chance in steps] if spread else [(1.0, 1.0)]


def indices(system):
    """lolh, eue_mwh, lole_days and step risk; and, for steady rates, lolf in continuous time, and
    the events and event days of a pass through the steps."""
    totals = Counter()
    years = [(each.name, each.probability) for each in system.weather_years] or [("", 1.0)]
    for year, weight in years:
        for name, value in _one_year(system, year).items():
            totals[name] = totals[name] + weight * value
    return totals


def _one_year(system, year):
    hours = step_hours(system)
    units = [each for generator in system.generators for each in units_of(system, generator, year)]
    load_mw = sum(bus.load_mw * series(system, bus.profile, year) for bus in system.buses)
    states = list(itertools.product(*(range(each.shares.size) for each in units)))
    chances = np.array(
        [math.prod(each.chances[at] for each, at in zip(units, state, strict=True)) for state in states]
    )
    rates = np.zeros((1, 1))
    for each in units:
        rates = np.kron(rates, np.eye(each.shares.size)) + np.kron(np.eye(len(rates)), each.rates)
    transition = expm((rates - np.diag(rates.sum(axis=1))) * hours)
    days = (np.arange(load_mw.size) * hours // 24).astype(int)

    totals, risk = Counter(), 0
    technologies = [each.technology for each in system.output_uncertainties]
    errors = [
        levels(system.load_uncertainty),
        *(levels(each.uncertainty) for each in system.output_uncertainties),
    ]
    for combination in itertools.product(*errors):
        scales, weights = zip(*combination, strict=True)
        scale_of, weight = dict(zip(technologies, scales[1:], strict=True)), math.prod(weights)
        capacities = np.array([each.capacity_mw * scale_of.get(each.technology, 1) for each in units])
        shares = np.array(
            [[each.shares[at] for each, at in zip(units, state, strict=True)] for state in states]
        )
        shortfall = np.maximum(load_mw, 0) * scales[0] + np.minimum(load_mw, 0) - shares @ capacities
        lost = shortfall > 1e-6
        risk = risk + weight * (chances * lost).sum(axis=0)
        totals["eue_mwh"] += weight * hours * (chances * lost * shortfall).sum()
        by_failure = hours * (chances * ~lost * (rates @ lost)).sum()
        totals["lolf"] += weight * (by_failure + (chances * lost * ~np.roll(lost, 1, axis=1)).sum())
        begun = (chances * ~lost)[:, :-1] * (transition @ lost[:, 1:])
        totals["events"] += weight * (chances[:, 0] @ lost[:, 0] + begun.sum())
        for day in np.unique(days):
            safe = chances[:, 0]
            for step in np.flatnonzero(days == day):
                safe = (safe * ~lost[:, step]) @ transition
            totals["event_days"] += weight * (1 - safe.sum())
    lole_days = sum(risk[days == day].max() for day in np.unique(days))
    return {**totals, "risk": risk, "lolh": risk.sum() * hours, "lole_days": lole_days}
