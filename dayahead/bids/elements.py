"""Reads the elements of an OpenDSS circuit by name. A full name is a class and a name, such as `pvsystem.roof`."""

from typing import Any

import numpy as np


def enabled_elements(dss: Any, *classes: str) -> list[str]:
    """Return the full names of the enabled elements of these classes."""
    names = []
    for class_name in classes:
        dss.Circuit.SetActiveClass(class_name)
        if dss.ActiveClass.Count():  # An empty class lists one name, `NONE`.
            names += [f"{class_name}.{name}" for name in dss.ActiveClass.AllNames()]
    return [name for name in names if property_of(dss, name, "enabled") == "Yes"]


def property_of(dss: Any, name: str, key: str) -> str:
    """Return a property of an element or a shape, as OpenDSS prints it. A shape that is not set is empty."""
    class_name, _, own_name = name.partition(".")
    dss.Circuit.SetActiveClass(class_name)
    dss.ActiveClass.Name(own_name)
    return str(dss.Properties.Value(key))


def output_kva(dss: Any, name: str) -> complex:
    """Return what an element feeds in, in the last solution: kW as the real part, and kvar as the imaginary one."""
    dss.Circuit.SetActiveElement(name)
    return -complex(np.asarray(dss.CktElement.Powers(), float).view(complex).sum())


def some_of(names: list[str]) -> str:
    """Return `load.farm (and 3 more)`, for a message about several elements or shapes."""
    return names[0] if len(names) == 1 else f"{names[0]} (and {len(names) - 1:,} more)"
