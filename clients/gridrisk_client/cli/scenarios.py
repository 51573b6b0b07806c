"""gridrisk scenarios"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from gridrisk import v1
from gridrisk_client.cli.csv_output import series_rows, write_csv
from gridrisk_client.cli.execute import execute
from gridrisk_client.cli.options import CaseOptions, RunOptions, with_shared_options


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
    saver = partial(_save, save, case.system.horizon.step_minutes or 60) if save else None
    execute(v1.Study(system=case.system, scenarios=v1.ScenarioStudy()), case, options, saver)


def _save(path: Path, step_minutes: float, result: v1.StudyResult) -> None:
    drawn = result.scenarios.scenarios
    rows = (
        [number, *row]
        for number, each in enumerate(drawn, 1)
        for row in series_rows(each.farms, step_minutes)
    )
    write_csv(path, ["scenario", "hour", *(farm.name for farm in drawn[0].farms)], rows)
