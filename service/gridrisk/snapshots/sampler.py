"""Sets up the sampling of states bus by bus, with or without importance (Leite da Silva et al., 2013)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.convolution.riskiest import Riskiest, riskiest_steps_of
from gridrisk.importance.check import Check, check_of
from gridrisk.importance.exposure import Exposure
from gridrisk.importance.mixing import propose
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.montecarlo import figures
from gridrisk.montecarlo.driver import Context
from gridrisk.montecarlo.figures import EVENTS, PEAK_DAYS, Column
from gridrisk.montecarlo.periods import NO_CELLS, Periods, Seasons, build_periods
from gridrisk.montecarlo.proposal import PLAIN, PLAIN_SHARE
from gridrisk.montecarlo.tally import Tally
from gridrisk.network.by_bus.conditions import Conditions
from gridrisk.network.by_bus.setting import NOTHING, Setting, Wanted, basic_columns, build_setting
from gridrisk.network.curtailment.arrays import FIRM, RENEWABLE, SHED
from gridrisk.renewables.clustering import k_means
from gridrisk.snapshots.draws import PlainStates
from gridrisk.snapshots.trials import StateTrials, build_rules
from gridrisk.snapshots.weighted import WeightedStates
from gridrisk.work import Working

# Where each series has a step of its own, modes are set for a margin that so many steps are below.
_TIGHT_SHARE = 0.005


@dataclass(frozen=True)
class Options:
    seasons: Seasons
    wanted: Wanted = NOTHING
    importance_sampling: bool = True
    in_order: bool = False
    correlation: int = v1.CORRELATION_SAME_STEP
    chain_states: int = 0
    as_copper_plate: bool = False  # for generation adequacy, which wants the indices alone


@dataclass(frozen=True)
class Sampler:
    """A simulation, and how to read its tally."""

    trials: StateTrials
    check: Check
    columns: dict[str, Column]
    warnings: tuple[v1.Problem, ...]
    chain_combinations: int
    training_samples: int | None  # None if importance sampling was not asked for
    periods: Periods | None  # None if samples do not keep their time

    def indices(self, tally: Tally) -> v1.Indices:
        return figures.possible_indices(self.columns, self.trials.setting.system.horizon, tally)

    def shared_fields(self, tally: Tally) -> dict[str, Any]:
        """Those that an adequacy result and a composite one both have, but for the indices."""
        fields: dict[str, Any] = {}
        if self.periods:
            fields["by_time"], fields["areas"] = self.periods.sampled(tally, self.columns)
        if self.training_samples is not None:
            fields["importance_sampling"] = figures.importance(tally, self.training_samples)
        return fields


def build_sampler(system: System, components: Place, options: Options, context: Context) -> Working[Sampler]:
    horizon = system.horizon
    seed = context.seed
    setting = yield from build_setting(
        system, components, options.wanted, as_copper_plate=options.as_copper_plate
    )
    combinations = 0
    is_independent = options.correlation == v1.CORRELATION_INDEPENDENT
    if options.correlation == v1.CORRELATION_CHAIN:
        chain, combinations = yield from _as_chain(setting.conditions, options.chain_states)
        setting = replace(setting, conditions=chain, model=setting.model._replace(values=chain.values))

    most_weight = 1 / PLAIN_SHARE if options.importance_sampling else 1.0
    columns = basic_columns(setting, most_weight)
    keeps_time = options.correlation == v1.CORRELATION_SAME_STEP
    are_steady = all(each.has_durations and not each.rate_profile for each in setting.outages)
    has_frequency = keeps_time and are_steady
    riskiest = Riskiest(np.zeros(len(setting.model.values), np.bool_))
    if keeps_time and horizon.resolves_days:
        columns["lole_days"] = Column(PEAK_DAYS, horizon.steps * most_weight)
        riskiest = yield from riskiest_steps_of(system)
    rules = build_rules(
        setting, seed, riskiest.marks, is_independent=is_independent, has_frequency=has_frequency
    )
    if has_frequency:
        fastest = [each.repair_rates().max() for each in setting.outages]
        repairs = float(setting.model.members["units"] @ np.array(fastest))
        failures = rules.failures["cumulative_rate"].max(initial=0)
        columns["lolf"] = Column(EVENTS, (horizon.steps + horizon.hours * (repairs + failures)) * most_weight)

    mixture = PLAIN
    if options.importance_sampling:
        exposure = Exposure(_at_a_tight_step(setting) if is_independent else setting)
        proposing = propose(exposure, is_chronological=False)
        mixture = (yield from context.start_training().run(proposing)) or PLAIN
    states = PlainStates(setting, seed, in_order=options.in_order)
    weighted = periods = None
    if mixture.proposal.modes.size:
        weighted = WeightedStates(setting, mixture, seed, in_order=options.in_order)
    if keeps_time:
        periods = build_periods(system, options.seasons, with_areas=options.as_copper_plate)
    trials = StateTrials(setting, states, weighted, rules, periods.cells if periods else NO_CELLS)

    check = check_of(system, components, on_network=not options.as_copper_plate, is_chronological=False)
    check = check if keeps_time else replace(check, build_exposure=None)
    trained = mixture.trials if options.importance_sampling else None
    return Sampler(trials, check, columns, riskiest.warnings, combinations, trained, periods)


def _at_a_tight_step(setting: Setting) -> Setting:
    """With load and renewables held there. A state's own step says nothing of them, so no mode can."""
    conditions = setting.conditions
    margins_mw = conditions.values @ (conditions.series_mw(FIRM, RENEWABLE) - conditions.series_mw(SHED))
    tight = conditions.values[np.argsort(margins_mw, kind="stable")[int(_TIGHT_SHARE * margins_mw.size)]]
    values = np.where([each.group is not None for each in conditions.series], tight, conditions.values)
    return replace(setting, conditions=replace(conditions, values=values))


def _as_chain(conditions: Conditions, states: int) -> Working[tuple[Conditions, int]]:
    """Load and renewables reduced to k-means states, and how many combinations of those occur.

    Drawing a row now draws from the chain of conditional distributions of Borges and Dias (2013, section
    3.2), since their product is the frequency of each combination. No table of them is ever formed.
    """
    values = conditions.values.copy()
    combinations = np.zeros(len(values), np.int64)
    for index, series in enumerate(conditions.series):
        if series.group is not None:
            centres, labels = yield from k_means(values[:, [index]], states)
            values[:, index] = centres[labels, 0]
            combinations = np.unique(combinations * states + labels, return_inverse=True)[1]
    return replace(conditions, values=values), int(combinations.max()) + 1
