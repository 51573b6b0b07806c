"""The nearest secure schedule the plain way: one program with every limit after every contingency."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.support.plain_check import BRANCH, PlainCheck, Source


def least_moves(study):
    """For a plain check of one step: the least excess, and then the fewest MWh, by one program with every limit.

    Its flows come from nudging the plain analysis. With corrective minutes, each contingency has moves of its own.
    """
    plain = PlainCheck(study)
    resources = [*plain.units, plain.farm, *plain.links]
    plain.schedule = {name: list(values) for name, values in plain.schedule.items()} | {
        "farm": [plain.wind(0)]
    }
    given = np.array([plain.schedule[each.name][0] for each in resources])
    count, units = len(resources), len(plain.units)
    outcomes = plain.outcomes(0)
    program = _Program()
    up, down = program.add(count), program.add(count)
    for at, each in enumerate(resources):
        limits = (each.units * each.min_mw, each.units * each.capacity_mw) if at < units else (0, given[at])
        limits = plain.limits((BRANCH, each.name), False) if at > units else limits
        program.limit({up[at]: 1, down[at]: -1}, limits[0] - given[at], limits[1] - given[at])
    program.limit({**dict.fromkeys(up[: units + 1], 1), **dict.fromkeys(down[: units + 1], -1)}, 0, 0)
    minutes = study.check.corrective_minutes
    excesses = {}
    for name, outcome in outcomes.items():
        moves = []
        if minutes and name:
            moves = program.add(units, -np.inf)
            program.limit(dict.fromkeys(moves, 1), 0, 0)
            for at, each in enumerate(plain.units):
                reach = minutes / 60 * (each.ramp_mw_per_hour or np.inf) * each.units
                program.limit({moves[at]: 1}, -reach, reach)
                limits = np.array([each.min_mw, each.capacity_mw]) * each.units - given[at]
                program.limit({up[at]: 1, down[at]: -1, moves[at]: 1}, *limits)
        slopes = [_slopes(plain, each, name) for each in resources]
        for key, mw in outcome.flows.items():
            low, high = plain.limits(key, bool(name))
            [excess] = excesses.setdefault((key, bool(name)), program.add(1))
            terms = {up[at]: own.get(key, 0) for at, own in enumerate(slopes)}
            terms |= {down[at]: -own.get(key, 0) for at, own in enumerate(slopes)}
            terms |= {move: own.get(key, 0) for move, own in zip(moves, slopes, strict=False)}
            program.limit(terms | {excess: -1}, -np.inf, high - mw)
            program.limit(terms | {excess: 1}, low - mw, np.inf)
    total = {each: 1 for [each] in excesses.values()}
    excess_mw = program.least(total)
    program.limit(total, 0, excess_mw + 1e-7)
    return excess_mw, program.least(dict.fromkeys([*up[: units + 1], *down[: units + 1]], 1))


def _slopes(plain, resource, lost):
    """The flows of one more MW of a set point, taken out at the first bus."""
    if resource.name == lost:
        return {}
    if resource in plain.links:
        ends = plain.bus[resource.to_bus], plain.bus[resource.from_bus]
        sources = [
            Source(resource.name, ends[at], mw, mw, mw, 0, ends[1 - at]) for at, mw in enumerate((1, -1))
        ]
    else:
        sources = [Source("", plain.bus[resource.bus], 1, 1, 1), Source("", 0, -1, -1, -1)]
    branches = [each for each in plain.system.branches if each.name != lost]
    zeros = np.zeros(len(plain.bus))
    moved, still = (
        plain.balance(each, zeros, zeros, zeros, branches, branches).flows
        for each in (sources, [Source("", 0, 0, 0, 0)])
    )
    return {key: mw - still.get(key, 0) for key, mw in moved.items()}


class _Program:
    def __init__(self):
        self.lowest, self.rows = [], []

    def add(self, count, lowest=0):
        self.lowest += [lowest] * count
        return list(range(len(self.lowest) - count, len(self.lowest)))

    def limit(self, terms, low, high):
        self.rows.append((terms, low, high))

    def least(self, costs):
        matrix = np.zeros((len(self.rows) + 1, len(self.lowest)))
        for row, terms in zip(matrix, [costs, *(each[0] for each in self.rows)], strict=True):
            row[list(terms)] = list(terms.values())
        limits = LinearConstraint(matrix[1:], *np.array([each[1:] for each in self.rows]).T)
        return milp(matrix[0], constraints=limits, bounds=Bounds(self.lowest, np.inf)).fun
