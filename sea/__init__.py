"""The specialised energy aggregators (SEAs), each of which steers one fleet of one kind of load.

The name and the first three abbreviations are those of Diaz-Londono et al. (2022), section 4.1:

    ter      thermoelectric refrigerators, called fridges here
    evcs     an electric vehicle charging station, called chargers
    wbps     water booster pressure systems, called pumps
    heaters  houses with on/off electric heating
    homes    homes that plan their own day and declare reserves
    plugs    real loads behind smart plugs and relays

`aggregator.Aggregator` is the same for every kind, and each kind supplies a `controller.FleetController`. A batch of
readings from the gateway is checked by `intake` and `sensor_checks`, updates the estimator in `beliefs`, and is shown
to the controller. The coordinator is then sent the present totals (`reporting`, `metering`) and, every few seconds, the
baseline and headroom ahead (`outlook`, `planned`). When the coordinator's dispatch comes back, the controller turns it
into a setting for each device, which goes to the gateway as a leased command (`commands`). Controllers share `pi` and
its offline `design`, and `droop` for frequency response. Nothing here does I/O or reads a clock.
"""
