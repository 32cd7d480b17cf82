"""The link between a gateway and its simulated devices, as the field conditions leave it."""

from functools import partial

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Columns
from bspcore.thresholds import NO_THRESHOLDS
from bspcore.times import HOUR_S
from loads.field.conditions import FieldConditions
from loads.field.downlink import Downlink
from loads.field.outages import Outages
from loads.field.traits import DeviceTraits
from loads.field.uplink import Uplink


class FieldLink:
    """It counts time in the fleet's steps, so a jump of the gateway's clock does not touch it.

    Outages, reports and commands each have dice of their own. The same devices are so offline at the same moments
    with and without control, and the two runs compare.
    """

    def __init__(self, conditions: FieldConditions, traits: DeviceTraits, count: int, rng: np.random.Generator) -> None:
        outage_dice, report_dice, command_dice = rng.spawn(3)
        is_deaf = command_dice.permutation(count) < round(conditions.deaf * count)
        self._outages = Outages(conditions.offline, count, outage_dice)
        is_offline = self._outages.is_offline
        self._new_downlink = partial(
            Downlink, delay_s=conditions.command_delay_s, is_deaf=is_deaf, is_offline=is_offline, rng=command_dice
        )
        self._commands = self._new_downlink(traits.own_control)
        self._thresholds: Downlink | None = None
        self._uplink = Uplink(conditions, traits, is_offline, report_dice) if conditions.spoils_readings else None
        self._spoils_commands = conditions.spoils_commands
        self._elapsed_s = 0.0
        self._commands_by_last_hour = np.zeros(count, np.int32)
        self._most_commands = 0

    @property
    def holds_readings(self) -> bool:
        return self._uplink is not None

    def advance(self, step_s: float) -> None:
        self._elapsed_s += step_s
        if (changed := self._outages.advance(self._elapsed_s)) is not None:
            for downlink in filter(None, (self._commands, self._thresholds)):
                downlink.follow_outages(changed, self._elapsed_s)
        if self._elapsed_s % HOUR_S == 0:
            self._most_commands = self._most_commands_in_an_hour()
            self._commands_by_last_hour = self._commands.commands.copy()

    def pass_down(self, command: Columns | None, since_step_s: float = 0.0) -> Columns | None:
        """Take the gateway's command, and return what the devices are obeying."""
        if self._spoils_commands:
            return self._commands.carry(command, self._elapsed_s + since_step_s)
        self._commands.take(command)
        return command

    def pass_thresholds(self, thresholds: Columns | None, since_step_s: float) -> Columns | None:
        """The same for frequency thresholds, which reach a device as slowly as its commands."""
        if not (self._spoils_commands and (thresholds or self._thresholds)):
            return thresholds
        self._thresholds = self._thresholds or self._new_downlink(NO_THRESHOLDS)
        return self._thresholds.carry(thresholds, self._elapsed_s + since_step_s)

    def pass_up(self, columns: Columns) -> tuple[Columns, Floats | None]:
        """Take the devices' true readings. Return those that the gateway holds, and their ages unless all are new."""
        return self._uplink.report(columns, self._elapsed_s) if self._uplink else (columns, None)

    def figures(self) -> dict[str, float]:
        """A command is a change for one device. Renewing its lease is none."""
        return {
            "commands_per_device_h": float(self._commands.commands.mean()) * HOUR_S / max(self._elapsed_s, 1),
            "most_commands_in_an_hour": self._most_commands_in_an_hour(),
        }

    def _most_commands_in_an_hour(self) -> int:
        return max(self._most_commands, int((self._commands.commands - self._commands_by_last_hour).max()))
