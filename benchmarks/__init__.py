"""Measurements of speed and memory, each beside a peer or a baseline. Run with `make bench`."""
