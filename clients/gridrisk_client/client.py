"""Blocking and asyncio clients of the reliability service."""

from collections.abc import AsyncGenerator, Generator
from typing import Any, Self

import grpc
from google.rpc import error_details_pb2, status_pb2

from gridrisk import v1
from gridrisk.v1.service_pb2_grpc import ReliabilityServiceStub
from gridrisk_client.errors import GridriskError, InvalidStudyError, ServiceError
from gridrisk_client.result import Result

DEFAULT_ADDRESS = "127.0.0.1:50051"
_OPTIONS = (("grpc.max_receive_message_length", -1),)


class Client:
    """A connection to a server, which threads may share.

    A refused study raises InvalidStudyError, and any other failed call ServiceError. A timeout is
    the call's deadline; a sampled study returns its best estimate just before it.
    """

    def __init__(self, address: str = DEFAULT_ADDRESS) -> None:
        self._channel = grpc.insecure_channel(address, _channel_options(address))
        self._stub = ReliabilityServiceStub(self._channel)

    def stream(
        self, study: v1.Study, *, timeout_seconds: float | None = None
    ) -> Generator[v1.Progress | Result, None, None]:
        """Yield progress, then one result. Closing the generator cancels the study."""
        call = self._stub.RunStudy(v1.RunStudyRequest(study=study), timeout=timeout_seconds)
        try:
            for response in call:
                yield _update(response)
        except grpc.RpcError as error:
            raise self._explain(error, study, timeout_seconds) from None
        finally:
            call.cancel()

    def evaluate(self, study: v1.Study, *, timeout_seconds: float | None = None) -> Result:
        """Run a study and give its result."""
        try:
            return Result(
                self._stub.Evaluate(v1.EvaluateRequest(study=study), timeout=timeout_seconds).result
            )
        except grpc.RpcError as error:
            raise self._explain(error, study, timeout_seconds) from None

    def validate(self, study: v1.Study, *, timeout_seconds: float | None = None) -> v1.ValidateStudyResponse:
        """Every error and warning in a study, without running it."""
        try:
            return self._stub.ValidateStudy(v1.ValidateStudyRequest(study=study), timeout=timeout_seconds)
        except grpc.RpcError as error:
            raise _service_error(error) from None

    def info(self, *, timeout_seconds: float | None = None) -> v1.GetServiceInfoResponse:
        """The server's version, studies and limits."""
        try:
            return self._stub.GetServiceInfo(v1.GetServiceInfoRequest(), timeout=timeout_seconds)
        except grpc.RpcError as error:
            raise _service_error(error) from None

    def close(self) -> None:
        """Disconnect, which cancels the calls in progress."""
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _explain(self, error: grpc.RpcError, study: v1.Study, timeout_seconds: float | None) -> GridriskError:
        return _complete_error(error) or InvalidStudyError(
            self.validate(study, timeout_seconds=timeout_seconds).errors
        )


class AsyncClient:
    """Client for asyncio. Cancelling a task cancels its study."""

    def __init__(self, address: str = DEFAULT_ADDRESS) -> None:
        self._channel = grpc.aio.insecure_channel(address, _channel_options(address))
        self._stub = ReliabilityServiceStub(self._channel)

    async def stream(
        self, study: v1.Study, *, timeout_seconds: float | None = None
    ) -> AsyncGenerator[v1.Progress | Result, None]:
        """Yield progress, then one result. Closing the generator cancels the study."""
        call = self._stub.RunStudy(v1.RunStudyRequest(study=study), timeout=timeout_seconds)
        try:
            async for response in call:
                yield _update(response)
        except grpc.RpcError as error:
            raise await self._explain(error, study, timeout_seconds) from None
        finally:
            call.cancel()

    async def evaluate(self, study: v1.Study, *, timeout_seconds: float | None = None) -> Result:
        """Run a study and give its result."""
        try:
            response = await self._stub.Evaluate(v1.EvaluateRequest(study=study), timeout=timeout_seconds)
        except grpc.RpcError as error:
            raise await self._explain(error, study, timeout_seconds) from None
        return Result(response.result)

    async def validate(
        self, study: v1.Study, *, timeout_seconds: float | None = None
    ) -> v1.ValidateStudyResponse:
        """Every error and warning in a study, without running it."""
        try:
            return await self._stub.ValidateStudy(
                v1.ValidateStudyRequest(study=study), timeout=timeout_seconds
            )
        except grpc.RpcError as error:
            raise _service_error(error) from None

    async def info(self, *, timeout_seconds: float | None = None) -> v1.GetServiceInfoResponse:
        """The server's version, studies and limits."""
        try:
            return await self._stub.GetServiceInfo(v1.GetServiceInfoRequest(), timeout=timeout_seconds)
        except grpc.RpcError as error:
            raise _service_error(error) from None

    async def close(self) -> None:
        """Disconnect, which cancels the calls in progress."""
        await self._channel.close(None)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _explain(
        self, error: grpc.RpcError, study: v1.Study, timeout_seconds: float | None
    ) -> GridriskError:
        return _complete_error(error) or InvalidStudyError(
            (await self.validate(study, timeout_seconds=timeout_seconds)).errors
        )


def _channel_options(address: str) -> list[tuple[str, int]]:
    # gRPC would send even loopback calls through a proxy named in the environment.
    is_loopback = address.startswith(("127.", "localhost:", "[::1]:"))
    return [*_OPTIONS, ("grpc.enable_http_proxy", int(not is_loopback))]


def _update(response: v1.RunStudyResponse) -> v1.Progress | Result:
    return Result(response.result) if response.HasField("result") else response.progress


def _service_error(error: Any) -> ServiceError:
    return ServiceError(error.code(), error.details() or "")


def _complete_error(error: Any) -> GridriskError | None:
    """The error to raise, or None if the violations did not all fit in the status."""
    details = error_details_pb2.BadRequest()
    for key, value in error.trailing_metadata() or ():
        if key == "grpc-status-details-bin":
            for detail in status_pb2.Status.FromString(value).details:
                detail.Unpack(details)
    violations = details.field_violations
    if not violations:
        return _service_error(error)
    if violations[-1].reason == "MORE_VIOLATIONS":
        return None
    return InvalidStudyError(
        [v1.Problem(field=each.field, description=each.description) for each in violations]
    )
