"""Scratch space: memory up to a limit, and a temporary file beyond it."""

from __future__ import annotations

import contextlib
import mmap
import threading
from typing import IO

from eccstream.kernel import reads
from eccstream.storage import system
from eccstream.storage.medium import read_up_to_failure
from eccstream.storage.ranges import Range
from eccstream.storage.source import Source

MEMORY = 56 << 20
"""Enough for the longest stripe that a pipe gives by default, with 10% of parity."""


def allocate(size: int) -> memoryview:
    """Zeroed memory that costs nothing until it is touched."""
    memory = mmap.mmap(-1, max(size, 1), access=mmap.ACCESS_COPY)
    if size > 4 << 20:  # Huge pages spare most page faults. The first MiBs do without, for small jobs.
        with contextlib.suppress(AttributeError, OSError):
            memory.madvise(mmap.MADV_HUGEPAGE, 2 << 20)
    return memoryview(memory)[:size]


def room() -> int:
    """What is free where temporary files go."""
    import shutil
    import tempfile

    try:
        return shutil.disk_usage(tempfile.gettempdir()).free
    except OSError:
        return 0


class Spool(Source):
    """Written and read at any offset, from any thread."""

    def __init__(self, memory: int = MEMORY) -> None:
        super().__init__("temporary file")
        self.memory = allocate(memory)
        self._file: IO[bytes] | None = None
        self._size = 0
        self._lock = threading.Lock()

    def size(self) -> int:
        return self._size

    def append(self, data: bytes | memoryview) -> int:
        """Write at the end, and return where that was."""
        with self._lock:
            offset = self._size
            self._size += len(data)
        self.write_at(offset, data)
        return offset

    def write_at(self, offset: int, data: bytes | memoryview) -> None:
        with self._lock:
            self._size = max(self._size, offset + len(data))
        held = self.memory[offset : offset + len(data)]
        reads.copy(memoryview(data)[: len(held)], held)
        if len(held) < len(data):
            import tempfile

            with system.naming(tempfile.gettempdir(), "write a temporary file (TMPDIR sets the place)"):
                with self._lock:
                    self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                system.write_at(self._file.fileno(), offset + len(held), memoryview(data)[len(held) :])

    def peek(self, offset: int, length: int) -> bytes:
        held = self.memory[offset : offset + length]
        return bytes(held) if len(held) == length else super().peek(offset, length)

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        held = self.memory[offset : offset + len(out)]
        reads.copy(held, out[: len(held)])
        done = len(held)
        if done < len(out) and self._file:
            with system.naming(self.name, "read"):
                done += read_up_to_failure(self._file.fileno(), offset + done, out[done:])[0]
        return [(offset + done, offset + len(out))] if done < len(out) else []

    def close(self) -> None:
        if self._file:
            self._file.close()

    __del__ = close
