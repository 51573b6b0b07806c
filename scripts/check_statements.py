"""Finds assignments that pack unrelated values into a tuple. Ruff has no rule for it.

Values are related if they change at once, as in a swap; or are the two ends of one thing, such as `low` and
`high`; or are parts that one line reads from one object.
"""

import ast
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_OPPOSITES = re.compile(
    "(low|lower|lowest|least|min|first|start|since|from|one|now|real|up),"
    "(high|upper|highest|most|max|last|end|stop|until|to|other|before|imaginary|down)"
)


def _change_at_once(names: list[ast.expr], values: list[ast.expr]) -> bool:
    return any(
        ast.unparse(name) in {ast.unparse(part) for value in values[at + 1 :] for part in ast.walk(value)}
        for at, name in enumerate(names)
    )


def _are_opposites(names: list[ast.expr]) -> bool:
    one, *others = (set(re.findall("[a-z]+", ast.unparse(name).lower())) for name in names)
    return len(others) == 1 and bool(_OPPOSITES.fullmatch(",".join([*one - others[0], *others[0] - one])))


def _owner(value: ast.expr) -> str:
    """`stores` for `stores.limits`, `stores["limits"]` and `stores.limits[index]`."""
    if isinstance(value, ast.Subscript) and isinstance(value.value, ast.Attribute):
        value = value.value
    return ast.unparse(value.value) if isinstance(value, ast.Attribute | ast.Subscript) else ""


def _are_parts(names: list[ast.expr], values: list[ast.expr]) -> bool:
    owners = set(map(_owner, values))
    return len(owners) == 1 and "" not in owners and all(isinstance(name, ast.Name) for name in names)


def packed_assignments(source: str) -> Iterator[ast.Assign]:
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Assign(targets=[ast.Tuple(elts=names)], value=ast.Tuple(elts=values)):
                is_related = _are_opposites(names) or _are_parts(names, values)
                if not (_change_at_once(names, values) or (is_related and node.lineno == node.end_lineno)):
                    yield node


if __name__ == "__main__":
    found = [
        f"{path}:{node.lineno}: give each of these values a statement of its own"
        for folder in sys.argv[1:]
        for path in sorted(Path(folder).rglob("*.py"))
        for node in packed_assignments(path.read_text("utf-8"))
    ]
    sys.exit("\n".join(found) or None)
