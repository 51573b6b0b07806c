"""Sequential Monte Carlo, as the driver runs it: a sample is one pass through the horizon."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridrisk.chronology.copper_plate import CopperPlateBalancing
from gridrisk.chronology.dc import DcBalancing
from gridrisk.chronology.draws import Roster
from gridrisk.chronology.foresight import best_plan
from gridrisk.chronology.loss_accumulator import Breakdowns, Calendar, LossAccumulator, build_calendar
from gridrisk.chronology.runs import Balancing, Chronology
from gridrisk.chronology.zones import ZonalBalancing
from gridrisk.importance.exposure import Exposure
from gridrisk.importance.mixing import propose, stratify
from gridrisk.importance.rare import RARE, rarest_chance
from gridrisk.model.growth import Growth
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.montecarlo.proposal import PLAIN, Mixture
from gridrisk.montecarlo.tally import Tally
from gridrisk.montecarlo.training import Training
from gridrisk.network.by_bus.setting import NOTHING, Setting, build_setting
from gridrisk.network.copper_plate.balance import Balance
from gridrisk.renewables.sources import Sources, build_sources
from gridrisk.work import Working

# A year with loss takes a linear program, which costs about as much as this many plain years.
_FORESIGHT_COST = 30


@dataclass(frozen=True)
class Years:
    chronology: Chronology
    breakdowns: Breakdowns
    has_foresight: bool = False

    @property
    def _plans(self) -> bool:
        return self.has_foresight and self.chronology.stores.fixed.size > 0

    @property
    def batch_samples(self) -> int:
        return max(1, self.chronology.batch_samples // (_FORESIGHT_COST if self._plans else 1))

    @cached_property
    def calendar(self) -> Calendar:
        return build_calendar(self.breakdowns)

    @property
    def is_weighted(self) -> bool:
        return self.chronology.is_weighted

    def plainly(self) -> "Years":
        return replace(self, chronology=self.chronology.plainly())

    def run(self, first_sample: int, samples: int) -> Tally:
        batch = self.chronology.new_batch(first_sample, samples)
        accumulator = LossAccumulator(self.breakdowns, self.calendar, batch.samples)
        with self.chronology.open(batch) as run:
            if not self._plans:
                for log in run.logs():
                    accumulator.add(log)
                return accumulator.tally(run.sums, batch.draws.proposal)
            # A year that the myopic rule gets through needs no foresight.
            with self.chronology.open(batch) as trial:
                with_loss = [np.unique(log.losses["sample"]) for log in trial.logs()]
                stages = {name: each.copy() for name, each in trial.sums.items() if name == "stages"}
                for index in np.concatenate(with_loss).tolist():
                    accumulator.add(run.one_year(index, best_plan(self.chronology, trial, index)))
            return accumulator.tally(run.sums | stages, batch.draws.proposal)


def on_copper_plate(
    system: System,
    balance: Balance,
    components: Place,
    seed: int,
    *,
    training: Training | None = None,
    growth: Growth | None = None,
    strata: Mixture = PLAIN,
) -> Working[Chronology]:
    """With time for training, the years are importance-sampled. Otherwise they follow the strata."""
    sources = yield from _sources_of(system, seed)
    roster = Roster(system.without_network())
    mixture = strata
    streams = []
    if training:
        setting = yield from build_setting(system, components, NOTHING, as_copper_plate=True)
        mixture = yield from _propose(setting, training)
        streams = setting.streams
    balancing = CopperPlateBalancing.of(balance, _profiles(system, sources), roster, growth)
    return Chronology.of(balancing, roster, sources, seed, mixture, streams)


def for_years(
    setting: Setting, training: Training | None, strata: Mixture = PLAIN
) -> Working[tuple[Setting, Mixture]]:
    """Zones keep their own margins, so once the proposal is built they can do without the largest array."""
    mixture = (yield from _propose(setting, training)) if training else strata
    if setting.is_zonal:
        conditions = replace(setting.conditions, values=setting.conditions.values[:0].copy())
        setting = replace(
            setting, conditions=conditions, model=setting.model._replace(values=conditions.values)
        )
    return setting, mixture


def on_network(setting: Setting, seed: int, mixture: Mixture) -> Working[Chronology]:
    """The network model follows from the system."""
    roster = Roster(setting.system)
    sources = yield from _sources_of(setting.system, seed)
    balancing: Balancing
    if setting.is_zonal:
        balancing = yield from ZonalBalancing.of(setting, _profiles(setting.system, sources), roster)
    else:
        balancing = DcBalancing.of(setting, _profiles(setting.system, sources), roster)
    return Chronology.of(balancing, roster, sources, seed, mixture, setting.streams)


def build_strata(system: System, components: Place, *, on_network: bool) -> Working[Mixture]:
    """Years that have the system's rare events more often. They suit it with more components too."""
    if rarest_chance(system if on_network else system.without_network(), is_chronological=True) >= RARE:
        return PLAIN
    setting = yield from build_setting(system, components, NOTHING, as_copper_plate=not on_network)
    return stratify(Exposure(setting, system.working_stores))


def _propose(setting: Setting, training: Training) -> Working[Mixture]:
    exposure = Exposure(setting, setting.system.working_stores)
    return (yield from training.run(propose(exposure, is_chronological=True))) or PLAIN


def _profiles(system: System, sources: Sources) -> tuple[str, ...]:
    return (*sources.profiles, system.load_profile) if system.load_profile else sources.profiles


def _sources_of(system: System, seed: int) -> Working[Sources]:
    profiles: Collection[str] = {each.modelled_profile for each in system.generators if each.unit_mw}
    return build_sources(system, profiles, seed)
