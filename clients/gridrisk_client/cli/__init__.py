"""The gridrisk command."""

import os
import sys
from typing import Annotated

import typer

from gridrisk import __version__
from gridrisk_client.cli import (
    adequacy,
    composite,
    dispatch,
    files,
    maintenance,
    markov,
    planning,
    ramps,
    scenarios,
    service,
    study_file,
    tree,
    well_being,
    wpcr,
)
from gridrisk_client.cli.exits import BAD_INPUT, FAILED, fail
from gridrisk_client.errors import InputError, ServiceError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(adequacy.adequacy)
app.command()(composite.composite)
app.command()(planning.elcc)
app.command()(planning.reserve_margin)
app.command()(planning.expansion)
app.command()(planning.node_credits)
app.command()(planning.sweep)
app.command()(well_being.well_being)
app.command()(maintenance.maintenance)
app.command()(wpcr.wpcr)
app.command()(dispatch.dispatch)
app.command()(scenarios.scenarios)
app.command()(markov.markov)
app.command()(tree.tree)
app.command()(ramps.ramps)
app.command()(study_file.run)
app.command()(files.init)
app.command()(files.validate)
app.command()(files.convert)
app.command()(files.compare)
app.command()(service.serve)
app.command("compile")(service.compile_)
app.command()(service.info)
app.command()(service.health)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gridrisk {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """How likely is a power system to run short?

    Exit status: 0 done, 1 failed, 2 bad input, 3 the system is insecure.
    """


def main() -> None:
    # gRPC would log errors that the command explains better.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal cannot show must not cost the result.
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="gridrisk")
    except InputError as error:
        fail(BAD_INPUT, *error.problems)
    except ServiceError as error:
        fail(FAILED, f"the call failed with {error}")
