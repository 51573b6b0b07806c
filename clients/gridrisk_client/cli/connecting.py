"""The options that say which server a command calls, and how."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated

from gridrisk_client.calling.client import DEFAULT_RETRY_SECONDS, Client
from gridrisk_client.calling.connection import Credentials
from gridrisk_client.calling.hosting import command_server
from gridrisk_client.cli.exits import FAILED, fail
from gridrisk_client.errors import InputError
from gridrisk_client.flags.values import setting


@dataclass(frozen=True)
class ServerOptions:
    server: Annotated[
        str | None, setting("The server to call. Default: one started in this process.", "HOST:PORT")
    ] = None
    tls: Annotated[bool, setting("Use TLS, trusting the public authorities.")] = False
    tls_ca: Annotated[Path | None, setting("Use TLS, trusting this authority.", "FILE")] = None
    client_cert: Annotated[Path | None, setting("This caller's certificate, for mutual TLS.", "FILE")] = None
    client_key: Annotated[Path | None, setting("Its key.", "FILE")] = None
    token_file: Annotated[Path | None, setting("Holds the bearer token to send.", "FILE")] = None
    retry_seconds: Annotated[float, setting("How long to wait for a full or lost server.", "S")] = (
        DEFAULT_RETRY_SECONDS
    )

    @contextmanager
    def connect(self, dask_scheduler: str | None = None) -> Iterator[Client]:
        credentials = Credentials(**{each.name: getattr(self, each.name) for each in fields(Credentials)})
        if self.server and dask_scheduler:
            raise InputError(
                "--dask-scheduler is for a server that this command starts; give it to `gridrisk serve`."
            )
        if not self.server and credentials != Credentials():
            raise InputError("TLS and tokens need --server.")
        with ExitStack() as stack:
            try:
                address = self.server or stack.enter_context(command_server(dask_scheduler))
            except (OSError, ValueError) as error:
                fail(FAILED, str(error))
            yield stack.enter_context(
                Client(address, credentials=credentials, retry_seconds=self.retry_seconds)
            )
