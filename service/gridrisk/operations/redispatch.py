"""The program that moves set points as little, or as cheaply, as it can, within the cuts that it is given.

    set point = given + up - down, within its limits
    each island's supply = its load + its losses, and ramps and stored energy hold
    least  the cost of up and down + high prices x whatever cannot be met

It covers one step, or all of them if ramps or stores tie them together.
"""

from dataclasses import replace

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.dispatch.coupling import Coupling
from gridrisk.operations.cuts import Cut, ExcessKey
from gridrisk.operations.plan import Plan
from gridrisk.operations.rules import HIGH, LOW, SIGNS
from gridrisk.operations.terms import TIE_PRICE, Terms
from gridrisk.optimisation.priced import PricedProgram
from gridrisk.optimisation.program import Solution
from gridrisk.work import SolverError

# As multiples of the dearest move. What plants cannot do counts most, then the balance, and then the excess.
_EXCESS_PRICE = 1e5
_BALANCE_PRICE = 1e7
_PLANT_PRICE = 3e7
_SCENARIO_WEIGHT = 1e-2  # of an excess in a scenario, against one at the forecast
# A unit that starts gives at least this much, so that the schedule alone shows that it is on.
_LEAST_RUNNING_TOLERANCES = 10
# After so many rounds, an excess that is left anyway must grow by this share and these MW to get another cut.
_EXACT_ROUNDS = 12
_LOOSE_SHARE = 0.02
_LOOSE_MW = 0.2
_MOST_STARTS = 20  # of one generator's units, in a step
# With more starts than this to choose from, proving the best choice can take minutes. One this near is taken.
_MOST_EXACT_STARTS = 60
_START_GAP = 5e-3  # of the moves' cost
_MOST_CHOICES = 16  # of starts, in one fix
_INTEGER_SECONDS = 10.0  # after which the best set of starts so far is taken


