"""Print the lower bounds of pyproject.toml as constraints for pip."""

import tomllib
from pathlib import Path


def lower_bounds() -> dict[str, str]:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    return {
        name: bound.partition(",")[0]
        for group in groups
        for name, _, bound in (each.partition(">=") for each in group)
        if bound
    }


if __name__ == "__main__":
    print(*(f"{name}=={bound}" for name, bound in lower_bounds().items()), sep="\n")
