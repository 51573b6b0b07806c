"""The RPCs.

Each is served as a stream of requests, which is the same on the wire. gRPC would otherwise read and parse a
whole request before the server could say that it is full.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import grpc

from gridrisk import v1
from gridrisk.montecarlo.journal import Journal, JournalError
from gridrisk.server import calls, logs, statuses
from gridrisk.server.calls import Call, Calls
from gridrisk.server.metrics import Metrics
from gridrisk.server.requests import Request, read_request
from gridrisk.server.resuming import Tokens, bad_token
from gridrisk.server.run import Resources, Run
from gridrisk.server.scouts import scouting
from gridrisk.studies import catalogue

SERVICE = calls.SERVICE.full_name
# A larger token is sent only when it is new.
_SMALL_TOKEN_BYTES = 65_536
_MOST_SCOUTED_BYTES = 50_000_000  # as a scout holds a copy


class ReliabilityService:
    def __init__(
        self, calls: Calls, resources: Resources, metrics: Metrics, info: v1.GetServiceInfoResponse
    ) -> None:
        self._calls = calls
        self._resources = resources
        self._metrics = metrics
        self._info = info
        self.scouts = info.threads - 1  # for a study that meets cold kernels, until the server warms them all

    def add_to(self, server: grpc.Server) -> None:
        def serialise(message: Any) -> bytes:
            return b"" if message is None else bytes(message.SerializeToString())

        def unary(handler: Any) -> Any:
            return grpc.stream_unary_rpc_method_handler(handler, response_serializer=serialise)

        handlers = {"Evaluate": unary(self._evaluate), "GetServiceInfo": unary(self._describe)}
        # A response is the same on the wire whether or not its request came in pieces.
        for form in ("", "InPieces"):
            handlers[f"ValidateStudy{form}"] = unary(partial(self._validate, f"ValidateStudy{form}"))
            handlers[f"RunStudy{form}"] = grpc.stream_stream_rpc_method_handler(
                partial(self._run_study, f"RunStudy{form}"), response_serializer=serialise
            )
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE, handlers)])

    def _run_study(
        self, rpc: str, requests: Iterator[bytes], context: grpc.ServicerContext
    ) -> Iterator[v1.RunStudyResponse]:
        with self._calls.open(rpc, context) as call:
            request = self._read(call, requests)
            run, tokens = self._start(call, request)
            seed = run.prepared.settings.seed
            sent = b""
            for progress in run.progress():
                if tokens:
                    token = tokens.latest(seed, run.journal.page)
                    if token is not sent or len(token) <= _SMALL_TOKEN_BYTES:
                        progress.resume_token = sent = token
                yield v1.RunStudyResponse(progress=progress)
            if (result := self._result(call, run, request)) is None:
                if tokens and context.is_active():
                    progress = run.latest()
                    progress.resume_token = tokens.latest(seed, run.journal.page, is_last=True)
                    yield v1.RunStudyResponse(progress=progress)
                raise statuses.draining()
            yield v1.RunStudyResponse(result=result)

    def _evaluate(
        self, requests: Iterator[bytes], context: grpc.ServicerContext
    ) -> v1.EvaluateResponse | None:
        with self._calls.open("Evaluate", context) as call:
            request = self._read(call, requests)
            if (result := self._result(call, self._start(call, request)[0], request)) is None:
                raise statuses.draining()
            return v1.EvaluateResponse(result=result)

    def _validate(
        self, rpc: str, requests: Iterator[bytes], context: grpc.ServicerContext
    ) -> v1.ValidateStudyResponse | None:
        with self._calls.open(rpc, context) as call:
            request = self._read(call, requests)
            prepared = catalogue.prepare(request.study, call.take_turn, request.detached, call.hold_more)
            findings = prepared.findings
            answer = v1.ValidateStudyResponse(errors=findings.errors, warnings=findings.warnings)
            if prepared.job:
                assert call.ticket
                answer.memory_bytes = call.request_bytes + prepared.memory_bytes(self._info.threads)
                if text := call.ticket.admission.budget.too_large(answer.memory_bytes):
                    answer.errors.add(field="study.system", description=text)
            call.code = grpc.StatusCode.OK
            return answer

    def _describe(
        self, _: Iterator[bytes], context: grpc.ServicerContext
    ) -> v1.GetServiceInfoResponse | None:
        with self._calls.open("GetServiceInfo", context) as call:
            call.code = grpc.StatusCode.OK
            return self._info

    def _read(self, call: Call, requests: Iterator[bytes]) -> Request:
        self._calls.admit(call)
        kind = getattr(v1, f"{call.rpc}Request")
        return read_request(call, requests, kind, self._info.limits.max_request_bytes)

    def _start(self, call: Call, request: Request) -> tuple[Run, Tokens | None]:
        prepared = catalogue.prepare(request.study, call.take_turn, request.detached, call.hold_more)
        journal = Journal()
        if prepared.job is None:
            raise statuses.invalid(prepared.findings.errors)
        tokens = Tokens(request.study.settings, prepared) if prepared.job.sampling else None
        if request.resume_token:
            if tokens is None:
                raise bad_token("is given, but this study does not sample")
            seed, journal.page = tokens.read(request.resume_token, request.study)
            prepared = replace(prepared, settings=replace(prepared.settings, seed=seed))
        assert call.ticket
        is_scouted = self.scouts and not request.detached and call.request_bytes < _MOST_SCOUTED_BYTES
        run = Run(
            prepared,
            journal,
            self._resources,
            call.ticket,
            arrived=call.arrived,
            deadline=call.deadline,
            request_bytes=call.request_bytes,
            scouts=scouting([request.study], self.scouts) if is_scouted else None,
            count_samples=self._metrics.samples.labels(call.study).inc,
        )
        self._calls.attach(call, run)
        return run, tokens

    def _result(self, call: Call, run: Run, request: Request) -> v1.StudyResult | None:
        """None if the study was cancelled or handed back."""
        try:
            result = run.result()
        except Exception as error:
            if not request.resume_token or statuses.status_of(error):
                raise
            # Forged sums can break any arithmetic that follows.
            if not isinstance(error, JournalError):
                logs.failure(error, request_id=call.request_id)
            raise bad_token("holds figures that do not fit this study") from None
        if result is not None:
            call.code = grpc.StatusCode.OK
        return result
