"""What a check needs beyond its request. See `common/memory.py`."""

from gridrisk.operations.findings import MOST_LISTED
from gridrisk.operations.rules import Rules
from gridrisk.studies.common.memory import FOR_FARMS, Memory, for_programs

_MOST_BUSY_STEPS = 48  # whose programs are taken to hold many cuts


def for_check(rules: Rules, *, is_fixing: bool) -> Memory:
    """Each topology's factors, figures in every step, the longest lists of findings, and a thread's block."""
    criterion = rules.criterion
    system = criterion.system
    size = len(system.buses) + len(rules.parts.rows) + rules.parts.buses.size
    values = len(rules.parts.rows) + 2 * len(system.buses) * rules.is_ac
    grids = len(criterion.topologies) * len({each.closed for each in rules.contingencies})
    findings = min(MOST_LISTED, system.horizon.steps * len(rules.contingencies) * (values + 1))
    by_step = system.horizon.steps * (100 * size + 200 * values + 40 * len(rules.contingencies))
    shared = (3000 + (400 + 400 * rules.is_ac) * grids) * size + (by_step + 500 * findings) * (1 + is_fixing)
    needs = Memory(shared, 400 * max(size, min(100_000, 256 * size)) + 3000 * size * rules.is_ac)
    if is_fixing:
        programs = for_programs(criterion, rules.parts.links.stop).each_thread
        needs += Memory(
            programs * (1 if criterion.is_coupled else min(system.horizon.steps, _MOST_BUSY_STEPS))
            + 1e5 * system.horizon.steps
        )
    return needs + FOR_FARMS * bool(criterion.error_count)
