"""The journal: what the coordinator keeps on disk, in one SQLite file.

It has every answer to an activation, the fixed baselines, the aggregators' forecasts and the metering, which is enough
to carry on after a restart and to settle. `files` locks and opens a state folder, and `schema` brings its tables up to
date. `journal` writes to them, and `records` reads their rows back as values, for the coordinator and for reports.
"""
