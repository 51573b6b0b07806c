"""Turns what went wrong in a call into a gRPC status. None shows a trace."""

from collections.abc import Sequence
from typing import cast

import grpc
from google.protobuf.message import Message
from google.rpc import code_pb2, error_details_pb2, status_pb2
from grpc_status import rpc_status

from gridrisk import v1
from gridrisk.model.problems import RefusalError
from gridrisk.server.budget import CrowdedError, TooLargeError
from gridrisk.server.run import RunLimitError
from gridrisk.work import ClusterError, NoAnswerError, SolverError

# Clients may drop a call whose trailers pass 8 KiB, and would then see no reason at all. The rest is for the
# trailers' names, the status's own frame and the entry that tells of more.
_TRAILER_BUDGET_BYTES = 7400
_MESSAGE_BUDGET_BYTES = 600  # of that, for the status's own text


class StatusError(Exception):
    def __init__(self, code: int, message: str, details: Message | None = None) -> None:
        super().__init__(message)
        status = status_pb2.Status(code=code, message=message)
        if details is not None:
            status.details.add().Pack(details)
        self.status = cast(grpc.Status, rpc_status.to_status(status))


def status_of(error: Exception) -> grpc.Status | None:
    """None for an error that nobody foresaw."""
    match error:
        case StatusError():
            return error.status
        case RefusalError():
            return invalid([error.problem]).status
        case SolverError():
            return StatusError(code_pb2.ABORTED, _shortened(str(error))).status
        case ClusterError():
            return _worth_retrying(code_pb2.UNAVAILABLE, str(error), 1.0).status
        case NoAnswerError():
            return StatusError(code_pb2.DEADLINE_EXCEEDED, str(error)).status
        case CrowdedError():
            text = "the server's memory is full of studies that wait; try again shortly, or another replica."
            return _worth_retrying(code_pb2.RESOURCE_EXHAUSTED, text, 2.0).status
        case RunLimitError() | TooLargeError():
            return StatusError(code_pb2.RESOURCE_EXHAUSTED, str(error)).status
        case MemoryError():
            text = "the study needs more memory than this server has free."
            return StatusError(code_pb2.RESOURCE_EXHAUSTED, text).status
    return None


def internal(request_id: str) -> grpc.Status:
    text = f"the server failed; its log has the cause, under request {request_id}."
    return StatusError(code_pb2.INTERNAL, text).status


def full(running: int, queued: int) -> StatusError:
    text = (
        f"the server is full, with {running} studies running and {queued} "
        "queued; try again shortly, or another replica."
    )
    return _worth_retrying(code_pb2.RESOURCE_EXHAUSTED, text, 0.5)


def draining() -> StatusError:
    return _worth_retrying(code_pb2.UNAVAILABLE, "the server is stopping; call another replica.", 0.05)


def _worth_retrying(code: int, message: str, seconds: float) -> StatusError:
    advice = error_details_pb2.RetryInfo()
    advice.retry_delay.FromMilliseconds(round(seconds * 1000))
    return StatusError(code, message, advice)


def invalid(errors: Sequence[v1.Problem]) -> StatusError:
    """INVALID_ARGUMENT with as many of the errors as fit."""
    message = _summary(errors)
    # The message goes twice: percent-encoded in a trailer of its own, and in the status, which is in base64.
    encoded = sum(1 if 32 <= byte < 127 and byte != ord("%") else 3 for byte in message.encode())
    room = (_TRAILER_BUDGET_BYTES - encoded) * 3 // 4 - len(message.encode())
    details = error_details_pb2.BadRequest()
    for index, error in enumerate(errors):
        room -= error.ByteSize() + 4
        if room < 0:
            text = f"{len(errors) - index} more; ValidateStudy lists them all."
            details.field_violations.add(field="study", description=text, reason="MORE_VIOLATIONS")
            break
        details.field_violations.add(field=error.field, description=error.description)
    return StatusError(code_pb2.INVALID_ARGUMENT, message, details)


def _summary(errors: Sequence[v1.Problem]) -> str:
    """For callers that do not read the details."""
    text = " | ".join(error.description for error in errors[:20])
    count = "1 problem" if len(errors) == 1 else f"{len(errors)} problems"
    return f"{count}: {_shortened(text)}"


def _shortened(text: str) -> str:
    short = text.encode()[:_MESSAGE_BUDGET_BYTES].decode(errors="ignore")
    return short if short == text else f"{short}..."
