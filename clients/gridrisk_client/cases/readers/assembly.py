"""A case that a reader is putting together."""

from typing import Any

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.network_file import NetworkFile
from gridrisk_client.files.report import Report, some

_NO_LIMIT_MVAR = 9999  # as formats write it


class Remarks:
    """The notes on one file."""

    def __init__(self, file: str, report: Report) -> None:
        self.file = file
        self.report = report
        self._remarks: dict[str, dict[str, None]] = {}

    def note(self, text: str) -> None:
        self.report.notes.append(f"{self.file}: {text}")

    def remark(self, applies: bool, text: str, name: str) -> None:
        """One note names all that a remark applies to, each once."""
        if applies:
            self._remarks.setdefault(text, {})[name] = None

    def note_remarks(self) -> None:
        for text, names in self._remarks.items():
            self.note(f"{text}: {some(list(names))}.")


class Assembly(Remarks):
    def __init__(self, file: str, system: v1.System, report: Report) -> None:
        super().__init__(file, report)
        self.system = system
        self.network_file = NetworkFile()
        self._origins: dict[str, str] = {}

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

    def finish(self) -> Case:
        self.note_remarks()
        self.report.check()
        notes = tuple(self.report.notes)
        return Case(
            self.system, notes, self._origins, self.report.conventions, network_file=self.network_file
        )
