"""The same problem as in `exact`, in a form whose linear relaxation is small and tight.

The form is ours, and differs from the paper's in three ways:

- The variables of a battery or a thermal load are its lowest and highest power. Its planned power is any point between
  them, and is chosen after the solve.
- Losses make the stored energy concave in the power, so only a battery's fullest path can gain by charging and
  discharging at once. Only that path needs a choice of direction.
- An appliance has a variable for each start of each phase.

`model` states the objective and the home's balances, and reads a schedule from a solution. It calls on `appliances`
and on `flexible`, for batteries and thermal loads. All three add their columns and rows to a `program.HomeProgram`.
"""
