"""The medium beneath the page cache: which errors are its own, and how to hear from it directly."""

from __future__ import annotations

import contextlib
import errno
import mmap
import os
import stat
import sys
import time
from collections.abc import Callable
from functools import cache

from eccstream.storage import system

SECTOR = 512
PAGE = 4096
LARGEST_FOLIO = 2 << 20
"""Linux caches a file in pieces of up to this size. One bad sector spoils its whole piece."""
EVICTION_LASTS = hasattr(os, "posix_fadvise")
"""Whether `evict` holds for the file, and not just for the descriptor that it is given."""

_DIRTY_SECONDS = 3600
"""No system is set to keep written pages from the disk for longer. Linux's default is 30."""
_FEW_FILES = 4
"""To sync so few takes less time than to load ctypes for `_write_out`."""

_LOST = {
    getattr(errno, name, errno.EIO)
    for name in (
        "EIO",
        "ENODATA",  # The drive reports a medium error.
        "EREMOTEIO",  # The drive, or the array behind it, fails this request for good.
        "EILSEQ",  # The sector fails its T10 protection information.
        "EBADMSG",  # A checksum of the file system fails.
        "EUCLEAN",  # A structure of the file system is corrupt.
    )
}
_LOST_ON_WINDOWS = {
    23,  # ERROR_CRC
    27,  # ERROR_SECTOR_NOT_FOUND
    30,  # ERROR_READ_FAULT
    323,  # ERROR_DATA_CHECKSUM_ERROR, of ReFS
    483,  # ERROR_DEVICE_HARDWARE_ERROR
    1117,  # ERROR_IO_DEVICE
    1127,  # ERROR_DISK_OPERATION_FAILED
    1392,  # ERROR_FILE_CORRUPT
    1393,  # ERROR_DISK_CORRUPT
}
_TIMEOUT_ON_WINDOWS = 121  # ERROR_SEM_TIMEOUT
_INVALID_NAME_ON_WINDOWS = 123  # ERROR_INVALID_NAME


def is_medium_error(error: OSError, suspected: bool = False) -> bool:
    """Whether the medium has lost the very thing that was asked for, so that parity may stand in for it.

    A timeout mostly means that a server is away. Taken for loss, it would have sound data called damaged
    and rewritten over a bad link. So it counts only where the medium is `suspected`, having just failed
    at that place: a drive that struggles with a sector does time out.
    """
    if code := getattr(error, "winerror", None):  # Its errno is EACCES or EINVAL, whatever the cause.
        return code in _LOST_ON_WINDOWS or (suspected and code == _TIMEOUT_ON_WINDOWS)
    return error.errno in _LOST or (suspected and error.errno == errno.ETIMEDOUT)


def is_denied(error: object) -> bool:
    """Whether we lack permission. On Windows, a bad sector is a PermissionError too."""
    return isinstance(error, PermissionError) and not is_medium_error(error)


def is_name_refused(error: object) -> bool:
    """Whether the system will not take a name, as Windows one with a `?` that it has listed on a share."""
    return getattr(error, "winerror", None) == _INVALID_NAME_ON_WINDOWS


def evict(fd: int, start: int = 0, end: int | None = None) -> None:
    """Have the system forget what it has cached of a file, and need not write."""
    system.advise(fd, "DONTNEED", start, end)
    if sys.platform == "darwin" and system.fcntl:  # It cannot be told to forget, only not to cache.
        with contextlib.suppress(OSError):
            system.fcntl.fcntl(fd, system.fcntl.F_NOCACHE, 1)


@cache
def _sync_file_range() -> Callable[..., int] | None:
    try:
        import ctypes

        call = ctypes.CDLL(None).sync_file_range
    except (ImportError, OSError, TypeError, AttributeError):
        return None
    call.argtypes = ctypes.c_int, ctypes.c_int64, ctypes.c_int64, ctypes.c_uint
    return call


def _write_out(fd: int) -> bool:
    """Hand written pages to the drive. fsync would also flush that, at milliseconds for each file."""
    wait_write_and_wait, call = 1 | 2 | 4, _sync_file_range()
    return call is not None and call(fd, 0, 0, wait_write_and_wait) == 0


class PageCache:
    """Makes one run read each file from the medium once. Further passes may then come from the cache."""

    def __init__(self) -> None:
        self._emptied: set[int] = set()
        """Inode and device as one number, which takes a third of the memory."""

    def empty(self, fd: int) -> None:
        """Call before reading from `fd`."""
        about = os.fstat(fd)
        file = (about.st_ino << 64) + about.st_dev
        if file in self._emptied:
            return
        # Pages that wait to be written cannot be evicted.
        if not stat.S_ISREG(about.st_mode) or about.st_ctime > time.time() - _DIRTY_SECONDS:
            with contextlib.suppress(OSError):  # What could not be written will show in the reading.
                if len(self._emptied) < _FEW_FILES or not _write_out(fd):
                    os.fsync(fd)
        evict(fd)
        if about.st_size > LARGEST_FOLIO:  # Threads take turns, which the system would not take for a stream.
            system.advise(fd, "SEQUENTIAL")
        if about.st_ino:  # Some shares number no inodes.
            self._emptied.add(file)


def _is_misaligned(error: OSError) -> bool:
    return error.errno == errno.EINVAL and not is_medium_error(error, suspected=True)


def read_direct(fd: int, offset: int, out: memoryview) -> int:
    """Read once, from the medium, and as little around `out` as it allows. Return how many bytes came."""
    end = offset + len(out)
    if (direct := system.open_direct(fd)) is not None:
        try:
            if not (offset % PAGE or len(out) % PAGE):
                try:
                    return system.read_at(direct, offset, out)
                except OSError as error:
                    if not _is_misaligned(error):
                        raise
            for unit in (SECTOR, PAGE):  # The disk's logical sector is one or the other.
                skip = offset % unit
                aligned = memoryview(mmap.mmap(-1, skip + len(out) + -end % unit))
                try:
                    data = aligned[skip : system.read_at(direct, offset - skip, aligned)][: len(out)]
                except OSError as error:
                    if not _is_misaligned(error):
                        raise
                else:
                    out[: len(data)] = data
                    return len(data)
        finally:
            os.close(direct)
    evict(fd, offset - offset % PAGE, end + -end % PAGE)
    return system.read_at(fd, offset, out)


def read_up_to_failure(fd: int, offset: int, out: memoryview, direct: bool = False) -> tuple[int, bool]:
    """How many bytes came, and whether it was the medium that stopped there, and not the end of the file.

    Through the cache, the sector that failed may lie well beyond that place.
    """
    done = 0
    try:
        while done < len(out):
            count = (read_direct if direct else system.read_at)(fd, offset + done, out[done:])
            done += count
            if not count:
                break
            # Short of the end, this is a failure. Asking again, to hear the error, would cost another.
            if done < len(out) and not direct and offset + done < os.fstat(fd).st_size:
                raise OSError(errno.EIO, os.strerror(errno.EIO))
    except OSError as error:
        if not is_medium_error(error, suspected=direct):
            raise
        if not direct:
            _read_exactly_from_now_on(fd, offset + done, offset + len(out))
        return done, True
    return done, False


def _read_exactly_from_now_on(fd: int, start: int, end: int) -> None:
    """Stop reading ahead, and drop the spoiled pieces of the cache, so that their good pages can be had."""
    system.advise(fd, "RANDOM")
    system.advise(fd, "DONTNEED", start - start % LARGEST_FOLIO, end + -end % LARGEST_FOLIO)
