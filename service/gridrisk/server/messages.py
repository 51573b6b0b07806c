"""Checks on whole messages: a request's size before parsing, and a result's numbers before sending."""

import math
import struct
from functools import cache
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from gridrisk.model.limits import MAX_LIST_ITEMS
from gridrisk.packing import is_repeated

# Protobuf's wire types.
_LENGTH_DELIMITED = 2
_FIXED_SIZES = {1: 8, 5: 4}  # in bytes
_GROUP_MARKS = (3, 4)  # they carry nothing
_NOT_FINITE = [
    struct.pack("<d", math.copysign(value, sign)) for value in (math.nan, math.inf) for sign in (1, -1)
]
# Fields that a scan may read, for each list item that is allowed.
_FIELDS_PER_ITEM = 8


def has_too_many_items(data: bytes, descriptor: Any) -> bool:
    """Two bytes of a list can take hundreds once parsed, so a large message is first counted on the wire."""
    if len(data) <= 2 * MAX_LIST_ITEMS:
        return False
    items = 0
    fields = 0
    pending = [(0, len(data), descriptor)]
    try:
        while pending:
            position, end, kind = pending.pop()
            layout = _layout(kind)
            while position < end:
                tag, position = _varint(data, position)
                if tag & 7 in _FIXED_SIZES:
                    position += _FIXED_SIZES[tag & 7]
                elif tag & 7 not in _GROUP_MARKS:
                    value, position = _varint(data, position)
                    if tag & 7 == _LENGTH_DELIMITED:
                        is_item, inner = layout.get(tag >> 3, (False, None))
                        items += is_item
                        if inner and value:
                            pending.append((position, min(end, position + value), inner))
                        position += value
                # Numbers that are not packed are the usual reason for many fields; they cost little.
                fields += 1
                if items > MAX_LIST_ITEMS or fields > _FIELDS_PER_ITEM * MAX_LIST_ITEMS:
                    return True
    except IndexError:
        pass  # the parser will say that it is malformed
    return False


@cache
def _layout(descriptor: Any) -> dict[int, tuple[bool, Any]]:
    """By field number: whether it is an item of a list, and its type if that can hold lists."""
    return {
        field.number: (_is_list(field), field.message_type if _holds_lists(field.message_type) else None)
        for field in descriptor.fields
    }


def _is_list(field: Any) -> bool:
    return is_repeated(field) and field.type in (FieldDescriptor.TYPE_MESSAGE, FieldDescriptor.TYPE_STRING)


def _holds_lists(descriptor: Any) -> bool:
    return descriptor is not None and any(
        _is_list(each) or _holds_lists(each.message_type) for each in descriptor.fields
    )


def _varint(data: bytes, position: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        byte = data[position]
        position += 1
        value |= (byte & 127) << shift
        if byte < 128:
            return value, position
    raise IndexError


def first_not_finite(message: Message) -> str | None:
    """The path of a field that arithmetic has made NaN or infinite."""
    data = message.SerializeToString()
    # Searching the bytes is far quicker than visiting every field.
    return _find(message) if any(pattern in data for pattern in _NOT_FINITE) else None


def _find(message: Message) -> str | None:
    for field, value in message.ListFields():
        if field.type == FieldDescriptor.TYPE_DOUBLE and not np.isfinite(value).all():
            return str(field.name)
        if field.message_type and not field.message_type.GetOptions().map_entry:
            for each in value if is_repeated(field) else [value]:
                if inner := _find(each):
                    return f"{field.name}.{inner}"
    return None
