"""What each generator gives in the hours with loss, exactly. On a copper plate that is its marginal EUE.

A unit's own state bears on the loss, so each kind of unit needs the table of all the others. Those come from
halving the list of blocks, and adding each half to the tables of the other.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.convolution import atoms, outage_table
from gridrisk.convolution.blocks import Block, likeness
from gridrisk.convolution.chronological import Plan
from gridrisk.convolution.outage_table import EMPTY, PROBABILITY, SHORTFALL, Placed, Rounding, Table, Tails
from gridrisk.model.outages import OutageModel, OutageState
from gridrisk.model.system import System
from gridrisk.network.copper_plate.balance import Balance
from gridrisk.work import Working, share


@dataclass
class _Pass:
    """Through all the tables, with one rounding."""

    plan: Plan
    rounding: Rounding
    hours: Floats  # by objective and position: what a position counts for
    bin_mw: float = 0.0
    by_likeness: dict[Hashable, Floats] = field(default_factory=dict)  # the marginal EUE of one such unit

    def risk(
        self, positions: Ints, tails: Tails, blocks: Sequence[Block], error: int | None
    ) -> Working[Floats]:
        """With a forecast error, each of its levels counts by the supply that it leaves."""
        balance, scale = _by_supply(self.plan.balance, error)
        outcome = yield from atoms.risk_at(positions, tails, blocks, balance, self.plan.bins, self.rounding)
        self.bin_mw = max(self.bin_mw, outcome.bin_mw)
        return outcome.risk * scale

    def credit(self, block: Block, positions: Ints, tails: Tails, others: Sequence[Block]) -> Working[None]:
        """Add what one of its units gives in a loss, from the tails and the fast blocks of all the rest."""
        unit = replace(block, units=1)
        states = unit.states(block.rate_factors(positions))
        for lost, chances in zip(states.lost_units.tolist(), states.probabilities.T, strict=True):
            if lost < 1:
                held = [replace(unit, outage=OutageModel((OutageState(lost, 1.0, None),)))] if lost else []
                loss = (yield from self.risk(positions, tails, [*others, *held], block.error))[:, PROBABILITY]
                given_mw = (1 - lost) * chances * block.capacity_mw(positions) * loss
                given_mwh = self.hours[:, positions] @ given_mw
                self.by_likeness[likeness(block)] = self.by_likeness.get(likeness(block), 0.0) + given_mwh

    def added(self, table: Table, placed: Sequence[Placed]) -> Working[Table]:
        return outage_table.add_blocks(table, placed, self.plan.grid, self.rounding)

    def leave_each_out(self, table: Table, placed: Sequence[Placed], positions: Ints) -> Working[None]:
        if len(placed) == 1:
            [(block, capacity_mw, rate_factor)] = placed
            table = yield from self.added(table, [(_one_fewer(block), capacity_mw, rate_factor)])
            yield from self.credit(
                block, positions, outage_table.tails(table, self.plan.grid), self.plan.fast
            )
        elif placed:
            halves = placed[: len(placed) // 2], placed[len(placed) // 2 :]
            for at in range(2):
                with_others = yield from share(self.added(table, halves[1 - at]), at / 2, at / 2)
                work = self.leave_each_out(with_others, halves[at], positions)
                yield from share(work, at / 2, (at + 1) / 2)

    def through_table(self, index: int, risks: dict[int | None, Floats]) -> Working[None]:
        plan = self.plan
        [positions] = (task.positions for task in plan.tasks[index])
        placed = [(block, mw, rate) for block, mw, rate in plan.placed(index, range(len(plan.slow))) if mw]
        tails = outage_table.tails((yield from self.added(EMPTY, placed)), plan.grid)
        for error, risk in risks.items():
            risk[positions] = yield from share(self.risk(positions, tails, plan.fast, error), 0, 0)
        positions = positions[risks[None][positions, PROBABILITY] > 0]
        if not positions.size:
            return
        for block in plan.fast:
            others = [_one_fewer(each) if each is block else each for each in plan.fast]
            others = [each for each in others if each.units]
            yield from share(self.credit(block, positions, tails, others), 0, 0)
        yield from self.leave_each_out(EMPTY, placed, positions)


def _one_fewer(block: Block) -> Block:
    return replace(block, units=block.units - 1)


def _by_supply(balance: Balance, error: int | None) -> tuple[Balance, float]:
    if error is None:
        return balance, 1.0
    errors = list(balance.errors)
    own = balance.errors[error].uncertainty
    weights = own.probabilities * (1 + own.errors)
    weighted = replace(own, probabilities=weights / max(weights.sum(), 1e-300))
    errors[error] = replace(errors[error], uncertainty=weighted)
    return replace(balance, errors=tuple(errors)), float(weights.sum())


def exact_marginal_eue(
    system: System, plan: Plan, steps: Flags, rounding: Rounding
) -> Working[tuple[Floats, bool]]:
    """By objective, which is a row of `steps`: loss hours, unserved energy and each generator's MWh in those
    hours. Also whether nothing was rounded."""
    balance = plan.balance
    horizon = system.horizon
    technologies = list(system.output_uncertainties)
    by_year = steps * balance.weather.probabilities[:, np.newaxis] * horizon.step_hours
    work = _Pass(plan, rounding, by_year.reshape(len(steps), -1))
    risks = {error: np.zeros((balance.margin_mw.size, 4)) for error in (None, *range(len(technologies)))}
    tables = len(plan.tasks)
    for index in range(tables):
        yield from share(work.through_table(index, risks), index / tables, (index + 1) / tables)

    failing = defaultdict[str, Floats | float](float)
    for each in balance.units:
        failing[each.generator] += len(each.members) * work.by_likeness.get(likeness(each), 0.0)
    found = np.zeros((len(steps), 2 + len(system.generators)))
    found[:, :2] = work.hours @ risks[None][:, [PROBABILITY, SHORTFALL]]
    for column, generator in enumerate(system.generators, 2):
        if generator.outage:
            found[:, column] = failing[generator.name]
            continue
        yield 1.0
        error = technologies.index(generator.technology) if generator.technology in technologies else None
        loss = risks[error][:, PROBABILITY].reshape(balance.margin_mw.shape)
        found[:, column] = work.hours @ (loss * generator.planned_mw(horizon.steps)).ravel()
    return found, plan.grid.is_exact and not work.bin_mw
