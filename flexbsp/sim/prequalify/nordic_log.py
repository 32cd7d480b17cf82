"""Writes a test's log in the Nordic system operators' CSV format: ASCII with CRLF, times in UTC and power in MW."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from bspcore.arrays import Floats
from bspcore.services import NOMINAL_HZ
from flexbsp.sim.prequalify.playback import MeterLog
from flexbsp.sim.prequalify.products import ProductUnderTest

_KW_PER_MW = 1000
_MS_PER_S = 1000


def write_log(folder: Path, log: MeterLog, product: ProductUnderTest, capacity_kw: float, site: str, area: str) -> Path:
    """Write one log into the folder, and return its path. A sine's period is appended to its columns' names."""
    columns = _columns(log, product, capacity_kw)
    period = f"{log.signal.period_s:g}" if log.signal.period_s else ""
    header = [name + period for name in ("DateTime", *columns)]
    rows = zip(_timestamps(log), *columns.values(), strict=True)
    path = folder / _file_name(log, product, site, area)
    path.write_bytes("".join(",".join(row) + "\r\n" for row in (header, *rows)).encode("ascii"))
    return path


def _columns(log: MeterLog, product: ProductUnderTest, capacity_kw: float) -> dict[str, list[str]]:
    """Return the cells of each column. Power counts injection, so consumption is negative. Unused ones are blank."""
    service = product.procedure.log_name
    rows = len(log.times_s)
    mode = product.variant.capitalize() if product.variant else ""
    status = "0" if log.reply.status == "rejected" else "1"
    blank = [""] * rows
    return {
        "InsAcPow": _megawatts(-log.power_kw),  # Instantaneous active power.
        "GridFreq": [f"{NOMINAL_HZ:.3f}"] * rows,
        "ApplFreqSig": [f"{hz:.4f}" for hz in log.hz.tolist()],  # The applied frequency signal.
        "CalcBaseline": _megawatts(-log.baseline_kw),
        f"ContMode_{service}": [mode] * rows,
        f"Cap_{service}": _megawatts(np.full(rows, capacity_kw)),
        f"ContStatus_{service}": [status] * rows,
        "Pmin": blank,
        "Pmax": blank,
        "ContSetP": blank,
    }


def _megawatts(power_kw: Floats) -> list[str]:
    return [f"{value:z.6f}" for value in (power_kw / _KW_PER_MW).tolist()]


def _timestamps(log: MeterLog) -> list[str]:
    """Return each row's time, such as 20260112T083100.100."""
    times = np.round(_MS_PER_S * (log.start_s + log.times_s)).astype("datetime64[ms]")
    return [time.replace("-", "").replace(":", "") for time in np.datetime_as_string(times).tolist()]


def _file_name(log: MeterLog, product: ProductUnderTest, site: str, area: str) -> str:
    """Return Resource_Service_TestType_Area_Timezone_Interval_SamplingRate_Date.csv, filled in."""
    first = datetime.fromtimestamp(log.start_s, UTC)
    last = datetime.fromtimestamp(log.start_s + log.times_s[-1], UTC)
    fields = (
        f"{site.replace('_', '-')}-simulated",
        product.procedure.log_name,
        log.signal.name,
        area,
        "UTC",
        f"{first:%Y%m%dT%H%M}-{last:%Y%m%dT%H%M}",
        f"{_MS_PER_S // product.log_rate_hz(log.signal)}ms",
        f"{first:%Y%m%d}",
    )
    return "_".join(fields) + ".csv"
