"""An electric vehicle charging station (EVCS), which is steered by a power limit for each charger.

As in Diaz-Londono et al. (2022), section 4.1.2, the baseline is planned a day ahead for cost and flexibility, and an
MPC tracks baseline plus request. The paper gives neither problem's equations, so those here are our own.

`cars` turns readings into needs and deadlines, and `counterfactual` follows the same cars as if nothing had been
activated. `baseline` plans for those and for the cars in the `forecast`, with the optimisation in `schedule`.
`headroom` works out what can be offered around that plan. `controller` runs the `mpc` each minute, and `sharing` meets
the goal between its solves. All keep within the `room` that the site's limit leaves. `steady` spares the controller
its work while nothing changes.
"""
