"""The fast way of splitting delimited text gives the cells that the csv module gives."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bspcore.errors import InputError
from bspcore.files import splitting
from bspcore.files.series import read_series

CELLS = st.text('ab1.-é ,;"\n', max_size=5)


@given(
    rows=st.integers(2, 4).flatmap(lambda n: st.lists(st.lists(CELLS, min_size=n, max_size=n), min_size=1, max_size=6)),
    delimiter=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_cells_come_back_as_they_were_written(rows, delimiter, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    [split] = splitting.split_rows(Path("data"), text.getvalue().encode(), delimiter, 1)
    assert [[cell.decode() for cell in row] for row in zip(*split.blocks, strict=True)] == [
        [cell.strip() for cell in row] for row in rows
    ]


def ten_hz_lines(count):
    times = np.datetime64("2026-03-18T00:00:00.000") + np.arange(count) * np.timedelta64(100, "ms")
    return [f"{time},{49 + n / count:.6f}," for n, time in enumerate(times)]


def test_a_long_file_with_irregular_lines_far_down_is_read_whole(tmp_path):
    lines = ten_hz_lines(60_000)
    lines[20_000] += '"a note, with\na second line"'
    lines[30_000] = lines[30_000].removesuffix(",")
    lines[40_000] += "\n\ntime,hz,note"
    (path := tmp_path / "long.csv").write_text("\n".join(["time,hz,note", *lines]))
    assert path.stat().st_size > 3 * splitting.STRETCH_BYTES
    series = read_series(path, timezone="UTC")
    np.testing.assert_allclose(series.values, 49 + np.arange(60_000) / 60_000, atol=1e-6, rtol=0)
    np.testing.assert_allclose(np.diff(series.times_s), 0.1, atol=1e-5)


def test_a_bad_cell_far_down_is_named_by_its_line(tmp_path):
    lines = ten_hz_lines(60_000)
    lines[10] += '"two\nlines"'
    lines[50_000] = lines[50_000].replace(",49", ",4x")
    (path := tmp_path / "long.csv").write_text("\n".join(["time,hz,note", *lines]))
    with pytest.raises(InputError, match="line 50003, column 'hz'"):
        read_series(path, timezone="UTC")
