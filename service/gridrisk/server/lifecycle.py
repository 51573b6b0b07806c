"""Starting and stopping a server."""

import importlib.util
import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Self

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import start_http_server
from threadpoolctl import threadpool_limits

from gridrisk import __version__, v1
from gridrisk.jit.compiler import IS_PLAIN_PYTHON
from gridrisk.model import limits
from gridrisk.montecarlo.journal import Journal
from gridrisk.server.admission import Admission
from gridrisk.server.calls import Calls
from gridrisk.server.handlers import SERVICE, ReliabilityService
from gridrisk.server.metrics import Metrics
from gridrisk.server.run import Resources, Run
from gridrisk.server.scouts import scouting
from gridrisk.server.security import TokenGate, tls_credentials
from gridrisk.server.settings import ServerSettings, split_address, usable_cores, usable_memory
from gridrisk.studies import catalogue

# Beyond those of study calls, so that health checks and refusals never wait for a thread.
_SPARE_THREADS = 64
_HAND_BACK_SECONDS = 2.0  # for the last resume tokens to reach their callers
# Lets idle connections close cleanly before the rest are cut.
_GOODBYE_SECONDS = 0.1
_OPTIONS = (
    # Otherwise a second server would silently share the port.
    ("grpc.so_reuseport", 0),
    # Finds callers that vanished without closing their connection, and lets them do the same.
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
    # Callers then look for new replicas. Their calls in flight go on.
    ("grpc.max_connection_age_ms", 300_000),
)
# A probe takes a moment, so a connection that lingers is cut, and cannot hold a thread.
_PROBE_OPTIONS = (
    _OPTIONS[0],
    ("grpc.max_connection_age_ms", 5000),
    ("grpc.max_connection_age_grace_ms", 5000),
)


