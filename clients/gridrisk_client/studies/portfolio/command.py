"""gridrisk portfolio"""

from pathlib import Path
from typing import Annotated

import typer

from gridrisk import v1
from gridrisk_client.cases.readers.candidates import read_candidates
from gridrisk_client.errors import InputError
from gridrisk_client.files.numerals import parse_number
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.values import Flag


def command(
    *,
    candidates: Annotated[Path, Flag("A table of what can be built, and its costs.", "FILE")],
    target_eue_mwh: Annotated[float | None, Flag("A standard of unserved energy.", "MWH")] = None,
    each_area: Annotated[bool, Flag("Hold each area to it, and not the whole system.")] = False,
    area_target: Annotated[
        list[str] | None, Flag("An area's own standard. Repeat it for more.", "AREA=MWH")
    ] = None,
    network: Annotated[
        bool | None,
        typer.Option("--network/--one-bus", help="Whether ties and lines are honoured. Default: they are."),
    ] = None,
    source: CaseOptions,
) -> Request:
    """The cheapest mix of candidates that meets a standard of unserved energy.

    Example: gridrisk portfolio rbts --candidates candidates.csv --target-eue-mwh 200
    """
    if target_eue_mwh is None and not area_target:
        raise InputError("give --target-eue-mwh or --area-target.")
    standards = [_area_standard(text) for text in area_target or ()]
    listed, case = read_candidates(candidates, source.read())
    request = v1.PortfolioStudy(
        candidates=listed,
        eue_mwh=target_eue_mwh,
        each_area=each_area,
        area_standards=standards,
        network=network,
    )
    return Request(case.study(portfolio=request), case)


def _area_standard(text: str) -> v1.AreaStandard:
    area, _, limit = text.rpartition("=")
    if not area or (mwh := parse_number(limit.strip())) is None:
        raise InputError(f'--area-target is "{text}"; it must be an area and MWh, as north=50.')
    return v1.AreaStandard(area=area, eue_mwh=mwh)
