"""Runs a server in this process. The service is imported only when one is started."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridrisk.server import Server


def start_server(**settings: Any) -> "Server":
    """A server with the given fields of gridrisk.server.ServerSettings."""
    from gridrisk.server import Server, ServerSettings

    return Server(ServerSettings(**settings))


@contextmanager
def local_server(*, threads: int | None = None) -> Iterator[str]:
    """Serve on a free loopback port for the length of a `with` block, which gets the address."""
    with start_server(listen="127.0.0.1:0", threads=threads) as server:
        yield server.address
