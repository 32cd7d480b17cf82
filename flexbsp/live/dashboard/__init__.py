"""The page at a daemon's `/`."""
