"""Least load curtailment as one plain linear program in angles, and composite indices by listing every state."""

import itertools
from collections import Counter

import highspy
import numpy as np
from scipy import sparse
from scipy.optimize import nnls


class PlainProgram:
    """Columns: each generator, each bus's curtailment and injection, each branch's flow, each bus's angle."""

    def __init__(self, system):
        self.system, bus = system, {each.name: index for index, each in enumerate(system.buses)}
        units, buses, branches = len(system.generators), len(bus), len(system.branches)
        self.shed, self.flows = (
            slice(units, units + buses),
            slice(units + 2 * buses, units + 2 * buses + branches),
        )
        self.ends = np.array(
            [(bus[each.from_bus], bus[each.to_bus]) for each in system.branches], int
        ).reshape(-1, 2)
        leaving = sparse.coo_array(
            (np.tile([1.0, -1.0], branches), (self.ends.ravel(), np.arange(branches).repeat(2))),
            shape=(buses, branches),
        )
        feeding = sparse.coo_array(
            (np.ones(units), ([bus[each.bus] for each in system.generators], range(units))),
            shape=(buses, units),
        )
        base_mva = system.base_mva or 100
        self.strength = np.array(
            [
                each.reactance_pu and base_mva / (each.reactance_pu * (each.tap_ratio or 1))
                for each in system.branches
            ]
        )
        self.driven = -self.strength * np.radians([each.phase_shift_degrees for each in system.branches])
        self.high = np.array(
            [each.rating_mw if each.HasField("rating_mw") else np.inf for each in system.branches]
        )
        self.low = -np.array(
            [each.reverse_rating_mw or high for each, high in zip(system.branches, self.high, strict=True)]
        )
        ones = sparse.eye_array(buses)
        ohm = -sparse.diags_array(self.strength / 100) @ leaving.T
        matrix = sparse.block_array(
            [[feeding, ones, ones, -leaving, None], [None, None, None, sparse.eye_array(branches), ohm]],
            format="csr",
        )
        rows, self.columns = matrix.shape
        self.highs = highspy.Highs()
        self.highs.silent()
        self.highs.addVars(self.columns, np.full(self.columns, -np.inf), np.full(self.columns, np.inf))
        self.highs.addRows(
            rows, np.zeros(rows), np.zeros(rows), matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        self.highs.changeColsCost(buses, np.arange(units, units + buses), np.ones(buses))

    def least(self, capacities_mw, loads_mw, is_in):
        """Warm-started from the last solve. None if there is no solution."""
        self.loads_mw, self.is_in = np.maximum(loads_mw, 0), is_in
        high = np.concatenate(
            [capacities_mw, self.loads_mw, np.maximum(-loads_mw, 0), np.where(is_in, self.high, 0)]
        )
        low = np.append(np.zeros(self.flows.start), np.where(is_in, self.low, 0))
        self.highs.changeColsBounds(high.size, np.arange(high.size), low, high)
        slack = np.where(is_in & (self.strength != 0), 0, np.inf)
        low, high = (np.append(self.loads_mw, self.driven + sign * slack) for sign in (-1, 1))
        self.highs.changeRowsBounds(low.size, np.arange(low.size), low, high)
        return self.solve()

    def solve(self):
        for _ in range(2):
            self.highs.run()
            if self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return self.highs.getObjectiveValue()
            self.highs.clearSolver()
        return None

    def _among_the_least(self, costs):
        """A copy, with other costs, that is held to the least curtailment."""
        values = np.array(self.highs.getSolution().col_value)
        second, shed = highspy.Highs(), np.arange(self.shed.start, self.shed.stop)
        second.silent()
        second.setOptionValue("primal_feasibility_tolerance", 1e-9)
        second.passModel(self.highs.getLp())
        second.addRow(-np.inf, values[shed].sum() + 1e-9, shed.size, shed, np.ones(shed.size))
        second.changeColsCost(
            self.columns,
            np.arange(self.columns),
            np.pad(np.array(costs, float), (0, self.columns - len(costs))),
        )
        return second

    def then(self, costs):
        """A second goal among the least curtailments. Gives the columns' values."""
        return _optimum(self._among_the_least(costs))

    def split(self):
        """Curtailment by bus, with the least sum of shed² / load.

        That is the point of a polytope nearest to the origin, which Wolfe's method (1976) finds exactly from
        linear programs. HiGHS's own quadratic solver is too rough where most columns have no cost.
        """
        second, shed = self._among_the_least([]), np.arange(self.shed.start, self.shed.stop)
        second.setOptionValue("dual_feasibility_tolerance", 1e-9)
        roots = np.sqrt(np.where(self.loads_mw > 0, self.loads_mw, 1))
        point = np.array(self.highs.getSolution().col_value)[shed] / roots
        corners = point[np.newaxis]
        for _ in range(2000):
            second.changeColsCost(shed.size, shed, point / roots / (point / roots).max())
            corners = np.vstack([corners, _optimum(second)[shed] / roots])
            length = np.linalg.norm(point)
            weights = nnls(np.vstack([corners.T / length, np.ones(len(corners))]), np.append(0 * point, 1))[0]
            point, corners = weights @ corners / weights.sum(), corners[weights > 0]
            if np.linalg.norm(point) > length * (1 - 1e-15):
                return point * roots
        raise AssertionError("Wolfe's method did not end")


def _optimum(highs):
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        highs.clearSolver()
        highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(highs.getSolution().col_value)


def listed_indices(system, *, with_buses=False):
    """For single two-state units, and profiles by step. lolf is in continuous time."""
    program, units = PlainProgram(system), len(system.generators)
    series = {each.name: np.array(each.values) for each in system.profiles}
    ones = np.ones(len(system.profiles[0].values))
    capacities = np.array([each.capacity_mw * series.get(each.profile, ones) for each in system.generators]).T
    loads = np.array([each.load_mw * series.get(each.profile, ones) for each in system.buses]).T
    outages = [each.outage for each in (*system.generators, *system.branches)]
    rates = np.array([each.forced_outage_rate for each in outages])
    states = list(itertools.product(*([True, False] if rate else [True] for rate in rates)))
    shed, totals = {}, Counter()
    for state in states:
        is_in = np.array(state)
        chance = np.where(is_in, 1 - rates, rates).prod()
        shed[state] = np.zeros(ones.size)
        for step in range(ones.size):
            shed[state][step] = program.least(capacities[step] * is_in[:units], loads[step], is_in[units:])
            if with_buses and shed[state][step] > 1e-6:
                totals["bus_mwh"] = totals["bus_mwh"] + chance * program.split()
        totals["lolh"] += chance * (shed[state] > 1e-6).sum()
        totals["eue_mwh"] += chance * shed[state].sum()
        totals["generation_mwh"] += (
            chance * np.maximum(loads.sum(axis=1) - capacities @ is_in[:units], 0).sum()
        )
    for state in states:
        chance, is_lost = np.where(state, 1 - rates, rates).prod(), shed[state] > 1e-6
        totals["lolf"] += chance * (is_lost & ~np.roll(is_lost, -1)).sum()
        for at in np.flatnonzero(rates):
            rate = (rates[at] / (1 - rates[at]) if state[at] else 1) / outages[at].mttr_hours
            totals["lolf"] += (
                chance
                * rate
                * (is_lost & (shed[(*state[:at], not state[at], *state[at + 1 :])] <= 1e-6)).sum()
            )
    return totals
