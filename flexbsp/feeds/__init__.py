"""What reaches a portfolio from outside: orders, and the grid's frequency.

`script` stands in for the system operator, and sends the portfolio's own activations over the operator's topics.
`reserve_bidder` adds each day's planned reserves to that script. `frequency` hands a recorded or published frequency to
the parts that measure it locally, and `grid_loop` computes one from what the simulated fleets draw.
"""
