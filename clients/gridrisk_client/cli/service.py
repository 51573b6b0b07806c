"""gridrisk serve and gridrisk info"""

import signal
import threading
from typing import Annotated

import typer
from google.protobuf import json_format

from gridrisk_client.cli.execute import connect
from gridrisk_client.cli.exits import BAD_INPUT, FAILED, fail, tell
from gridrisk_client.cli.options import Server
from gridrisk_client.client import DEFAULT_ADDRESS
from gridrisk_client.hosting import start_server


def serve(
    listen: Annotated[
        str,
        typer.Option(metavar="HOST:PORT", help="Where to take gRPC calls; port 0 picks a free one."),
    ] = DEFAULT_ADDRESS,
    metrics_listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where to serve Prometheus metrics.")
    ] = None,
    threads: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Threads for studies. Default: one a core."),
    ] = None,
) -> None:
    """Run the service until it is interrupted."""
    try:
        server = start_server(listen=listen, metrics_listen=metrics_listen, threads=threads)
    except ValueError as error:
        fail(BAD_INPUT, str(error))
    except OSError as error:
        fail(FAILED, str(error))
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    with server:
        tell(f"Listening on {server.address}")
        if server.metrics_address:
            tell(f"Metrics on http://{server.metrics_address}/metrics")
        tell("Loading the numerical kernels, and compiling them if this is the first run.")
        server.warm_up()
        tell("Ready")
        stopping.wait()


def info(server: Server = None) -> None:
    """Print a server's version, studies and limits, as JSON."""
    with connect(server) as client:
        print(json_format.MessageToJson(client.info(), preserving_proto_field_name=True))
