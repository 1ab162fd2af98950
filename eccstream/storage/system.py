"""The calls in which systems differ, each with its fallback. windows.py and macos.py have their own."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from eccstream.errors import StorageError
from eccstream.text import decoded, printable

try:
    import fcntl

    from eccstream.storage import locks
except ImportError:
    fcntl = None  # type: ignore[assignment]

if sys.platform == "win32":
    from eccstream.storage import windows

BINARY: int = getattr(os, "O_BINARY", 0)
NOFOLLOW: int = getattr(os, "O_NOFOLLOW", 0)
NONBLOCK: int = getattr(os, "O_NONBLOCK", 0)
LOCK_PATIENCE = 5.0
"""Seconds to wait for another run to let go of a file."""

_UNSUPPORTED = {errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.ENOLCK, errno.EBADF}
_seeking = threading.Lock()


@contextlib.contextmanager
def naming(name: str, action: str) -> Iterator[None]:
    """Turn an OSError into a StorageError that says which file, and what was being done."""
    try:
        yield
    except BrokenPipeError as error:
        raise StorageError(f"{printable(name)}: cannot {action}: the pipe was closed") from error
    except OSError as error:
        raise StorageError(f"{printable(name)}: cannot {action}: {error.strerror or error}") from error


def open_file(path: str | bytes, flags: int) -> int:
    """Give the descriptor to `close`."""
    if sys.platform == "win32":
        return windows.open_file(os.fsdecode(path), flags)
    return os.open(path, flags, 0o666)


def close(fd: int) -> None:
    if sys.platform == "win32":
        windows.forget(fd)
    os.close(fd)


def open_direct(fd: int) -> int | None:
    """The same file, to be read past the cache. That belongs to the open file, which other threads share."""
    try:
        if sys.platform == "win32":
            return windows.open_direct(fd)
        return os.open(f"/proc/self/fd/{fd}", os.O_RDONLY | os.O_DIRECT)
    except (OSError, AttributeError):
        return None


def read_at(fd: int, offset: int, out: memoryview) -> int:
    """Read once into `out`, and return how many bytes came."""
    if hasattr(os, "preadv"):
        return os.preadv(fd, [out], offset)
    if sys.platform == "win32":
        return windows.read_at(fd, offset, out)
    with _seeking:
        os.lseek(fd, offset, os.SEEK_SET)
        data = os.read(fd, len(out))
    out[: len(data)] = data
    return len(data)


def is_cached(fd: int, offset: int) -> bool:
    """Whether a byte can be read without waiting for the disk. False where the system does not say."""
    try:
        os.preadv(fd, [bytearray(1)], offset, os.RWF_NOWAIT)
    except (OSError, AttributeError):
        return False
    return True


def write_at(fd: int, offset: int, data: bytes | memoryview) -> None:
    """Write all of `data`."""
    rest = memoryview(data)
    while rest:
        if hasattr(os, "pwrite"):
            done = os.pwrite(fd, rest, offset)
        elif sys.platform == "win32":
            done = windows.write_at(fd, offset, rest)
        else:
            with _seeking:
                os.lseek(fd, offset, os.SEEK_SET)
                done = os.write(fd, rest)
        rest, offset = rest[done:], offset + done


def resize(fd: int, size: int) -> None:
    if sys.platform == "win32":
        windows.resize(fd, size)
    else:
        os.ftruncate(fd, size)


def advise(fd: int, advice: str, start: int = 0, end: int | None = None) -> None:
    """Give the page cache the hint POSIX_FADV_`advice`, for all of a file unless a range is given."""
    if hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError):
            os.posix_fadvise(fd, start, end - start if end else 0, getattr(os, f"POSIX_FADV_{advice}"))


def start_writeback(fd: int, start: int, end: int) -> None:
    """Get the disk going on what has been written, so that the sync at the end has less to wait for."""
    advise(fd, "DONTNEED", start, end)


def widen_pipe(file: object) -> None:
    """Make a pipe hold 1 MiB, which saves most of the switches between its two ends."""
    with contextlib.suppress(OSError, AttributeError, TypeError, ValueError):
        fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, 1 << 20)  # type: ignore[call-overload]


def sync(fd: int) -> None:
    """Return once the data is on the medium. On macOS, fsync stops at the drive's cache."""
    if sys.platform == "darwin" and fcntl:
        with contextlib.suppress(OSError):
            fcntl.fcntl(fd, fcntl.F_FULLFSYNC)
            return
    if sys.platform == "win32":
        windows.sync(fd)
        return
    try:
        os.fsync(fd)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def sync_folder(path: str) -> None:
    """Make a new name in a folder durable, where folders can be opened."""
    try:
        fd = os.open(path, os.O_RDONLY)
    except PermissionError:
        return
    try:
        sync(fd)
    finally:
        os.close(fd)