class Server:
    """A running service, which a `with` block stops.

    It answers at once, but reports SERVING only after `warm_up`. Raises ValueError for a file that it cannot
    use, and OSError for an address that it cannot listen on or reach.
    """

    address: str
    metrics_address: str | None = None
    health_address: str | None = None

    def __init__(self, settings: ServerSettings) -> None:
        self.threads = threads = settings.threads or usable_cores()
        self._settings = settings
        memory_bytes = 1e6 * (settings.max_memory_megabytes or 0) or usable_memory()
        admission = Admission(threads, settings.max_running or 2 * threads, settings.max_queued, memory_bytes)
        self._metrics = Metrics(admission)
        self._calls = Calls(admission, self._metrics)
        self._health = health.HealthServicer()
        self._report(is_serving=False)
        with ExitStack() as stack:
            # BLAS threads would compete with the pool.
            stack.enter_context(threadpool_limits(1))
            # Threads are made only as they are needed, and admission bounds how many that is.
            pool = ThreadPoolExecutor(
                threads * (admission.max_running + admission.max_queued), "gridrisk-kernel"
            )
            stack.callback(pool.shutdown, cancel_futures=True)
            self._resources = Resources(pool, None, settings.max_run_seconds)
            if settings.dask_scheduler:
                self._resources = _with_cluster(self._resources, settings.dask_scheduler, stack)
            if settings.metrics_listen:
                self.metrics_address = _serve_metrics(settings.metrics_listen, self._metrics, stack)
            if settings.health_listen:
                probes = grpc.server(
                    ThreadPoolExecutor(_SPARE_THREADS, "gridrisk-health"), options=_PROBE_OPTIONS
                )
                self.health_address = self._start(probes, settings.health_listen, None, stack)
            self.address = self._serve_studies(admission, stack)
            self._cleanup = stack.pop_all()

    def warm_up(self) -> None:
        """Compile or load every kernel, then report SERVING. It ends early if the server is stopped."""
        resources = replace(self._resources, cluster=None, max_run_seconds=math.inf)
        admission = Admission(1, 1, 0)
        studies = [study for kind in catalogue.STUDIES for study in catalogue.warm_ups(kind)]
        if IS_PLAIN_PYTHON:
            studies.clear()
        scouts = self._service.scouts
        self._service.scouts = 0
        with scouting(studies, scouts):
            for study in studies:
                if self._calls.is_draining:
                    return
                ticket = admission.admit()
                assert ticket
                Run(catalogue.prepare(study), Journal(), resources, ticket, arrived=time.monotonic()).result()
        self._report(is_serving=not self._calls.is_draining)

    def drain(self) -> None:
        """Report NOT_SERVING and refuse new studies, then wait up to the grace period for the rest."""
        self._calls.drain(0)
        self._report(is_serving=False)
        self._health.enter_graceful_shutdown()
        self._calls.drain(self._settings.grace_seconds)

    def hand_back(self) -> None:
        """End the running studies with UNAVAILABLE, each stream after a last resume token."""
        self._calls.hand_back()

    def stop(self) -> None:
        """Hand back the running studies, and release the ports."""
        self._calls.drain(0)
        self._health.enter_graceful_shutdown()
        self.hand_back()
        self._calls.drain(_HAND_BACK_SECONDS)
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _report(self, *, is_serving: bool) -> None:
        statuses = health_pb2.HealthCheckResponse
        for name in ("", SERVICE):
            self._health.set(name, statuses.SERVING if is_serving else statuses.NOT_SERVING)
        self._metrics.ready.set(is_serving)

    def _serve_studies(self, admission: Admission, stack: ExitStack) -> str:
        settings = self._settings
        own = v1.Limits(
            max_message_bytes=settings.max_message_megabytes * 10**6,
            max_request_bytes=settings.max_request_megabytes * 10**6,
            max_memory_bytes=int(min(admission.budget.total_bytes, 2**63)),
            max_running_studies=admission.max_running,
            max_queued_studies=admission.max_queued,
            max_run_seconds=settings.max_run_seconds if math.isfinite(settings.max_run_seconds) else None,
        )
        info = v1.GetServiceInfoResponse(
            service_version=__version__,
            studies=catalogue.STUDIES,
            threads=self.threads,
            limits=limits.described(),
        )
        info.limits.MergeFrom(own)
        gates: list[grpc.ServerInterceptor] = []
        if settings.accepted_tokens:
            gates.append(TokenGate(settings.accepted_tokens, self._calls.refused_for_its_token))
        threads = ThreadPoolExecutor(self._calls.most + _SPARE_THREADS, "gridrisk-call")
        stack.callback(threads.shutdown, wait=False)
        options = (*_OPTIONS, ("grpc.max_receive_message_length", own.max_message_bytes))
        server = grpc.server(threads, interceptors=gates, options=options)
        self._service = ReliabilityService(self._calls, self._resources, self._metrics, info)
        self._service.add_to(server)
        reflection.enable_server_reflection((SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME), server)
        return self._start(server, settings.listen, tls_credentials(settings), stack)

    def _start(
        self, server: grpc.Server, listen: str, tls: grpc.ServerCredentials | None, stack: ExitStack
    ) -> str:
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        try:
            port = server.add_secure_port(listen, tls) if tls else server.add_insecure_port(listen)
        except RuntimeError:
            text = f"cannot listen on {listen}: the port is taken, or the host is not this machine."
            raise OSError(text) from None
        server.start()
        stack.callback(lambda: server.stop(_GOODBYE_SECONDS).wait())
        return f"{split_address(listen)[0]}:{port}"


def _with_cluster(resources: Resources, scheduler: str, stack: ExitStack) -> Resources:
    if importlib.util.find_spec("distributed") is None:
        raise ValueError("--dask-scheduler needs gridrisk's dask extra; run: pip install distributed")
    from gridrisk.montecarlo.cluster import Cluster

    try:
        cluster = Cluster(scheduler)
    except OSError:
        raise OSError(f"cannot reach the Dask scheduler at {scheduler}.") from None
    stack.callback(cluster.close)
    return replace(resources, cluster=cluster.workers)


def _serve_metrics(listen: str, metrics: Metrics, stack: ExitStack) -> str:
    host, port = split_address(listen)
    try:
        server, _ = start_http_server(port, host.strip("[]"), metrics.registry)
    except OSError as error:
        raise OSError(f"cannot serve metrics on {listen}: {error.strerror}.") from None
    stack.callback(server.server_close)
    stack.callback(server.shutdown)
    return f"{host}:{server.server_port}"
