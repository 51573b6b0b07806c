"""Every field that a caller can set changes an answer. A warning alone is no change."""

import re
from functools import cache
from itertools import zip_longest

import numpy as np
import pytest

from gridrisk.packing import is_repeated
from gridrisk_client import InvalidStudyError, v1
from tests.support.mutations import every_field_studies
from tests.support.studies import answer

SHOWN_ELSEWHERE = {
    "System.name": "a label: test_results.py",
    "Scenario.name": "a label in messages",
    "RunSettings.time_limit_seconds": "test_sampled.py",
    "RunSettings.progress_interval_seconds": "test_service.py",
    "ScenarioTreeStudy.tolerance": "test_scenario_tree.py",
    "Branch.loss_fraction": "left out, with a warning: test_shared_failures.py",
    "CompositeStudy.skip_spill": "test_sequential.py",
    "WellBeingStudy.exact": "the default, with no options",
}
# Another part refers to each of these, or must match it, so a change to it alone is refused.
KEYS = {f"{each}.name" for each in ("Bus", "Crew", "WeatherYear", "Profile", "PowerSeries")}
KEYS |= {f"{each}.profile" for each in ("WindSite", "ForecastHistory", "ScenarioSeries", "SiteCorrelation")}
KEYS |= {"SiteCorrelation.other_profile", "OutageCurve.technology", "Candidate.to_bus", "AreaStandard.area"}
REFUSED = "refused"


def fields_under(message, found):
    for field in message.fields:
        if field not in found:
            found.append(field)
            if field.message_type:
                fields_under(field.message_type, found)
    return found


def label(field):
    return f"{field.containing_type.name}.{field.name}"


studies = cache(every_field_studies)


def messages_in(message):
    yield message
    for field, value in message.ListFields():
        for each in (value if is_repeated(field) else [value]) if field.message_type else ():
            yield from messages_in(each)


def other_values(field, value, study):
    """None clears the field."""
    if field.type == field.TYPE_STRING:
        names = dict.fromkeys(each.name for each in messages_in(study.system) if hasattr(each, "name"))
        options = ["2021-02-21T11:00", "wind", *names]
        return [None, *([each] if is_repeated(field) else each for each in options)]
    if field.enum_type:
        return [*([each] if is_repeated(field) else each for each in field.enum_type.values_by_number), None]
    if field.type == field.TYPE_BOOL:
        return [not value]
    if field.message_type:
        return [None]
    scaled = [np.multiply(value, factor) for factor in (0.5, 2, 0.9, 1.1, 0)]
    return [
        *(each.astype(float if field.type == field.TYPE_DOUBLE else int).tolist() for each in scaled),
        None,
    ]


def variants(study, field):
    for at, owner in enumerate(messages_in(study)):
        if field in dict(owner.ListFields()):
            for value in other_values(field, getattr(owner, field.name), study):
                changed = v1.Study.FromString(study.SerializeToString())
                twins = list(messages_in(changed))
                twins[at].ClearField(field.name)
                if value is not None:
                    twins[at].MergeFrom(type(owner)(**{field.name: value}))
                if field.name == "probability" and field.containing_type.name != "DeratedState":
                    # They must still sum to 1.
                    group = [each for each in twins if type(each) is type(owner)]
                    total = sum(each.probability for each in group)
                    for each in group:
                        each.probability /= total
                if changed != study:
                    yield changed


def outcome(client, study):
    try:
        found = answer(result := client.evaluate(study))
    except InvalidStudyError:
        return REFUSED
    found.ClearField("warnings")
    found.run.input_sha256, found.run.threads = "", result.message.run.threads
    return re.sub(r"-?\d+\.\d+(e.\d+)?", lambda number: f"{round(float(number[0]), 8):.6g}", str(found))


@pytest.fixture(scope="module")
def baselines(client):
    found = [outcome(client, each) for each in studies()]
    assert [
        client.evaluate(each) for each, text in zip(studies(), found, strict=True) if text == REFUSED
    ] == []
    assert found == [outcome(client, each) for each in studies()]
    return found


@pytest.mark.long
def test_every_field_changes_an_answer(client, baselines):
    def has_effect(field):
        # A whole message may be required.
        may_refuse = field.message_type or label(field) in KEYS
        # The studies take turns, as most fields matter in only a few.
        turns = zip_longest(*(variants(study, field) for study in studies()))
        return any(
            (found := outcome(client, changed)) != baseline and (may_refuse or found != REFUSED)
            for turn in turns
            for changed, baseline in zip(turn, baselines, strict=True)
            if changed is not None
        )

    fields = [each for each in fields_under(v1.Study.DESCRIPTOR, []) if label(each) not in SHOWN_ELSEWHERE]
    assert ", ".join(label(each) for each in fields if not has_effect(each)) == ""
