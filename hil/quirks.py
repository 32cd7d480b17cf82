"""The ways in which real plugs depart from the plainest of their make. Drivers find them, and emulators act them."""

from enum import StrEnum


class PlugQuirk(StrEnum):
    """Each value is how `emulated_quirks` and the testbench spell it. docs/hardware.md says how each is handled."""

    SHARED_METER = "shared_meter"
    """One meter measures several relays."""
    THREE_PHASES = "three_phases"
    """One relay's power comes as a figure for each phase."""
    NO_METER = "no_meter"
    NAMED_OUTLETS = "named_outlets"
    """Its relays are called `left` and `right`, or the like."""
    NUMBERED_OUTLETS = "numbered_outlets"
    """Its relays are called `1` and `2`, where most are `l1` and `l2`."""
    OWN_STATE_WORDS = "own_state_words"
    """It says ON and OFF in other words."""
    NO_SUCH_RELAY = "no_such_relay"
    """It lacks the relay that is configured, as a Shelly does that is set up for a shutter."""
    IGNORES_POLLS = "ignores_polls"
    """It reports only by itself."""
    POWER_ON_REQUEST = "power_on_request"
    """Its power is brought up to date only when that is asked for."""
    NO_TIMER = "no_timer"
    """Its firmware is too old to end a shed by itself."""
    REPLIES_BY_COMMAND = "replies_by_command"
    """It answers on a topic that is named for the command, as Tasmota does with SetOption4."""
