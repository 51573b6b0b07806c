"""gridrisk scenarios"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from gridrisk import v1
from gridrisk_client.cli.execute import execute
from gridrisk_client.cli.options import CaseOptions, RunOptions, with_shared_options
from gridrisk_client.result import Result
from gridrisk_client.writers.files import csv_text
from gridrisk_client.writers.results import series_rows


@with_shared_options
def scenarios(
    *,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write them as a wind scenario file.")
    ] = None,
    source: CaseOptions,
    options: RunOptions,
) -> None:
    """Draw scenarios of the farms that follow a renewable model; 100 unless --samples is given."""
    case = source.read()
    saver = (save, partial(_scenarios, case.system.horizon.step_minutes or 60))
    execute(v1.Study(system=case.system, scenarios=v1.ScenarioStudy()), case, options, saver)


def _scenarios(step_minutes: float, result: Result) -> str:
    drawn = result.message.scenarios.scenarios
    rows = (
        [number, *row]
        for number, each in enumerate(drawn, 1)
        for row in series_rows(each.farms, step_minutes)
    )
    return csv_text(["scenario", "hour", *(farm.name for farm in drawn[0].farms)], rows)
