"""Checks a batch of readings, and completes it with the columns that come only now and then."""

from bspcore.errors import MalformedMessageError
from bspcore.messages import Columns, Readings
from bspcore.topics import require_columns
from sea.controller import FleetController
from sea.sensor_checks import replace_implausible


class Intake:
    """Checks each batch against what one controller declares that it needs, and remembers the slow columns."""

    def __init__(self, controller: FleetController) -> None:
        self._controller = controller
        self._required = ("power_kw", *controller.reading_columns)
        self._optional = {*controller.slow_columns, *controller.optional_columns}
        if controller.setting:
            self._optional.add(controller.setting.name)
        self._slow_columns: Columns = {}

    def complete(self, readings: Readings) -> Columns | None:
        """Return every column that the controller needs, or None until the slow ones have come for this many loads.

        Raise MalformedMessageError if the batch cannot be used.
        """
        controller, columns = self._controller, readings.columns
        count = max(len(columns.get("power_kw", ())), 1)
        require_columns(columns, self._required, count)
        require_columns(columns, tuple(self._optional & columns.keys()), count)
        if readings.age_s is not None and (len(readings.age_s) != count or readings.age_s.min() < 0):
            raise MalformedMessageError(f"each of {count} loads needs an age of 0 s or more")
        controller.check_count(count)
        columns = replace_implausible(columns, controller.plausible_ranges_for(columns))

        for name in controller.slow_columns:
            if name in columns:
                self._slow_columns[name] = columns[name]
        for name in controller.slow_columns:
            if len(self._slow_columns.get(name, ())) != count:
                return None
        return self._slow_columns | columns
