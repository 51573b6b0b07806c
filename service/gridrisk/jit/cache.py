"""Keeps compiled kernels on disk, under the name of all the source that can go into them.

Numba looks only at a kernel's own file, though helpers and constants from other files are compiled in. Here
a cache file's name holds a digest of the kernel's module and of all that it imports, so a stale file is
never even opened.
"""

import hashlib
import re
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba import config
from numba.core.caching import CompileResultCacheImpl, FunctionCache, InTreeCacheLocator, NullCache

_ROOT = Path(__file__).parents[2]
# Parsing every file would add a tenth of a second to a command. Ruff bans relative imports.
_IMPORT = re.compile(
    r"^ *(?:from (gridrisk[\w.]*) import (\([^)]*\)|.*)|import (gridrisk[\w.]*))", re.MULTILINE
)


@cache
def _source(module: str) -> str | None:
    stem = _ROOT.joinpath(*module.split("."))
    path = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
    return path.read_text("utf-8") if path.is_file() else None


def _imports(source: str) -> Iterator[str]:
    """Every name that may be a module."""
    for package, names, module in _IMPORT.findall(source):
        yield package or module
        yield from (f"{package}.{name}" for name in re.findall(r"\w+", names))


def sources_of(module: str) -> dict[str, str]:
    """A module's text, and that of the package's modules that it imports, directly or not."""
    found: dict[str, str] = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in found and (source := _source(name)) is not None:
            found[name] = source
            waiting += _imports(source)
    return found


@cache
def _digest(module: str) -> str:
    return hashlib.sha256(repr(sorted(sources_of(module).items())).encode()).hexdigest()[:16]


class _Names(CompileResultCacheImpl):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        self.digest = _digest(function.__module__)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        # Numba would also load unchecked code when asked for bounds checks.
        checks = "checked" if config.BOUNDSCHECK else "fast"
        return f"{super().get_filename_base(fullname, abiflags)}.{self.digest}.{checks}"


_awaited: set[Path] = set()


def is_waiting() -> bool:
    """For another process to compile a kernel."""
    return bool(_awaited)


@contextmanager
def _locked(path: Path, *, waits: bool = True) -> Iterator[bool]:
    """Says whether this process now holds the lock, which it cannot in a folder that is read-only."""
    lock = FileLock(path)
    with suppress(OSError):  # filelock's Timeout is one
        lock.acquire(blocking=False)
    if waits and not lock.is_locked:
        _awaited.add(path)
        with suppress(OSError):
            lock.acquire()
        _awaited.discard(path)
    try:
        yield lock.is_locked
    finally:
        lock.release()


class _NoCache(NullCache):  # type: ignore[misc]
    def claim(self, signature: Any) -> AbstractContextManager[object]:
        return nullcontext()

    def is_free(self, signature: Any) -> bool:
        return False


class SourceKeyedCache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Names

    def claim(self, signature: Any, *, waits: bool = True) -> AbstractContextManager[bool]:
        name = f"{self._impl.filename_base}.{zlib.crc32(str(signature).encode())}.nbl"
        return _locked(Path(self.cache_path, name), waits=waits)

    def is_free(self, signature: Any) -> bool:
        """Whether the cache can be written, and no other process is compiling this."""
        with self.claim(signature, waits=False) as is_held:
            return is_held

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Also deletes what this kernel's module left from other sources."""
        try:
            with self.claim("the index"):
                super().save_overload(signature, compiled)
        except OSError:
            return  # the disk is full or read-only, so the kernel lives in memory alone
        module = self._impl.filename_base.partition(".")[0]
        for path in Path(self.cache_path).glob(f"{module}.*.nb[icl]"):
            if self._impl.digest not in path.name:
                with suppress(OSError):
                    path.unlink()


def cache_for(function: Any) -> Any:
    try:
        return SourceKeyedCache(function)
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
        return _NoCache()  # no folder can be written


class BakedIn(InTreeCacheLocator):  # type: ignore[misc]
    """Lets numba load kernels that were compiled into a read-only image. The Dockerfile turns it on."""

    def ensure_cache_path(self) -> None:
        """Numba otherwise refuses a cache that it cannot write to."""
        with suppress(OSError):
            super().ensure_cache_path()
