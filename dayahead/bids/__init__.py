"""Day-ahead bids from customers' contracts, within the limits of their feeder.

A retailer may curtail its customers' loads and run their batteries, and turns that flexibility into one price-volume
curve for each step of the day. `problem` holds the inputs and the results. `feeder` loads the OpenDSS model, with help
from `topology` and `ratings`, and solves its AC power flow, from which `limits` derives linear limits on the customers'
power. `shapes` has the model's generators follow the time of day, and `replay` stands in for those that have a memory;
both read the model through `elements`. `contracts` writes one price scenario into a linear programme. `planner` joins
the scenarios, adds the feeder's limits as they come to bind, and reads the bids off the solution.

Equation numbers in this package are those of Ostadijafari, Jha and Dubey, "Demand-Side Participation via Economic
Bidding of Responsive Loads and Local Energy Resources".
"""
