"""gridrisk expansion"""

from typing import Annotated

from gridrisk import v1
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.planning import Scope
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.standard import Target
from gridrisk_client.flags.values import Flag, numbers


def command(
    *,
    candidate: Annotated[str, Flag("The generator to build more units of.", "GENERATOR")],
    peaks_mw: Annotated[str, Flag("Each year's peak load.", "MW,MW,...")],
    target: Target,
    scope: Scope,
    source: CaseOptions,
) -> Request:
    """How many new units each year of load growth needs.

    Example: gridrisk expansion rbts --candidate G1 --peaks-mw 200,230 --target-lolh 1
    """
    request = v1.ExpansionStudy(
        standard=target.standard(is_required=True),
        candidate=candidate,
        peak_loads_mw=numbers("--peaks-mw", peaks_mw),
        **scope.fields(),
    )
    return source.request(expansion=request)
