"""gridrisk maintenance"""

import re
from typing import Annotated, Literal

from gridrisk import v1
from gridrisk_client.errors import InputError
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.values import Flag, count, enum_value

_TASK = re.compile(r"(.+)=([0-9]{1,4})(?:@([0-9]{1,4})-([0-9]{1,4}))?")

Goal = Literal["level-risk", "level-reserve"]


def command(
    *,
    weeks: Annotated[
        list[str],
        Flag(
            "The weeks that each unit of a generator or technology needs, and those allowed. Repeat it.",
            "RESOURCE=N[@FIRST-LAST]",
        ),
    ],
    goal: Annotated[Goal, Flag("What to level across the weeks.")] = "level-risk",
    max_units: Annotated[int | None, count("The most units out at once.", least=1)] = None,
    source: CaseOptions,
) -> Request:
    """Schedule planned outages.

    Example: gridrisk maintenance rbts --weeks hydro=2
    """
    request = v1.MaintenanceStudy(goal=enum_value(v1.MaintenanceGoal, goal))
    crew = request.crews.add(name="all", max_units=max_units).name if max_units else ""
    for text in weeks:
        if not (match := _TASK.fullmatch(text)):
            raise InputError(f'--weeks is "{text}"; write it as coal=4, or as coal=4@10-20.')
        count, first, last = (int(each) if each else None for each in match.groups()[1:])
        request.tasks.add(resource=match[1], weeks=count, first_week=first, last_week=last, crew=crew)
    return source.request(maintenance=request)
