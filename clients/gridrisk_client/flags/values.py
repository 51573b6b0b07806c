"""How a flag is declared, and how its text becomes a value."""

from dataclasses import dataclass
from typing import Any

from gridrisk_client.errors import InputError
from gridrisk_client.files.numerals import parse_number


@dataclass(frozen=True)
class Flag:
    """Annotates a parameter, and takes its name. A `bool` is a switch, and a `bool | None` has --no- too."""

    help: str
    metavar: str | None = None
    least: int | None = None
    most: int | None = None
    reads_environment: bool = False


def count(help_text: str, least: int = 0, most: int = 2**32 - 1) -> Flag:
    """By default, what a uint32 field holds."""
    return Flag(help_text, "N", least, most)


def setting(help_text: str, metavar: str | None = None) -> Flag:
    """A flag that the environment can give too, as GRIDRISK_ and its name."""
    return Flag(help_text, metavar, reads_environment=True)


def enum_value(kind: Any, choice: str | None) -> Any:
    """For a message's field: MARKOV_CHAIN_JOINT, from v1.MarkovChain and "joint". None leaves it unset."""
    prefix = kind.Name(0).removesuffix("UNSPECIFIED")
    return kind.Value(prefix + choice.upper().replace("-", "_")) if choice else None


def numbers(flag: str, text: str) -> list[float]:
    values = [parse_number(part.strip()) for part in text.split(",")] if text else []
    if None in values:
        raise InputError(f'{flag} is "{text}"; it must be numbers with commas between them.')
    return [value or 0.0 for value in values]
