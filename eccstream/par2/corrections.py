"""What decoding has found to be wrong, kept outside memory and laid over the slices as they are read."""

from __future__ import annotations

import struct

import numpy as np

from eccstream.kernel.logarithms import Elements
from eccstream.kernel.wide import WORD, Words
from eccstream.storage.spool import Spool

WIDEST = 1 << 17
"""The bytes of each slice in a window. The number of a column then fits 16 bits."""
_ENTRY = struct.Struct("<qq")
_DENSE = -1


class Findings:
    """What to add to the words of one window: whole rows for some slices, single words for the others."""

    def __init__(self, columns: int, most_rows: int) -> None:
        self.columns, self._most_rows = columns, most_rows
        self.rows: dict[int, Words] = {}
        self.words: list[tuple[Elements, np.typing.NDArray[np.uint32]]] = []

    def add_words(self, indices: Elements, columns: Elements, values: Words) -> None:
        self.words.append((indices.astype(np.int32), (columns << 16 | values).astype("<u4")))

    def add_rows(self, indices: Elements, columns: Elements, values: Words) -> None:
        for index, row in zip(indices.tolist(), values, strict=True):
            if index not in self.rows and len(self.rows) >= self._most_rows:
                self.add_words(np.full(len(columns), index), columns, row)
            elif len(columns) == self.columns:
                self.rows[index] = row
            else:
                self.rows.setdefault(index, np.zeros(self.columns, WORD))[columns] = row


class Corrections:
    """The findings of one pass. Each window has a table in the spool, with an entry for each slice."""

    def __init__(self, spool: Spool, slices: int, width: int) -> None:
        self._spool, self._slices, self.width = spool, slices, width
        self._tables: dict[int, tuple[int, int]] = {}
        self.touched = np.zeros(slices, bool)

    def store(self, window: int, findings: Findings) -> None:
        table = np.zeros((self._slices, 2), "<i8")
        if findings.words:
            indices, words = (np.concatenate(parts) for parts in zip(*findings.words, strict=True))
            words, table[:, 1] = (
                words[indices.argsort(kind="stable")],
                np.bincount(indices, minlength=self._slices),
            )
            firsts = np.cumsum(table[:, 1]) - table[:, 1]
            table[:, 0] = self._spool.append(words.view(np.uint8).data) + 4 * firsts
        for index, row in findings.rows.items():
            if count := table[index, 1]:
                own = words[firsts[index] :][:count]
                row[own >> 16] ^= own.astype(WORD)
            table[index] = self._spool.append(row.view(np.uint8).data), _DENSE
        if table[:, 1].any():
            self.touched[table[:, 1] != 0] = True
            self._tables[window] = self._spool.append(table.tobytes()), findings.columns

    def overlay(self, index: int, start: int, out: memoryview) -> None:
        if index >= self._slices or not self.touched[index]:
            return
        target, end = np.frombuffer(out, np.uint8), start + len(out)
        for window in range(start // self.width, -(-end // self.width)):
            if window not in self._tables:
                continue
            (table, columns), first = self._tables[window], window * self.width
            place, count = _ENTRY.unpack(self._spool.peek(table + index * _ENTRY.size, _ENTRY.size))
            low, high = max(first, start), min(first + 2 * columns, end)
            if not count or low >= high:
                continue
            part = target[low - start : high - start]
            if count == _DENSE:
                part ^= np.frombuffer(self._spool.peek(place + low - first, high - low), np.uint8)
                continue
            words = np.frombuffer(self._spool.peek(place, 4 * count), WORD)
            if high - low == 2 * columns:
                part.view(WORD)[words[1::2]] ^= words[::2]
            else:
                change = np.zeros(columns, WORD)
                change[words[1::2]] = words[::2]
                part ^= change.view(np.uint8)[low - first : high - first]
