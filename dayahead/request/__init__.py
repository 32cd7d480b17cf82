"""Finds the cheapest way to meet a DSO's request for a change in consumption, with household appliances.

The problem is that of Lezama and others (2020), "Flexibility management model of home appliances to support DSO
requests in smart grids". Numbers in brackets in this package are that paper's equations.

`problem` states it, and `model` turns it into arrays in which only the appliances' starts are left to choose. `milp`
is the default method: it takes a lower bound from `relaxation` and good starts from `annealing`, and finishes by
branch and bound. `searches` has the paper's evolutionary searches, for comparison. `check` works out what any plan
delivers and costs.
"""
