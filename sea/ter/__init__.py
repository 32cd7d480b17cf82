"""Thermoelectric refrigerators (TER), which are steered by moving some to a higher or lower set-point.

As in Diaz-Londono et al. (2022), section 4.1.1, a PI decides how many are moved. The paper stands in for the fleet with
transfer functions. Here `baseline` learns what each fridge draws at rest, and `model` predicts what it would draw at
each set-point. From those, `controller` works out the share that meets the goal, and the PI only corrects that.
`identify` finds the model and the gains offline, for `flexbsp tune`.
"""
