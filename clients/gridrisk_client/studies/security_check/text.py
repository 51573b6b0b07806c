"""A security check as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.sections import Section
from gridrisk_client.views.security import (
    chance_cells,
    over_time_sections,
    riskiest_steps_table,
    subject,
    violations_table,
)
from gridrisk_client.views.text import interval

_MODEL = "By a model that does not count lost load, and in which units do not stop at their limits"


def answer(result: v1.SecurityCheckResult) -> str:
    steps = f"{len(result.security.insecure_steps)} of {result.horizon.steps} steps"
    return f"{_MODEL}, the schedule is {'secure' if result.security.secure else f'insecure in {steps}'}."


def answer_with_unserved_load(result: v1.SecurityCheckResult) -> str:
    return f"{_MODEL}, the schedule breaks no limit." if result.security.secure else answer(result)


def sections(study: v1.Study, result: v1.SecurityCheckResult) -> Iterator[Section]:
    security, horizon = result.security, result.horizon
    insecure = set(security.insecure_steps)
    verdict = "secure" if security.secure else f"INSECURE in {len(insecure)} of {horizon.steps} steps"
    accepted = f", at an accepted risk of {security.risk:g}" if security.risk else ""
    tried = f"{security.outage_count} outages{accepted}"
    yield f"The schedule of {subject(study, horizon)} is {verdict}\nChecked against {tried}"
    yield "`gridrisk check` judges a schedule as a control room does."
    columns = {
        "Chance of insecurity": chance_cells(security),
        "95% interval": [interval(each, 3).replace("exact", "") for each in security.insecurity_probability],
        "Verdict": ["insecure" if step in insecure else "" for step in range(horizon.steps)],
    }
    yield riskiest_steps_table(columns, horizon, security.insecurity_probability)
    yield from over_time_sections(security, horizon)
    if security.worst:
        yield violations_table("The worst violations", security.worst, horizon)
