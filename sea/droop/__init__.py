"""Frequency response from on/off loads of any kind.

Each load is given a frequency threshold of its own, at which it switches with no message. Together they follow a droop
line, as in Kilkki (2018), section 2.1.2 and figure 2.2. The thesis draws the thresholds at random. Here they are placed
by the power that each load can switch, and the loads take turns. `response` takes the bands that the coordinator has
sold and decides whose turn it is, and `allocation` places the thresholds along the line. `bspcore.thresholds` has the
logic by which a load trips.
"""
