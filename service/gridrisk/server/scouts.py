"""Compiles on the other cores, as numba compiles one kernel at a time in a process.

A scout is a process that goes through some studies without running their kernels, only to learn which they
call. It then compiles those into the cache from the last to the first, while the server works from the first
to the last. A scout that fails costs nothing but time.
"""

import os
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from google.protobuf import proto

from gridrisk import v1
from gridrisk.jit.compiler import Kernel, is_compiling
from gridrisk.montecarlo.driver import Context
from gridrisk.montecarlo.journal import Journal
from gridrisk.montecarlo.pool import Threads
from gridrisk.studies import catalogue

_MOST_SCOUTS = 0 if sys.platform == "win32" else 3  # they need a limit on memory, and about 400 MB each
_MOST_BYTES = 2 << 30  # that limit
_POLL_SECONDS = 0.1
# A study that waits for a kernel's answer would call it for ever.
_MOST_CALLS = 100


@contextmanager
def scouting(studies: Sequence[v1.Study], count: int) -> Iterator[None]:
    """If a kernel must be compiled within the block, so many scouts help until it ends."""
    ended = threading.Event()

    def watch() -> None:
        while not is_compiling():
            if ended.wait(_POLL_SECONDS):
                return
        with ExitStack() as stack, suppress(OSError):
            for _ in range(min(count, _MOST_SCOUTS)):
                file = stack.enter_context(TemporaryFile())
                for study in studies:
                    proto.serialize_length_prefixed(study, file)  # type: ignore[arg-type]
                file.seek(0)
                quiet = subprocess.DEVNULL
                root = Path(__file__).parents[2]
                environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
                command = [sys.executable, "-m", __name__]
                scout = subprocess.Popen(
                    command, stdin=file, stdout=quiet, stderr=quiet, cwd=root, env=environment
                )
                stack.enter_context(scout)
                stack.callback(scout.kill)
            ended.wait()

    watcher = threading.Thread(target=watch, name="gridrisk-scouts", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


def _kernels_of(study: v1.Study) -> list[tuple[Kernel, Any]]:
    """With their signatures, as far as the study gets without their answers."""
    calls: Counter[tuple[Kernel, Any]] = Counter()

    def note(kernel: Kernel, signature: Any) -> None:
        calls[kernel, signature] += 1
        if calls[kernel, signature] > _MOST_CALLS:
            raise CancelledError

    Kernel.note_call = note
    with ThreadPoolExecutor(1) as pool, suppress(Exception):
        prepared = catalogue.prepare(study)
        threads = Threads(pool, 1, lambda: 1)
        assert prepared.job
        for _ in prepared.job.run(
            Context(0, prepared.settings.rule, threads, threads, Journal(), float, lambda _: None)
        ):
            pass
    return list(calls)


def _scout() -> None:
    import resource

    # Answers that no kernel gave can ask for arrays of any size.
    resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
    found = []
    while study := proto.parse_length_prefixed(v1.Study, sys.stdin.buffer):  # type: ignore[arg-type]
        found += _kernels_of(study)
    for kernel, signature in reversed(dict.fromkeys(found)):
        kernel.compile_for_others(signature)


if __name__ == "__main__":
    _scout()
