"""One file, read as a stream that goes on in zeros."""

from __future__ import annotations

from eccstream.errors import StorageError
from eccstream.storage.ranges import Range, within
from eccstream.storage.source import Source
from eccstream.text import printable


class Padded(Source):
    """The first `length` bytes are the file's, or gaps. If `strict`, a gap is an error."""

    def __init__(self, file: Source, length: int, size: int, strict: bool = False) -> None:
        super().__init__(file.name)
        self._file, self._length, self._size, self._strict = file, length, size, strict
        self.disk, self.unrescued = file.disk, within(file.unrescued, 0, length)

    def size(self) -> int:
        return self._size

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        count = min(max(self._length - offset, 0), len(out))
        gaps = self._file.read(offset, out[:count]) if count else []
        out[count:] = bytes(len(out) - count)
        if gaps and self._strict:
            self._file.check_unchanged()
            raise StorageError(f"{printable(self.name)}: cannot read byte {gaps[0][0]:,}")
        return gaps

    def read_many(self, batch: memoryview, out: memoryview) -> bytes:
        if self.erased or self._file.size() > self._length:
            return super().read_many(batch, out)
        return self._file.read_many(batch, out)

    def is_cached(self, offset: int) -> bool:
        return offset >= self._length or self._file.is_cached(offset)
