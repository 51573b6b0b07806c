"""The gRPC server."""

from gridrisk.server.lifecycle import Server, ServerSettings

__all__ = ["Server", "ServerSettings"]
