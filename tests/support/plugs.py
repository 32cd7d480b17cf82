"""Emulated plugs under the whole hierarchy, in virtual time."""

import numpy as np

from tests.support.portfolios import Bench

DRIVERS = ("tasmota", "shelly", "zigbee2mqtt")


def plug(driver, number=0, **keys):
    name = f"{driver}{number}"
    return {"name": name, "driver": driver, "topic": f"t_{name}", "rated_kw": 1} | keys


def plugs(each=3, **keys):
    return [plug(driver, number, **keys) for number in range(each) for driver in DRIVERS]


class Lab(Bench):
    def __init__(self, path, rewire=None, **settings):
        """`settings` holds a list for any attribute of the emulators. `rewire` is given them before they start."""

        def prepare(assembly):
            if rewire:
                rewire(assembly.emulation.plugs)
            for key, values in settings.items():
                for each, value in zip(assembly.emulation.plugs.values(), values, strict=True):
                    setattr(each, key, value)

        super().__init__(path, prepare)
        self.plugs = self.simulation.assembly.emulation.plugs

    def watch(self, duration_s):
        """Return whether each plug is off, a row a second."""
        rows = []
        for _ in range(duration_s):
            self.clock.advance(1)
            rows.append([each.power_kw == 0 for each in self.plugs.values()])
        return np.array(rows)

    def shed(self, kw, duration_s):
        self.operator.activate(str(self.clock.now_s()), "mfrr", self.clock.now_s(), duration_s, delta_kw=-kw)

    def offered_kw(self):
        return self.last("offer").intervals[0].decrease_kw["mfrr"]
