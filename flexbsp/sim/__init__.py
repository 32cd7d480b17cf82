"""Runs a portfolio in virtual time, and judges it by what its simulated devices truly drew.

`simulation` ticks the same parts as the daemon does, over a bus in memory. `recording` meters the devices meanwhile,
`scoring` turns that into figures for each activation, and `report` writes them out. Three commands go further:
`prequalify` plays a system operator's tests, `study` repeats the loss of a plant over many seeds, and `faults` checks
that no invariant breaks under crashes, network faults and bad readings.
"""
