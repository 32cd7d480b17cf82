"""Simulated homes, which plan their day ahead and then deliver the reserves that they declared.

`gateway` has each day planned, and `plan_files` keeps the plans across restarts. `tables` holds one day's plans as
arrays. By those, `fleet` moves the batteries and thermal loads each second, and `stores` has their physics.
"""
