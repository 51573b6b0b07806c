"""Turns a study's errors into a gRPC status."""

from collections.abc import Sequence
from typing import cast

import grpc
from google.rpc import code_pb2, error_details_pb2, status_pb2
from grpc_status import rpc_status

from gridrisk import v1

# Clients may drop a call whose trailers pass 8 KiB, and would then see no reason at all.
_TRAILER_BUDGET_BYTES = 7000
_MESSAGE_BUDGET_BYTES = 600


def invalid_argument(errors: Sequence[v1.Problem]) -> grpc.Status:
    """INVALID_ARGUMENT with as many of the errors as fit."""
    message = _summary(errors)
    # The message goes twice: in the status, and percent-encoded in a trailer of its own.
    encoded = sum(1 if 32 <= byte < 127 and byte != ord("%") else 3 for byte in message.encode())
    room = _TRAILER_BUDGET_BYTES - len(message.encode()) - encoded
    details = error_details_pb2.BadRequest()
    for index, error in enumerate(errors):
        room -= error.ByteSize() + 4
        if room < 0:
            text = f"{len(errors) - index} more; ValidateStudy lists them all."
            details.field_violations.add(field="study", description=text, reason="MORE_VIOLATIONS")
            break
        details.field_violations.add(field=error.field, description=error.description)
    status = status_pb2.Status(code=code_pb2.INVALID_ARGUMENT, message=message)
    status.details.add().Pack(details)
    return cast(grpc.Status, rpc_status.to_status(status))


def _summary(errors: Sequence[v1.Problem]) -> str:
    """For callers that do not read the details."""
    text = " | ".join(error.description for error in errors[:20])
    short = text.encode()[:_MESSAGE_BUDGET_BYTES].decode(errors="ignore")
    count = "1 problem" if len(errors) == 1 else f"{len(errors)} problems"
    return f"{count}: {short}{'' if short == text else '...'}"
