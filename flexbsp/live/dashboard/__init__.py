"""The page at a daemon's `/`.

The page itself is the files in `static`, and it polls for its data. `view` turns the coordinator's state into that
data, and `routes` serves both.
"""
