"""Hardware in the loop: the agent, device drivers, emulators, and the testbench's probes."""
