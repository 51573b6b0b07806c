"""Reads a study file: a Study in JSON or YAML, which may name a case in place of its system."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.built_in import BUILT_IN
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.any_format import read_case
from gridrisk_client.errors import InputError
from gridrisk_client.files.conventions import Conventions
from gridrisk_client.files.message import read_document, read_message
from gridrisk_client.files.report import Report


def is_study_file(path: Path, conventions: Conventions) -> bool:
    """As opposed to a case."""
    if path.suffix.lower() != ".json" or not path.is_file():
        return path.suffix.lower() in (".yaml", ".yml")
    document = read_document(path, Report(conventions))
    return isinstance(document, dict) and not document.keys().isdisjoint(("case", "system", "study"))


def read_study(path: str | PathLike[str], *, conventions: Conventions | None = None) -> tuple[v1.Study, Case]:
    """The study, and the case that it names, whose `explain` places problems in its files.

    The file's own `system` is merged onto the case: its values replace the case's, and its lists
    add to them. The case's path is relative to the file.
    """
    path = Path(path)
    report = Report(conventions or Conventions())
    document = read_document(path, report)
    if isinstance(document, dict) and document.keys() == {"study"}:
        document = document["study"]  # a whole request
    if not isinstance(document, dict):
        raise InputError(f"{path.name}: a study file must be a mapping, with keys such as case and adequacy.")
    source = document.pop("case", None)
    written = v1.Study()
    if problems := read_message(document, written, path):
        raise InputError(*problems)
    if not isinstance(source, str | None):
        raise InputError(f"{path.name}: case must be a name or a path.")
    case = Case(v1.System())
    if source is not None:
        case = read_case(source if source in BUILT_IN else path.parent / source, conventions=conventions)
    study = case.study()
    study.MergeFrom(written)
    return study, replace(case, system=study.system, notes=(*report.notes, *case.notes))
