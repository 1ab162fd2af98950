"""Measuring how a file differs from what was protected: by cell checksums, or against recovered bytes."""

from __future__ import annotations

from collections.abc import Callable

from eccstream import kernel
from eccstream.engine.file.verdict import Shape
from eccstream.engine.stripe.scan import CHUNK, ZEROS_CRC
from eccstream.format.layout import CELL
from eccstream.storage.medium import PAGE, SECTOR
from eccstream.storage.ranges import ENDLESS, chunks
from eccstream.storage.source import Source

CrcAt = Callable[[int], int | None]
"""The recorded checksum of the cell that starts at an offset in the stream, unless it is lost."""

_SAMPLE = 32
"""Cells, or probes, that stand for a whole file."""
_SHORTEST_TAIL = 16
"""Fewer zeros than this end many a sound binary file."""
_LONGEST_PADDING = 16 << 10
"""tar, the most generous of common formats, ends a file with up to 11 KiB of zeros."""
_PROBE = 24
"""Long enough not to match by chance, and short enough to fall between flipped bits."""
_NOT_TEXT = bytes([*range(9), *range(14, 32)])


def whole_cells_of(offset: int, size: int) -> range:
    """Where the cells start that hold nothing but these bytes of the stream."""
    return range(offset + -offset % CELL, offset + size - CELL + 1, CELL)


