"""Reads a study file: a Study in JSON or YAML, which may name a case in place of its system."""

import json
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from gridrisk import v1
from gridrisk_client.case import Case
from gridrisk_client.cases import BUILT_IN
from gridrisk_client.errors import InputError
from gridrisk_client.readers import read_case
from gridrisk_client.readers.message import read_message
from gridrisk_client.readers.text import read_text


def read_study(path: str | PathLike[str]) -> tuple[v1.Study, Case]:
    """The study, and the case that it names, whose `explain` places problems in its files.

    The file's own `system` is merged onto the case: its values replace the case's, and its lists
    add to them. The case's path is relative to the file.
    """
    path, notes = Path(path), list[str]()
    document = _parse(read_text(path, notes), path)
    if not isinstance(document, dict):
        raise InputError(f"{path.name}: a study file must be a mapping, with keys such as case and adequacy.")
    source = document.pop("case", None)
    problems: list[str] = []
    written = v1.Study()
    read_message(document, written, "", problems)
    if problems or not isinstance(source, str | None):
        raise InputError(
            *(f"{path.name}: {problem}" for problem in problems or ["case must be a name or a path."])
        )
    case = Case(v1.System())
    if source is not None:
        case = read_case(source if source in BUILT_IN else path.parent / source)
    study = v1.Study(system=case.system)
    study.MergeFrom(written)
    return study, replace(case, system=study.system, notes=(*notes, *case.notes))


def _without_repeats(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    mapping: dict[Any, Any] = {}
    for key, value in pairs:
        if not isinstance(key, str) or key in mapping:
            raise ValueError(f'the key "{key}" is given twice, or is not text')
        mapping[key] = value
    return mapping


class _TextLoader(yaml.BaseLoader):
    """Leaves every scalar as text, so that a bus called 007 or NO keeps its name."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        return _without_repeats(self.construct_pairs(node, deep=True))


def _parse(text: str, path: Path) -> Any:
    try:
        if path.suffix.lower() == ".json":
            return json.loads(text, object_pairs_hook=_without_repeats, parse_int=str, parse_float=str)
        return yaml.load(text, _TextLoader)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise InputError(
            f"{path.name}: {' '.join(str(error).split())}".replace('in "<unicode string>", ', "at ")
        ) from None
