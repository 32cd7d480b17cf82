"""The way from the devices up to their gateway."""

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.messages import Columns
from loads.field.conditions import FieldConditions
from loads.field.traits import DeviceTraits


class Uplink:
    """Holds each device's last report, errors and all. The gateway hears everybody once when it starts."""

    def __init__(
        self, conditions: FieldConditions, traits: DeviceTraits, is_offline: Bools, rng: np.random.Generator
    ) -> None:
        count = len(is_offline)
        self._conditions = conditions
        self._traits = traits
        self._is_offline = is_offline
        self._rng = rng
        phases = rng.random(1 if conditions.report_together else count)
        self._due_s = np.ceil(conditions.report_s * phases) * np.ones(count)
        self._measured_s = np.zeros(count)
        self._held: Columns = {}

    def report(self, columns: Columns, elapsed_s: float) -> tuple[Columns, Floats]:
        """Take the devices' true readings. Return those that the gateway holds, and the age of each device's."""
        if self._held:
            due = (self._due_s <= elapsed_s).nonzero()[0]
            self._due_s[due] += self._conditions.report_s
            reporting = due[~self._is_offline[due]]
        else:
            self._held = {name: np.array(values) for name, values in columns.items()}
            reporting = np.arange(len(self._due_s))
        if len(reporting):
            self._hear(columns, reporting)
            self._measured_s[reporting] = elapsed_s
        return self._held, (elapsed_s - self._measured_s).astype(np.float32)

    def _hear(self, columns: Columns, devices: Ints) -> None:
        conditions, held = self._conditions, self._held
        for name, values in held.items():
            values[devices] = columns[name][devices]
        if conditions.power_noise:
            # Cut off, so that noise never turns a load into a generator.
            held["power_kw"][devices] *= self._rng.normal(1, conditions.power_noise, len(devices)).clip(0, 2)
        for name in self._traits.thermometers:
            held[name][devices] += self._rng.normal(
                conditions.temperature_bias_c, conditions.temperature_noise_c, len(devices)
            )
        for name in self._traits.nameplates if conditions.nameplate_bias else ():
            held[name][devices] *= 1 + conditions.nameplate_bias
