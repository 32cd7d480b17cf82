"""A column of text cells, held as bytes in arrays so that millions of rows cost little time and memory.

Nothing here runs Python for each cell of a regular file. A column has few distinct *shapes*, which are its cells with
every digit replaced, and often few distinct texts. So a regular expression is tried on those, and numpy does the rest.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bspcore.arrays import Bools, Ints

Block = NDArray[np.bytes_]
"""Consecutive cells in UTF-8, padded with zero bytes to the longest of them."""

LONGEST_CELL_BYTES = 128
"""The rest of a cell is dropped, since one long note would widen its whole block. No time or number is as long."""
SAMPLE_ROWS = 200
"""About this many rows are looked at to tell a file's layout or a column's shape."""

_INTEGER_BYTES = 8
_DIGITS_TO_ONE = bytes.maketrans(b"023456789", b"1" * 9)
_DIGITS_TO_ONE_BUT_ZERO = np.frombuffer(bytes.maketrans(b"23456789", b"1" * 8), np.uint8)


@dataclass(frozen=True)
class Texts:
    """Cells as their distinct texts, in the order in which each first appears, and each row's place among those."""

    distinct: "pd.Series[str]"
    codes: Ints

    def by_row(self, by_text: Any) -> NDArray[Any]:
        """Take a value for each distinct text, and return one for each row."""
        values: NDArray[Any] = np.asarray(by_text)[self.codes]
        return values

    def joined(self, other: "Texts", between: str) -> "Texts":
        """Return each row's text followed by its text in `other`."""
        count = max(len(other.distinct), 1)
        codes, pairs = pd.factorize(self.codes.astype(np.int64) * count + other.codes)
        texts = self.distinct.to_numpy()[pairs // count] + between + other.distinct.to_numpy()[pairs % count]
        return Texts(pd.Series(texts, dtype=object), codes)


@dataclass(frozen=True)
class Column:
    """The trimmed text of one column of a table, which is empty where a value is missing."""

    name: str
    blocks: Sequence[Block]

    @classmethod
    def of(cls, name: str, cells: Iterable[str]) -> "Column":
        return cls(name, [block_of(cells)])

    def __len__(self) -> int:
        return sum(map(len, self.blocks))

    def __getitem__(self, row: int) -> str:
        for block in self.blocks:
            if row < len(block):
                return _decoded(block[row])
            row -= len(block)
        raise IndexError(row)

    @cached_property
    def is_filled(self) -> Bools:
        return np.concatenate([characters_of(block)[:, 0] != 0 for block in self.blocks])

    @cached_property
    def sample(self) -> list[str]:
        """Filled cells from all through the column."""
        stride = 1 + np.count_nonzero(self.is_filled) // SAMPLE_ROWS
        is_sampled = np.zeros(len(self), bool)
        is_sampled[np.flatnonzero(self.is_filled)[::stride]] = True
        return [_decoded(cell) for block in self.rows(is_sampled).blocks for cell in block]

    def mostly_matches(self, shape: re.Pattern[str]) -> bool:
        """Tell whether most filled cells have this shape, judging by the sample."""
        return sum(1 for cell in self.sample if shape.fullmatch(cell)) > len(self.sample) / 2

    def rows(self, is_kept: Bools) -> "Column":
        """Return the column with only these rows."""
        kept = zip(self.blocks, self.by_block(is_kept), strict=True)
        return replace(self, blocks=[block[is_kept_here] for block, is_kept_here in kept])

    def by_block(self, by_row: NDArray[Any]) -> list[NDArray[Any]]:
        """Take a value for each row, and return views of those that go with each block."""
        return np.split(by_row, np.cumsum([len(block) for block in self.blocks[:-1]], dtype=int))

    def texts(self) -> Texts:
        return texts_of(self.blocks)

    def shapes(self) -> Texts:
        """Return the cells with each digit as 1. A 0 among the first two characters stays: no 0,123 is in thousands."""
        return texts_of(map(_shapes, self.blocks))

    def starting_with(self, prefix: str) -> set[str]:
        found = (block[np.strings.startswith(block, prefix.encode())] for block in self.blocks)
        return {_decoded(cell) for block in found for cell in block.tolist()}

    def where(self, test: Callable[[str], object]) -> Bools:
        """Return which cells pass a test, which is run once for each distinct text."""
        texts = self.texts()
        return texts.by_row(np.array([bool(test(text)) for text in texts.distinct], bool))


def block_of(cells: Iterable[str]) -> Block:
    return np.array([cell.encode(errors="replace")[:LONGEST_CELL_BYTES] for cell in cells], np.bytes_)


def characters_of(block: Block) -> NDArray[np.uint8]:
    """Return a view of the block with a row of bytes for each cell."""
    return block.view(np.uint8).reshape(len(block), block.itemsize)


def texts_of(blocks: Iterable[Block]) -> Texts:
    """Return the cells of these blocks as distinct texts."""
    code_of: dict[bytes, int] = {}
    codes = []
    for block in blocks:
        cells, places = without_repeats(block)
        cell_codes = [code_of.setdefault(cell, len(code_of)) for cell in cells.tolist()]
        codes.append(np.array(cell_codes, np.min_scalar_type(len(code_of)))[places])
    return Texts(pd.Series(list(map(_decoded, code_of)), dtype=object), np.concatenate(codes))


def without_repeats(block: Block) -> tuple[Block, Ints]:
    """Return the block without the repeats that are cheap to find, and each row's place in what is left.

    Short cells are hashed as integers. Of longer ones, only the first in each run of equal cells is kept.
    """
    if block.itemsize <= _INTEGER_BYTES:
        places, distinct = pd.factorize(block.astype(f"S{_INTEGER_BYTES}").view(np.uint64))
        return distinct.view(f"S{_INTEGER_BYTES}"), places
    begins_a_run = np.ones(len(block), bool)
    begins_a_run[1:] = block[1:] != block[:-1]
    return block[begins_a_run], begins_a_run.cumsum() - 1


def _shapes(block: Block) -> Block:
    shapes = np.frombuffer(bytearray(block.tobytes().translate(_DIGITS_TO_ONE)), block.dtype)
    characters_of(shapes)[:, :2] = _DIGITS_TO_ONE_BUT_ZERO[characters_of(block)[:, :2]]
    return shapes


def _decoded(cell: bytes) -> str:
    return cell.decode(errors="replace")  # A long cell may have been cut within a character.
