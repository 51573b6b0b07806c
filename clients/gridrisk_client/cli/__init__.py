"""The gridrisk command."""

import atexit
import gc
import os
import re
import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from gridrisk import __version__
from gridrisk_client.cli import files, service
from gridrisk_client.cli.execute import executing
from gridrisk_client.cli.exits import BAD_INPUT, FAILED, fail
from gridrisk_client.cli.help import ByJob, BySubject
from gridrisk_client.cli.hints import flagged
from gridrisk_client.errors import InputError, ServiceError
from gridrisk_client.studies import catalogue

app = typer.Typer(
    cls=ByJob,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_OTHER_COMMANDS: list[Callable[..., None]] = [
    files.run,
    files.init,
    files.validate,
    files.convert,
    files.compare,
    service.serve,
    service.compile_,
    service.info,
    service.health,
]
_COMMANDS = {name: executing(command) for name, command in catalogue.commands()} | {
    command.__name__.rstrip("_"): command for command in _OTHER_COMMANDS
}
for _name, _command in _COMMANDS.items():
    _text, _, _example = (_command.__doc__ or "").partition("Example:")
    # Typer would cut a long summary short.
    _summary = re.split(r"(?<=\.)\s", _text)[0]
    app.command(_name, cls=BySubject, help=_text.rstrip(), short_help=_summary, epilog=_example.strip())(
        _command
    )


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


def main(arguments: Sequence[str] | None = None) -> None:
    # gRPC would log errors that the command explains better.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Python's last collection of numba's objects would take a quarter of a short command's time.
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal cannot show must not cost the result.
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(arguments, prog_name="gridrisk")
    except InputError as error:
        fail(BAD_INPUT, *error.problems)
    except ServiceError as error:
        fail(FAILED, flagged(f"the call failed with {error}"))
