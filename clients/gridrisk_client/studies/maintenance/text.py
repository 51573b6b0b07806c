"""A maintenance schedule as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.answers import rounded, span
from gridrisk_client.views.planning import LOSS_HEADER, loss_cells
from gridrisk_client.views.sections import Section, TextTable
from gridrisk_client.views.text import number, system_name


def answer(result: v1.MaintenanceResult) -> str:
    with_it, without = (rounded(each.lolh) for each in (result.indices, result.indices_without))
    return (
        f"With this schedule, expect {with_it} hours of lost load "
        f"{span(result.horizon)}, against {without} with no maintenance."
    )


def sections(study: v1.Study, result: v1.MaintenanceResult) -> Iterator[Section]:
    yield f"Maintenance schedule of {system_name(study)}; totals over {number(result.horizon.hours)} h"
    windows = [
        [each.generator, number(1 + each.offset_hours / 168), number(each.duration_hours / 168)]
        for each in sorted(result.windows, key=lambda each: each.offset_hours)
    ]
    yield TextTable(("Unit of", "First week", "Weeks"), windows)
    cases = [
        ("None", result.indices_without),
        ("This schedule", result.indices),
        ("Derated instead", result.indices_derated),
    ]
    yield TextTable(("Maintenance", *LOSS_HEADER), [[name, *loss_cells(indices)] for name, indices in cases])
