"""Checks the readings and commands that a third party's code returns."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bspcore.errors import InputError
from bspcore.messages import Columns


def as_columns(given: Mapping[str, ArrayLike]) -> Columns:
    return {name: np.array(values, float, ndmin=1) for name, values in given.items()}


def require(columns: Columns, names: tuple[str, ...], count: int, source: str) -> None:
    """Raise InputError, naming the method `source`, unless each of these columns has a value for each load."""
    if not isinstance(names, tuple | list):
        raise InputError(f"{source}: `commands` and `readings` must be tuples of names, as in ('level',).")
    for name in names:
        if name not in columns or columns[name].shape != (count,):
            problem = f"has {len(columns[name])} values in" if name in columns else "lacks"
            raise InputError(f"{source} {problem} the column {name!r}. Return an array with a value for each load.")
