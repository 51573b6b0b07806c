"""Well-being as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.answers import rounded, span
from gridrisk_client.views.distributions import distributions_table
from gridrisk_client.views.planning import figures_table
from gridrisk_client.views.sections import Section
from gridrisk_client.views.text import number, system_name


def answer(result: v1.WellBeingResult) -> str:
    marginal, at_risk = (
        rounded(each.probability, " hours", result.horizon.hours)
        for each in (result.marginal, result.at_risk)
    )
    return f"Expect {marginal} short of reserve {span(result.horizon)}, and {at_risk} of lost load."


def sections(study: v1.Study, result: v1.WellBeingResult) -> Iterator[Section]:
    reserve = (
        f"{number(result.reserve_mw)} MW" if result.HasField("reserve_mw") else "the largest available unit"
    )
    hours = number(result.horizon.hours)
    yield f"Well-being of {system_name(study)}, with {reserve} in reserve; totals over {hours} h"
    yield figures_table(
        *(
            (f"{name}: {field.name.replace('_', ' ')}", estimate)
            for name, state in (
                ("Healthy", result.healthy),
                ("Marginal", result.marginal),
                ("At risk", result.at_risk),
            )
            for field, estimate in state.ListFields()
        ),
        is_sampled=study.well_being.HasField("sequential"),
    )
    if yearly := result.yearly.ListFields():
        yield distributions_table({field.name.replace("_", " ").capitalize(): each for field, each in yearly})
