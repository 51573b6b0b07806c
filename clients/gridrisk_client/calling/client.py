"""Blocking and asyncio clients of the reliability service."""

from collections.abc import AsyncGenerator, Callable, Generator
from contextlib import aclosing, closing
from functools import partial
from typing import Any, Self

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from tenacity import AsyncRetrying, Retrying

from gridrisk import v1
from gridrisk.v1.service_pb2_grpc import ReliabilityServiceStub
from gridrisk_client.calling.attempts import Attempts, error_of
from gridrisk_client.calling.connection import Connection, Credentials
from gridrisk_client.calling.pieces import in_pieces, is_large
from gridrisk_client.errors import InvalidStudyError
from gridrisk_client.results.result import Result

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_RETRY_SECONDS = 30.0


class _Base:
    _grpc: Any

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        credentials: Credentials | None = None,
        retry_seconds: float = DEFAULT_RETRY_SECONDS,
    ) -> None:
        connection = Connection(address, credentials or Credentials())
        if connection.tls:
            self._channel = self._grpc.secure_channel(connection.target, connection.tls, connection.options)
        else:
            self._channel = self._grpc.insecure_channel(connection.target, connection.options)
        self._stub: Any = ReliabilityServiceStub(self._channel)
        self._check_health = health_pb2_grpc.HealthStub(self._channel).Check
        self._metadata = connection.metadata
        self._retry_seconds = retry_seconds
        self._has_connected = False

    def _attempts(self, timeout_seconds: float | None, resume_token: bytes = b"") -> Attempts:
        return Attempts(timeout_seconds, self._retry_seconds, resume_token, has_connected=self._has_connected)

    def _run_study(self, study: v1.Study, attempts: Attempts) -> Any:
        call = self._call_options(attempts)
        if attempts.may_split and is_large(study):
            pieces = in_pieces(study, v1.RunStudyInPiecesRequest, resume_token=attempts.resume_token)
            return self._stub.RunStudyInPieces(pieces, **call)
        return self._stub.RunStudy(
            v1.RunStudyRequest(study=study, resume_token=attempts.resume_token), **call
        )

    def _validate(self, study: v1.Study, attempts: Attempts) -> Any:
        call = self._call_options(attempts)
        if attempts.may_split and is_large(study):
            return self._stub.ValidateStudyInPieces(in_pieces(study, v1.ValidateStudyInPiecesRequest), **call)
        return self._stub.ValidateStudy(v1.ValidateStudyRequest(study=study), **call)

    def _info(self, attempts: Attempts) -> Any:
        return self._stub.GetServiceInfo(v1.GetServiceInfoRequest(), **self._call_options(attempts))

    def _health(self, attempts: Attempts) -> Any:
        return self._check_health(health_pb2.HealthCheckRequest(), **self._call_options(attempts))

    def _call_options(self, attempts: Attempts) -> dict[str, Any]:
        return {"timeout": attempts.timeout(), "metadata": self._metadata}


