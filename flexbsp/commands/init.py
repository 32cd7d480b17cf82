"""`flexbsp init`: a portfolio to start from."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from bspcore.errors import InputError

_NAME = "portfolio.yaml"


def init(file: Annotated[Path, typer.Argument(help="The file to write, or a folder for it.")] = Path(_NAME)) -> None:
    """Write a commented portfolio to start from. Nothing is overwritten."""
    path = file / _NAME if file.is_dir() or not file.suffix else file
    starter = resources.files("configs").joinpath("starter.yaml").read_text(encoding="utf-8")
    if path.exists():
        raise InputError(f"{path} exists already. Name another file.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as written:
            written.write(starter)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a place that can be written to.") from None
    print(f"Wrote {path}. Try `flexbsp simulate {path} --out out`, and then `flexbsp run {path}`.")
