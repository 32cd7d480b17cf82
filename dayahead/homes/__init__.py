"""Plans a home's day at least cost, with reserves that it can deliver whatever was called before.

The model is LU-DAP, from Conte, Saviozzi and Grillo, "An Optimization Problem for Day-Ahead Planning of Electrical
Energy Aggregators". Numbers in brackets in this package are that paper's equations. Each battery and thermal load is
given a lowest and a highest power for each step, and must stay within its limits even if it runs at one of them all
day. The range between the two is what the home can sell as reserve, less a margin for forecast errors.

`problem` describes a home. `planner.plan_home` hands it to the default solver `fast`, which works on the `compact`
model, or to the reference solver `exact`, which states the model as printed. If there is no schedule, `relax` finds
the limits that stand in the way. `check` verifies every schedule, and `plan` holds the result. `intraday` serves homes
that are already running.
"""
