"""gridrisk serve, compile, info and health"""

import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

from google.protobuf import json_format

from gridrisk_client.calling.client import DEFAULT_ADDRESS
from gridrisk_client.calling.hosting import compile_kernels, serve_until_stopped
from gridrisk_client.cli.connecting import ServerOptions
from gridrisk_client.cli.exits import BAD_INPUT, FAILED, fail
from gridrisk_client.cli.signatures import with_shared_options
from gridrisk_client.flags.values import setting

_HEALTH_SECONDS = 5

LogFormat = Literal["json", "text"]


@dataclass(frozen=True)
class _Settings:
    """The fields of gridrisk.server.ServerSettings, which has the defaults."""

    listen: Annotated[str, setting("Where to take gRPC calls; port 0 picks a free one.", "HOST:PORT")] = (
        DEFAULT_ADDRESS
    )
    metrics_listen: Annotated[str | None, setting("Where to serve Prometheus metrics.", "HOST:PORT")] = None
    health_listen: Annotated[
        str | None, setting("Where to answer health checks without TLS, for probes.", "HOST:PORT")
    ] = None
    threads: Annotated[
        int | None, setting("Threads for studies. Default: the cores, or the CPU limit.", "N")
    ] = None
    max_running: Annotated[
        int | None, setting("Studies that run at once. Default: twice the threads.", "N")
    ] = None
    max_queued: Annotated[int | None, setting("Studies that wait for a turn. Default: 32.", "N")] = None
    max_run_seconds: Annotated[float | None, setting("How long a study may run. Default: 3600.", "S")] = None
    max_message_megabytes: Annotated[int | None, setting("The largest message. Default: 256.", "MB")] = None
    max_request_megabytes: Annotated[
        int | None, setting("The largest request in pieces. Default: 2000.", "MB")
    ] = None
    max_memory_megabytes: Annotated[
        int | None, setting("For all studies. Default: most of the container's memory.", "MB")
    ] = None
    grace_seconds: Annotated[
        float | None, setting("How long studies may go on after SIGTERM. Default: 20.", "S")
    ] = None
    tls_cert: Annotated[Path | None, setting("The server's certificate chain.", "FILE")] = None
    tls_key: Annotated[Path | None, setting("Its key.", "FILE")] = None
    tls_client_ca: Annotated[
        Path | None, setting("Callers need a certificate from this authority.", "FILE")
    ] = None
    accepted_tokens: Annotated[
        Path | None, setting("Callers need one of these bearer tokens, one on each line.", "FILE")
    ] = None
    allow_insecure: Annotated[bool, setting("Listen beyond loopback without TLS and authentication.")] = False
    dask_scheduler: Annotated[str | None, setting("Run the batches on this Dask cluster.", "ADDRESS")] = None


@with_shared_options
def serve(
    *,
    settings: _Settings,
    log_format: Annotated[
        LogFormat | None, setting("Default: text on a terminal, and else json.", "json|text")
    ] = None,
) -> None:
    """Run the service until SIGTERM or SIGINT.

    Example: gridrisk serve --listen 127.0.0.1:50051 --threads 4
    """
    given = {name: value for name, value in vars(settings).items() if value is not None}
    logs_json = log_format == "json" if log_format else not sys.stderr.isatty()
    try:
        has_served = serve_until_stopped(given, logs_json=logs_json)
    except ValueError as error:
        fail(BAD_INPUT, str(error))
    except OSError as error:
        fail(FAILED, str(error))
    if not has_served:
        sys.exit(FAILED)


def compile_() -> None:
    """Compile the numerical kernels now, which takes about a minute, so that no study waits for them.

    Example: gridrisk compile
    """
    compile_kernels()
    print("The kernels are compiled.")


@with_shared_options
def info(*, options: ServerOptions) -> None:
    """Print a server's version, studies and limits, as JSON.

    Example: gridrisk info --server 127.0.0.1:50051
    """
    with options.connect() as client:
        print(json_format.MessageToJson(client.info(), preserving_proto_field_name=True))


@with_shared_options
def health(*, options: ServerOptions) -> None:
    """Exit with 0 if a server is ready for studies. Default: the one at 127.0.0.1:50051.

    Example: gridrisk health --server 127.0.0.1:50051
    """
    with replace(options, server=options.server or DEFAULT_ADDRESS).connect() as client:
        is_serving = client.is_serving(timeout_seconds=_HEALTH_SECONDS)
    print("SERVING" if is_serving else "NOT_SERVING")
    if not is_serving:
        sys.exit(FAILED)
