"""What a field link must know of a kind of device."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class DeviceTraits:
    """Says what the columns of one kind of fleet mean, so that the field conditions can be applied to them."""

    own_control: Mapping[str, float]
    """For each column of a command, the value that leaves a device to its own controller.

    An int marks a column of small whole numbers.
    """
    thermometers: tuple[str, ...] = ()
    """The readings to which temperature noise and bias apply."""
    nameplates: tuple[str, ...] = ()
    """The readings that `nameplate_bias` overstates."""
