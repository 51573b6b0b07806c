"""gridrisk node-credits"""

from typing import Annotated

import typer

from gridrisk import v1
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.planning import Scope
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.standard import Target
from gridrisk_client.flags.values import count_option, numbers


def command(
    *,
    resource: Annotated[
        list[str], typer.Option(metavar="NAME_OR_TECHNOLOGY", help="The nodes. Repeat it for more.")
    ],
    target: Target,
    penetrations_of_peak: Annotated[
        str,
        typer.Option(metavar="F,F,...", help="Further points of the curves, as nameplate over peak load."),
    ] = "",
    present_peak_mw: Annotated[
        float | None, typer.Option(metavar="MW", help="Today's peak. Default: the last year's by name.")
    ] = None,
    peak_days: Annotated[
        int | None, count_option("How many of each year's daily peaks count. Default: 8.")
    ] = None,
    scope: Scope,
    source: CaseOptions,
) -> Request:
    """MISO's capacity credit for each generator of a resource. Default target: 0.1 loss days.

    Example: gridrisk node-credits rbts --resource hydro
    """
    request = v1.NodeCreditStudy(
        resources=resource,
        standard=target.standard(is_required=False),
        penetrations_of_peak=numbers("--penetrations-of-peak", penetrations_of_peak),
        present_peak_load_mw=present_peak_mw,
        peak_days=peak_days,
        **scope.fields(),
    )
    case = source.read()
    return Request(case.study(node_credits=request), case)