def set_mtime(fd: int, path: str, mtime_ns: int) -> None:
    if sys.platform == "win32":
        windows.set_mtime(fd, path, mtime_ns)
    else:
        os.utime(fd if os.utime in os.supports_fd else path, ns=(os.fstat(fd).st_atime_ns, mtime_ns))


def replace(source: str, path: str) -> None:
    """Rename over a file, even one that is read-only or that we hold open. That can no longer be read."""
    if sys.platform == "win32":
        windows.replace(source, path)
    else:
        os.replace(source, path)


def remove(path: str) -> None:
    """A file, a link or an empty folder, even if it is read-only."""
    if sys.platform == "win32":
        windows.remove(path)
    else:
        (os.rmdir if stat.S_ISDIR(os.lstat(path).st_mode) else os.unlink)(path)


def is_junction(about: os.stat_result) -> bool:
    """Windows has links that pass for folders."""
    stands_for_another = 1 << 29
    return stat.S_ISDIR(about.st_mode) and bool(getattr(about, "st_reparse_tag", 0) & stands_for_another)


def read_link(path: str | bytes) -> bytes:
    """With slashes, like every path that is recorded."""
    return os.readlink(os.fsencode(path)).replace(os.fsencode(os.sep), b"/")


def make_link(target: bytes, path: str) -> None:
    os.symlink(decoded(target).replace("/", os.sep), path)
    if not os.path.islink(path):  # Wine reports success, and makes none.
        raise OSError(errno.ENOTSUP, "this system makes no symbolic links")


def is_terminal(fd: int) -> bool:
    if sys.platform == "win32":
        return windows.is_console(fd)
    return os.isatty(fd)


def _with_xattr() -> Any:
    """The module that has the calls for extended attributes, if any has."""
    if sys.platform == "darwin":
        from eccstream.storage import macos

        return macos
    return os


def attributes(path: str | bytes) -> list[str]:
    """The names of a file's extended attributes."""
    try:
        return list(_with_xattr().listxattr(path))
    except (OSError, AttributeError):
        return []


def attribute(path: str | bytes, key: str) -> bytes:
    """An extended attribute. Empty if the file has none of that name, or cannot have any."""
    try:
        return bytes(_with_xattr().getxattr(path, key))
    except (OSError, AttributeError):
        return b""


def set_attribute(path: str | int, key: str, value: bytes) -> bool:
    try:
        _with_xattr().setxattr(path, key, value)
    except (OSError, AttributeError):
        return False
    return True


def open_nameless(folder: str) -> int | None:
    """A file in `folder` that vanishes with the process unless it is given a name, if there are such."""
    if not (hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd")):
        return None
    try:
        return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    except OSError as error:
        if error.errno in {*_UNSUPPORTED, errno.EISDIR}:
            return None
        raise


def give_name(fd: int, path: str) -> None:
    """Link a file from `open_nameless` into its folder. Fails if the name is taken."""
    descriptors = os.open("/proc/self/fd", os.O_RDONLY)
    try:
        os.link(str(fd), path, src_dir_fd=descriptors, follow_symlinks=True)
    finally:
        os.close(descriptors)


def _try_lock(fd: int, exclusive: bool) -> bool:
    """Where there are no locks, go on without."""
    if sys.platform == "win32":
        return windows.try_lock(fd, exclusive)
    try:
        return not fcntl or locks.try_lock(fd, exclusive)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        return True


def _attempts(name: str) -> Iterator[None]:
    deadline = time.monotonic() + LOCK_PATIENCE
    yield
    while time.monotonic() < deadline:
        time.sleep(0.01 + os.urandom(1)[0] / 10_000)  # Two that stepped back must not return together.
        yield
    raise StorageError(f"{printable(name)}: in use by another run; try again later")


def lock(fd: int, name: str, exclusive: bool) -> None:
    """Take an advisory lock until `fd` is closed."""
    for _ in _attempts(name):
        if _try_lock(fd, exclusive):
            return


def close_locked(fd: int) -> None:
    """Close a descriptor that may hold a lock."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            windows.unlock(fd)
        elif fcntl:
            locks.unlock(fd)
    close(fd)


@contextlib.contextmanager
def locked(path: str, exclusive: bool) -> Iterator[None]:
    """Keep other runs off a file or folder. What cannot be opened is left for its reader to report.

    It is not held open while we wait, or on Windows the other run could not replace it.
    """
    for _ in _attempts(path):
        try:
            fd = open_file(path, os.O_RDONLY | NONBLOCK)
        except OSError:
            break
        try:
            # Another run may have just put another file in its place.
            if (
                _try_lock(fd, exclusive)
                and os.path.exists(path)
                and os.path.samestat(os.fstat(fd), os.stat(path))
            ):
                yield
                return
        finally:
            close_locked(fd)
    yield


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
