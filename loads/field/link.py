"""The link between a gateway and its simulated devices, which applies the field conditions in both directions."""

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
    """Joins the outages, the downlinks and the uplink of one fleet, and counts its devices' commands.

    It counts time in the fleet's steps, so a jump of the gateway's clock does not touch it. Outages, reports and
    commands each have a random generator of their own. So the same devices are offline at the same moments with and
    without control, and the two runs compare.
    """

    def __init__(self, conditions: FieldConditions, traits: DeviceTraits, count: int, rng: np.random.Generator) -> None:
        outage_rng, report_rng, command_rng = rng.spawn(3)
        is_deaf = command_rng.permutation(count) < round(conditions.deaf * count)
        self._outages = Outages(conditions.offline, count, outage_rng)
        is_offline = self._outages.is_offline
        self._new_downlink = partial(
            Downlink, delay_s=conditions.command_delay_s, is_deaf=is_deaf, is_offline=is_offline, rng=command_rng
        )
        self._commands = self._new_downlink(traits.own_control)
        self._thresholds: Downlink | None = None
        """Made when the first thresholds come, since most fleets never get any."""
        self._uplink = Uplink(conditions, traits, is_offline, report_rng) if conditions.spoils_readings else None
        self._spoils_commands = conditions.spoils_commands
        self._elapsed_s = 0.0
        self._counts_at_hour_start = np.zeros(count, np.int32)
        self._most_commands = 0

    @property
    def spoils_readings(self) -> bool:
        """Whether `pass_up` changes anything."""
        return self._uplink is not None

    def advance(self, step_s: float) -> None:
        """Let one step of the fleet pass, in which devices may go offline or come back."""
        self._elapsed_s += step_s
        if (changed := self._outages.advance(self._elapsed_s)) is not None:
            self._commands.follow_outages(changed, self._elapsed_s)
            if self._thresholds:
                self._thresholds.follow_outages(changed, self._elapsed_s)
        if self._elapsed_s % HOUR_S == 0:
            self._most_commands = self._most_commands_in_an_hour()
            self._counts_at_hour_start = self._commands.command_counts.copy()

    def pass_down(self, command: Columns | None, since_step_s: float = 0.0) -> Columns | None:
        """Take the gateway's command, `since_step_s` after the last step, and return what the devices are obeying."""
        if self._spoils_commands:
            return self._commands.carry(command, self._elapsed_s + since_step_s)
        self._commands.note_changes(command)
        return command

    def pass_thresholds(self, thresholds: Columns | None, since_step_s: float) -> Columns | None:
        """Take the frequency thresholds, and return those in force. They reach a device as slowly as commands."""
        if not self._spoils_commands:
            return thresholds
        if self._thresholds is None:
            if not thresholds:
                return thresholds
            self._thresholds = self._new_downlink(NO_THRESHOLDS)
        return self._thresholds.carry(thresholds, self._elapsed_s + since_step_s)

    def pass_up(self, columns: Columns) -> tuple[Columns, Floats | None]:
        """Take the devices' true readings. Return each one's last report, and its age unless all are new."""
        if self._uplink is None:
            return columns, None
        return self._uplink.report(columns, self._elapsed_s)

    def figures(self) -> dict[str, float]:
        """Return how many commands the devices got. A command is a change for one device, not a renewed lease."""
        return {
            "commands_per_device_h": float(self._commands.command_counts.mean()) * HOUR_S / max(self._elapsed_s, 1),
            "most_commands_in_an_hour": self._most_commands_in_an_hour(),
        }

    def _most_commands_in_an_hour(self) -> int:
        this_hour = self._commands.command_counts - self._counts_at_hour_start
        return max(self._most_commands, int(this_hour.max()))
