"""`plan homes`: every home's day-ahead plan, from a file to a report.

`keys` declares what describes one home, and `typical` makes up homes like the paper's. `file` adds the keys that all
homes share, and turns each home into a problem for `dayahead.homes`. `cut_windows` warns of the windows that the
day's end cuts in two. `job` has `pool` plan the homes in parallel, and `report` writes the results. A portfolio's
`kind: homes` uses `file` and `pool` too.
"""
