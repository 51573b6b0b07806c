"""One budget of memory for all calls. A call first holds its request, and then what its study needs too."""

import threading
from collections.abc import Callable

_POLL_SECONDS = 0.05  # nothing signals that a caller has given up
# A call that needs less than this share of the budget may go before older ones that wait.
_SMALL_SHARE = 0.05


class TooLargeError(Exception):
    """A study could never fit."""


class CrowdedError(Exception):
    """Calls that wait hold so much that none can start, so the newest of them gives way."""


class Budget:
    """Calls are known by their numbers, which rise."""

    def __init__(self, total_bytes: float) -> None:
        self.total_bytes = total_bytes
        self._changed = threading.Condition()
        self._held: dict[int, int] = {}
        self._wanted: dict[int, int] = {}

    @property
    def held_bytes(self) -> int:
        with self._changed:
            return sum(self._held.values())

    @property
    def waiting(self) -> int:
        return len(self._wanted)

    def too_large(self, size: int) -> str | None:
        if size <= self.total_bytes:
            return None
        return (
            f"the study needs about {size / 1e6:,.0f} MB of memory, and this server has "
            f"{self.total_bytes / 1e6:,.0f} MB for all of its studies."
        )

    def hold(self, number: int, size: int, gives_up: Callable[[], bool]) -> None:
        """Return once a call may hold so many bytes in all, or when it gives up waiting."""
        if text := self.too_large(size):
            raise TooLargeError(text)
        with self._changed:
            self._wanted[number] = size
            try:
                while not self._may_start(number):
                    if gives_up():
                        return
                    if self._is_stuck() and number == max(self._held):
                        raise CrowdedError
                    self._changed.wait(_POLL_SECONDS)
                self._held[number] = size
            finally:
                del self._wanted[number]

    def release(self, number: int) -> None:
        with self._changed:
            self._held.pop(number, 0)
            self._changed.notify_all()

    def _may_start(self, number: int) -> bool:
        size = self._wanted[number]
        is_next = number == min(self._wanted) or size <= _SMALL_SHARE * self.total_bytes
        return is_next and sum(self._held.values()) - self._held.get(number, 0) + size <= self.total_bytes

    def _is_stuck(self) -> bool:
        return self._held.keys() <= self._wanted.keys() and not any(map(self._may_start, self._wanted))