class Client(_Base):
    """A connection to one server or to its replicas, which threads may share.

    The address is HOST:PORT, where a name may stand for many replicas, or IP:PORT,IP:PORT and so on.
    If a server is full, stops or dies, the client calls again with backoff, and a sampled study goes on from
    where it was. It gives up after waiting `retry_seconds` in all without getting further.

    A refused study raises InvalidStudyError, and any other failed call ServiceError. A timeout is
    the deadline of all attempts together; one that estimates indices returns its best just before it.
    """

    _grpc = grpc

    def stream(
        self, study: v1.Study, *, timeout_seconds: float | None = None, resume_token: bytes = b""
    ) -> Generator[v1.Progress | Result, None, None]:
        """Yield progress, then one result. Closing the generator cancels the study."""
        attempts = self._attempts(timeout_seconds, resume_token)
        try:
            for attempt in Retrying(**attempts.policy()):
                with attempt:
                    call = self._run_study(study, attempts)
                    read = attempts.updates(study)
                    try:
                        for response in call:
                            self._has_connected = True
                            if (update := read(response)) is not None:
                                yield update
                            if isinstance(update, Result):
                                return
                    finally:
                        call.cancel()
        except grpc.RpcError as error:
            refusal = error_of(error) or InvalidStudyError(
                self.validate(study, timeout_seconds=attempts.timeout()).errors
            )
            raise refusal from None

    def evaluate(
        self, study: v1.Study, *, timeout_seconds: float | None = None, resume_token: bytes = b""
    ) -> Result:
        """Run a study and give its result. It streams, so as to have a token to resume from."""
        with closing(
            self.stream(study, timeout_seconds=timeout_seconds, resume_token=resume_token)
        ) as updates:
            [result] = (update for update in updates if isinstance(update, Result))
        return result

    def validate(self, study: v1.Study, *, timeout_seconds: float | None = None) -> v1.ValidateStudyResponse:
        """Every error and warning in a study, without running it."""
        found = self._ask(partial(self._validate, study), timeout_seconds)
        return v1.ValidateStudyResponse.FromString(found.SerializeToString())

    def info(self, *, timeout_seconds: float | None = None) -> v1.GetServiceInfoResponse:
        """The server's version, studies and limits."""
        response: v1.GetServiceInfoResponse = self._ask(self._info, timeout_seconds)
        return response

    def is_serving(self, *, timeout_seconds: float | None = None) -> bool:
        """Whether the server's kernels are warm, and it is not stopping."""
        return _is_serving(self._ask(self._health, timeout_seconds))

    def close(self) -> None:
        """Disconnect, which cancels the calls in progress."""
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, method: Callable[[Attempts], Any], timeout_seconds: float | None) -> Any:
        attempts = self._attempts(timeout_seconds)
        try:
            response = Retrying(**attempts.policy())(method, attempts)
        except grpc.RpcError as error:
            raise error_of(error) or error from None
        self._has_connected = True
        return response


class AsyncClient(_Base):
    """Client for asyncio. Cancelling a task cancels its study."""

    _grpc = grpc.aio

    async def stream(
        self, study: v1.Study, *, timeout_seconds: float | None = None, resume_token: bytes = b""
    ) -> AsyncGenerator[v1.Progress | Result, None]:
        """Yield progress, then one result. Closing the generator cancels the study."""
        attempts = self._attempts(timeout_seconds, resume_token)
        try:
            async for attempt in AsyncRetrying(**attempts.policy()):
                with attempt:
                    call = self._run_study(study, attempts)
                    read = attempts.updates(study)
                    try:
                        async for response in call:
                            self._has_connected = True
                            if (update := read(response)) is not None:
                                yield update
                            if isinstance(update, Result):
                                return
                    finally:
                        call.cancel()
        except grpc.RpcError as error:
            refusal = error_of(error) or InvalidStudyError(
                (await self.validate(study, timeout_seconds=attempts.timeout())).errors
            )
            raise refusal from None

    async def evaluate(
        self, study: v1.Study, *, timeout_seconds: float | None = None, resume_token: bytes = b""
    ) -> Result:
        """Run a study and give its result. It streams, so as to have a token to resume from."""
        async with aclosing(
            self.stream(study, timeout_seconds=timeout_seconds, resume_token=resume_token)
        ) as updates:
            [result] = [update async for update in updates if isinstance(update, Result)]
        return result

    async def validate(
        self, study: v1.Study, *, timeout_seconds: float | None = None
    ) -> v1.ValidateStudyResponse:
        """Every error and warning in a study, without running it."""
        found = await self._ask(partial(self._validate, study), timeout_seconds)
        return v1.ValidateStudyResponse.FromString(found.SerializeToString())

    async def info(self, *, timeout_seconds: float | None = None) -> v1.GetServiceInfoResponse:
        """The server's version, studies and limits."""
        response: v1.GetServiceInfoResponse = await self._ask(self._info, timeout_seconds)
        return response

    async def is_serving(self, *, timeout_seconds: float | None = None) -> bool:
        """Whether the server's kernels are warm, and it is not stopping."""
        return _is_serving(await self._ask(self._health, timeout_seconds))

    async def close(self) -> None:
        """Disconnect, which cancels the calls in progress."""
        await self._channel.close(None)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _ask(self, method: Callable[[Attempts], Any], timeout_seconds: float | None) -> Any:
        attempts = self._attempts(timeout_seconds)

        async def call() -> Any:
            return await method(attempts)

        try:
            response: Any = await AsyncRetrying(**attempts.policy())(call)
        except grpc.RpcError as error:
            raise error_of(error) or error from None
        self._has_connected = True
        return response


def _is_serving(response: Any) -> bool:
    return bool(response.status == health_pb2.HealthCheckResponse.SERVING)
