"""Names the column by which a fleet's obedience is checked."""

from typing import NamedTuple


class SettingColumn(NamedTuple):
    """The column of a command that the devices also report, which shows whether they obey."""

    name: str
    own_control: float
    """The value that leaves a device to its own controller. If it is an int, the settings are kept as int8."""
    commands_per_hour: int | None = None
    """The most that a device should get, unless the link is flawless. `CommandBudget` does the counting."""
