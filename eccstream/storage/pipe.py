"""Pipes: one made to look seekable for reading, and one written in order."""

from __future__ import annotations

import contextlib
import heapq
import io
import select
import threading
from typing import BinaryIO, Self

from eccstream.errors import piping
from eccstream.kernel import reads
from eccstream.storage import system
from eccstream.storage.ranges import ENDLESS, Range, chunks
from eccstream.storage.source import Source
from eccstream.storage.spool import Spool

BLOCK = 1 << 20


class PipeSource(Source):
    """Reads ahead as far as it is asked to, and keeps what it has read until that is released."""

    streaming = True

    def __init__(self, file: BinaryIO, name: str, owned: bool = False) -> None:
        super().__init__(name)
        self._file, self._owned = file, owned
        self._spool = Spool()
        self._places: dict[int, int] = {}  # block of the pipe -> offset in the spool
        self._free: list[int] = []
        self._pulled = 0
        self._ended = False
        self._pulling = threading.Lock()
        system.widen_pipe(file)

    def size(self) -> int:
        return self.extent(ENDLESS)

    def extent(self, limit: int) -> int:
        if limit <= self._pulled:
            return limit
        with self._pulling, system.naming(self.name, "read"):
            while self._pulled < limit and not self._ended:
                self._pull()
            return min(self._pulled, limit)

    def _pull(self) -> None:
        place = heapq.heappop(self._free) if self._free else len(self._places) * BLOCK
        in_memory = place < len(self._spool.memory)
        block = self._spool.memory[place : place + BLOCK] if in_memory else memoryview(bytearray(BLOCK))
        done = 0
        while done < BLOCK and not self._ended:
            count = self._read_once(block[done:])
            self._ended = not count
            done += count
        if not in_memory:
            self._spool.write_at(place, block[:done])
        self._places[self._pulled // BLOCK] = place
        self._pulled += done

    def _read_once(self, out: memoryview) -> int:
        while True:
            if isinstance(self._file, io.BufferedReader | io.FileIO | io.BytesIO):
                count: int | None = self._file.readinto(out)
                if count is not None:
                    return count
            elif (data := self._file.read(len(out))) is not None:
                out[: len(data)] = data
                return len(data)
            select.select([self._file], [], [])  # A non-blocking pipe is empty, not ended.

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        end = max(self.extent(offset + len(out)), offset)
        gaps = [(end, offset + len(out))] if end < offset + len(out) else []
        for start in range(offset - offset % BLOCK, end, BLOCK):
            low, high = max(start, offset), min(start + BLOCK, end)
            place = self._places.get(start // BLOCK)
            if place is None or self._spool.read(place + low - start, out[low - offset : high - offset]):
                gaps.append((low, high))
        return gaps

    def read_many(self, batch: memoryview, out: memoryview) -> bytes:
        memory, places, numbers, left = self._spool.memory, self._places, iter(batch), bytearray()
        copies: list[int] = []
        for offset, at, size in zip(numbers, numbers, numbers, strict=True):
            block, skip = divmod(offset, BLOCK)
            place = places.get(block, len(memory)) + skip
            held = place < len(memory) and skip + size <= BLOCK and offset + size <= self._pulled
            left.append(bool(self.erased) or not held)
            if not left[-1]:
                copies += place, at, size
        reads.copy_many(memory, copies, out)
        return bytes(left)

    def release(self, offset: int) -> None:
        for block in [block for block in self._places if (block + 1) * BLOCK <= offset]:
            heapq.heappush(self._free, self._places.pop(block))

    def close(self) -> None:
        self._spool.close()
        if self._owned:
            self._file.close()


class PipeSink:
    """A binary file object that is written from front to back. What is skipped becomes zeros."""

    def __init__(self, file: BinaryIO, name: str, owned: bool = False) -> None:
        self.name = name
        self._file, self._owned = file, owned
        self._written = 0
        system.widen_pipe(file)

    def write_at(self, offset: int, data: bytes | memoryview) -> None:
        self.extend(offset)
        rest = memoryview(data)
        with system.naming(self.name, "write"), piping():
            while rest:
                count: int | None = self._file.write(rest)
                if count is None and isinstance(self._file, io.RawIOBase):
                    select.select([], [self._file], [])  # A non-blocking pipe is full.
                else:
                    rest = rest[len(rest) if count is None else count :]
        self._written += len(data)

    def extend(self, size: int) -> None:
        while self._written < size:
            self.write_at(self._written, bytes(min(size - self._written, BLOCK)))

    def pour(self, spool: Spool) -> None:
        """Append what a spool holds."""
        for start, end in chunks([(0, spool.size())], BLOCK):
            held = end <= len(spool.memory)
            self.write_at(self._written, spool.memory[start:end] if held else spool.peek(start, end - start))

    def commit(self, access: object = None, mtime_ns: int | None = None) -> None:
        """Flush, and sync if a file stands behind the object. A pipe has no mode and no mtime."""
        with system.naming(self.name, "write"):
            if hasattr(self._file, "flush"):
                self._file.flush()
            with contextlib.suppress(AttributeError, io.UnsupportedOperation):
                system.sync(self._file.fileno())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._owned:
            with contextlib.suppress(OSError):
                self._file.close()
