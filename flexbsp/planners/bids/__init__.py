"""`flexbsp plan bids`: price-volume bids from customers' contracts, within the limits of their feeder.

`keys` declares what the input file may hold. `file` reads it, with its prices and its OpenDSS model, into the inputs of
`dayahead.bids`. `job` plans the bids, and a schedule too if the file has cleared prices. `results` derives the figures
and notices from those plans, and `report` writes them out.
"""
