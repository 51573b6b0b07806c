"""What a study will need beyond its request, told from its sizes before anything is allocated.

The figures are bytes, fitted to lie above the peaks that `make bench ONLY=large` measures.
"""

import math
from dataclasses import dataclass
from typing import Any

from gridrisk import v1
from gridrisk.dispatch.criterion import Criterion
from gridrisk.model.histories import OutputRegression
from gridrisk.model.horizon import HOURS_PER_YEAR
from gridrisk.model.system import System
from gridrisk.network.dc import MOST_IN_A_TABLE


@dataclass(frozen=True)
class Memory:
    shared: float = 0
    each_thread: float = 0

    def __add__(self, other: "Memory") -> "Memory":
        return Memory(self.shared + other.shared, self.each_thread + other.each_thread)

    def __mul__(self, times: float) -> "Memory":
        return Memory(self.shared * times, self.each_thread * times)

    def with_threads(self, threads: int) -> int:
        return int(self.shared + threads * self.each_thread)


NOTHING = Memory()
FOR_FARMS = Memory(0, 50e6)  # a batch of their output


def _steps(system: System) -> int:
    return system.horizon.steps * len(system.weather.names)


def _units(system: System) -> int:
    return sum(each.units for each in system.generators)


def _series(system: System) -> int:
    """Maintenance gives units a series of their own, and on the DC network each store has two."""
    maintained = sum(bool(group.maintenance) for each in system.generators for group in each.groups)
    stores = len(system.storage) * any(each.reactance_pu for each in system.branches)
    return 1 + len(system.profiles) + len(system.renewable_models) + maintained + 2 * stores


def _levels(system: System) -> int:
    errors = filter(None, (system.load_uncertainty, *system.output_uncertainties.values()))
    return math.prod(each.errors.size for each in errors)


def for_any_study(system: System) -> Memory:
    """Series of the whole system, outage tables, and a batch of years on a copper plate."""
    steps = _steps(system)
    parts = len(system.generators) + len(system.storage)
    shared = 35e6 + 300 * steps + 2000 * parts + 24 * steps * len(system.storage) ** 0.5
    for model in system.renewable_models:
        shared += _for_regression(model, system) if isinstance(model, OutputRegression) else 0
    return Memory(shared, 10e6 + 60 * system.horizon.steps + 500 * _units(system))


def _for_regression(model: OutputRegression, system: System) -> float:
    """Its predictors in every period, one lead's fits, and each near lead's scores."""
    periods = max(model.known.periods, model.whole.periods)
    origins = periods * min(1.0, model.period_hours)
    near_leads = min(system.horizon.steps, 50 / model.period_hours)
    scores = near_leads * min(origins, HOURS_PER_YEAR)
    each_farm = 300 * periods + 600 * (origins + _steps(system)) + 8 * scores
    return len(model.profiles) * each_farm + 1500 * origins + 4000 * _steps(system) + 50e6


def for_conditions(system: System) -> Memory:
    """Every series in every step, as the methods that go bus by bus keep them."""
    return Memory(_steps(system) * (8 * _series(system) + 40 * _levels(system)))


def for_network(system: System) -> Memory:
    buses = len(system.buses)
    rows = len(system.rows)
    table = 40 * min(buses * rows, MOST_IN_A_TABLE) + 8 * len(system.interfaces) * rows
    # Each thread has the simplex method's rows, and may need HiGHS.
    return for_conditions(system) * 2 + Memory(table + 4000 * (buses + rows), 5e6 + 6000 * (buses + rows))


def for_states(system: System) -> Memory:
    """A batch of drawn states, with the outages of each."""
    out = 1 + _units(system) / 5
    return Memory(0, 40 * max(min(4e6, 130_000 * out), 2048 * min(out, 5000)))


def for_proposal(system: System, *, on_network: bool = True) -> Memory:
    """The search for cuts that an importance-sampling proposal is built from."""
    cuts = min(300, 160 + len(system.buses)) if on_network and len(system.buses) > 2 else 3
    parts = len(system.buses) + len(system.rows) + len(system.generators)
    each_cut = 60 * min(_steps(system), 10_000) + 40 * parts
    return Memory(cuts * each_cut + 60_000 * min(parts, 1500)) + for_conditions(system)


def for_values(count: float) -> Memory:
    """Numbers that are worked out all at once, and go into the result."""
    return Memory(50 * count)


def for_years(system: System, options: Any, *, on_network: bool) -> Memory:
    """The options are a request's, with `importance_sampling` and `storage_rule`."""
    needs = for_network(system) if on_network else NOTHING
    if options.importance_sampling:
        needs += for_proposal(system, on_network=on_network)
    if options.storage_rule == v1.STORAGE_RULE_FORESIGHT and system.storage:
        traced = 5 * len(system.storage) + (2 * len(system.buses) + 3 * len(system.rows)) * on_network
        needs += Memory(0, traced * (8 * system.horizon.steps + 60_000))  # a year's trace, and its programs
    return needs


def for_levels(system: System) -> Memory:
    """An enumeration sorts every condition."""
    return Memory(32 * _steps(system) * _series(system) * _levels(system))


def for_operation(criterion: Criterion, scenarios: int) -> Memory:
    """Flows and set points in every step, the scenarios to withstand, and those that a thread checks."""
    system = criterion.system
    size = len(system.buses) + len(system.branches) + 2 * len(system.generators)
    checked = Memory(0, 8 * size * (1500 if criterion.error_count else len(system.branches) ** 0.5))
    withstood = Memory(24 * system.horizon.steps * scenarios * criterion.error_count)
    needs = for_network(system) + for_values(system.horizon.steps * size) + withstood
    return needs + checked + FOR_FARMS * bool(criterion.error_count)


def for_programs(criterion: Criterion, variables: int) -> Memory:
    """Each limit that a dispatch finds is a full row, which HiGHS holds several times over."""
    limits = min(len(criterion.system.branches) + variables, 1000)
    steps = criterion.system.horizon.steps if criterion.is_coupled else 1
    return Memory(0, 60 * variables * (limits + 20) * steps**0.5 + 3000 * variables * steps)


def for_ac_flows(system: System) -> Memory:
    """A thread factors and solves many states side by side."""
    return Memory(0, 12_000 * len(system.buses))
