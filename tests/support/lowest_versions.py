"""Prints pip constraints that pin each requirement in pyproject.toml to its lower bound, for `make test-lowest`.

It runs before anything is installed, and so uses only the standard library.
"""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[2] / "pyproject.toml"


def lower_bounds():
    """Return the lowest version of each package that has one, with those of the build and the extras."""
    settings = tomllib.loads(PYPROJECT.read_text())
    project = settings["project"]
    lists = [settings["build-system"]["requires"], project["dependencies"], *project["optional-dependencies"].values()]
    matches = [re.match(r"([\w.-]+).*>=([\w.]+)", requirement) for each in lists for requirement in each]
    return dict(match.groups() for match in matches if match)


if __name__ == "__main__":
    for name, version in lower_bounds().items():
        print(f"{name}=={version}")
