"""One driver for each kind of switch. None waits for a device, so a mute one holds up no other."""
