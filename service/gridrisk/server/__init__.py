"""The gRPC server."""

from gridrisk.server.lifecycle import Server
from gridrisk.server.settings import ServerSettings

__all__ = ["Server", "ServerSettings"]
