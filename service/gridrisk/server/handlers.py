"""The four RPCs."""

import logging
import math
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

import grpc

from gridrisk import __version__, v1
from gridrisk.model import limits
from gridrisk.model.problems import RefusalError
from gridrisk.server.metrics import Metrics
from gridrisk.server.run import Run
from gridrisk.server.violations import invalid_argument
from gridrisk.studies import catalogue
from gridrisk.v1.service_pb2_grpc import ReliabilityServiceServicer
from gridrisk.work import SolverError

_log = logging.getLogger(__name__)
# gRPC reports a call without a deadline as having centuries left.
_NO_DEADLINE_SECONDS = 1e9


@dataclass
class _Call:
    """What the metrics record about a call. It counts as cancelled unless it ends otherwise."""

    study: str
    context: grpc.ServicerContext
    arrived: float
    deadline: float
    code: grpc.StatusCode = grpc.StatusCode.CANCELLED


def _refuse(call: _Call, errors: list[v1.Problem]) -> NoReturn:
    call.code = grpc.StatusCode.INVALID_ARGUMENT
    call.context.abort_with_status(invalid_argument(errors))


class ReliabilityService(ReliabilityServiceServicer):
    def __init__(self, pool: Executor, threads: int, metrics: Metrics) -> None:
        self._pool = pool
        self._threads = threads
        self._metrics = metrics

    def RunStudy(
        self, request: v1.RunStudyRequest, context: grpc.ServicerContext
    ) -> Iterator[v1.RunStudyResponse]:
        with (
            self._call("RunStudy", request.study, context) as call,
            self._start(request.study, call) as run,
        ):
            for progress in run.progress():
                yield v1.RunStudyResponse(progress=progress)
            result = self._result(run, call)
        yield v1.RunStudyResponse(result=result)

    def Evaluate(self, request: v1.EvaluateRequest, context: grpc.ServicerContext) -> v1.EvaluateResponse:
        with (
            self._call("Evaluate", request.study, context) as call,
            self._start(request.study, call) as run,
        ):
            return v1.EvaluateResponse(result=self._result(run, call))

    def ValidateStudy(
        self, request: v1.ValidateStudyRequest, context: grpc.ServicerContext
    ) -> v1.ValidateStudyResponse:
        with self._call("ValidateStudy", request.study, context) as call:
            findings = catalogue.prepare(request.study).findings
            call.code = grpc.StatusCode.OK
            return v1.ValidateStudyResponse(errors=findings.errors, warnings=findings.warnings)

    def GetServiceInfo(
        self, request: v1.GetServiceInfoRequest, context: grpc.ServicerContext
    ) -> v1.GetServiceInfoResponse:
        with self._call("GetServiceInfo", v1.Study(), context) as call:
            call.code = grpc.StatusCode.OK
            return v1.GetServiceInfoResponse(
                service_version=__version__,
                studies=list(catalogue.STUDIES),
                threads=self._threads,
                limits=v1.Limits(
                    max_message_bytes=limits.MAX_MESSAGE_BYTES,
                    max_steps=limits.MAX_STEPS,
                    max_units=limits.MAX_UNITS,
                    max_grid_points=limits.MAX_GRID_POINTS,
                ),
            )

    @contextmanager
    def _call(self, rpc: str, study: v1.Study, context: grpc.ServicerContext) -> Iterator[_Call]:
        arrived, left = time.monotonic(), context.time_remaining()
        deadline = arrived + left if left is not None and left < _NO_DEADLINE_SECONDS else math.inf
        call = _Call(study.WhichOneof("kind") or "none", context, arrived, deadline)
        try:
            yield call
        except Exception:
            # An abort is raised as an exception too, but has set its code by then.
            if call.code == grpc.StatusCode.CANCELLED and context.is_active():
                _log.exception("A call failed")
                call.code = grpc.StatusCode.INTERNAL
                context.abort(call.code, "The server failed; its log has the cause.")
            raise
        finally:
            ended = time.monotonic()
            if call.code == grpc.StatusCode.CANCELLED and ended >= deadline - 0.05:
                call.code = grpc.StatusCode.DEADLINE_EXCEEDED
            self._metrics.requests.labels(rpc, call.study, call.code.name).inc()
            self._metrics.request_seconds.labels(rpc, call.study).observe(ended - arrived)

    @contextmanager
    def _start(self, study: v1.Study, call: _Call) -> Iterator[Run]:
        prepared = catalogue.prepare(study)
        if prepared.job is None:
            _refuse(call, prepared.findings.errors)
        run = Run(prepared, call.arrived, call.deadline, self._pool, self._threads)
        try:
            # The callback comes when the call ends for any reason, and not at all if it has ended.
            if not call.context.add_callback(run.cancel):
                run.cancel()
            with self._metrics.running.track_inprogress():
                yield run
        finally:
            run.cancel()

    def _result(self, run: Run, call: _Call) -> v1.StudyResult:
        try:
            result = run.result()
        except RefusalError as refusal:
            _refuse(call, [refusal.problem])
        except SolverError as failure:
            call.code = grpc.StatusCode.ABORTED
            call.context.abort(call.code, str(failure))
        if result is None:
            call.context.abort(grpc.StatusCode.CANCELLED, "The call ended before the study did.")
        call.code = grpc.StatusCode.OK
        self._metrics.samples.labels(call.study).inc(result.run.samples)
        return result
