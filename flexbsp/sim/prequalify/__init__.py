"""A system operator's test sequences, played to a simulated portfolio and judged on its metered power.

`products` says which stages a product must pass. `continental`, `fcr_n` and `fcr_d` define those stages, and the two
Nordic ones share `sine`, `linearity` and `reservoir`. A stage (`stages`) is one or more frequency `signals` and a
function that judges the response to them. `playback` applies each signal to a fresh simulation and meters it, which
gives the `trace` that is judged. `campaign` runs all stages and searches for the largest capacity that passes, and
`report` and `nordic_log` write the results.

Throughout, C is the capacity under test, and dP is the power shed: the baseline less the metered power. Numbered
requirements are those of the Nordic system operators' technical requirements for FCR, of 28 March 2025.
"""
