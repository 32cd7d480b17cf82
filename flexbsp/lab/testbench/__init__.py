"""The hardware testbench behind `flexbsp hil bench`.

`run` lists the plugs on the broker, asks before anything is switched, and starts all of a portfolio's parts in one
process. `trials` then measures each device alone, and sends two activations through the whole hierarchy, with
`operator` playing the system operator and recording every meter. `report` writes the results.
"""
