"""Carries the simulated devices' readings up to their gateway, now and then and with errors."""

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.messages import Columns
from loads.field.conditions import FieldConditions
from loads.field.traits import DeviceTraits


class Uplink:
    """Keeps each device's last report, with its errors. Every device reports once when the gateway starts."""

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
        self._last_reports: Columns = {}

    def report(self, columns: Columns, elapsed_s: float) -> tuple[Columns, Floats]:
        """Take the devices' true readings. Return each device's last report, and the age of that report."""
        if self._last_reports:
            due = (self._due_s <= elapsed_s).nonzero()[0]
            self._due_s[due] += self._conditions.report_s
            reporting = due[~self._is_offline[due]]
        else:
            self._last_reports = {name: np.array(values) for name, values in columns.items()}
            reporting = np.arange(len(self._due_s))
        if len(reporting):
            self._record_reports(columns, reporting)
            self._measured_s[reporting] = elapsed_s
        return self._last_reports, (elapsed_s - self._measured_s).astype(np.float32)

    def _record_reports(self, columns: Columns, devices: Ints) -> None:
        """Replace these devices' reports by their true readings plus the errors of measurement."""
        conditions = self._conditions
        reports = self._last_reports
        for name, values in reports.items():
            values[devices] = columns[name][devices]
        if conditions.power_noise:
            # Cut off, so that noise never turns a load into a generator.
            reports["power_kw"][devices] *= self._rng.normal(1, conditions.power_noise, len(devices)).clip(0, 2)
        for name in self._traits.thermometers:
            error_c = self._rng.normal(conditions.temperature_bias_c, conditions.temperature_noise_c, len(devices))
            reports[name][devices] += error_c
        if conditions.nameplate_bias:
            for name in self._traits.nameplates:
                reports[name][devices] *= 1 + conditions.nameplate_bias