class Redispatch:
    def __init__(self, given: Plan, terms: Terms, steps: Ints) -> None:
        self.steps = steps
        self.cuts: list[Cut] = []
        self.allowed_mw: dict[ExcessKey, float] = {}  # in the last solution
        self.cut_prices: Floats = np.zeros(0)  # likewise
        self._given = given
        self._terms = terms
        self._weights = terms.weights(slice(given.rules.parts.links.start))[:, np.newaxis]
        self._program = program = PricedProgram("the redispatch", integer_seconds=_INTEGER_SECONDS)
        self._constraints: list[int] = []
        self._excesses: dict[ExcessKey, int] = {}
        self._spare = self._spare_units()
        self.has_many_starts = bool(self._spare.sum() > _MOST_EXACT_STARTS)
        self._rounds = self._choices = self._cuts_at_choice = 0
        self._excess_at_choice_mw = 0.0
        self._set_points = self._add_set_points()
        self._starts = program.add_variables("units started", 0.0, self._spare)
        self._add_starts()
        self._add_balances()
        rules = given.rules
        self._coupling = None
        if rules.criterion.is_coupled:
            self._coupling = Coupling(
                program, rules.stores, self._set_points[:, rules.parts.stores], elastic=True
            )
            self._add_ramps(self._coupling)
            self._coupling.add_wear()
            program.set_costs(self._coupling.slacks, _PLANT_PRICE)

    def _spare_units(self) -> Ints:
        """By step and dispatchable generator: those that may start."""
        given = self._given
        criterion = given.rules.criterion
        units = given.rules.parts.units
        start_hours = np.array([each.start_hours for each in criterion.units])
        is_in_time = np.isinf(start_hours) | (
            start_hours <= criterion.system.horizon.lead_hours()[:, np.newaxis] + 1e-9
        )
        in_transit = np.pad(given.is_in_transit, ((1, 1), (0, 0)))
        is_free = ~(in_transit[:-2] | in_transit[1:-1] | in_transit[2:]) & self._terms.can_move[HIGH, units]
        spare = np.minimum(given.rules.units_in_service[:, units] - given.units_on, _MOST_STARTS)
        return np.asarray((spare * (is_in_time & is_free & self._terms.may_start))[self.steps])

    def _add_set_points(self) -> Ints:
        """One that is past a limit, and may not move back, stays there. What is out goes to zero."""
        given, steps, program = self._given, self.steps, self._program
        rules = given.rules
        parts = rules.parts
        given_mw = given.injections_mw[steps, : parts.links.stop]
        limits_mw = np.zeros((2, *given_mw.shape))
        units_mw = given.output_limits_mw[:, steps]
        units_mw[HIGH] += self._spare * rules.criterion.unit_limits_mw[HIGH, steps]
        limits_mw[:, :, parts.units] = np.where(
            given.is_in_transit[steps], given_mw[:, parts.units], units_mw
        )
        limits_mw[HIGH, :, parts.farms] = given.forecast.farms_mw[steps]
        limits_mw[:, :, parts.stores] = rules.stores.limits_mw[:, steps]
        links_mw = rules.with_accepted(rules.flow_limits_mw(steps, is_after=False, is_emergency=False), 0)
        limits_mw[:, :, parts.links] = np.where(
            given.running[steps, parts.links] > 0, links_mw[:, :, parts.link_rows], 0
        )
        reach_mw = np.where(self._terms.can_move, np.inf, 0.0)[:, np.newaxis] + np.zeros(given_mw.shape)
        limits_mw = limits_mw.clip(given_mw - reach_mw[LOW], given_mw + reach_mw[HIGH])
        set_points = program.add_variables("set point", *limits_mw)
        self._moves = moves = program.add_variables("move down, or up", 0.0, reach_mw)
        program.add_constraints(
            "move", given_mw, given_mw, (1, set_points), (1, moves[LOW]), (-1, moves[HIGH])
        )
        program.set_costs(moves, self._weights)
        return set_points

    def _add_starts(self) -> None:
        """(units on + started) x least <= output <= (units on + started) x most"""
        if not (can_start := self._spare > 0).any():
            return
        given, program = self._given, self._program
        criterion = given.rules.criterion
        starts = self._starts[can_start]
        outputs = self._set_points[:, given.rules.parts.units][can_start]
        least_mw, most_mw = criterion.unit_limits_mw[:, self.steps][:, can_start]
        shown_mw = np.minimum(_LEAST_RUNNING_TOLERANCES * criterion.tolerance_mw, most_mw)
        least_mw = least_mw.clip(shown_mw)
        on_mw = given.output_limits_mw[:, self.steps][:, can_start]
        program.add_constraints("least once started", on_mw[LOW], np.inf, (1, outputs), (-least_mw, starts))
        program.add_constraints("most once started", -np.inf, on_mw[HIGH], (1, outputs), (-most_mw, starts))
        counts = program.add_constraints("count of starts", 0.0, np.zeros(starts.size), (1, starts))
        owners = counts.repeat(self._spare[can_start])
        binaries = program.add_binaries("is started", owners.shape)
        program.add_terms(owners, -1, binaries)
        # Beside committed units, the schedule shows a start only by an output that they cannot give.
        is_beside = ((given.units_on[self.steps] > 0) & given.rules.is_committed)[can_start]
        each = np.arange(starts.size).repeat(self._spare[can_start])
        rise_mw = is_beside * (on_mw[HIGH] - on_mw[LOW] + shown_mw)
        terms = (1, outputs[each]), (-rise_mw[each], binaries)
        program.add_constraints("start is shown", on_mw[LOW, each], np.inf, *terms)
        program.set_costs(starts, TIE_PRICE)

    def _add_balances(self) -> None:
        given, program = self._given, self._program
        parts = given.rules.parts
        for balance in given.balances:
            is_own = np.isin(balance.steps, self.steps)
            set_points = self._set_points[np.isin(self.steps, balance.steps)]
            surplus_mw = balance.allowed_surplus_mw
            if self._terms.loss_fraction is not None:
                surplus_mw = self._terms.loss_fraction * balance.load_mw
            supply_mw = (balance.supply_mw - balance.surplus_mw + surplus_mw)[is_own]
            misses = program.add_variables("imbalance", np.zeros((2, *supply_mw.shape)), np.inf)
            rows = program.add_constraints(
                "island balance", supply_mw, supply_mw, (SIGNS[:, None, None], misses)
            )
            near, far = np.split(balance.island_of[parts.buses], [parts.links.stop])
            is_tie = near[parts.links] != far
            program.add_terms(rows[:, near], np.append(np.ones(parts.links.start), is_tie), set_points)
            program.add_terms(rows[:, far], -1.0 * is_tie, set_points[:, parts.links])
            program.set_costs(misses, _BALANCE_PRICE)

    def _add_ramps(self, coupling: Coupling) -> None:
        """A unit that starts may jump to its minimum, and one that stops may drop from it. In between it
        ramps:

        rise[t] <= the given bound + jump x started[t] - (jump - ramp) x started[t - 1], and so for a fall
        """
        given = self._given
        ramps = given.ramps
        criterion = given.rules.criterion
        ramp_mw = np.outer(criterion.ramping_hours, 60 * given.rules.ramps_mw_per_minute[ramps.units])
        jump_mw = np.maximum(ramp_mw, [criterion.units[at].min_mw for at in ramps.units])
        starts = self._starts[:, ramps.units]
        ran = [criterion.units[at].units_before(int(given.units_on[0, at])) for at in ramps.units]
        switches = np.diff(given.units_on[:, ramps.units], axis=0, prepend=[ran])
        outputs = self._set_points[:, given.rules.parts.units]
        for side, sign in enumerate(SIGNS):
            changes_mw = ramps.changes_mw.copy()
            changes_mw[1 - side] = -sign * np.inf
            rows = coupling.limit_ramps(replace(ramps, changes_mw=changes_mw), outputs, np.ones_like(outputs))
            # A start beside one that the schedule has already only prolongs the run.
            adds_mw = np.where(sign * switches < 0, ramp_mw, jump_mw)
            now_mw, before_mw = (adds_mw, ramp_mw - jump_mw)[:: 1 if side == HIGH else -1]
            self._program.add_terms(rows, -sign * now_mw, starts)
            self._program.add_terms(rows[1:], -sign * before_mw[1:], starts[:-1])

    def add(self, cuts: list[Cut], started: Ints) -> None:
        """They were made with some units started, by step of the horizon and generator."""
        program = self._program
        known = len(self._excesses)
        for cut in cuts:
            step = cut.subject.step
            at = self.steps.searchsorted(step)
            if (key := cut.subject.excess_key) not in self._excesses:
                self._excesses[key] = int(program.add_variables("excess", 0.0, np.inf))
            terms = (cut.gradient, self._set_points[at]), (cut.by_start, self._starts[at])
            most_mw = cut.most_mw + cut.by_start @ started[step]
            excess = -1, np.array(self._excesses[key])
            self._constraints.append(int(program.add_constraints("cut", -np.inf, most_mw, *terms, excess)))
        self.cuts += cuts
        price = (
            _EXCESS_PRICE
            if self._terms.excess_price is None
            else self._terms.excess_price / self._terms.dearest
        )
        new = list(self._excesses.items())[known:]
        prices = [price if is_forecast else price * _SCENARIO_WEIGHT for (*_, is_forecast), _ in new]
        program.set_costs(np.array([each for _, each in new], np.int64), prices)

    @property
    def is_slow(self) -> bool:
        return self._rounds > _EXACT_ROUNDS

    def needs_cut_above_mw(self, key: ExcessKey) -> float:
        """The excess that calls for another cut. Where some is left anyway, ever smaller gains come for
        hundreds of rounds, so a slow program lets those go."""
        tolerance_mw = self._given.rules.criterion.tolerance_mw
        allowed_mw = self.allowed_mw.get(key, 0.0)
        if self.is_slow and allowed_mw > tolerance_mw:
            return allowed_mw * (1 + _LOOSE_SHARE) + _LOOSE_MW
        return allowed_mw + tolerance_mw / 2

    @property
    def has_starts_to_revisit(self) -> bool:
        """Whether there are cuts that the last choice of starts did not know, and time to choose again."""
        return (
            self.has_many_starts and self._choices < _MOST_CHOICES and self._cuts_at_choice < len(self.cuts)
        )

    def solve(self) -> Floats:
        """The set points, by step.

        Among many starts, a choice takes seconds. So it is kept while it copes with the new cuts, and is made
        again once no more come.
        """
        self._rounds += 1
        if self.has_many_starts and self._choices:
            is_quiet = self.cut_prices.size == len(self.cuts)
            found = self._solve(chooses_starts=False)
            if not self.has_starts_to_revisit or (self._copes and not is_quiet):
                return np.asarray(found.values[self._set_points])
            self._program.allow_gap(_START_GAP * (np.abs(self._weights) * found.values[self._moves]).sum())
        found = self._solve(chooses_starts=True)
        self._choices += 1
        self._cuts_at_choice = len(self.cuts)
        self._excess_at_choice_mw = sum(self.allowed_mw.values())
        return np.asarray(found.values[self._set_points])

    def _solve(self, *, chooses_starts: bool) -> Solution:
        while found := self._program.solve_for_prices(may_fail=chooses_starts):
            if not (self._coupling and self._coupling.forbid_waste(found.values)):
                self.allowed_mw = {key: float(found.values[each]) for key, each in self._excesses.items()}
                self.cut_prices = -found.duals[self._constraints]
                return found
        raise SolverError("HiGHS found no redispatch, though every limit may be passed.")

    @property
    def is_proven(self) -> bool:
        """Whether no other choice of starts would be much better."""
        return self._program.is_proven and self._copes

    @property
    def _copes(self) -> bool:
        """Whether the last choice of starts leaves no more excess than it did then."""
        tolerance_mw = self._given.rules.criterion.tolerance_mw
        return sum(self.allowed_mw.values()) <= self._excess_at_choice_mw + tolerance_mw
