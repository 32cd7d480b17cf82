"""`plan request`: the cheapest way to meet a DSO's request, from a file to a report and an offer.

`keys` declares what the file may hold, and `uftp` reads the request if it is a UFTP message. `file` turns the two into
a problem for `dayahead.request`. `job` solves it and has the plan checked, and `report` writes the results, with a
FlexOffer from `uftp` if there was a FlexRequest.
"""
