"""Houses with on/off electric heating, which are chosen by temperature and can follow the frequency on top.

`houses` follows each house's temperature between its readings, and corrects what the thermostats state. For the heat
loss, which is the baseline, it uses the Kalman filter in `balance`. `controller` then lets the coldest houses run, as
many as the goal allows, and has `sea.droop` hand out frequency thresholds.
"""
