"""Turns the system's series into states, and the states into scenarios (sections III.A and III.B)."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.markov.inputs import LOAD, PV, SERIES, WIND, MarkovInputs
from gridrisk.model.generators import Generator, UnitGroup, in_service
from gridrisk.model.system import System
from gridrisk.renewables.clustering import fuzzy_c_means
from gridrisk.renewables.markov import Chain, count_chain, duration_hours
from gridrisk.work import Working, share

_TAIL_SHARE = 0.1  # of the steps: the tightest, which get states of their own


@dataclass(frozen=True)
class Plant:
    """Units of one generator that have the same capacity in every step."""

    index: int  # of the generator
    generator: Generator
    group: UnitGroup
    series: int
    column: int

    @property
    def capacity_mw(self) -> float:
        return self.generator.unit_mw * len(self.group.units)


@dataclass(frozen=True)
class States:
    """A scenario is a state of each series. In a chronological study, each step is a state of all three."""

    plants: tuple[Plant, ...]
    bus_columns: Ints
    factors: Floats  # of loads and capacities, by the state of each column's series, and column
    power_mw: tuple[Floats, ...]  # by series and state; that of load is less the other fixed output
    is_sunny: Flags  # by state of PV: whether stores charge
    own_chains: tuple[Chain, ...]  # by series
    joint_chain: Chain | None
    combinations: Ints  # the joint chain's scenarios

    @property
    def walked_chains(self) -> tuple[Chain, ...]:
        return (self.joint_chain,) if self.joint_chain else self.own_chains

    @property
    def scenario_count(self) -> int:
        return int(np.prod([each.probabilities.size for each in self.walked_chains] or len(self.factors)))

    def scenarios(self) -> tuple[Ints, Floats]:
        """The state of each series in each, and their probabilities."""
        chances = [each.probabilities for each in self.walked_chains]
        if self.joint_chain:
            return self.combinations, chances[0]
        return np.indices([each.size for each in chances]).reshape(3, -1).T, _products(chances)

    def net_load_mw(self, scenarios: Ints) -> Floats:
        load, pv, wind = (power[states] for power, states in zip(self.power_mw, scenarios.T, strict=True))
        return np.asarray(load - pv - wind)

    def extremes(self) -> Ints:
        """The scenarios with the lowest and the highest net load."""
        scenarios = self.combinations
        if not self.own_chains:
            scenarios = np.tile(np.arange(len(self.factors))[:, np.newaxis], 3)
        elif not self.joint_chain:
            load, pv, wind = self.power_mw
            lowest = [load.argmin(), pv.argmax(), wind.argmax()]
            scenarios = np.array([lowest, [load.argmax(), pv.argmin(), wind.argmin()]])
        net_mw = self.net_load_mw(scenarios)
        return scenarios[[net_mw.argmin(), net_mw.argmax()]]


def find_states(inputs: MarkovInputs) -> Working[States]:
    system = inputs.system
    # A year that cannot happen would give states that cannot be reached.
    years = np.flatnonzero(system.weather.probabilities)
    plants, bus_columns, columns, series_of = _columns(inputs, years)
    fixed_mw, firm_mw = capacities_mw = np.zeros((2, columns.shape[1]))
    for plant in plants:
        capacities_mw[int(plant.generator.is_dispatchable), plant.column] += plant.capacity_mw

    def power_mw(series: int, factors: Floats) -> Floats:
        output_mw = factors @ (fixed_mw * (series_of == series))
        if series != LOAD:
            return np.asarray(output_mw)
        return np.asarray(sum(load_totals(factors, system, bus_columns)) - output_mw)

    is_sunny = power_mw(PV, columns) > inputs.storage_rule.charge_above_pv_mw
    no_scenarios = np.zeros((0, 3), np.int64)
    if inputs.chain == v1.MARKOV_CHAIN_CHRONOLOGICAL:
        powers = tuple(power_mw(series, columns) for series in range(3))
        return States(plants, bus_columns, columns, powers, is_sunny, (), None, no_scenarios)

    weights = np.repeat(system.weather.probabilities[years], system.horizon.steps)
    margins_mw = columns @ firm_mw + power_mw(PV, columns) + power_mw(WIND, columns) - power_mw(LOAD, columns)
    tail = _tail(margins_mw, inputs.tail_states)
    rest = np.setdiff1d(np.arange(len(columns)), np.concatenate([[], *tail]))
    most_states = tuple(most + len(tail) for most in inputs.most_states)
    factors = np.zeros((max(most_states), columns.shape[1]))
    labels = np.zeros((3, len(columns)), np.int64)
    for series, most in enumerate(inputs.most_states):
        own = series_of == series
        values_mw = power_mw(series, columns)[rest]
        clustering = fuzzy_c_means(values_mw, weights[rest], columns[:, own][rest], most, inputs.fuzziness)
        centres, labels[series, rest] = yield from share(clustering, series / 3, (series + 1) / 3)
        factors[: len(centres), own] = centres
        for state, steps in enumerate(tail, len(centres)):
            factors[state, own] = np.average(columns[steps][:, own], 0, weights[steps]) if own.any() else 0
            labels[series, steps] = state

    def chain_of(states: Ints) -> Chain:
        return count_chain(states.reshape(years.size, -1), system.weather.probabilities[years])

    # Most of a state's steps decide, as the centre of the night's state is a little above zero.
    is_sunny = np.bincount(labels[PV], weights * (is_sunny - 0.5)) > 0
    chains = tuple(map(chain_of, labels))
    powers = tuple(power_mw(series, factors[: each.probabilities.size]) for series, each in enumerate(chains))
    if inputs.chain == v1.MARKOV_CHAIN_INDEPENDENT:
        return States(plants, bus_columns, factors, powers, is_sunny, chains, None, no_scenarios)
    seen, joint = np.unique(np.ravel_multi_index(tuple(labels), most_states), return_inverse=True)
    combinations = np.column_stack(np.unravel_index(seen, most_states))
    return States(plants, bus_columns, factors, powers, is_sunny, chains, chain_of(joint), combinations)


def _tail(margins_mw: Floats, most_groups: int) -> list[Ints]:
    """The tightest steps, in groups that grow with the margin. A cluster's mean would hide their risk."""
    if not (count := int(_TAIL_SHARE * margins_mw.size) * bool(most_groups)):
        return []
    ends = np.unique(np.geomspace(count, 1, most_groups).round().astype(np.int64))
    return np.split(np.argsort(margins_mw, kind="stable"), ends)[:-1]


