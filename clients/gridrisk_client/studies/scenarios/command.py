"""gridrisk scenarios"""

from pathlib import Path
from typing import Annotated

from gridrisk import v1
from gridrisk_client.files.writing import csv_text
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.request import OwnFile, Request
from gridrisk_client.flags.values import Flag
from gridrisk_client.views.csv_rows import series_rows


def command(
    *,
    farm: Annotated[list[str] | None, Flag("A farm. Default: all with a model.", "NAME")] = None,
    save: Annotated[Path | None, Flag("Write them as a wind scenario file.", "FILE")] = None,
    source: CaseOptions,
) -> Request:
    """Draw scenarios of the farms that follow a renewable model; 100 unless --samples is given.

    Example: gridrisk scenarios case30_wind --samples 10
    """
    case = source.read()
    return Request(case.study(scenarios=v1.ScenarioStudy(farms=farm)), case, OwnFile(save, _scenarios))


def _scenarios(result: v1.StudyResult) -> str:
    drawn = result.scenarios.scenarios
    step_minutes = result.scenarios.horizon.step_minutes
    rows = (
        [number, *row]
        for number, each in enumerate(drawn, 1)
        for row in series_rows(each.farms, step_minutes)
    )
    return csv_text(["scenario", "hour", *(farm.name for farm in drawn[0].farms)], rows)
