"""The estimator that every aggregator shares: what it believes about devices that it hears late and seldom.

An aggregator is told nothing about the *link* to its devices, and learns it from the traffic. Each second the gateway
sends a *batch*: every device's last reading, the age of that reading, and the id of the command that the gateway is
forwarding. A *setting* is the value that a command gives to one device, such as a set-point, and that the device
reports back. The way out and back, with the name that the setting has at each stage:

    controller --wanted--> gateway --forwarded--> device --reported--> gateway --batch--> aggregator

`beliefs.Beliefs` is the entry point. It passes each batch through these, in order:

    reports.ReportTimes   from the ages: which readings are new, how often devices report, and which are silent
    checks.CommandChecks  from forwarded and reported settings: who has obeyed, and who has ignored a command how long
    delays.Delays         from the commands that were obeyed: the distribution of the delay

From those it concludes who can be steered, which setting each device is probably on, and how good the link is. On the
way out, `probes.Probes` picks devices for test commands, so that an idle fleet has traffic to learn from, and
`budget.CommandBudget` counts each device's commands. `setting.SettingColumn` says which column the setting is in.

Two modules work on the fleet's total power instead. `residual.MeterResidual` compares the meters with what the
controller intended when they were read. `answers` times and sizes the answer of a fleet that reports no setting.

Nothing here knows any kind of load. Each controller moves its own devices forward between their readings.
"""