def _matches(file: Source, offset: int, size: int, crc_at: CrcAt, blank: bool = False) -> list[bool]:
    """For a sample of the cells in the first `size` bytes, `blank` ones too if asked: is each as it was?"""
    cells = whole_cells_of(offset, size)
    recorded = {at: crc_at(at) for at in {*cells[:: len(cells) // _SAMPLE + 1], *cells[-1:]}}
    telling = {at: crc for at, crc in recorded.items() if crc is not None and (blank or crc != ZEROS_CRC)}
    return [kernel.crc32c(file.peek(at - offset, CELL)) == crc for at, crc in sorted(telling.items())]


def share_in_place(file: Source, offset: int, size: int, crc_at: CrcAt) -> float | None:
    """How much the file has of what lies at `offset`, cell for cell. None if that spans no cell."""
    matches = _matches(file, offset, min(size, file.size()), crc_at)
    return sum(matches) / len(matches) if matches else None


def _zero_tail(file: Source) -> int:
    end, step = file.size(), CELL
    while end:
        start = max(end - step, 0)
        content = memoryview(bytearray(end - start))
        gaps = file.read(start, content)
        if kept := max([len(bytes(content).rstrip(b"\0")), *(high - start for _, high in gaps)]):
            return file.size() - start - kept
        end, step = start, CHUNK
    return file.size()


def _is_blanked(file: Source, offset: int, size: int, crc_at: CrcAt) -> bool:
    """A crash leaves a file's length, and not the pages that were still to be written."""
    zeros = _zero_tail(file)
    head = file.size() - zeros
    if not head or zeros < _SHORTEST_TAIL:
        return not head
    before = _matches(file, offset, min(head, size), crc_at, blank=True)
    if head <= size <= file.size() and all(before) and (before or file.size() == size):
        return True  # The zeros may be all that differs.
    padded = any(crc_at(at) == ZEROS_CRC for at in whole_cells_of(offset, size)[-1:])
    return not padded and _is_unwritten(head, zeros)


def _is_unwritten(head: int, zeros: int) -> bool:
    """Whether zeros look like pages that were never written. The data may end in a few zeros."""
    return zeros > _LONGEST_PADDING or (-head % PAGE < 4 and zeros >= SECTOR)


def shape_by_checksums(file: Source, offset: int, size: int, crc_at: CrcAt) -> Shape:
    """Needs no parity. Cells that match prove likeness; cells that do not may only be noisy or shifted."""
    shape = Shape(
        file.size() != size,
        _is_blanked(file, offset, size, crc_at),
        share_in_place(file, offset, size, crc_at),
    )
    head = file.peek(0, min(file.size(), CELL))
    return shape._replace(
        grown=file.size() > size,
        likeness=shape.likeness if shape.is_alike else None,
        text=head.translate(None, _NOT_TEXT) == head,
    )


class Comparison:
    """Is given the protected bytes of a file in any order, and holds them against a file on disk."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._stride = max(size // _SAMPLE, _PROBE)
        self._probes: list[bytes] = []
        self._equal = self._compared = self._flips = 0
        self._tail = 0
        """From here on the protected bytes are the end of the file, whatever its length."""
        self._only_text, self._garbled, self._kin, self._void = True, False, False, True
        self._first_wrong = ENDLESS
        self._tiny = bytearray(size) if size < 8 * _PROBE else None
        """All of a file in which a few shifts may spoil most probes."""

    def add(self, file: Source, offset: int, original: memoryview) -> None:
        import numpy as np

        if self._tiny is not None:
            self._tiny[offset : offset + len(original)] = original
        starts = range(-offset % self._stride, len(original) - _PROBE + 1, self._stride)
        probes = (bytes(original[at : at + _PROBE]) for at in starts)
        self._probes += [probe for probe in probes if len(set(probe)) > 2]
        new = np.frombuffer(file.peek(offset, max(min(len(original), file.size() - offset), 0)), np.uint8)
        old = np.frombuffer(original, np.uint8)[: len(new)]
        wrong, compared = old != new, int(np.count_nonzero(old | new))  # Zeros are alike in all files.
        self._compared += compared
        self._void &= not np.frombuffer(original, np.uint8).any()
        self._equal += compared - int(np.count_nonzero(wrong))
        self._flips += int(np.bitwise_count(old ^ new).sum())
        if wrong.any():
            self._first_wrong = min(self._first_wrong, offset + int(wrong.argmax()))
        if file.size() != self._size:
            self._add_from_the_end(file, offset, original)
        runs = [one[: len(one) - len(one) % _PROBE].reshape(-1, _PROBE) for one in (wrong, old)]
        self._kin |= bool((runs[1].any(axis=1) & ~runs[0].any(axis=1)).any())
        self._garbled |= bool((new[wrong] > 127).any())
        both = np.r_[old, new[wrong]]
        self._only_text &= not ((both < 9) | ((both > 13) & (both < 32))).any()

    def _add_from_the_end(self, file: Source, offset: int, original: memoryview) -> None:
        import numpy as np

        at = offset + file.size() - self._size
        cut = min(max(-at, 0), len(original))
        new = np.frombuffer(file.peek(max(at, 0), len(original) - cut), np.uint8)
        wrong = (np.frombuffer(original[cut:], np.uint8) != new).tobytes().rfind(1)
        if wrong >= 0 or cut:
            self._tail = max(self._tail, offset + cut + wrong + 1)

    def _distance(self, size: int) -> int:
        """The lesser of two readings: the bytes are in place, or one run of them has been replaced."""
        shorter, longer = sorted((size, self._size))
        ends = self._first_wrong + self._size - self._tail if size != self._size else 0
        return longer - max(shorter - self._compared + self._equal, min(ends, shorter))

    def _share_anywhere(self, file: Source) -> float:
        """Whatever has been inserted or dropped."""
        left = self._probes
        for start, end in chunks([(0, file.size())], CHUNK):
            content = file.peek(start, end - start + _PROBE)
            left = [probe for probe in left if probe not in content]
        return 1 - len(left) / len(self._probes) if self._probes else 0

    def _is_spliced(self, file: Source) -> bool:
        if not (self._tiny and 0 < file.size() <= 2 * self._size + _PROBE):
            return False
        from difflib import SequenceMatcher

        runs = SequenceMatcher(None, self._tiny, file.peek(0, file.size()), False).get_matching_blocks()
        kept = sum(run.size for run in runs if run.size >= min(self._size // 8, 4))
        return 2 * kept >= self._size or kept == file.size()

    def refine(self, shape: Shape, file: Source) -> Shape:
        distance, growth = self._distance(file.size()), abs(file.size() - self._size)
        likeness = self._equal / self._compared if self._compared else float(self._size > 0)
        if self._void and self._compared:  # Nothing but zeros can be in common.
            likeness = 1 - self._compared / min(self._size, file.size())
        shape = shape._replace(
            likeness=likeness,
            kin=self._kin,
            reworded=self._only_text and not self._garbled and self._flips > 1 and distance > growth,
            void=self._void,
            spliced=self._is_spliced(file),
            distance=distance,
        )
        if shape.blanked and self._first_wrong < (head := file.size() - _zero_tail(file)):
            shape = shape._replace(blanked=_is_unwritten(head, file.size() - head))
        if shape.is_alike:
            return shape._replace(typed=self._only_text and self._flips > 1)
        return shape._replace(likeness=max(shape.likeness or 0, self._share_anywhere(file)))
