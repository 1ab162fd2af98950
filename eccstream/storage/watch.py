"""Knowing that no other program has written to a file, while our own writes hide that from its mtime.

Only Linux can say so, and only on a local disk. It grants a read lease only if nobody has the file open
for writing, and inotify tells of whoever opens it later.
"""

from __future__ import annotations

import contextlib
import os
import signal
import sys
from collections.abc import Callable

_IN_OPEN = 0x20


class Watch:
    """Make it, open the file for writing, and call `begin` at once."""

    def __init__(self, fd: int) -> None:
        """`fd` is open for reading only."""
        self._events: int | None = None
        self._stop: Callable[[], object] | None = None
        with contextlib.suppress(OSError, ImportError, AttributeError):
            self._set_up(fd)

    def _set_up(self, fd: int) -> None:
        if sys.platform == "linux":
            import ctypes
            import fcntl

            from eccstream.storage.locks import is_on_share

            libc = ctypes.CDLL(None)
            if is_on_share(fd) or (events := libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)) < 0:
                return
            self._events = events
            if (number := libc.inotify_add_watch(events, b"/proc/self/fd/%d" % fd, _IN_OPEN)) >= 0:
                # Whoever opens the file under the lease sends us a signal, and the usual one would kill.
                fcntl.fcntl(fd, fcntl.F_SETSIG, signal.SIGURG)
                fcntl.fcntl(fd, fcntl.F_SETLEASE, fcntl.F_RDLCK)
                fcntl.fcntl(fd, fcntl.F_SETLEASE, fcntl.F_UNLCK)
                self._stop = lambda: libc.inotify_rm_watch(events, number)

    def _saw_an_open(self) -> bool:
        try:
            return self._events is not None and bool(os.read(self._events, 4096))
        except BlockingIOError:
            return False

    def begin(self) -> None:
        if not self._saw_an_open():  # A watch that misses our own would miss the others'.
            self._stop = None

    def end(self) -> bool:
        """True only if certainly nobody else could write. Closing is quicker some time after this."""
        stop, self._stop = self._stop, None
        alone = bool(stop) and not self._saw_an_open()
        if stop:
            stop()
        return alone

    def close(self) -> None:
        if self._events is not None:
            os.close(self._events)
