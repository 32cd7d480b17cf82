"""The estimator that every aggregator shares: what it believes about devices that it hears late and seldom.

`Beliefs` follows each device: when it last reported, which command is on its way to it, and whether it obeys. From
the same traffic, `ReportTimes` learns how often the devices report and `Delays` how long a command takes. `Tracking`
compares the meters with what the controller intended at the moments when they were read. None of this knows any kind
of load: each controller moves its own devices forward between their reports.
"""
