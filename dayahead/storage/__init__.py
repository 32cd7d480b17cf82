"""Houses with heat stores, planned by the hour under uncertain prices.

`building` gives each house's need for heat, `houses` the limits that its heater and store put on charging, and
`scenarios` the prices and load errors that a day may bring. Three kinds of plan build on these. `reserves` states the
problem of bidding energy and FCR-N, which `central` solves as one linear programme and `admm` house by house;
`weighted` is a simpler variant of it. `tariff` searches for the hourly price to charge households. `contracts` compares
ways to pay for control over their heaters. The last two count the cost of a day with `intraday`.

Steps are hours, so a power in kW is also that hour's energy in kWh. Equation numbers in this package are those of
Kilkki (2018), "Optimizing Demand Response of Aggregated Residential Energy Storages", chapter 3.
"""
