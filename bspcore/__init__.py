"""What every part shares: messages, the bus, the clock and time series."""
