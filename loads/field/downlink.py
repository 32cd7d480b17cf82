"""Carries a gateway's commands down to its simulated devices, late or not at all."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bspcore.arrays import Bools, Floats, Ints
from bspcore.messages import Columns


class _InFlight(NamedTuple):
    """A batch of changes on its way: which devices they are for, what they say, and when each arrives."""

    serial: int
    """Rises with each batch, so that a device can tell an older change from a newer one."""
    devices: Ints
    columns: Columns
    arrives_s: Floats
    """Infinite once the change has arrived."""


def differs(one: NDArray[Any], other: NDArray[Any]) -> Bools:
    """Return where two columns of a command differ. NaN stands for a device's own control, and so equals itself."""
    is_different: Bools = one != other
    if one.dtype.kind == "f" and other.dtype.kind == "f":
        is_different &= ~(np.isnan(one) & np.isnan(other))
    return is_different


class Downlink:
    """Sends each device the changes in its command, each after a delay of its own. A release is a change too.

    A late command never undoes a newer one. A deaf device ignores them all. One that goes offline is no longer
    renewed, so it falls back to its own control, and is sent its command again when it returns.
    """

    def __init__(
        self,
        own_control: Mapping[str, float],
        delay_s: tuple[float, float],
        is_deaf: Bools,
        is_offline: Bools,
        rng: np.random.Generator,
    ) -> None:
        self.command_counts = np.zeros(len(is_deaf), np.int32)
        """How many changes each device has been sent."""
        self._own_control = own_control
        self._delay_s = delay_s
        self._is_deaf = is_deaf
        self._is_offline = is_offline
        """Shared with `Outages`, which changes it in place."""
        self._rng = rng
        self._released: Columns = {
            name: np.full(len(is_deaf), value, np.int8 if isinstance(value, int) else float)
            for name, value in own_control.items()
        }
        """The command that leaves every device to its own control."""
        self._asked = self._released
        """What the gateway last asked for."""
        self._in_force = self._released
        """What each device is obeying."""
        self._serial = 0
        self._serial_in_force = np.zeros(len(is_deaf), np.int64)
        self._in_flight: list[_InFlight] = []

    def note_changes(self, command: Columns | None) -> Ints | None:
        """Take the gateway's command and count what it changes. Return the devices concerned, if any."""
        asked = command or self._released
        before = self._asked
        if asked is before:
            return None
        self._asked = asked
        if all(asked[name].tobytes() == before[name].tobytes() for name in self._own_control):
            return None  # Most commands only renew their lease.
        is_changed = np.zeros(len(self.command_counts), bool)
        for name in self._own_control:
            is_changed |= differs(asked[name], before[name])
        changed = is_changed.nonzero()[0]
        self.command_counts[changed] += 1
        return changed if len(changed) else None

    def _send(self, devices: Ints, elapsed_s: float) -> None:
        """Put these devices' commands on their way, each with a random delay."""
        self._serial += 1
        columns = {name: self._asked[name][devices] for name in self._own_control}
        arrives_s = elapsed_s + self._rng.uniform(*self._delay_s, len(devices))
        self._in_flight.append(_InFlight(self._serial, devices, columns, arrives_s))

    def follow_outages(self, changed: Ints, elapsed_s: float) -> None:
        """Release the devices that have just gone offline, and send those that are back their command again."""
        is_gone = self._is_offline[changed]
        self._put_in_force(changed[is_gone], self._own_control)
        if not is_gone.all():
            self._send(changed[~is_gone], elapsed_s)

    def carry(self, command: Columns | None, elapsed_s: float) -> Columns | None:
        """Take the gateway's command. Return what each device is obeying now, or None if all are on their own."""
        if (changed := self.note_changes(command)) is not None:
            self._send(changed, elapsed_s)
        if self._in_flight:
            self._deliver(elapsed_s)
        if self._asked is self._released and not self._in_flight:
            self._in_force = self._released
        return None if self._in_force is self._released else self._in_force

    def _deliver(self, elapsed_s: float) -> None:
        """Hand over the changes whose delay has passed, and drop the batches that have wholly arrived."""
        still_in_flight = []
        for batch in self._in_flight:
            arrived = (batch.arrives_s <= elapsed_s).nonzero()[0]
            if len(arrived):
                self._obey(batch, arrived)
                batch.arrives_s[arrived] = np.inf
            all_arrived = len(arrived) > 0 and batch.arrives_s.min() == np.inf
            if not all_arrived:
                still_in_flight.append(batch)
        self._in_flight = still_in_flight

    def _obey(self, batch: _InFlight, arrived: Ints) -> None:
        """Put the changes at the positions `arrived` of a batch in force, for the devices that take them."""
        devices = batch.devices[arrived]
        listens = ~(self._is_deaf[devices] | self._is_offline[devices])
        is_newer = self._serial_in_force[devices] < batch.serial
        obeys = listens & is_newer
        devices, arrived = devices[obeys], arrived[obeys]
        self._serial_in_force[devices] = batch.serial
        self._put_in_force(devices, {name: values[arrived] for name, values in batch.columns.items()})

    def _put_in_force(self, devices: Ints, values: Mapping[str, Any]) -> None:
        # The arrays are copied, since a fleet that is handed the same ones takes the command to be unchanged.
        self._in_force = {name: column.copy() for name, column in self._in_force.items()}
        for name, column in self._in_force.items():
            column[devices] = values[name]
