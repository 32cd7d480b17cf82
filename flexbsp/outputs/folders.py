"""Folders for results."""

import tempfile
from pathlib import Path

from bspcore.errors import InputError

REPORT = "report.html"


def prepare_folder(folder: Path) -> None:
    """Create the folder and try writing to it, so that a command fails before its work rather than after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--out {folder}: {error.strerror}. Name a folder that can be written to.") from None


def where_the_report_is(folder: Path) -> str:
    return f"The report is {folder / REPORT}"
