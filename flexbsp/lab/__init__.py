"""Ways to try flexbsp out in real time, short of running it in production.

`demo` runs the daemon on a shipped portfolio with a faster clock, and scores what it delivers. `emulate` runs the
emulators of a portfolio's plugs and chargers, for a daemon in another process to drive. `testbench` measures those
devices, real or emulated, and runs activations through them.
"""
