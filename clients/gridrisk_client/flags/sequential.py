"""The flags of the sequential methods, and the seasons that results are broken down by."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from gridrisk import v1
from gridrisk_client.errors import InputError
from gridrisk_client.flags.values import Flag, count, enum_value

_MONTHS = re.compile(r"\s*(\d{1,2})\s*(?:-\s*(\d{1,2})\s*)?")

StorageRule = Literal["myopic", "foresight"]
StorageRuleOption = Annotated[
    StorageRule | None,
    Flag("Run stores with no look ahead (the default), or knowing the whole year (sequential)."),
]
SeasonOption = Annotated[
    list[str] | None,
    Flag("Also give figures for these months, as winter=12,1,2 or summer=6-8.", "NAME=MONTHS"),
]


@dataclass(frozen=True, kw_only=True)
class YearOptions:
    storage_rule: StorageRuleOption = None
    worst_events: Annotated[int | None, count("How many events to list (sequential). Default: 10.")] = None
    season: SeasonOption = None

    def sequential_fields(self, *, is_sequential: bool) -> dict[str, Any]:
        if not is_sequential and (self.storage_rule or self.worst_events is not None):
            raise InputError("--storage-rule and --worst-events need --method sequential.")
        return {
            "storage_rule": enum_value(v1.StorageRule, self.storage_rule),
            "worst_events": self.worst_events,
        }


def read_seasons(texts: list[str] | None) -> list[v1.Season]:
    return [_season(text) for text in texts or ()]


def _season(text: str) -> v1.Season:
    name, _, parts = text.rpartition("=")
    months: list[int] = []
    for part in parts.split(","):
        found = _MONTHS.fullmatch(part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not (name and 1 <= first <= 12 and 1 <= last <= 12):
            raise InputError(
                f'--season is "{text}"; it must be a name and months from 1 to 12, as winter=12,1,2.'
            )
        # A range may run over the new year.
        months += [(first - 1 + later) % 12 + 1 for later in range((last - first) % 12 + 1)]
    return v1.Season(name=name, months=months)
