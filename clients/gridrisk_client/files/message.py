"""Fills a message from parsed JSON or YAML, reporting every key and value that does not fit."""

import difflib
import json
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from google.protobuf import json_format
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from gridrisk.packing import is_repeated
from gridrisk_client.errors import InputError
from gridrisk_client.files.reading import read_text
from gridrisk_client.files.report import Report

_BOOLEANS = {"true": True, "false": False}
_MOST_ALIASES = 100
_NULLS = (None, "", "null", "~")


def read_message(document: Any, message: Message, file: Path) -> list[str]:
    """Gives the problems. It follows protobuf JSON, except that scalars may be text. json_format alone stops
    at the first problem, and does not say where in a list it is."""
    return [f"{file.name}: {problem}" for problem in _fill(document, message, "")]


def _fill(document: Any, message: Message, path: str) -> Iterator[str]:
    if document in _NULLS:
        return
    if not isinstance(document, dict):
        yield f"{path} must be a mapping of fields."
        return
    fields = {name: field for field in message.DESCRIPTOR.fields for name in (field.name, field.json_name)}
    for key, value in document.items():
        place = f"{path}.{key}" if path else key
        field: Any = fields.get(key)
        if field is None:
            close = difflib.get_close_matches(key, message.DESCRIPTOR.fields_by_name, n=1)
            known = ", ".join(message.DESCRIPTOR.fields_by_name) or "none"
            hint = f"Did you mean {close[0]}?" if close else f"The fields are: {known}."
            yield f"{place} is not a field. {hint}"
        elif field.containing_oneof and (other := message.WhichOneof(field.containing_oneof.name)):
            yield f"{place} cannot be given together with {other}."
        elif field.message_type and not is_repeated(field):
            getattr(message, field.name).SetInParent()
            yield from _fill(value, getattr(message, field.name), place)
        elif value is None or (value in _NULLS and field.type != FieldDescriptor.TYPE_STRING):
            continue
        elif is_repeated(field) and not isinstance(value, list):
            yield f"{place} must be a list."
        elif field.message_type:
            for index, item in enumerate(value):
                yield from _fill(item, getattr(message, field.name).add(), f"{place}[{index}]")
        elif not _set_scalars(message, field, value):
            yield _complaint(message, field, value, place)


def _set_scalars(message: Message, field: Any, value: Any) -> bool:
    if field.type == FieldDescriptor.TYPE_DOUBLE and is_repeated(field):
        # Series are long, and json_format takes them one value at a time.
        with suppress(TypeError, ValueError):
            numbers = [float(each) for each in value if isinstance(each, str)]
            if len(numbers) == len(value) and all(map(math.isfinite, numbers)):
                getattr(message, field.name)[:] = numbers
                return True
    if field.type == FieldDescriptor.TYPE_BOOL and isinstance(value, str):
        value = _BOOLEANS.get(value.lower(), value)
    if any(isinstance(each, list | dict) for each in (value if is_repeated(field) else [value])):
        return False
    try:
        json_format.ParseDict({field.name: value}, message)
    except (json_format.ParseError, OverflowError):
        return False
    return True


def _complaint(message: Message, field: Any, value: Any, place: str) -> str:
    if is_repeated(field):
        index = next(index for index, item in enumerate(value) if not _set_scalars(message, field, [item]))
        place = f"{place}[{index}]"
        value = value[index]
    wanted = {
        FieldDescriptor.TYPE_BOOL: "true or false",
        FieldDescriptor.TYPE_DOUBLE: "a number",
        FieldDescriptor.TYPE_STRING: "text",
    }.get(field.type, "a whole number, at least 0")
    if field.enum_type:
        wanted = f"one of {', '.join(field.enum_type.values_by_name)}"
    shown = "a list or a mapping" if isinstance(value, list | dict) else f'"{str(value)[:40]}"'
    return f"{place} is {shown}; it must be {wanted}."


def _without_repeats(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    mapping: dict[Any, Any] = {}
    for key, value in pairs:
        if not isinstance(key, str) or key in mapping:
            raise ValueError(f'the key "{key}" is given twice, or is not text')
        mapping[key] = value
    return mapping


class _TextLoader(yaml.BaseLoader):
    """Leaves every scalar as text, so that a bus called 007 or NO keeps its name."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Aliases of aliases could make a few lines stand for billions."""
        if self.check_event(yaml.AliasEvent):
            self._aliases = getattr(self, "_aliases", 0) + 1
            if self._aliases > _MOST_ALIASES:
                raise ValueError(f"it has over {_MOST_ALIASES} aliases")
        return super().compose_node(parent, index)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        return _without_repeats(self.construct_pairs(node, deep=True))


def read_document(path: Path, report: Report) -> Any:
    """JSON or YAML, with every scalar as text."""
    text = read_text(path, report)
    try:
        if path.suffix.lower() == ".json":
            return json.loads(text, object_pairs_hook=_without_repeats, parse_int=str, parse_float=str)
        return yaml.load(text, _TextLoader)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise InputError(
            f"{path.name}: {' '.join(str(error).split())}".replace('in "<unicode string>", ', "at ")
        ) from None
