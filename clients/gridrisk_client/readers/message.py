"""Fills a message from parsed JSON or YAML, reporting every key and value that does not fit."""

import difflib
from typing import Any

from google.protobuf import json_format
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

_BOOLEANS = {"true": True, "false": False}
_NULLS = (None, "", "null", "~")


def read_message(document: Any, message: Message, path: str, problems: list[str]) -> None:
    """Follows protobuf JSON, except that scalars may be text. json_format alone stops at the first
    problem, and does not say where in a list it is."""
    if document in _NULLS:
        return
    if not isinstance(document, dict):
        problems.append(f"{path} must be a mapping of fields.")
        return
    fields = {name: field for field in message.DESCRIPTOR.fields for name in (field.name, field.json_name)}
    for key, value in document.items():
        place = f"{path}.{key}" if path else key
        field: Any = fields.get(key)
        if field is None:
            close = difflib.get_close_matches(key, message.DESCRIPTOR.fields_by_name, n=1)
            known = ", ".join(message.DESCRIPTOR.fields_by_name) or "none"
            problems.append(
                f"{place} is not a field. "
                + (f"Did you mean {close[0]}?" if close else f"The fields are: {known}.")
            )
        elif field.containing_oneof and (other := message.WhichOneof(field.containing_oneof.name)):
            problems.append(f"{place} cannot be given together with {other}.")
        elif field.message_type and not field.is_repeated:
            getattr(message, field.name).SetInParent()
            read_message(value, getattr(message, field.name), place, problems)
        elif value is None or (value in _NULLS and field.type != FieldDescriptor.TYPE_STRING):
            continue
        elif field.is_repeated and not isinstance(value, list):
            problems.append(f"{place} must be a list.")
        elif field.message_type:
            for index, item in enumerate(value):
                read_message(item, getattr(message, field.name).add(), f"{place}[{index}]", problems)
        elif not _set_scalars(message, field, value):
            problems.append(_complaint(message, field, value, place))


def _set_scalars(message: Message, field: Any, value: Any) -> bool:
    if field.type == FieldDescriptor.TYPE_BOOL and isinstance(value, str):
        value = _BOOLEANS.get(value.lower(), value)
    try:
        json_format.ParseDict({field.name: value}, message)
    except (json_format.ParseError, OverflowError):
        return False
    return True


def _complaint(message: Message, field: Any, value: Any, place: str) -> str:
    if field.is_repeated:
        index = next(index for index, item in enumerate(value) if not _set_scalars(message, field, [item]))
        place, value = f"{place}[{index}]", value[index]
    wanted = {
        FieldDescriptor.TYPE_BOOL: "true or false",
        FieldDescriptor.TYPE_DOUBLE: "a number",
        FieldDescriptor.TYPE_STRING: "text",
    }.get(field.type, "a whole number, at least 0")
    if field.enum_type:
        wanted = f"one of {', '.join(field.enum_type.values_by_name)}"
    return f'{place} is "{str(value)[:40]}"; it must be {wanted}.'
