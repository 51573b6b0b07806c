"""The server's log: one line for each event, as JSON or as text."""

import json
import logging
import os
import queue
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

_log = logging.getLogger("gridrisk")
_MOST_WAITING_LINES = 10_000
_FLUSH_SECONDS = 1.0


def event(message: str, level: int = logging.INFO, **fields: object) -> None:
    _log.log(level, "%s", message, extra={"fields": fields})


def failure(error: BaseException, **fields: object) -> None:
    """The trace is a field, so it shows only in a log that `serve` has set up."""
    trace = "".join(traceback.format_exception(error))
    event(f"A call failed with {type(error).__name__}", logging.ERROR, trace=trace, **fields)


class _Lines(logging.Handler):
    """Writes on a thread of its own, and drops lines while nobody reads them, so that no call ever waits."""

    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json
        self._lines: queue.Queue[bytes] = queue.Queue(_MOST_WAITING_LINES)
        self._writer = threading.Thread(target=self._write, name="gridrisk-log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = getattr(record, "fields", {})
        message = record.getMessage()
        # Both forms escape control characters, so that no text can forge a line.
        if self._as_json:
            line = json.dumps({"time": when, "level": record.levelname.lower(), "message": message, **fields})
        else:
            line = " ".join(
                [
                    json.dumps(message)[1:-1],
                    *(f"{name}={json.dumps(value)}" for name, value in fields.items()),
                ]
            )
        with suppress(queue.Full):
            self._lines.put_nowait(f"{line}\n".encode())

    def finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(b"")
        self._writer.join(_FLUSH_SECONDS)

    def _write(self) -> None:
        while line := self._lines.get():
            with suppress(OSError):
                while line:
                    line = line[os.write(sys.stderr.fileno(), line) :]


@contextmanager
def logging_to_stderr(*, as_json: bool) -> Iterator[None]:
    """With other libraries' warnings too."""
    handler = _Lines(as_json=as_json)
    root = logging.getLogger()
    root.addHandler(handler)
    _log.setLevel(logging.INFO)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        root.removeHandler(handler)
        handler.finish()
