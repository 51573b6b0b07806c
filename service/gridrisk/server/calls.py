"""The calls in flight: admitting them, recording how they end, and handing them back."""

import logging
import math
import re
import secrets
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field

import grpc

from gridrisk.server import logs, statuses
from gridrisk.server.admission import Admission, Ticket
from gridrisk.server.metrics import Metrics
from gridrisk.server.run import Run
from gridrisk.v1 import service_pb2

SERVICE = service_pb2.DESCRIPTOR.services_by_name["ReliabilityService"]
# Calls whose studies have ended, but whose callers have yet to read the result.
MOST_UNREAD = 512
# A full server drops calls whose request has not come in this time.
UPLOAD_SECONDS = 10.0
# Each piece that comes earns more time, at this rate.
_UPLOAD_BYTES_PER_SECOND = 5e6
# gRPC reports a call without a deadline as having centuries left.
_NO_DEADLINE_SECONDS = 1e9
_REQUEST_ID = re.compile(r"[\w.:/-]{1,128}", re.ASCII)


@dataclass(eq=False)
class Call:
    """It counts as cancelled unless it ends otherwise."""

    rpc: str
    context: grpc.ServicerContext
    request_id: str
    deadline: float
    arrived: float = field(default_factory=time.monotonic)
    study: str = "none"
    code: grpc.StatusCode = grpc.StatusCode.CANCELLED
    ticket: Ticket | None = None
    run: Run | None = None
    has_request: bool = False
    received_bytes: int = 0
    request_bytes: int = 0  # the memory that the request takes, once read and checked

    def hold_more(self, size: int) -> None:
        """Wait for memory for a piece of the request. Raises CancelledError if the caller is gone."""
        assert self.ticket
        self.request_bytes += size
        self.ticket.admission.hold(self.ticket, self.request_bytes, lambda: not self.context.is_active())
        if not self.context.is_active():
            raise CancelledError

    def take_turn(self) -> None:
        """Checking a large request is work, as running it is. Raises CancelledError if the caller is gone."""
        assert self.ticket
        self.ticket.admission.take_turn(self.ticket, lambda: not self.context.is_active())
        if not self.context.is_active():
            raise CancelledError


def _request_id(context: grpc.ServicerContext) -> str:
    given = str(dict(context.invocation_metadata()).get("x-request-id", ""))
    return given if _REQUEST_ID.fullmatch(given) else secrets.token_hex(8)


class Calls:
    def __init__(self, admission: Admission, metrics: Metrics) -> None:
        self.is_draining = False
        self.is_handing_back = False
        self._admission = admission
        self._metrics = metrics
        self._changed = threading.Condition()
        self._calls: set[Call] = set()

    @property
    def most(self) -> int:
        return self._admission.max_running + self._admission.max_queued + MOST_UNREAD

    @contextmanager
    def open(self, rpc: str, context: grpc.ServicerContext) -> Iterator[Call]:
        """Any exception within becomes the call's status."""
        left = context.time_remaining()
        deadline = time.monotonic() + left if left is not None and left < _NO_DEADLINE_SECONDS else math.inf
        call = Call(rpc, context, _request_id(context), deadline)
        status = None
        try:
            context.send_initial_metadata((("x-request-id", call.request_id),))
            yield call
        except Exception as error:
            if context.is_active():
                if (status := statuses.status_of(error)) is None:
                    logs.failure(error, request_id=call.request_id)
                    status = statuses.internal(call.request_id)
                call.code = status.code
        finally:
            self._close(call)
        if status:
            context.abort_with_status(status)

    def admit(self, call: Call) -> None:
        with self._changed:
            if self.is_draining:
                raise statuses.draining()
            call.ticket = self._admission.admit() if len(self._calls) < self.most else None
            if call.ticket is None:
                for each in self._calls:
                    allowed = UPLOAD_SECONDS + each.received_bytes / _UPLOAD_BYTES_PER_SECOND
                    if not each.has_request and call.arrived - each.arrived > allowed:
                        each.context.cancel()
                raise statuses.full(self._admission.max_running, self._admission.max_queued)
            self._calls.add(call)

    def attach(self, call: Call, run: Run) -> None:
        with self._changed:
            call.run = run
        # The callback comes when the call ends for any reason, and not at all if it has ended.
        if self.is_handing_back or not call.context.add_callback(run.cancel):
            run.cancel()

    def refused_for_its_token(self, method: str, context: grpc.ServicerContext) -> None:
        name = method.rpartition("/")[2]
        rpc = name if name in SERVICE.methods_by_name else "other"
        self._metrics.requests.labels(rpc, "none", grpc.StatusCode.UNAUTHENTICATED.name).inc()
        context.send_initial_metadata((("x-request-id", request_id := _request_id(context)),))
        logs.event("Call refused", request_id=request_id, rpc=rpc, code=grpc.StatusCode.UNAUTHENTICATED.name)

    def drain(self, seconds: float) -> None:
        """Admit no more, and wait at most so long for the rest to end."""
        with self._changed:
            self.is_draining = True
            self._changed.wait_for(lambda: not self._calls, min(seconds, threading.TIMEOUT_MAX))

    def hand_back(self) -> None:
        with self._changed:
            self.is_handing_back = True
            for call in self._calls:
                if call.run:
                    call.run.cancel()

    def _close(self, call: Call) -> None:
        ended = time.monotonic()
        if call.run:
            call.run.cancel()
            self._metrics.queue_seconds.observe(call.run.waited_seconds)
        elif call.ticket:
            self._admission.leave(call.ticket)
        if call.code == grpc.StatusCode.CANCELLED and ended >= call.deadline - 0.05:
            call.code = grpc.StatusCode.DEADLINE_EXCEEDED
        self._metrics.requests.labels(call.rpc, call.study, call.code.name).inc()
        seconds = ended - call.arrived
        self._metrics.request_seconds.labels(call.rpc, call.study).observe(seconds)
        facts = {"rpc": call.rpc, "study": call.study, "code": call.code.name, "seconds": round(seconds, 4)}
        logs.event("Call ended", logging.INFO, request_id=call.request_id, **facts)
        with self._changed:
            self._calls.discard(call)
            self._changed.notify_all()
