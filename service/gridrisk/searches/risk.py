"""A system's risk at any added load, year by year, on a copper plate or on its network."""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.chronology.records import LossLog
from gridrisk.chronology.runs import Chronology
from gridrisk.chronology.simulation import build_strata, for_years, on_copper_plate, on_network
from gridrisk.chronology.well_being import WellBeingYears
from gridrisk.chronology.well_being_recorder import HEALTHY
from gridrisk.chronology.windows import Passes
from gridrisk.model.growth import Growth
from gridrisk.model.problems import Place
from gridrisk.model.system import LOSS_TOLERANCE_MW, System
from gridrisk.montecarlo.proposal import PLAIN, Mixture
from gridrisk.montecarlo.tally import Tally
from gridrisk.montecarlo.training import Training
from gridrisk.network.by_bus.setting import NOTHING, build_setting
from gridrisk.network.copper_plate.balance import build_balance
from gridrisk.searches.standard import UNHEALTHY, Standard
from gridrisk.work import Working, finished, share


@dataclass(frozen=True)
class Scope:
    """How a planning study finds the risk."""

    components: Place
    is_exact: bool
    on_network: bool = False
    area: str = ""
    load_bus: int | None = None
    asked: v1.OnNetwork | None = None  # which the result repeats

    @property
    def method(self) -> "v1.PlanningMethod.ValueType":
        return v1.PLANNING_METHOD_EXACT if self.is_exact else v1.PLANNING_METHOD_SEQUENTIAL

    def growth(self, system: System) -> Growth:
        return Growth.of(system, self.area, self.load_bus)

    def load_mw(self, system: System) -> Floats:
        """The area's or the system's, by weather year and step."""
        return self.growth(system).load_mw(system)

    def strata(self, system: System) -> Working[Mixture]:
        return share(build_strata(system, self.components, on_network=self.on_network), 0, 0)

    def chronology(
        self,
        system: System,
        seed: int,
        growth: Growth | None = None,
        training: Training | None = None,
        strata: Mixture = PLAIN,
    ) -> Working[Chronology]:
        if self.on_network:
            setting = yield from build_setting(system, self.components, NOTHING, growth=growth)
            setting, mixture = yield from for_years(setting, training, strata)
            return (yield from on_network(setting, seed, mixture))
        balance = yield from build_balance(system)
        building = on_copper_plate(
            system, balance, self.components, seed, training=training, growth=growth, strata=strata
        )
        return (yield from building)


@dataclass(frozen=True)
class Risk:
    """Every variant of a system sees the same years, as a component's draws depend on its name alone."""

    chronology: Chronology
    index: str
    buses: Flags  # by column and bus: whose losses count. With no buses there is one column, the system's.
    days: Ints
    well_being: WellBeingYears | None
    peak_mw: float
    size_mw: float  # the greater of that and the capacity
    title: str
    first_sample: int = 0

    @classmethod
    def of(
        cls, system: System, scope: Scope, standard: Standard, seed: int, title: str = "the system"
    ) -> "Working[Risk]":
        # Marginal hours are far too common for a rare event to add much to them.
        strata = PLAIN if standard.index == UNHEALTHY else (yield from scope.strata(system))
        growth = scope.growth(system)
        chronology = yield from share(scope.chronology(system, seed, growth, strata=strata), 0, 0)
        well_being = None
        if standard.index == UNHEALTHY:
            balance = finished(build_balance(system))
            well_being = WellBeingYears.of(system, balance, chronology, standard.reserve_mw)
        buses = growth.is_growing[np.newaxis] if scope.area else np.zeros((1, 0), np.bool_)
        peak_mw = float(growth.load_mw(system).max())
        size_mw = max(1.0, peak_mw, sum(each.unit_mw * each.units for each in system.generators))
        days = system.horizon.days()
        return cls(chronology, standard.index, buses, days, well_being, peak_mw, size_mw, title)

    def from_year(self, block: int) -> "Risk":
        """On years that no other block shares."""
        return replace(self, first_sample=block << 40)

    def yearly(self, added: Floats, first_sample: int, samples: int) -> tuple[Floats, Floats]:
        """The index by year, and by load and column; and each year's weight. The loads must ascend."""
        chronology = self.chronology
        first_sample += self.first_sample
        if self.well_being:
            hours = [self.well_being.figures(first_sample, samples, each)[0][:, HEALTHY] for each in added]
            horizon_hours = chronology.stores.steps * chronology.stores.step_hours
            return np.column_stack(hours) / horizon_hours, np.ones(samples)
        found = np.zeros((samples * len(added), len(self.buses)))
        batch = chronology.new_batch(first_sample, samples, Passes(added[::-1].copy()))
        with chronology.open(batch) as run:
            for log in run.logs(is_by_bus=bool(self.buses.size)):
                for column, buses in zip(found.T, self.buses, strict=True):
                    column += self._index(log, buses, column.size)
        by_load = found.reshape(samples, len(added), -1)[:, ::-1].reshape(samples, -1)
        return by_load, batch.samples["weight"]

    def _index(self, log: LossLog, buses: Flags, size: int) -> Floats:
        losses = log.losses
        lost_mw = log.losses["mw"]
        if buses.size:
            parts = log.bus_losses[buses[log.bus_losses["bus"]]]
            own_mw = np.bincount(parts["loss"], parts["mw"], losses.size)
            is_lost = own_mw > LOSS_TOLERANCE_MW * np.minimum(1.0, lost_mw)
            losses = losses[is_lost]
            lost_mw = own_mw[is_lost]
        if self.index == "lole_days":
            is_new = np.diff(losses["sample"], prepend=-1) | np.diff(self.days[losses["step"]], prepend=-1)
            return np.bincount(losses["sample"][is_new != 0], minlength=size).astype(np.float64)
        by_year = np.bincount(losses["sample"], lost_mw if self.index == "eue_mwh" else None, size)
        return np.asarray(self.chronology.stores.step_hours * by_year)


def count_hits(indices: Floats, weights: Floats) -> Floats:
    """By column. A year counts for its weight, or forced losses could end a search before it met others."""
    return np.asarray(weights.clip(max=1) @ (indices != 0))


@dataclass(frozen=True)
class Trials:
    """Some systems, each at some loads, on the same years. The driver runs it."""

    loads: tuple[tuple[Risk, Floats], ...]
    most_samples: int | None

    @property
    def batch_samples(self) -> int:
        """A short run still has a batch for each thread."""
        usual = min(risk.chronology.batch_samples for risk, _ in self.loads) // len(self.loads)
        return max(1, min(usual, (self.most_samples or 2000) // 8))

    @property
    def columns(self) -> int:
        return sum(len(added) * len(risk.buses) for risk, added in self.loads)

    def run(self, first_sample: int, samples: int) -> Tally:
        found = [risk.yearly(added, first_sample, samples) for risk, added in self.loads]
        yearly = np.hstack([indices * weights[:, np.newaxis] for indices, weights in found])
        hits = np.concatenate([count_hits(indices, weights) for indices, weights in found])
        return Tally.of_hits(samples, yearly[yearly.any(axis=1)], {"hits": hits})
