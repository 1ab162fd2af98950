"""The calls of Windows itself. Its C library loses the reason for an error, and cannot read at an offset."""

from __future__ import annotations

import contextlib
import ctypes
import msvcrt
import os
import stat
import sys
import time
from collections.abc import Callable, Iterator
from ctypes.wintypes import DWORD, HANDLE, LPCWSTR, LPVOID
from typing import Any, NamedTuple

assert sys.platform == "win32"

_READ, _WRITE, _SHARE_ALL, _CREATE_NEW, _OPEN_EXISTING = 1 << 31, 1 << 30, 7, 1, 3
_NO_BUFFERING, _FAIL_AT_ONCE, _EXCLUSIVE, _END_OF_FILE_INFO = 1 << 29, 1, 2, 6
_DENIED, _SHARING_VIOLATION, _LOCK_VIOLATION, _END_OF_FILE = 5, 32, 33, 38
_NOTHING_TO_SYNC = {1, 5, 6, 50, 87, 109}
"""What devices, pipes and some shares answer."""
_LOCKED_BYTE = 1 << 62
"""A lock bars all others from its bytes, so it is put where no file has any."""
_MOST_AT_ONCE = 16 << 20
_EPOCH = 116_444_736_000_000_000
"""1970, in steps of 100 ns from 1601."""
_PATIENCE = 2.0
"""Seconds to wait for a virus scanner or an indexer to close a file."""

_kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)


def _function(name: str, *arguments: Any, gives_handle: bool = False) -> Callable[..., int]:
    call = _kernel32[name]
    call.argtypes, call.restype = arguments, ctypes.c_ssize_t if gives_handle else ctypes.c_int

    def checked(*given: object) -> int:
        if (result := call(*given)) == (-1 if gives_handle else 0):
            raise ctypes.WinError(ctypes.get_last_error())
        return int(result)

    return checked


_create = _function("CreateFileW", LPCWSTR, DWORD, DWORD, LPVOID, DWORD, DWORD, HANDLE, gives_handle=True)
_reopen = _function("ReOpenFile", HANDLE, DWORD, DWORD, DWORD, gives_handle=True)
_read = _function("ReadFile", HANDLE, LPVOID, DWORD, LPVOID, LPVOID)
_write = _function("WriteFile", HANDLE, LPVOID, DWORD, LPVOID, LPVOID)
_lock = _function("LockFileEx", HANDLE, DWORD, DWORD, DWORD, DWORD, LPVOID)
_unlock = _function("UnlockFileEx", HANDLE, DWORD, DWORD, DWORD, LPVOID)
_set_information = _function("SetFileInformationByHandle", HANDLE, DWORD, LPVOID, DWORD)
_set_times = _function("SetFileTime", HANDLE, LPVOID, LPVOID, LPVOID)
_flush = _function("FlushFileBuffers", HANDLE)
_console_mode = _function("GetConsoleMode", HANDLE, LPVOID)
_handle = msvcrt.get_osfhandle


def _at(offset: int) -> object:
    """An OVERLAPPED structure."""
    return (ctypes.c_uint64 * 4)(0, 0, offset, 0)


class _Held(NamedTuple):
    path: str
    exclusive: bool | None = None
    """The kind of its lock, if it has one."""


_held: dict[int, _Held] = {}
"""The descriptors that are open for reading alone."""


def _open(path: str, flags: int) -> int:
    access = _READ | (_WRITE if flags & os.O_RDWR else 0)
    how = _CREATE_NEW if flags & os.O_CREAT else _OPEN_EXISTING
    return msvcrt.open_osfhandle(_create(path, access, _SHARE_ALL, None, how, 0, None), os.O_NOINHERIT)


def open_file(path: str, flags: int) -> int:
    """As on other systems, the file may be renamed or removed while it is open."""
    fd = _open(path, flags)
    if not flags & os.O_RDWR:
        _held[fd] = _Held(path)
    return fd


def open_direct(fd: int) -> int:
    return msvcrt.open_osfhandle(_reopen(_handle(fd), _READ, _SHARE_ALL, _NO_BUFFERING), os.O_NOINHERIT)


def forget(fd: int) -> None:
    _held.pop(fd, None)


def read_at(fd: int, offset: int, out: memoryview) -> int:
    done, count = 0, DWORD(_MOST_AT_ONCE)
    try:
        while done < len(out) and count.value == _MOST_AT_ONCE:
            start, length = ctypes.c_char.from_buffer(out, done), min(len(out) - done, _MOST_AT_ONCE)
            _read(_handle(fd), ctypes.addressof(start), length, ctypes.byref(count), _at(offset + done))
            done += count.value
    except OSError as error:
        if error.winerror != _END_OF_FILE:
            raise
    return done


