"""A system operator's test sequences, played to a simulated portfolio and judged on its metered power."""
