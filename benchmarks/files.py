"""`flexbsp check` on frequency at 10 Hz, beside pandas.read_csv with dates parsed. Whole processes, the median of 5."""

import statistics
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import count, islice
from pathlib import Path

import numpy as np

from benchmarks.common import FLEXBSP, Cost, measure, write_portfolio
from bspcore import limits

_START = "2026-01-12T00:00+02:00"
_RUNS = 5
_TWO_DAYS_MIN = 2 * 24 * 60
_CAP_KIB = 4 * 10**9 // 1024


@dataclass(frozen=True)
class Layout:
    """How a TSO writes its frequency, and what pandas must be told to read that."""

    header: str
    minute_format: str
    decimal: str
    delimiter: str
    pandas_options: str


_LAYOUTS = {
    "2026-01-12 00:00:00.100,50.012": Layout("Time,Value", "%Y-%m-%d %H:%M", ".", ",", ""),
    "12.01.2026 00:00:00,100;50,012": Layout(
        "Zeit;Frequenz (Hz)", "%d.%m.%Y %H:%M", ",", ";", "sep=';', decimal=',', date_format='%d.%m.%Y %H:%M:%S,%f'"
    ),
}


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "frequency.csv"
        check = [*FLEXBSP, "check", str(_portfolio(path))]
        for example, layout in _LAYOUTS.items():
            _write(path, layout, _TWO_DAYS_MIN)
            pairs = [(measure(check), measure(_pandas(path, layout))) for _ in range(_RUNS)]
            ours, theirs = (_median(costs) for costs in zip(*pairs, strict=True))
            _print(f"two days like {example}", path, ours, theirs)

        layout = next(iter(_LAYOUTS.values()))
        _write(path, layout, None)
        capped = ["sh", "-c", f'ulimit -v {_CAP_KIB} && exec "$@"', "sh", *check]
        _print("the limit, once, within 4 GB of address space", path, measure(capped), measure(_pandas(path, layout)))


def _portfolio(path: Path) -> Path:
    keys = {
        "timezone": "Europe/Helsinki",
        "start": _START,
        "frequency": path.name,
        "aggregators": [{"name": "heating", "kind": "heaters"}],
    }
    return write_portfolio(keys, path.parent)


def _pandas(path: Path, layout: Layout) -> list[str]:
    reading = f"pandas.read_csv(sys.argv[1], parse_dates=[0], {layout.pandas_options})"
    return [sys.executable, "-c", f"import sys, pandas; assert {reading}.dtypes.iloc[0].kind == 'M'", str(path)]


def _write(path: Path, layout: Layout, minutes: int | None) -> None:
    """Write so many minutes, or else as many as fit within the limit for a file."""
    with path.open("wb") as file:
        file.write(f"{layout.header}\n".encode())
        for lines in islice(_minutes(layout), minutes):
            if file.tell() + len(lines) > limits.FILE_BYTES:
                break
            file.write(lines)


def _minutes(layout: Layout) -> Iterator[bytes]:
    """Yield the lines of one minute after another."""
    rng = np.random.default_rng(1)
    seconds = [f":{tenth / 10:06.3f}".replace(".", layout.decimal) + layout.delimiter for tenth in range(600)]
    values = [f"{millihertz / 1000:.3f}\n".replace(".", layout.decimal) for millihertz in range(49_900, 50_100)]
    for number in count():
        minute = (datetime.fromisoformat(_START) + timedelta(minutes=number)).strftime(layout.minute_format)
        drawn = rng.integers(len(values), size=len(seconds)).tolist()
        yield "".join(minute + second + values[index] for second, index in zip(seconds, drawn, strict=True)).encode()


def _median(costs: tuple[Cost, ...]) -> Cost:
    return Cost(statistics.median(cost.wall_s for cost in costs), statistics.median(cost.peak_mb for cost in costs))


def _print(title: str, path: Path, ours: Cost, theirs: Cost) -> None:
    print(f"  {title}, {path.stat().st_size / limits.MIB:.0f} MiB")
    print(f"    check   {ours.wall_s:5.1f} s  {ours.peak_mb:6,.0f} MB")
    print(f"    pandas  {theirs.wall_s:5.1f} s  {theirs.peak_mb:6,.0f} MB")
    print(f"    ratio   {ours.wall_s / theirs.wall_s:5.2f}    {ours.peak_mb / theirs.peak_mb:6.2f}", flush=True)