def load_totals(factors: Floats, system: System, bus_columns: Ints) -> tuple[Floats, Floats]:
    """The positive and the negative loads, for each row of factors."""
    loads_mw = np.zeros((2, factors.shape[1]))  # by sign and column
    for bus, column in zip(system.buses, bus_columns, strict=True):
        loads_mw[int(bus.load_mw < 0), column] += bus.load_mw
    above = np.maximum(factors, 0)
    below = np.minimum(factors, 0)
    positive_mw = (above @ loads_mw[0] + below @ loads_mw[1]) * system.load_scale
    return positive_mw, above @ loads_mw[1] + below @ loads_mw[0]


def _columns(inputs: MarkovInputs, years: Ints) -> tuple[tuple[Plant, ...], Ints, Floats, Ints]:
    """Plants, each bus's column, the distinct multipliers by time and column, and each column's series."""
    system = inputs.system
    shape = (len(system.weather.names), system.horizon.steps)
    numbers: dict[Hashable, int] = {}
    columns: list[Floats] = []
    series_of: list[int] = []

    def add(key: Hashable, series: int, values: Floats | float) -> None:
        numbers[key] = len(columns)
        columns.append(np.broadcast_to(values, shape)[years].ravel())
        series_of.append(series)

    for profile in dict.fromkeys(bus.profile for bus in system.buses):
        add(profile, LOAD, profile.values if profile else 1.0)
    plants = []
    for index, generator in enumerate(system.generators):
        series = inputs.series_of.item(index)
        for group in generator.groups:
            if (key := (series, generator.shape, group.maintenance)) not in numbers:
                add(key, series, generator.shape.factors(shape[1]) * in_service(group.maintenance, shape[1]))
            plants.append(Plant(index, generator, group, series, numbers[key]))
    bus_columns = np.array([numbers[bus.profile] for bus in system.buses], np.int64)
    return tuple(plants), bus_columns, np.column_stack(columns), np.array(series_of)


def describe_series(states: States, step_hours: float) -> list[v1.MarkovSeries]:
    described = []
    for name, power_mw, chain in zip(SERIES, states.power_mw, states.own_chains, strict=True):
        described.append(series := v1.MarkovSeries(name=name))
        for state, row in enumerate(chain.transitions.toarray()):
            series.states.add(
                power_mw=power_mw[state],
                probability=chain.probabilities[state],
                duration_hours=duration_hours(row[state], step_hours),
                transition_probabilities=row,
            )
    return described


def _products(factors: list[Floats]) -> Floats:
    return np.ravel(np.prod(np.meshgrid(*factors, indexing="ij"), axis=0))


def describe_scenarios(states: States, step_hours: float) -> list[v1.MarkovScenario]:
    """A scenario lasts while all its states do. The paper adds their rates of leaving, which counts twice
    the steps in which two leave at once."""
    scenarios, probabilities = states.scenarios()
    stayings = _products([each.staying for each in states.walked_chains])
    figures = np.transpose([states.net_load_mw(scenarios), probabilities, stayings]).tolist()
    return [
        v1.MarkovScenario(
            load_state=load,
            pv_state=pv,
            wind_state=wind,
            net_load_mw=net_mw,
            probability=probability,
            duration_hours=duration_hours(staying, step_hours),
        )
        for (load, pv, wind), (net_mw, probability, staying) in zip(scenarios.tolist(), figures, strict=True)
    ]
