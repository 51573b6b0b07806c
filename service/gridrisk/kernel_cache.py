"""Lets numba load kernels that were compiled into a read-only image. The Dockerfile turns it on."""

from contextlib import suppress

from numba.core.caching import InTreeCacheLocator


class BakedIn(InTreeCacheLocator):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        """Numba otherwise refuses a cache that it cannot write to."""
        with suppress(OSError):
            super().ensure_cache_path()
