"""gridrisk well-being"""

from typing import Annotated

import typer

from gridrisk import v1
from gridrisk_client.cli.execute import execute
from gridrisk_client.cli.options import CaseOptions, RunOptions, with_shared_options
from gridrisk_client.cli.planning import Method


@with_shared_options
def well_being(
    *,
    method: Annotated[
        Method, typer.Option(help="Sequential also gives frequencies and durations.")
    ] = Method.EXACT,
    reserve_mw: Annotated[
        float | None, typer.Option(metavar="MW", help="A fixed reserve. Default: the largest available unit.")
    ] = None,
    source: CaseOptions,
    options: RunOptions,
) -> None:
    """How often the system is healthy, marginal or at risk."""
    request = v1.WellBeingStudy(reserve_mw=reserve_mw)
    getattr(request, method).SetInParent()
    case = source.read()
    execute(v1.Study(system=case.system, well_being=request), case, options)
