"""Takes a plan through every contingency in every step, on the server's threads."""

from collections import deque
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.montecarlo.pool import Workers, in_order, stop_if_cancelled
from gridrisk.operations.ac_blocks import AcBlock, AcGrids, build_ac_grids, solve_base
from gridrisk.operations.blocks import DcBlock
from gridrisk.operations.events import Events, pack_events
from gridrisk.operations.findings import Findings, Scanned
from gridrisk.operations.grid import Closed, Grids
from gridrisk.operations.limits import Limits
from gridrisk.operations.plan import Plan
from gridrisk.operations.response import OUTCOME
from gridrisk.operations.rules import Rules
from gridrisk.operations.watch import BREACH, Watch, new_watch
from gridrisk.work import Working

Block = DcBlock | AcBlock

# States x values. A block's arrays then stay near the processor.
_BLOCK_VALUES = 100_000
_MOST_STATES = 256
# Contingencies x states x values, between two chances to cancel. An AC value costs some 100 DC ones.
_TASK_VALUES = 15_000_000
_AC_COST = 100
_LEAST_TASK_CONTINGENCIES = 8


class Task(NamedTuple):
    block: Block
    closed: Closed
    numbers: Ints  # of contingencies
    limits: Floats
    floors: Floats


@dataclass(frozen=True)
class Analysis:
    """All that is the same for any plan."""

    rules: Rules
    grids: Grids
    events: Events
    ac_grids: AcGrids | None

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.rules)

    @cached_property
    def in_dc(self) -> "Analysis":
        return replace(self, rules=replace(self.rules, is_ac=False), ac_grids=None) if self.ac_grids else self

    @cached_property
    def topology_of(self) -> Ints:
        """By step."""
        topology_of = np.zeros(self.rules.criterion.system.horizon.steps, np.int64)
        for topology, (_, steps) in enumerate(self.rules.criterion.topologies):
            topology_of[steps] = topology
        return topology_of

    @cached_property
    def states_at_once(self) -> int:
        size = max(
            len(self.rules.parts.rows), self.rules.parts.buses.size, len(self.rules.criterion.system.buses)
        )
        return int(np.clip(_BLOCK_VALUES // size, 1, _MOST_STATES))

    def dc_block(self, plan: Plan, steps: Ints, errors_mw: Floats | None = None) -> DcBlock:
        return DcBlock.of(plan, self.events, int(self.topology_of[steps[0]]), steps, errors_mw)

    def block(self, plan: Plan, steps: Ints) -> Block:
        dc = self.dc_block(plan, steps)
        return solve_base(dc, self.ac_grids) if self.ac_grids else dc

    def runs(self, block: Block) -> Iterator[tuple[Closed, Ints]]:
        """The contingencies, in runs that are short enough to cancel between."""
        values = block.steps.size * (self.limits.size + self.rules.parts.buses.size)
        cost = _AC_COST if isinstance(block, AcBlock) else 1
        size = max(_LEAST_TASK_CONTINGENCIES, _TASK_VALUES // max(1, values * cost))
        for closed, numbers in self.grids.closings.items() if block.steps.size else ():
            for first in range(0, numbers.size, size):
                yield closed, numbers[first : first + size]

    def examine(self, plan: Plan, workers: Workers) -> Working[Findings]:
        findings = Findings(self.limits)
        total = self.topology_of.size * max(1, len(self.rules.contingencies) - 1)
        done = 0
        waiting: deque[Task] = deque()

        def tasks() -> Iterator[tuple[Task]]:
            for task in self._tasks(plan, findings):
                waiting.append(task)
                yield (task,)

        with closing(in_order(self._scan, tasks(), workers)) as arrivals:
            for scanned in arrivals:
                if scanned is not None:
                    task = waiting.popleft()
                    findings.add(task.block.steps, task.numbers, scanned)
                    done += task.block.steps.size * task.numbers.size
                yield done / total
        findings.finish()
        return findings

    def _tasks(self, plan: Plan, findings: Findings) -> Iterator[Task]:
        """Each block is made only when its turn comes, and its base case then goes into the findings."""
        at_once = max(1, self.states_at_once // (8 if self.ac_grids else 1))
        for _, steps in self.rules.criterion.topologies:
            for own in np.array_split(steps, -(-steps.size // at_once)):
                block = self.block(plan, own)
                findings.add_base(own, block.base)
                before = block.base.values[block.is_solved]
                limits, hides_repeats = self.limits.listed_after(block.steps, before)
                findings.hides_repeats |= hides_repeats
                floors = self.limits.floors(block.steps, before)
                runs = list(self.runs(block)) or [(frozenset[str](), np.zeros(0, np.int64))]
                yield from (Task(block, closed, numbers, limits, floors) for closed, numbers in runs)

    def _scan(self, task: Task) -> Scanned:
        watch = new_watch(task.limits, task.floors, self.limits.accepted, has_log=True)
        outcomes, breaches = scan_all(task.block, task.closed, task.numbers, watch)
        return Scanned(outcomes, breaches, watch.extremes, watch.causes)


def scan_all(block: Any, closed: Closed, numbers: Ints, watch: Watch) -> tuple[Records, Records]:
    """The outcomes by contingency and state, and the breaches."""
    work = block.new_work(closed)
    outcomes = np.zeros((numbers.size, block.steps.size), OUTCOME)
    breaches = [np.zeros(0, BREACH)]
    done = 0
    while done < numbers.size:
        stop_if_cancelled()
        done += block.scan(closed, numbers[done:], watch, outcomes[done:], work)
        breaches.append(watch.log[: watch.logged[0]].copy())
        watch.logged[0] = 0
    return outcomes, np.concatenate(breaches, dtype=BREACH)


def build_analysis(rules: Rules, grids: Grids) -> Working[Analysis]:
    ac_grids = (yield from build_ac_grids(rules, grids)) if rules.is_ac else None
    return Analysis(rules, grids, pack_events(rules), ac_grids)
