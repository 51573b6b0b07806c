"""Reads a request within the server's limits, from one message or from pieces."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from gridrisk import v1
from gridrisk.model.limits import MAX_LIST_ITEMS
from gridrisk.model.problems import RefusalError
from gridrisk.model.profiles import Detached
from gridrisk.packing import is_repeated
from gridrisk.server.calls import Call
from gridrisk.server.messages import has_too_many_items

_TOO_MANY_ITEMS = f"the request's lists are over the limit of {MAX_LIST_ITEMS} items in all."
_BYTES_FOR_A_COMPONENT = 1500  # once it is parsed and checked


@dataclass(frozen=True)
class Request:
    study: v1.Study
    resume_token: bytes
    # Kept out of the study, as a message cannot give memory back.
    detached: Detached = field(default_factory=dict)


def read_request(call: Call, messages: Iterator[bytes], kind: Any, most_bytes: int) -> Request:
    piece = _parse(call, next(messages, b""), kind, copies=2)
    request = Request(piece.study, getattr(piece, "resume_token", b""))
    if "profiles" in kind.DESCRIPTOR.fields_by_name:
        _detach(piece, request)
        for count, data in enumerate(messages):
            if call.received_bytes + len(data) > most_bytes:
                raise _refusal(f"the request's pieces are over this server's limit of {most_bytes} bytes.")
            piece = _parse(call, data, kind, copies=1)
            if [each.name for each, _ in piece.ListFields()] != ["profiles"]:
                raise _refusal(f"piece {count + 2} must hold profiles, and nothing else.")
            _detach(piece, request)
    lists = (value for each, value in request.study.system.ListFields() if is_repeated(each))
    call.hold_more(_BYTES_FOR_A_COMPONENT * sum(map(len, lists)))
    call.has_request = True
    call.study = request.study.WhichOneof("kind") or "none"
    return request


def _parse(call: Call, data: bytes, kind: Any, copies: int) -> Any:
    call.received_bytes += len(data)
    call.hold_more(copies * len(data))
    if has_too_many_items(data, kind.DESCRIPTOR):
        raise _refusal(_TOO_MANY_ITEMS)
    try:
        return kind.FromString(data)
    except DecodeError:
        raise _refusal(f"the request is not a well-formed {kind.__name__}.") from None


def _detach(piece: Any, request: Request) -> None:
    profiles = request.study.system.profiles
    if len(profiles) + len(piece.profiles) > MAX_LIST_ITEMS:
        raise _refusal(_TOO_MANY_ITEMS)
    for each in piece.profiles:
        request.detached[len(profiles)] = np.array(each.values, np.float64)
        each.ClearField("values")
        profiles.append(each)


def _refusal(text: str) -> RefusalError:
    return RefusalError(v1.Problem(field="study", description=text))
