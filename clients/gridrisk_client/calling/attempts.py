"""One study across as many calls as it takes: when to call again, and from which token."""

import math
import random
import time
from collections.abc import Callable
from typing import Any

import grpc
from google.rpc import error_details_pb2, status_pb2
from tenacity import RetryCallState, retry_if_exception

from gridrisk import v1
from gridrisk_client.errors import GridriskError, InvalidStudyError, ServiceError
from gridrisk_client.results.result import Result

_FIRST_WAIT_SECONDS = 0.05
_LONGEST_WAIT_SECONDS = 4.0
_USUAL_INTERVAL_SECONDS = 0.5
_STALE_SECONDS = 0.25  # beyond the time between messages


class Attempts:
    def __init__(
        self, timeout_seconds: float | None, retry_seconds: float, resume_token: bytes, *, has_connected: bool
    ) -> None:
        self.resume_token = resume_token
        self.has_connected = has_connected
        self._may_start_again = not resume_token
        self.may_split = True
        self._deadline = time.monotonic() + (math.inf if timeout_seconds is None else timeout_seconds)
        self._retry_seconds = retry_seconds
        self._failures = 0
        self._waited_seconds = 0.0

    def policy(self) -> dict[str, Any]:
        """For tenacity."""
        return {
            "retry": retry_if_exception(self._is_passing),
            "wait": self._wait,
            "stop": self._gives_up,
            "reraise": True,
        }

    def timeout(self) -> float | None:
        return max(0.0, self._deadline - time.monotonic()) if self._deadline < math.inf else None

    def updates(self, study: v1.Study) -> Callable[[v1.RunStudyResponse], v1.Progress | Result | None]:
        """For one call: gives what each response says, or None if a slow reader has left it to go stale."""
        began = math.inf
        skipped_token = b""
        interval_seconds = study.settings.progress_interval_seconds or _USUAL_INTERVAL_SECONDS

        def update(response: v1.RunStudyResponse) -> v1.Progress | Result | None:
            nonlocal began, skipped_token
            self.has_connected = True
            if response.HasField("result"):
                return Result(response.result, study)
            progress = response.progress
            # A study that has got further earns its patience afresh.
            if progress.resume_token not in (b"", self.resume_token):
                self.resume_token = progress.resume_token
                self._failures = 0
                self._waited_seconds = 0.0
            progress.resume_token = progress.resume_token or skipped_token
            skipped_token = b""
            began = min(began, seeming := time.monotonic() - progress.elapsed_seconds)
            if seeming - began > interval_seconds + _STALE_SECONDS:
                skipped_token = progress.resume_token
                return None
            return progress

        return update

    def _is_passing(self, error: Any) -> bool:
        """A server that was never reached is more likely a wrong address or certificate than a restart."""
        if not isinstance(error, grpc.RpcError):
            return False
        if self._may_start_again and _refuses_token(error):
            # As an older replica may, during an upgrade.
            self.resume_token = b""
            self._may_start_again = False
            return True
        if self.may_split and error.code() == grpc.StatusCode.UNIMPLEMENTED:
            # An older server takes no pieces.
            self.may_split = False
            return True
        self.has_connected |= (is_advised := _advised_seconds(error) is not None)
        return is_advised or (self.has_connected and error.code() == grpc.StatusCode.UNAVAILABLE)

    def _wait(self, state: RetryCallState) -> float:
        advised = _advised_seconds(state.outcome.exception()) if state.outcome else None
        backoff = min(_FIRST_WAIT_SECONDS * 2.0 ** min(self._failures, 20), _LONGEST_WAIT_SECONDS)
        self._failures += 1
        return (advised or 0.0) + backoff * random.uniform(0.5, 1)

    def _gives_up(self, state: RetryCallState) -> bool:
        self._waited_seconds += state.upcoming_sleep
        return (
            self._waited_seconds > self._retry_seconds
            or time.monotonic() + state.upcoming_sleep >= self._deadline
        )


def _details(error: Any, message: Any) -> bool:
    """Fill in a message if the status has one of its kind."""
    statuses = [value for key, value in error.trailing_metadata() or () if key == "grpc-status-details-bin"]
    return any(
        detail.Unpack(message) for each in statuses for detail in status_pb2.Status.FromString(each).details
    )


def _refuses_token(error: Any) -> bool:
    details = error_details_pb2.BadRequest()
    return _details(error, details) and details.field_violations[0].field == "resume_token"


def _advised_seconds(error: Any) -> float | None:
    advice = error_details_pb2.RetryInfo()
    return advice.retry_delay.ToMilliseconds() / 1000 if _details(error, advice) else None


def error_of(error: Any) -> GridriskError | None:
    """The error to raise, or None if a study's violations did not all fit in the status."""
    details = error_details_pb2.BadRequest()
    if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED and "no answer yet" not in (error.details() or ""):
        return ServiceError(error.code(), "the call had no answer yet at its deadline.")
    if not _details(error, details):
        return ServiceError(error.code(), error.details() or "", _advised_seconds(error))
    if details.field_violations[-1].reason == "MORE_VIOLATIONS":
        return None
    return InvalidStudyError(
        [v1.Problem(field=each.field, description=each.description) for each in details.field_violations]
    )
