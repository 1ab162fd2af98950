"""Holes: the zeros of a sparse file, which take no room until someone writes them."""

from __future__ import annotations

import errno
import os

from eccstream.storage.medium import PAGE
from eccstream.storage.ranges import Range, merge

_ZEROS = bytes(PAGE)


def is_sparse(about: os.stat_result) -> bool:
    return hasattr(about, "st_blocks") and about.st_blocks * 512 < about.st_size


def zero_pages(offset: int, data: memoryview) -> list[Range]:
    """The whole pages of zeros in `data`, which belongs at `offset`."""
    first = -offset % PAGE
    heads, pages, index = bytes(data[first : max(len(data) - PAGE + 1, 0) : PAGE]), [], -1
    while (index := heads.find(0, index + 1)) >= 0:
        at = first + index * PAGE
        if _ZEROS.startswith(data[at : at + PAGE]):
            pages.append((offset + at, offset + at + PAGE))
    return merge(pages)


def is_hole(fd: int, start: int, end: int) -> bool:
    """What lies beyond the end of the file counts as one."""
    try:
        return os.lseek(fd, start, os.SEEK_DATA) >= end
    except (OSError, AttributeError) as error:
        return getattr(error, "errno", None) == errno.ENXIO or start >= os.fstat(fd).st_size
