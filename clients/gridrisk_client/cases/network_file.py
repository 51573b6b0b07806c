"""What a MATPOWER or PSS/E file says beyond its system, and a list of contingencies may refer to."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Draw(NamedTuple):
    """A part of a bus's load."""

    bus: str
    load_mw: float


@dataclass(frozen=True)
class NetworkFile:
    # By MATPOWER table: the name of every row, in service or not.
    rows: dict[str, list[str]] = field(default_factory=dict)
    # The kind (bus, generator or branch) and name of what is out of service or isolated.
    out_of_service: set[tuple[str, str]] = field(default_factory=set)
    # By PSS/E bus number and identifier. A load that is out of service is None.
    loads: dict[str, dict[str, Draw | None]] = field(default_factory=dict)
    # By name: the units whose draw counts as load.
    pumps: dict[str, Draw] = field(default_factory=dict)
