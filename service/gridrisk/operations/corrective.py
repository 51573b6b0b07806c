"""What units can do after a contingency, within some minutes, to clear its overloads.

    least  the sum of the moves + a high price x the sum of the excesses
    each island's moves add up to nothing, and each unit keeps to its ramp and its limits
    flow + PTDFs x moves - excess <= limit, for each row once it is found to be overloaded

The moves are then tried in a flow of the analysis's own kind, AC or DC.
"""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.operations.analysis import Analysis
from gridrisk.operations.plan import Plan
from gridrisk.operations.probe import Moment, Probe, run_one
from gridrisk.operations.rules import HIGH, LOW, SIGNS
from gridrisk.optimisation.program import Program
from gridrisk.work import SolverError

_EXCESS_PRICE = 1e6  # in MW moved
_MOST_ROUNDS = 20
_SOLVE_SECONDS = 60.0
AC_MARGIN = 2e-4  # of a limit. DC factors only come near an AC flow, so they aim a little inside.


@dataclass(frozen=True)
class Correction:
    step: int
    contingency: int
    is_enough: bool
    # By dispatchable generator, after the contingency.
    from_mw: Floats
    moves_mw: Floats
    # The sum of the excesses that are left, and its gradient by set point (Benders, 1962).
    excess_mw: float
    gradient: Floats
    worst_row: int


def correct_step(analysis: Analysis, plan: Plan, step: int, contingencies: list[int]) -> list[Correction]:
    moment = Moment(analysis, plan, step)
    limits_mw = analysis.limits.after(moment.dc.steps)[:, 0, : analysis.limits.rows]
    return [
        correct(Probe(moment, each), analysis.rules.with_accepted(limits_mw, each)) for each in contingencies
    ]


def _room_mw(probe: Probe, whole_mw: Floats) -> tuple[Floats, Floats]:
    """By side and dispatchable generator: to its limit, and by its ramp."""
    plan, step = probe.moment.plan, probe.moment.step
    rules = plan.rules
    units = rules.parts.units
    able = probe.response.kept[units] * (plan.units_on[step] > 0) * ~plan.is_in_transit[step]
    to_limit_mw = (SIGNS[:, np.newaxis] * (plan.output_limits_mw[:, step] - whole_mw[units])).clip(0) * able
    ramp_mw = (rules.corrective_minutes or 0.0) * rules.ramps_mw_per_minute
    return to_limit_mw, np.multiply(
        ramp_mw, able * plan.units_on[step], out=np.zeros(able.size), where=able > 0
    )


def correct(probe: Probe, limits_mw: Floats) -> Correction:
    """The limits are by side and row."""
    moment = probe.moment
    rules = moment.analysis.rules
    units = rules.parts.units
    rows = limits_mw.shape[1]
    values, whole_mw, _ = probe.solved
    kept = probe.response.kept[units]
    to_limit_mw, ramp_mw = _room_mw(probe, whole_mw)
    program = Program("a corrective action")
    moves = program.add_variables("move down, or up", 0.0, np.minimum(to_limit_mw, ramp_mw))
    program.set_costs(moves, 1.0)
    balances = program.add_constraints("island balance", 0.0, np.zeros(probe.totals.size))
    program.add_terms(balances[probe.island_of[units]], SIGNS[:, np.newaxis], moves)
    moves_mw = np.zeros(kept.size)
    excesses: dict[int, int] = {}  # by row: its variable
    added: list[tuple[int, int, int]] = []  # each constraint, with its side and row
    allowed_mw = np.zeros(rows)
    found = None
    for _ in range(_MOST_ROUNDS):
        excess_mw = SIGNS[:, np.newaxis] * (values[:rows] - limits_mw)
        is_enough = not (excess_mw > rules.criterion.tolerance_mw).any() and not np.isnan(values).all()
        broken = np.argwhere(excess_mw > allowed_mw + rules.criterion.tolerance_mw / 2).tolist()
        if is_enough or not broken:
            break
        for side, row in broken:
            if row not in excesses:
                excesses[row] = int(program.add_variables("excess", 0.0, [np.inf])[0])
            slopes = SIGNS[side] * probe.sensitivities(1.0 * (np.arange(rows) == row))[0][units]
            most_mw = (
                slopes @ moves_mw - excess_mw[side, row] - rules.is_ac * AC_MARGIN * abs(limits_mw[side, row])
            )
            terms = (np.outer(SIGNS, slopes), moves), (-1, np.array(excesses[row]))
            added.append((int(program.add_constraints("flow limit", -np.inf, most_mw, *terms)), side, row))
        slack = np.array(list(excesses.values()))
        program.set_costs(slack, _EXCESS_PRICE)
        if not (found := program.solve(_SOLVE_SECONDS)).is_optimal:
            raise SolverError(f"HiGHS could not solve {program.subject}: {found.verdict}.")
        moves_mw = SIGNS @ found.values[moves]
        allowed_mw[list(excesses)] = found.values[slack]
        moved_mw = whole_mw.copy()
        moved_mw[units] += np.divide(moves_mw, kept, out=np.zeros(kept.size), where=kept > 0)
        values = run_one(moment.block.with_outputs(moved_mw[np.newaxis]), probe.contingency)[0].values
    weights = np.zeros(rows)
    by_room = np.zeros(kept.size)
    if found:
        for constraint, side, row in added:
            weights[row] -= SIGNS[side] * found.duals[constraint] / _EXCESS_PRICE
        # A higher output leaves more room below it and less above, where the ramp is not the limit.
        room_prices = found.reduced_costs[moves].clip(max=0) * (to_limit_mw < ramp_mw) / _EXCESS_PRICE
        by_room = room_prices[LOW] - room_prices[HIGH]
    by_injection, by_bus = probe.sensitivities(weights)
    by_injection[units] += by_room
    return Correction(
        step=moment.step,
        contingency=probe.contingency,
        is_enough=is_enough,
        from_mw=whole_mw[units] * kept,
        moves_mw=moves_mw,
        excess_mw=float(allowed_mw.sum()),
        gradient=probe.gradient(by_injection, by_bus),
        worst_row=int(allowed_mw.argmax()),
    )
