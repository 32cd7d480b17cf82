"""`flexbsp plan reserves`, `plan tariff` and `plan contracts`: the planners for houses with heat stores.

`keys` declares what their files may hold. `file` reads one, and gives for any day the `inputs` that were known on the
day before. `reserves` and `retail` plan a day from those with several methods of `dayahead.storage`, and put each
method's plan and costs into a `result`. `job` does that for the file's own day, or through `backtest` for many past
days, and `report` writes the results out.
"""
