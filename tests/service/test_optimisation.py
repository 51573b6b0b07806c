"""The builder of programs."""

import threading

import highspy
import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from gridrisk.optimisation.program import Program
from gridrisk_client import read_case
from tests.support.networks import random_network
from tests.support.systems import MATPOWER, ask, copy_of, one_bus, unit


@given(st.integers(0, 2**32), st.sampled_from([1e-9, 1, 1e12]))
def test_a_program_that_grows_between_solves_is_the_program_written_out(seed, scale):
    rng = np.random.default_rng(seed)
    matrix, costs = rng.uniform(0, 1, (5, 6)) * (rng.random((5, 6)) < 0.7), -rng.uniform(1, 50, 6)
    program = Program("a test")
    first = program.add_variables("first", np.zeros((2, 2)), 1).ravel()
    old = program.add_constraints("old", -np.inf, np.ones(3))
    program.add_terms(old[:, np.newaxis], matrix[:3, :4], first)
    program.minimise(first, scale * costs[:4])
    assert program.solve(10).is_optimal
    later = program.add_variables("later", np.zeros(2), 1)
    program.add_terms(old[:, np.newaxis], matrix[:3, 4:], later)
    new = program.add_constraints("new", -np.inf, np.ones(2))
    program.add_terms(new[:, np.newaxis], matrix[3:], np.append(first, later))
    program.set_costs(later, scale * costs[4:])
    found, expected = program.solve(10), linprog(costs, matrix, np.ones(5), bounds=(0, 1))
    assert found.values == pytest.approx(expected.x, abs=1e-7)
    assert found.cost_bound / scale == pytest.approx(expected.fun)
    assert found.duals / scale == pytest.approx(expected.ineqlin.marginals, abs=1e-6)
    assert repr(program) == "<a test: variables {'first': 4, 'later': 2}, constraints {'old': 3, 'new': 2}>"


def in_currency(system, factor):
    system = copy_of(system)
    for each in system.generators:
        for part in (each, *each.cost_curve):
            for field, value in part.ListFields():
                if "cost" in field.name and not field.message_type:
                    setattr(part, field.name, value * factor)
    return system


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-6, 60, 16_000, 1e7])
def test_rts_gmlc_costs_the_same_in_any_currency(client, factor):
    system = in_currency(read_case(MATPOWER / "case_RTS_GMLC.m").system, factor)
    assert ask(client, "dispatch", system).dispatch.total_cost / factor == pytest.approx(241_924.97, abs=0.01)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([1e-6, 16_000]))
def test_any_dispatch_costs_the_same_in_any_currency(client, seed, factor):
    system = random_network(seed, tightness=0.6)
    expected, found = (ask(client, "dispatch", in_currency(system, each)).dispatch for each in (1, factor))
    assert found.feasible == expected.feasible
    assert found.total_cost / factor == pytest.approx(expected.total_cost, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("currency", [1e-6, 1, 1000])
@pytest.mark.parametrize(("others", "cost"), [(1e4, 1000), (1e9, 1000), (1e-9, 500)])
def test_units_that_differ_little_are_told_apart_among_many_penalties_or_tie_breakers(
    client, currency, others, cost
):
    units = [unit(f"G{at}", 60, cost_per_mwh=each) for at, each in enumerate((20.2, 20, 20.1))]
    units += [unit(f"other{at}", 5, cost_per_mwh=others) for at in range(5)]
    system = in_currency(one_bus([50], *units), currency)
    found = ask(client, "dispatch", system, criterion={"outages": [{"kind": "COMPONENT_KIND_BRANCH"}]})
    assert found.dispatch.total_cost / currency == pytest.approx(cost)


def hard_program():
    """A market split problem (Cornuejols and Dawande, 1999), which branch and bound cannot finish."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    program = Program("a market split")
    chosen = program.add_variables("chosen", np.zeros(50), 1)
    halves = program.add_constraints("half", weights.sum(axis=1) // 2, weights.sum(axis=1) // 2)
    program.add_terms(halves[:, np.newaxis], weights, chosen)
    program.set_integers(chosen)
    return program


def test_each_integer_solve_has_its_own_time_limit():
    program = hard_program()
    for _ in range(3):
        assert program.solve(0.1).verdict == "Time limit reached"
        assert program._highs.getOptionValue("time_limit")[1] == 0.1


def on_a_new_thread(work):
    found = []
    thread = threading.Thread(target=lambda: found.append(work()))
    thread.start()
    thread.join()
    return found[0]


def test_solving_starts_no_threads():
    def started():
        before = {each.id for each in psutil.Process().threads()}
        program = hard_program()
        program.solve(0.05)
        assert program._highs.getOptionValue("threads")[1] == 1
        return {each.id for each in psutil.Process().threads()} - before

    assert on_a_new_thread(started) == set()


def test_a_thread_on_which_another_library_has_run_highs_can_still_solve():
    def verdict():
        other = highspy.Highs()
        other.silent()
        other.setOptionValue("threads", 3)
        other.addVar(0, 1)
        other.run()
        return hard_program().solve(0.05).verdict

    assert on_a_new_thread(verdict) == "Time limit reached"
