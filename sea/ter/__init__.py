"""Thermoelectric fridges, by a PI on the share at the high or low set-point."""
