"""A case that a reader is putting together."""

from typing import Any

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.network_file import NetworkFile
from gridrisk_client.files.report import Report, some

_NO_LIMIT_MVAR = 9999  # as formats write it


class Assembly:
    def __init__(self, file: str, system: v1.System, report: Report) -> None:
        self.file = file
        self.system = system
        self.report = report
        self.network_file = NetworkFile()
        self._origins: dict[str, str] = {}
        self._remarks: dict[str, list[str]] = {}

    def add(self, field: str, component: Any, place: str) -> Any:
        """Gives the system's own copy of the component."""
        components = getattr(self.system, field)
        self._origins[f"{field}[{len(components)}]"] = f"{place} ({component.name})"
        components.append(component)
        return components[-1]

    def limit_reactive_power(
        self, generator: v1.Generator, name: str, least_mvar: float, most_mvar: float
    ) -> None:
        self.remark(least_mvar > most_mvar, "these have reactive limits that cross, which are left out", name)
        for field, mvar in (("min_mvar", least_mvar), ("max_mvar", most_mvar)):
            if abs(mvar) < _NO_LIMIT_MVAR and not least_mvar > most_mvar:
                setattr(generator, field, mvar)

    def note(self, text: str) -> None:
        self.report.notes.append(f"{self.file}: {text}")

    def remark(self, applies: bool, text: str, name: str) -> None:
        """One note names all that a remark applies to."""
        if applies:
            self._remarks.setdefault(text, []).append(name)

    def finish(self) -> Case:
        for text, names in self._remarks.items():
            self.note(f"{text}: {some(names)}.")
        self.report.check()
        notes = tuple(self.report.notes)
        return Case(
            self.system, notes, self._origins, self.report.conventions, network_file=self.network_file
        )
