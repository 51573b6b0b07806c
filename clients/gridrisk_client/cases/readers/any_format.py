"""Reads a case with the reader that its name or its ending calls for."""

from os import PathLike
from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.built_in import BUILT_IN
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.antares.reader import is_antares_study, read_antares
from gridrisk_client.cases.readers.case_folder import read_case_folder, read_workbook_case
from gridrisk_client.cases.readers.matpower.reader import read_matpower
from gridrisk_client.cases.readers.pandapower.net import is_pandapower, read_pandapower_json
from gridrisk_client.cases.readers.pras.reader import read_pras
from gridrisk_client.cases.readers.psse.reader import read_psse
from gridrisk_client.cases.readers.pypsa.files import is_pypsa_folder, read_pypsa
from gridrisk_client.cases.readers.rts_gmlc import find_source_data, read_rts_gmlc
from gridrisk_client.errors import InputError
from gridrisk_client.files.conventions import Conventions
from gridrisk_client.files.message import read_document, read_message
from gridrisk_client.files.report import Report
from gridrisk_client.files.workbook import SUFFIXES


def _read_json(path: Path, report: Report) -> Case:
    """A pandapower network, or the system of a request."""
    if is_pandapower(document := read_document(path, report)):
        return read_pandapower_json(path, report)
    for key in ("study", "system"):
        document = document.get(key, document) if isinstance(document, dict) else document
    system = v1.System()
    if problems := read_message(document, system, path):
        raise InputError(*problems)
    return Case(system, tuple(report.notes), {}, report.conventions)


_BY_SUFFIX = {
    ".m": read_matpower,
    ".mat": read_matpower,
    ".raw": read_psse,
    ".pras": read_pras,
    ".nc": read_pypsa,
    ".antares": read_antares,
    ".json": _read_json,
    **dict.fromkeys(SUFFIXES, read_workbook_case),
}


def read_case(source: str | PathLike[str], *, conventions: Conventions | None = None) -> Case:
    """Read a built-in case by name, a case folder, or a file or folder in a format of docs/formats.md.

    A string that is a built-in name means that case; write "./rts79" for a folder of the same name.
    """
    report = Report(conventions or Conventions())
    if isinstance(source, str) and source in BUILT_IN:
        notes = [f'using the built-in "{source}"; for the folder, write ./{source}.']
        return Case(BUILT_IN[source](), tuple(notes if Path(source).is_dir() else ()), {}, report.conventions)
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path}: no such folder or file, and not a built-in case ({', '.join(BUILT_IN)}).")
    if path.is_dir():
        if find_source_data(path):
            return read_rts_gmlc(path, conventions=conventions)
        if is_antares_study(path):
            return read_antares(path, report)
        return (read_pypsa if is_pypsa_folder(path) else read_case_folder)(path, report)
    if path.suffix.lower() not in _BY_SUFFIX:
        raise InputError(
            f"{path}: a case is a folder with buses.csv and generators.csv, or "
            f"a file that ends in {', '.join(_BY_SUFFIX)}."
        )
    return _BY_SUFFIX[path.suffix.lower()](path, report)
