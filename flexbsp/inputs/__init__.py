"""What portfolios and planners' files have in common.

`yamlfile` reads a file into pydantic settings, and gives every mistake its line and key. `sources` holds the keys that
name a data file, which `bspcore.files` then reads. `profiles` turns a number, a list or such a file into a function of
time, for the zone and period of a run that `context` describes.
"""
