"""Starting and stopping a server."""

import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from types import TracebackType
from typing import Self

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import start_http_server
from threadpoolctl import threadpool_limits

from gridrisk.model.limits import MAX_MESSAGE_BYTES
from gridrisk.server.handlers import ReliabilityService
from gridrisk.server.metrics import Metrics
from gridrisk.server.run import Run
from gridrisk.studies import catalogue
from gridrisk.v1 import service_pb2, service_pb2_grpc

_SERVICE = service_pb2.DESCRIPTOR.services_by_name["ReliabilityService"].full_name
# A call's thread mostly sleeps, so there can be many.
_CALL_THREADS = 256
# Lets idle connections close cleanly before the rest are cut.
_GOODBYE_SECONDS = 0.1
_OPTIONS = (
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    # Otherwise a second server would silently share the port.
    ("grpc.so_reuseport", 0),
    # Finds callers that vanished without closing their connection.
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.http2.max_pings_without_data", 0),
)


@dataclass(frozen=True, kw_only=True)
class ServerSettings:
    """Addresses are HOST:PORT, where port 0 picks a free one."""

    listen: str = "127.0.0.1:50051"
    metrics_listen: str | None = None
    threads: int | None = None  # default: the cores that the process may use


class Server:
    """A running service, which a `with` block stops.

    It answers at once, but reports SERVING only after `warm_up`. Raises ValueError for a malformed
    setting and OSError for an address that it cannot listen on.
    """

    address: str
    metrics_address: str | None = None

    def __init__(self, settings: ServerSettings) -> None:
        if settings.threads is not None and settings.threads < 1:
            raise ValueError(f"threads is {settings.threads}; it must be at least 1.")
        self._threads = settings.threads or _usable_cores()
        self._pool = ThreadPoolExecutor(self._threads, "gridrisk-kernel")
        self._health = health.HealthServicer()
        self._report(health_pb2.HealthCheckResponse.NOT_SERVING)
        metrics = Metrics()
        with ExitStack() as stack:
            # BLAS threads would compete with the pool.
            stack.enter_context(threadpool_limits(1))
            stack.callback(self._pool.shutdown, cancel_futures=True)
            if settings.metrics_listen:
                self.metrics_address = _serve_metrics(settings.metrics_listen, metrics, stack)
            self.address = self._serve_grpc(settings.listen, metrics, stack)
            self._cleanup = stack.pop_all()

    def warm_up(self) -> None:
        """Compile or load every kernel, then report SERVING."""
        for kind in catalogue.STUDIES:
            for study in catalogue.load(kind).warm_ups():
                Run(catalogue.prepare(study), time.monotonic(), math.inf, self._pool, 1).result()
        self._report(health_pb2.HealthCheckResponse.SERVING)

    def stop(self) -> None:
        """Cancel the running studies and release the ports."""
        self._health.enter_graceful_shutdown()
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.stop()

    def _report(self, status: int) -> None:
        for name in ("", _SERVICE):
            self._health.set(name, status)

    def _serve_grpc(self, listen: str, metrics: Metrics, stack: ExitStack) -> str:
        host, _ = _split(listen)
        calls = ThreadPoolExecutor(_CALL_THREADS, "gridrisk-call")
        stack.callback(calls.shutdown, wait=False)
        server = grpc.server(calls, options=_OPTIONS)
        service = ReliabilityService(self._pool, self._threads, metrics)
        service_pb2_grpc.add_ReliabilityServiceServicer_to_server(service, server)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        reflection.enable_server_reflection((_SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME), server)
        try:
            port = server.add_insecure_port(listen)
        except RuntimeError:
            raise OSError(
                f"cannot listen on {listen}: the port is taken, or the host is not this machine."
            ) from None
        server.start()
        stack.callback(lambda: server.stop(_GOODBYE_SECONDS).wait())
        return f"{host}:{port}"


def _serve_metrics(listen: str, metrics: Metrics, stack: ExitStack) -> str:
    host, port = _split(listen)
    try:
        server, _ = start_http_server(port, host.strip("[]"), metrics.registry)
    except OSError as error:
        raise OSError(f"cannot serve metrics on {listen}: {error.strerror}.") from None
    stack.callback(server.server_close)
    stack.callback(server.shutdown)
    return f"{host}:{server.server_port}"


def _split(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f'"{address}" is not an address; it must be HOST:PORT, such as 127.0.0.1:50051.')
    return host, int(port)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
