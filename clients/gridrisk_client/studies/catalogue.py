"""The table of studies, and how the parts of each are found.

A study's folder has the name of its field in Study. It holds any of these modules. A study that lacks
text, tables or pictures of its own gets the plain ones in `results`.

    command.py   command(*, flags) -> Request; is_insecure(result) if a result can exit with 3
    text.py      answer(result), in a sentence; sections(study, result), with a heading first;
                 answer_with_unserved_load(result) if such a caveat would make the answer untrue
    tables.py    tables(result)
    pictures.py  pictures(study, result); ask_for_pictures(study) if they need further parts of the result

Each is imported when first needed, so that tables cost no Typer, and a command no pandas.
"""

from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Literal, TypeVar

from gridrisk_client.flags.request import Request

# By field name in Study: the name of its command, if it has one. --help keeps this order.
STUDIES: Mapping[str, str | None] = {
    "adequacy": "adequacy",
    "composite": "composite",
    "well_being": "well-being",
    "markov": "markov",
    "replay": "replay",
    "accreditation": "accredit",
    "capacity_value": "elcc",
    "reserve_margin": "reserve-margin",
    "expansion": "expansion",
    "node_credits": "node-credits",
    "portfolio": "portfolio",
    "penetration_sweep": "sweep",
    "maintenance": "maintenance",
    "outlook": "outlook",
    "check": "check",
    "dispatch": "dispatch",
    "security_check": None,
    "wpcr": "wpcr",
    "scenarios": "scenarios",
    "scenario_tree": "tree",
    "ramps": "ramps",
}

Function = TypeVar("Function")


def commands() -> Iterator[tuple[str, Callable[..., Request]]]:
    for kind, name in STUDIES.items():
        if name:
            yield name, import_module(f"{__package__}.{kind}.command").command


def find(
    kind: str | None, part: Literal["command", "text", "tables", "pictures"], name: str, stand_in: Function
) -> Function:
    """A function in one of a study's modules, or the stand-in if the study has none."""
    module = f"{__package__}.{kind}.{part}"
    if kind not in STUDIES or not find_spec(module):
        return stand_in
    return getattr(import_module(module), name, stand_in)
