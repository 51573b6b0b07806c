"""Random systems, against a fresh flow for every contingency and one program with every limit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridrisk import v1
from tests.support.plain_check import BRANCH, INTERFACE, UNIT, PlainCheck, random_check, series
from tests.support.plain_fix import least_moves
from tests.support.systems import add_scenarios

seeds = st.integers(0, 10**6)


def checked(client, study):
    return client.evaluate(study).message.check


def by_key(loadings, step):
    return {
        (each.contingency, each.element.kind, each.element.name): (each.power_mw, each.limit_mw)
        for each in loadings
        if each.step == step and each.element.kind in (BRANCH, INTERFACE)
    }


def assert_alike(found, expected):
    assert found.keys() == expected.keys()
    for key, figures in expected.items():
        assert found[key] == pytest.approx(figures, abs=1e-5), key


@settings(max_examples=40)
@given(seeds, st.sampled_from([0.3, 1]))
def test_every_violation_and_loss_of_load(client, seed, tightness):
    study = random_check(seed, tightness=tightness)
    result, plain = checked(client, study), PlainCheck(study)
    assert result.contingency_count == len(plain.contingencies())
    for step in range(2):
        outcomes = plain.outcomes(step)
        overloads = plain.overloads(outcomes)
        assert_alike(by_key(result.violations, step), overloads)
        lost = {name: (each.cut_off, each.short, each.tripped) for name, each in outcomes.items()}
        assert_alike(
            {
                each.contingency: (each.cut_off_mw, each.short_mw, each.tripped_mw)
                for each in result.lost_load
                if each.step == step
            },
            {name: figures for name, figures in lost.items() if sum(figures) > 1e-3},
        )
        balances = [
            each for each in result.violations if (each.step, each.limit) == (step, v1.LIMIT_KIND_BALANCE)
        ]
        assert len(balances) == len(plain.imbalances)
        is_insecure = bool(overloads or plain.imbalances) or plain.loses_too_much(outcomes)
        assert (step in result.insecure_steps) == is_insecure
        flows = [outcomes[""].flows.get((BRANCH, each.name), 0) for each in result.flows]
        assert [each.power_mw[step] for each in result.flows] == pytest.approx(flows, abs=1e-5)


@settings(max_examples=20)
@given(seeds)
def test_loadings_near_a_limit_and_the_groups(client, seed):
    study = random_check(seed, steps=1, is_plain=True, tightness=1.5)
    result, plain = checked(client, study), PlainCheck(study)
    loadings = {
        (name, key[1]): 100 * mw / plain.limits(key, bool(name))[int(mw > 0)]
        for name, outcome in plain.outcomes(0).items()
        for key, mw in outcome.flows.items()
    }
    worst = {}
    for (name, element), percent in loadings.items():
        worst[element, bool(name)] = max(percent, worst.get((element, bool(name)), 0))
    near = {(each.element.name, bool(each.contingency)) for each in result.near_limits}
    assert near >= {key for key, percent in worst.items() if 90 < percent <= 100}
    for each in result.near_limits:
        assert 90 < each.loading_percent == pytest.approx(loadings[each.contingency, each.element.name])
    percents = [each.worst.loading_percent for each in result.by_element]
    assert percents == pytest.approx(sorted(percents, reverse=True), abs=1e-4)
    for each in result.by_element:
        highest = max(worst[each.worst.element.name, is_after] for is_after in (False, True))
        assert [each.worst.loading_percent, *each.step_loading_percent] == pytest.approx([highest] * 2)
    for groups in (result.by_element, result.by_contingency):
        assert sum(each.violation_count for each in groups) == len(result.violations)


@settings(max_examples=15)
@given(seeds)
def test_the_chance_over_given_scenarios(client, seed):
    study = random_check(seed, steps=1, is_plain=True)
    study.check.contingency_kinds.append(UNIT)
    study.check.schedule.generators.extend(series(farm=12))
    plain = PlainCheck(study)
    winds = np.linspace(0, 1, 6)
    add_scenarios(study.system, [{"wind": [each]} for each in winds])
    outcomes = [plain.outcomes(0, wind=15 * each) for each in winds]
    share = np.mean([bool(plain.overloads(each)) or plain.loses_too_much(each) for each in outcomes])
    assert checked(client, study).insecurity_probability[0].value == pytest.approx(share)


def excess_mw(result):
    worst = {}
    for each in result.violations:
        key = each.element.name, bool(each.contingency)
        worst[key] = max(worst.get(key, 0), each.excess_mw)
    return sum(worst.values())


@settings(max_examples=25)
@given(seeds)
def test_a_fix_leaves_the_least_excess_with_the_fewest_mwh(client, seed):
    study = random_check(seed, steps=1, tightness=2.2, is_plain=True)
    study.check.fix.SetInParent()
    result = checked(client, study)
    least_excess_mw, least_mwh = least_moves(study)
    assert result.secure == (least_excess_mw < 1e-3)
    assert excess_mw(result) == pytest.approx(least_excess_mw, abs=3e-3)
    assert result.fix.moved_mwh == pytest.approx(least_mwh, abs=0.02)


@settings(max_examples=20)
@given(seeds)
def test_a_fix_with_corrective_action_moves_the_fewest_mwh(client, seed):
    study = random_check(seed, steps=1, tightness=2, is_plain=True)
    study.check.fix.SetInParent()
    study.check.corrective_minutes = 4
    result = checked(client, study)
    least_excess_mw, least_mwh = least_moves(study)
    assert result.secure == (least_excess_mw < 1e-3)
    if result.secure:
        assert result.fix.moved_mwh == pytest.approx(least_mwh, abs=0.02)


@settings(max_examples=20)
@given(seeds, st.booleans(), st.booleans(), st.sampled_from([None, 5]))
def test_checking_a_fixed_schedule_gives_the_verdict_of_the_fix(client, seed, ac, may_start, minutes):
    study = random_check(seed, tightness=0.6)
    request = study.check
    request.MergeFrom(v1.CheckStudy(ac=ac, corrective_minutes=minutes, max_lost_load_mw=100))
    del request.contingency_kinds[4:6]
    request.units_on.add(generator="g0", units=[0])
    request.schedule.generators[0].power_mw[:] = [0, 0]
    before = checked(client, study)
    request.fix.may_start = may_start
    fixed = checked(client, study)
    assert fixed.fix.insecure_steps_before == before.insecure_steps
    given = {each.name: each.power_mw for each in request.schedule.generators}
    new = {each.name: each.power_mw for each in fixed.fix.schedule.generators}
    moves = [each for each in fixed.fix.instructions if each.resource.kind == UNIT]
    assert all(
        (given[each.resource.name][each.step], new[each.resource.name][each.step])
        == (each.from_mw, each.to_mw)
        for each in moves
    )
    assert all(each.reason.limit for each in fixed.fix.instructions)
    request.ClearField("fix")
    request.schedule.CopyFrom(fixed.fix.schedule)
    fixed.ClearField("fix")
    assert checked(client, study) == fixed
