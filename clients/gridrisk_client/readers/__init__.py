"""Readers of systems in files."""

from os import PathLike
from pathlib import Path

from gridrisk_client.case import Case
from gridrisk_client.cases import BUILT_IN
from gridrisk_client.errors import InputError
from gridrisk_client.readers.case_folder import read_case_folder
from gridrisk_client.readers.matpower import read_matpower
from gridrisk_client.readers.rts_gmlc import find_source_data, read_rts_gmlc


def read_case(source: str | PathLike[str]) -> Case:
    """Read a built-in case by name, a case folder, an RTS-GMLC folder or a MATPOWER file.

    A string that is a built-in name means that case; write "./rts79" for a folder of the same name.
    """
    if isinstance(source, str) and source in BUILT_IN:
        notes = [f'using the built-in "{source}"; for the folder, write ./{source}.']
        return Case(BUILT_IN[source](), tuple(notes if Path(source).is_dir() else ()))
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path}: no such folder or file, and not a built-in case ({', '.join(BUILT_IN)}).")
    if path.suffix.lower() == ".m" and path.is_file():
        return read_matpower(path)
    if not path.is_dir():
        raise InputError(
            f"{path}: a case is a MATPOWER .m file, or a folder with buses.csv and generators.csv."
        )
    if find_source_data(path):
        return read_rts_gmlc(path)
    return read_case_folder(path)
