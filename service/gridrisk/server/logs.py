"""The server's log: one line for each event, as JSON or as text."""

import json
import logging
import queue
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from logging.handlers import QueueHandler, QueueListener

_log = logging.getLogger("gridrisk")
_MOST_WAITING_LINES = 10_000
_FLUSH_SECONDS = 1.0  # at exit, as nobody may be reading


def event(message: str, level: int = logging.INFO, **fields: object) -> None:
    _log.log(level, "%s", message, extra={"fields": fields})


def failure(error: BaseException, **fields: object) -> None:
    """The trace is a field, so it shows only in a log that `serve` has set up."""
    trace = "".join(traceback.format_exception(error))
    event(f"A call failed with {type(error).__name__}", logging.ERROR, trace=trace, **fields)


class _Line(logging.Formatter):
    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        """Both forms escape control characters, so that no text can forge a line."""
        fields = getattr(record, "fields", {})
        message = record.getMessage()
        if self._as_json:
            when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            return json.dumps({"time": when, "level": record.levelname.lower(), "message": message, **fields})
        pairs = (f"{name}={json.dumps(value)}" for name, value in fields.items())
        return " ".join([json.dumps(message)[1:-1], *pairs])


class _Dropping(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            super().enqueue(record)


class _ToStderr(QueueListener):
    def handle(self, record: logging.LogRecord) -> None:
        """A StreamHandler would hold locks while nobody reads, and Python could then not exit."""
        with suppress(OSError), open(sys.stderr.fileno(), "wb", closefd=False) as stream:
            stream.write(f"{record.message}\n".encode())

    def stop(self) -> None:
        with suppress(queue.Full):
            super().stop()


@contextmanager
def logging_to_stderr(*, as_json: bool) -> Iterator[None]:
    """With libraries' warnings too. Lines are dropped while nobody reads them, so that no call waits."""
    handler = _Dropping(queue.Queue(_MOST_WAITING_LINES))
    handler.setFormatter(_Line(as_json=as_json))
    writer = _ToStderr(handler.queue)
    writer.start()
    logging.getLogger().addHandler(handler)
    _log.setLevel(logging.INFO)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        flushing = threading.Thread(target=writer.stop, daemon=True)
        flushing.start()
        flushing.join(_FLUSH_SECONDS)