def write_at(fd: int, offset: int, data: memoryview) -> int:
    part, count = data[:_MOST_AT_ONCE], DWORD()
    start = bytes(part) if part.readonly else ctypes.byref(ctypes.c_char.from_buffer(part))
    _write(_handle(fd), start, len(part), ctypes.byref(count), _at(offset))
    return count.value


def resize(fd: int, size: int) -> None:
    """The C library would write zeros at the file's position, which any other thread's read moves."""
    _set_information(_handle(fd), _END_OF_FILE_INFO, ctypes.byref(ctypes.c_int64(size)), 8)


def sync(fd: int) -> None:
    try:
        _flush(_handle(fd))
    except OSError as error:
        if error.winerror not in _NOTHING_TO_SYNC:
            raise


def set_mtime(fd: int, path: str, mtime_ns: int) -> None:
    """If it is set through the handle that has written, closing that does not move it again."""
    try:
        _set_times(_handle(fd), None, None, ctypes.byref(ctypes.c_int64(mtime_ns // 100 + _EPOCH)))
    except PermissionError:
        os.utime(path, ns=(os.fstat(fd).st_atime_ns, mtime_ns))


def try_lock(fd: int, exclusive: bool) -> bool:
    """False if another run is in the way. Where there are no locks, none is."""
    try:
        _lock(_handle(fd), _FAIL_AT_ONCE | _EXCLUSIVE * exclusive, 0, 1, 0, _at(_LOCKED_BYTE))
    except OSError as error:
        return error.winerror != _LOCK_VIOLATION
    if fd in _held:
        _held[fd] = _held[fd]._replace(exclusive=exclusive)
    return True


def unlock(fd: int) -> None:
    """Closing releases a lock only when the system gets round to it."""
    _unlock(_handle(fd), 0, 1, 0, _at(_LOCKED_BYTE))


def is_console(fd: int) -> bool:
    """`isatty` holds of NUL too."""
    with contextlib.suppress(OSError):
        return bool(_console_mode(_handle(fd), ctypes.byref(DWORD())))
    return False


def _exchange(fd: int, other: int) -> None:
    os.dup2(other, fd, inheritable=False)
    os.close(other)


@contextlib.contextmanager
def _letting_go(path: str, about: os.stat_result) -> Iterator[None]:
    """Take our descriptors off a file. Those whose own path still leads to it afterwards get it back.

    Reading from the others is an error.
    """
    ours = {}
    for fd, held in list(_held.items()):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(fd), about) and (
                about.st_ino or os.path.realpath(held.path) == os.path.realpath(path)
            ):
                ours[fd] = held
    for fd in ours:
        with contextlib.suppress(OSError):
            unlock(fd)
        _exchange(fd, os.open(os.devnull, os.O_WRONLY))
    try:
        yield
    finally:
        for fd, held in ours.items():
            with contextlib.suppress(OSError):
                if about.st_ino and os.path.samestat(os.stat(held.path), about):
                    _exchange(fd, _open(held.path, os.O_RDONLY))
                    if held.exclusive is not None:
                        try_lock(fd, held.exclusive)


def _insisting(path: str, about: os.stat_result, remove: Callable[[], None]) -> None:
    """Neither a read-only file nor an open one can be replaced, and a read-only one cannot be deleted."""
    read_only, deadline = not about.st_mode & stat.S_IWUSR, time.monotonic() + _PATIENCE
    if read_only:
        os.chmod(path, stat.S_IWUSR)
    try:
        while True:
            try:
                return remove()
            except PermissionError as error:
                if error.winerror not in (_DENIED, _SHARING_VIOLATION):
                    raise
                if time.monotonic() > deadline:
                    error.strerror = f"{(error.strerror or '').rstrip('.')} (is it open in another program?)"
                    raise
            time.sleep(0.02)
    except BaseException:
        if read_only:
            with contextlib.suppress(OSError):
                os.chmod(path, stat.S_IRUSR)
        raise


def replace(source: str, path: str) -> None:
    try:
        about = os.lstat(path)
    except FileNotFoundError:
        return os.replace(source, path)
    with _letting_go(path, about):
        return _insisting(path, about, lambda: os.replace(source, path))


def remove(path: str) -> None:
    about = os.lstat(path)
    _insisting(path, about, lambda: (os.rmdir if stat.S_ISDIR(about.st_mode) else os.unlink)(path))
