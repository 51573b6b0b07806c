"""Shows Typer a group of flags as if each were a parameter of the command."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Annotated, Any, get_args

import typer

from gridrisk_client.flags.values import Flag


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's dataclass arguments as parameters of its own."""
    groups: dict[str, type] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        built = {
            name: group(**{field: values.pop(field) for field in inspect.signature(group).parameters})
            for name, group in groups.items()
        }
        command(**values, **built)

    keywords = [each.replace(kind=each.KEYWORD_ONLY, annotation=_for_typer(each)) for each in parameters]
    wrapper.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in keywords}
    return wrapper


def _for_typer(parameter: inspect.Parameter) -> Any:
    kind, flag = get_args(parameter.annotation)
    if not isinstance(flag, Flag):
        return parameter.annotation
    # Typer gives a switch a --no- form, unless it is named.
    names = [f"--{parameter.name.replace('_', '-')}"] * (kind is bool)
    variable = f"GRIDRISK_{parameter.name.upper()}" if flag.reads_environment else None
    option = typer.Option(
        *names, help=flag.help, metavar=flag.metavar, min=flag.least, max=flag.most, envvar=variable
    )
    return Annotated[kind, option]
