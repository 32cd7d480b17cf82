"""A test's log in the Nordic system operators' CSV format."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from bspcore.arrays import Floats
from bspcore.services import NOMINAL_HZ
from flexbsp.sim.prequalify.playback import Log
from flexbsp.sim.prequalify.products import ProductUnderTest

_KW_PER_MW = 1000


def write_log(folder: Path, log: Log, product: ProductUnderTest, capacity_kw: float, site: str, area: str) -> Path:
    """Power is in MW and counts injection, so consumption is negative. Fields with nothing to say are blank."""
    service = product.procedure.log_name
    blank = [""] * len(log.times_s)

    def megawatts(power_kw: Floats) -> list[str]:
        return [f"{value:z.6f}" for value in (power_kw / _KW_PER_MW).tolist()]

    columns = {
        "InsAcPow": megawatts(-log.power_kw),
        "GridFreq": [f"{NOMINAL_HZ:.3f}"] * len(blank),
        "ApplFreqSig": [f"{hz:.4f}" for hz in log.hz.tolist()],
        "CalcBaseline": megawatts(-log.baseline_kw),
        f"ContMode_{service}": [(product.variant or "").capitalize()] * len(blank),
        f"Cap_{service}": megawatts(np.full(len(blank), capacity_kw)),
        f"ContStatus_{service}": ["0" if log.reply.status == "rejected" else "1"] * len(blank),
        "Pmin": blank,
        "Pmax": blank,
        "ContSetP": blank,
    }
    period = f"{log.signal.period_s:g}" if log.signal.period_s else ""
    times = np.datetime_as_string(np.round(1000 * (log.start_s + log.times_s)).astype("datetime64[ms]")).tolist()
    lines = [",".join(["DateTime", *(name + period for name in columns)])]
    lines += [
        ",".join([time.replace("-", "").replace(":", ""), *row])
        for time, *row in zip(times, *columns.values(), strict=True)
    ]
    first, last = (datetime.fromtimestamp(log.start_s + time_s, UTC) for time_s in (0, log.times_s[-1]))
    fields = (
        f"{site.replace('_', '-')}-simulated",
        service,
        log.signal.name,
        area,
        "UTC",
        f"{first:%Y%m%dT%H%M}-{last:%Y%m%dT%H%M}",
        f"{1000 // product.procedure.log_rate_hz}ms",
        f"{first:%Y%m%d}",
    )
    path = folder / ("_".join(fields) + ".csv")
    path.write_bytes("".join(line + "\r\n" for line in lines).encode("ascii"))
    return path
