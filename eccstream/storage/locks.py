"""Taking a lock that keeps other runs off a file, and keeps nobody from its bytes.

On a local disk that is flock. A share turns flock into a lock on all bytes, which on SMB bars our own
reads and writes through other descriptors, and on NFS needs one that is open for writing. So there a
run marks a byte far beyond the end of the file, with a shared lock that needs only read access, and
then asks whether anyone else has left a mark that conflicts.
"""

from __future__ import annotations

import errno
import fcntl
import os
import stat
import struct

_SHARES = ("nfs", "cifs", "smb", "fuse")
"""How the types of file systems begin that may be shares. FUSE is how a desktop mounts one."""
_WRITERS, _READERS, _END = (1 << 62) + (0 << 32), (1 << 62) + (1 << 32), (1 << 62) + (2 << 32)
"""Where the marks of each kind of run lie."""
_FLOCK = struct.Struct("hhqqi4x")  # type, whence, start, length, pid


def try_lock(fd: int, exclusive: bool) -> bool:
    """Lock until `fd` is closed. False if another run is in the way."""
    try:
        if is_on_share(fd):
            return _try_mark(fd, exclusive)
        fcntl.flock(fd, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            raise
        return False
    return True


def unlock(fd: int) -> None:
    """Closing is enough, except on FUSE, which does not pass that on as the end of a mark."""
    if is_on_share(fd):
        _control(fd, fcntl.F_OFD_SETLK, fcntl.F_UNLCK, _WRITERS, _END)


def is_on_share(fd: int) -> bool:
    if not hasattr(fcntl, "F_OFD_SETLK"):
        return False
    about = os.fstat(fd)
    if os.major(about.st_dev) or not stat.S_ISREG(about.st_mode):  # A lock on a folder is always local.
        return False
    try:
        with open("/proc/self/mountinfo", errors="replace") as mounts:
            ours = (line for line in mounts if line.split()[2] == f"0:{os.minor(about.st_dev)}")
            return any(line.partition(" - ")[2].startswith(_SHARES) for line in ours)
    except OSError:
        return False


def _control(fd: int, command: int, kind: int, start: int, end: int) -> int:
    answer = fcntl.fcntl(fd, command, _FLOCK.pack(kind, os.SEEK_SET, start, end - start, 0))
    return int(_FLOCK.unpack(answer)[0])


def _try_mark(fd: int, exclusive: bool) -> bool:
    # Each run has a byte of its own, and asks around it: an SMB server would report our own mark too.
    own = (_WRITERS if exclusive else _READERS) + 1 + int.from_bytes(os.urandom(3))
    others = [(_WRITERS, own), (own + 1, _END)] if exclusive else [(_WRITERS, _READERS)]
    _control(fd, fcntl.F_OFD_SETLK, fcntl.F_RDLCK, own, own + 1)
    if all(_control(fd, fcntl.F_OFD_GETLK, fcntl.F_WRLCK, *some) == fcntl.F_UNLCK for some in others):
        return True
    _control(fd, fcntl.F_OFD_SETLK, fcntl.F_UNLCK, own, own + 1)
    return False
