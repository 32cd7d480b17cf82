"""The portfolio file, which names a site's aggregators, contracts and scripted activations.

`keys` declares and validates what the file may hold. `Portfolio` reads the data files that it names and places it all
in time: at its own `start` for a simulation, or in the present for the daemon. Every mistake is found here, before
anything runs.
"""

from flexbsp.portfolio.portfolio import Portfolio

__all__ = ["Portfolio"]
