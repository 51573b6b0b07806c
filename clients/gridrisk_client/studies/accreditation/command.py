"""gridrisk accredit"""

from typing import Annotated

from gridrisk import v1
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.planning import Method
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.sequential import SeasonOption, read_seasons
from gridrisk_client.flags.standard import Target
from gridrisk_client.flags.values import Flag, enum_value


def command(
    *,
    network: Annotated[bool, Flag("Honour ties and lines, and value each bus and branch.")] = False,
    method: Annotated[
        Method | None, Flag("Default: exact where that leaves nothing out and is quick.")
    ] = None,
    target: Target,
    season: SeasonOption = None,
    importance_sampling: Annotated[bool, Flag("Favour risky years (sequential).")] = False,
    curve: Annotated[
        list[str] | None, Flag("Also rate it from half to three times its size.", "TECHNOLOGY")
    ] = None,
    source: CaseOptions,
) -> Request:
    """The marginal rating of every resource and technology.

    With a target, load is first scaled to meet it.

    Example: gridrisk accredit rts79 --target-lole-days 0.1
    """
    request = v1.AccreditationStudy(
        standard=target.standard(is_required=False),
        method=enum_value(v1.PlanningMethod, method),
        network=network,
        seasons=read_seasons(season),
        importance_sampling=importance_sampling,
        include_curves=bool(curve),
        curve_technologies=curve,
    )
    return source.request(accreditation=request)
