"""A study of how far the frequency falls after the loss of a plant, for each way in which the fleets may respond.

`runs` simulates the portfolio on the grid model over many seeds: with no response, with local thresholds, and with
central dispatch at each latency and rate of loss. `report` gives the percentiles of the lowest frequency.

The experiment follows Kilkki (2018), section 3.3.1 and figure 3.8. There each house has a link of its own. Here one
message carries a whole fleet's command and is repeated ten times a second, so a lost packet costs far less.
"""
