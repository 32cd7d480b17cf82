"""Splits lines of delimited text into a block of cells for each column.

numpy splits a stretch in which every line has the same number of cells, and no quote stands inside a cell. Any other
stretch goes to the csv module, which gives the same cells and is some twenty times slower.
"""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bspcore.arrays import Bools, Ints
from bspcore.errors import InputError
from bspcore.files.column import LONGEST_CELL_BYTES, Block, block_of, characters_of

STRETCH_BYTES = 1 << 19
"""So much is split at once, which fits a processor's cache."""
_MOST_STRETCHES_JOINED = 8
_QUOTE, _LINE_END = ord('"'), ord("\n")
_SPACES = b" \t\v\f\x1c\x1d\x1e\x1f"


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a file, as trimmed cells. A row that is too short has empty ones."""

    blocks: list[Block]
    lines: Ints

    def only(self, is_kept: Bools) -> "Rows":
        if is_kept.all():
            return self
        return Rows([block[is_kept] for block in self.blocks], self.lines[is_kept])


def split_rows(path: Path, text: bytes, delimiter: str, first_line: int) -> Iterator[Rows]:
    """Yield the rows of UTF-8 text from this line on, a stretch at a time."""
    start = 0
    for _ in range(first_line - 1):
        start = text.find(b"\n", start) + 1 or len(text)
    line = first_line
    while start < len(text):
        stretch = _stretch_from(start, text)
        start += len(stretch)
        stretch = stretch.removesuffix(b"\n") + b"\n"
        yield _split_regular(stretch, delimiter, line) or _split_any(path, stretch, delimiter, line)
        line += stretch.count(b"\n")


def _stretch_from(start: int, text: bytes) -> bytes:
    """Return about `STRETCH_BYTES` of whole lines, and more if they end within a quoted cell."""
    end = text.find(b"\n", start + STRETCH_BYTES) + 1 or len(text)
    quotes = text.count(b'"', start, end)
    furthest = min(start + _MOST_STRETCHES_JOINED * STRETCH_BYTES, len(text))  # The odd quote may be a stray one.
    while quotes % 2 and end < furthest:
        next_end = text.find(b"\n", end) + 1 or len(text)
        quotes += text.count(b'"', end, next_end)
        end = next_end
    return text[start:end]


def _split_regular(stretch: bytes, delimiter: str, first_line: int) -> Rows | None:
    """Return the rows of a stretch, or None if it is not regular."""
    characters = np.frombuffer(stretch + bytes(LONGEST_CELL_BYTES), np.uint8)
    ends = np.flatnonzero((characters == ord(delimiter)) | (characters == _LINE_END))
    starts = np.append(0, ends[:-1] + 1)
    ends_a_line = characters[ends] == _LINE_END
    line_count = int(np.count_nonzero(ends_a_line))
    width = len(ends) // line_count
    if len(ends) != width * line_count or not ends_a_line[width - 1 :: width].all():
        return None
    if quotes := stretch.count(b'"'):
        is_quoted = (characters[starts] == _QUOTE) & (characters[ends - 1] == _QUOTE) & (ends - starts > 1)
        if quotes != 2 * np.count_nonzero(is_quoted):
            return None
        starts = starts + is_quoted
        ends = ends - is_quoted
    blocks = [_cut_out(characters, starts[index::width], ends[index::width]) for index in range(width)]
    return Rows(blocks, np.arange(first_line, first_line + line_count, dtype=np.int32))


def _cut_out(characters: Ints, starts: Ints, ends: Ints) -> Block:
    lengths = ends - starts
    width = min(max(int(lengths.max()), 1), LONGEST_CELL_BYTES)
    cells = sliding_window_view(characters, width)[starts]
    if lengths.min() < width:
        cells *= np.arange(width) < lengths[:, None]
    block: Block = cells.view(f"S{width}").ravel()
    outer = np.append(characters_of(block)[:, 0], characters[ends - 1])
    return np.strings.strip(block, _SPACES) if (outer <= ord(" ")).any() else block


def _split_any(path: Path, stretch: bytes, delimiter: str, first_line: int) -> Rows:
    reader = csv.reader(io.StringIO(stretch.decode()), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, lines = [], []
    line = first_line
    try:
        for cells in reader:
            rows.append([cell.strip() for cell in cells] or [""])
            lines.append(line)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Check the quotes on that line.") from error
    return Rows([block_of(cells) for cells in zip_longest(*rows, fillvalue="")], np.array(lines, np.int32))
