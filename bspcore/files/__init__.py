"""Readers for data files. What they cannot read with certainty raises `InputError`."""

from bspcore.files.series import read_series
from bspcore.files.sessions import read_sessions

__all__ = ["read_series", "read_sessions"]
