"""Readers for data files. What they cannot read with certainty raises `InputError`."""
