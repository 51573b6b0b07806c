"""The cheapest mix of candidates that meets some standards of unserved energy, in a fixed set of years."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.chronology.marginal_eue import FIRST_MARGINAL, MarginalEue, Objectives
from gridrisk.model.candidates import Candidate, built
from gridrisk.model.generators import Generator
from gridrisk.model.growth import Growth
from gridrisk.model.stores import Store
from gridrisk.model.system import System
from gridrisk.montecarlo.figures import UNSERVED_MWH
from gridrisk.montecarlo.journal import JournalError
from gridrisk.montecarlo.pool import gather, stretches
from gridrisk.montecarlo.proposal import Mixture
from gridrisk.searches.master import Lowering, Master
from gridrisk.searches.risk import Scope, count_hits
from gridrisk.searches.watch import Means, Watch
from gridrisk.work import Working, share

# What is not built is tried at this size, so that it has a marginal EUE.
_LEAST_MW = 0.01
_PLANES = 48  # from each trial, over all the standards
# Trials are set inside the standards, by a share of each limit.
_CLOSEST = 0.002  # as the search ends
_FARTHEST = 0.3  # after a trial that missed by far
_MOST_TRIALS = 100


@dataclass(frozen=True)
class Choice:
    """What is to be chosen."""

    system: System
    scope: Scope
    candidates: Sequence[Candidate]
    areas: Sequence[str]  # by standard; "" is the whole system
    limits_mwh: Floats

    @cached_property
    def costs(self) -> Floats:
        return np.array([each.cost_per_mw for each in self.candidates])

    @cached_property
    def most_mw(self) -> Floats:
        return np.array([each.most_mw for each in self.candidates])

    @cached_property
    def is_link(self) -> Flags:
        return np.array([not isinstance(each.part, Generator | Store) for each in self.candidates])

    @cached_property
    def buses(self) -> Flags:
        """By standard and node."""
        buses = self.system.buses if self.scope.on_network else self.system.buses[:1]
        return np.array([[area in ("", each.area) for each in buses] for area in self.areas])


@dataclass(frozen=True)
class Trial:
    built_mw: Floats
    cost: float
    eue_mwh: Means  # by standard
    excess: float  # the largest share of a limit by which it is missed; below zero if all are met


@dataclass(frozen=True)
class _Years:
    """One mix, tried on any years. It pickles, for a cluster."""

    marginal_eue: MarginalEue
    columns: Ints  # by candidate, among a year's figures
    sizes_mw: Floats  # what to divide them by
    groups: int

    def __call__(
        self, first_sample: int, samples: int, chosen: Ints | None
    ) -> tuple[Records, Floats, Floats]:
        """The years with loss, their unserved energy by standard, and sums by standard, group and (energy,
        marginal EUE)."""
        with_loss, figures = self.marginal_eue.of_years(first_sample, samples, chosen)
        sums = np.zeros((self.groups, figures.shape[1], 1 + self.columns.size))
        per_mw = figures[..., [UNSERVED_MWH, *self.columns]] / [1.0, *self.sizes_mw]
        np.add.at(sums, with_loss["number"] % self.groups, per_mw)
        return with_loss, figures[..., UNSERVED_MWH].copy(), sums.swapaxes(0, 1)


@dataclass
class Mixes:
    """The search for the cheapest mix. Years that have no loss with nothing built are simulated only once."""

    choice: Choice
    watch: Watch
    years: int
    strata: Mixture  # of the system with nothing built, so that every mix sees the same years
    trials: list[Trial] = field(default_factory=list)
    with_loss: Ints | None = None

    def __post_init__(self) -> None:
        steps_mw = np.array([each.step_mw for each in self.choice.candidates])
        self.master = Master(self.choice.costs, self.choice.most_mw, steps_mw)

    @property
    def best(self) -> Trial | None:
        meeting = (each for each in self.trials if each.excess <= 0)
        return min(meeting, key=lambda each: each.cost, default=None)

    def search(self, guess_mw: Floats | None, goes_on: Callable[[], bool]) -> Working[bool]:
        """`goes_on` is asked after each trial, once some mix meets the standards.

        True if it came to its end.
        """
        last = yield from self._try(0 * self.choice.most_mw)
        if last.excess > 0 and guess_mw is not None:
            last = yield from self._try(guess_mw)
        if not self.best:
            yield from self._try(self.choice.most_mw)
        if not self.best and any(self.choice.areas) and self.choice.is_link.any():
            # A link can make an area share its neighbour's shortage.
            yield from self._try(self.choice.most_mw * ~self.choice.is_link)
        closest = inside = 0.0 if self.master.steps_mw.all() else _CLOSEST
        while best := self.best:
            # The planes lie below the risk, so a trial set at the limit itself would always miss it.
            inside = last.excess / 2 if last.excess > 0 else inside / 4
            inside = float(np.clip(inside, closest, _FARTHEST if closest else 0))
            built_mw = self._next(best.cost, inside, closest, Lowering.TO_NEARER)
            if built_mw is None:
                built_mw = self._next(best.cost, inside, closest, Lowering.NONE)
            if built_mw is None or not goes_on() or len(self.trials) >= _MOST_TRIALS:
                return built_mw is None
            last = yield from self._try(built_mw)
        return False

    def look_within(self, allowed: float) -> Working[None]:
        """Gain the planes of a mix for tighter standards. It may not be whole, so it cannot be chosen."""
        found = self.master.solve(allowed, Lowering.TO_ALL, is_whole=False)
        if found and not self._is_tried(found.built_mw):
            yield from self._try(found.built_mw)
            self.trials.pop()

    def _next(self, cost: float, inside: float, closest: float, lowering: Lowering) -> Floats | None:
        """A new mix that may meet the standards for less than a cost."""
        solve = partial(self.master.solve, lowering=lowering)
        tightened = reach = solve(1 - 2 * closest) or solve(1.0)
        if not reach or cost <= reach.bound * (1 + 1e-9):
            return None
        while inside:
            tightened = solve(1 - inside)
            if tightened and tightened.bound < cost and not self._is_tried(tightened.built_mw):
                break
            inside = max(closest, inside / 4) if inside > closest else 0.0
        built_mw = (tightened if tightened and inside else reach).built_mw
        return None if self._is_tried(built_mw) else built_mw

    def _is_tried(self, built_mw: Floats) -> bool:
        return any(np.allclose(built_mw, each.built_mw, rtol=1e-7, atol=1e-7) for each in self.trials)

    def _try(self, built_mw: Floats) -> Working[Trial]:
        choice = self.choice
        count = len(self.choice.areas)
        point_mw = np.maximum(built_mw, _LEAST_MW)
        shape = (count, max(2, _PLANES // count), 1 + built_mw.size)
        part = yield from self.watch.context.journal.once(partial(self._simulate, point_mw, shape[1]))
        ends = np.cumsum([np.prod(shape), count**2, count])
        sums, products, hits, numbers = np.split(np.array(part.values), ends)
        if hits.size != count or not ((numbers >= 0) & (numbers < self.years)).all():
            raise JournalError
        self.with_loss = np.unique(numbers.astype(np.int64)) if self.with_loss is None else self.with_loss
        means = sums.reshape(shape) / self.years
        self.master.add(point_mw, means / choice.limits_mwh[:, np.newaxis, np.newaxis])
        totals = means.sum(axis=1)
        scatter = products.reshape(count, count) / self.years - np.outer(totals[:, 0], totals[:, 0])
        covariance = scatter / max(1, self.years - 1)
        eue_mwh = Means(self.years, totals[:, 0] + totals[:, 1:] @ (point_mw - built_mw), covariance, hits)
        excess = float((eue_mwh.values / choice.limits_mwh).max()) - 1 - 1e-9
        self.trials.append(Trial(built_mw, float(choice.costs @ built_mw), eue_mwh, excess))
        return self.trials[-1]

    def _simulate(self, point_mw: Floats, groups: int) -> Working[v1.FinishedPart]:
        choice = self.choice
        context = self.watch.context
        chosen = self.with_loss
        system = built(choice.system, choice.candidates, point_mw.tolist())
        objectives = Objectives(np.ones((len(choice.areas), 1, system.horizon.steps), np.bool_), choice.buses)
        building = choice.scope.chronology(system, context.seed, Growth.even(system), strata=self.strata)
        marginal_eue = MarginalEue.of(system, (yield from share(building, 0, 0)), objectives)
        columns = _columns(system, choice.candidates, marginal_eue)
        years = _Years(marginal_eue, columns, np.where(choice.is_link, 1.0, point_mw), groups)
        size = marginal_eue.batch_samples
        # A batch holds about as many years to simulate as usual, but its draws of wind must still fit.
        if chosen is not None and not marginal_eue.chronology.sources.profiles:
            size *= min(50, self.years // max(1, chosen.size))
        items = []
        for first, count in stretches(0, self.years, max(1, min(size, self.years // 8))):
            own = None if chosen is None else chosen[slice(*np.searchsorted(chosen, [first, first + count]))]
            items.append((first, count, own))
        samples, energies, sums = zip(*(yield from gather(years, items, context.workers)), strict=True)
        context.count_samples(self.years if chosen is None else chosen.size)
        with_loss = np.concatenate(samples)
        energy_mwh = np.concatenate(energies)
        parts: list[Floats] = [
            np.sum(sums, axis=0),
            energy_mwh.T @ energy_mwh,
            count_hits(energy_mwh, with_loss["weight"]),
            with_loss["number"] if chosen is None else np.zeros(0),
        ]
        return v1.FinishedPart(values=np.concatenate([np.ravel(each) for each in parts]).tolist())


def _columns(system: System, candidates: Sequence[Candidate], marginal_eue: MarginalEue) -> Ints:
    """Where each candidate's marginal EUE is among a year's figures."""
    resources: list[Generator | Store] = [*system.generators, *system.working_stores]
    columns = {(isinstance(each, Store), each.name): at for at, each in enumerate(resources)}
    first_row = marginal_eue.resources + marginal_eue.chronology.balancing.nodes
    rows = {each.name: at for at, each in enumerate(system.branches)}
    found = []
    for part in (each.part for each in candidates):
        if isinstance(part, Generator | Store):
            found.append(columns[isinstance(part, Store), part.name])
        else:
            found.append(first_row + (part if isinstance(part, int) else rows[part.name]))
    return np.array([FIRST_MARGINAL + at for at in found])
