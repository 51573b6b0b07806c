"""A system together with where it came from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from gridrisk import v1

_COMPONENT = re.compile(r"study\.system\.(\w+\[\d+\])")


@dataclass(frozen=True)
class Case:
    """A system read from files. The message is the caller's to change."""

    system: v1.System
    # What the reader left out or had to assume.
    notes: tuple[str, ...] = ()
    # From a component's place in the system, as "generators[6]", to its place in the files.
    origins: Mapping[str, str] = field(default_factory=dict)

    def explain(self, problem: v1.Problem) -> str:
        """A problem that the service found, in terms of the file and row that it came from."""
        match = _COMPONENT.match(problem.field)
        origin = self.origins.get(match[1]) if match else None
        if origin is None:
            return problem.description
        # The description starts with the component's kind and name, and a name may hold a colon.
        return f"{origin}: {problem.description.split(': ', origin.count(': ') + 1)[-1]}"
