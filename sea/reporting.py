"""Sums up each batch of readings in the report that the coordinator is sent."""

from bspcore.messages import Readings, Report
from sea.beliefs.residual import MeterResidual
from sea.controller import Reach, Snapshot
from sea.metering import MeterVariance

_SETTLED_SHARE = 0.05
_SETTLED_FLOOR_KW = 0.5
_ERROR_GAIN = 0.1
"""For each batch, which smooths the error over about ten seconds."""
_WATCHED_MEMORY_S = 180.0


def problem_report(readings: Readings, problem: str) -> Report:
    """Return a report that gives no power, but the reason for that and the health of the devices."""
    return Report(readings.time_s, 0, min_kw=0, max_kw=0, settled=False, problem=problem, health=readings.health)


class Reporter:
    """Makes the reports of one aggregator, and keeps the running means that go into them."""

    def __init__(self) -> None:
        self._variance = MeterVariance()
        self._error_kw = 0.0
        self._mean_error_kw = 0.0
        self._mean_departure_kw = 0.0

    def controlled(
        self, snapshot: Snapshot, reach: Reach, believed_kw: float | None, baseline_kw: float, residual: MeterResidual
    ) -> Report:
        """Return the report of a fleet under control, and give this second's error to `residual`.

            error = metered power - frequency response - `snapshot.goal_kw` - bias

        The fleet has settled if the smoothed error is within 5 % of its baseline, or within 0.5 kW. The controller's
        reach and believed power are moved by the bias, so that they compare with the meters.
        """
        bias_kw = residual.bias_kw
        settled = False
        if snapshot.goal_kw is not None:
            self._error_kw = snapshot.power_kw - reach.response_kw - snapshot.goal_kw - bias_kw
            self.count_error(1, residual)
            settled = abs(self._mean_error_kw) <= max(_SETTLED_SHARE * baseline_kw, _SETTLED_FLOOR_KW)
        if believed_kw is not None:
            believed_kw += bias_kw + reach.response_kw
        return Report(
            time_s=snapshot.time_s,
            power_kw=snapshot.power_kw,
            min_kw=reach.min_kw + bias_kw,
            max_kw=reach.max_kw + bias_kw,
            settled=settled,
            wish_kw=reach.preferred_delta_kw,
            response_kw=reach.response_kw,
            state=reach.state,
            step_kw=reach.step_kw,
            believed_kw=believed_kw,
            variance_kw2_s=self._variance.observe(snapshot.columns["power_kw"], snapshot.beliefs.reports),
        )

    def count_error(self, seconds: int, residual: MeterResidual) -> None:
        """Count the latest error for this many more seconds."""
        for _ in range(seconds):
            residual.note_error(self._error_kw)
            self._mean_error_kw += _ERROR_GAIN * (self._error_kw - self._mean_error_kw)

    def watched(self, snapshot: Snapshot, baseline_kw: float, residual: MeterResidual) -> Report:
        """Return the report of a fleet that is only metered, and give its departure from the baseline to `residual`.

        Such a fleet can draw nothing but what it draws. Over a slow link, its old readings are not worth chasing with
        other fleets, so it is believed to draw its baseline plus the departure smoothed over three minutes.
        """
        departure_kw = snapshot.power_kw - baseline_kw
        residual.note_error(departure_kw)
        believed_kw = None
        if not snapshot.beliefs.is_prompt:
            self._mean_departure_kw += (departure_kw - self._mean_departure_kw) / _WATCHED_MEMORY_S
            believed_kw = baseline_kw + self._mean_departure_kw
        best_kw = snapshot.power_kw if believed_kw is None else believed_kw
        return Report(
            time_s=snapshot.time_s,
            power_kw=snapshot.power_kw,
            min_kw=best_kw,
            max_kw=best_kw,
            settled=False,
            believed_kw=believed_kw,
            variance_kw2_s=self._variance.observe(snapshot.columns["power_kw"], snapshot.beliefs.reports),
        )
