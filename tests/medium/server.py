"""A FUSE file system that passes through to a folder, and misbehaves as it is told to.

    python server.py BACKING MOUNT

Each line on stdin is a JSON object of settings for `Faults`. The answer is all of them, counts included.
"""

import ctypes
import errno
import fcntl
import json
import os
import stat
import struct
import sys
import threading
from dataclasses import dataclass, field

import mfusepy

ENDLESS = 1 << 63
FLOCK = struct.Struct("hhqqi")  # type, whence, start, length, pid


@dataclass
class Faults:
    bad: list = field(default_factory=list)
    """[inode, start, end, errno]. Reads there fail until the sectors are written."""
    broken: dict = field(default_factory=dict)
    """By operation, then by path or "*": the errno with which it fails."""
    dropping: list | None = None
    """[start, end]. Writes there, in any file, are acknowledged and not made."""
    share: str = ""
    """Whose lock rules hold: "smb" or "nfs"."""
    caching: bool = True
    """Whether the kernel may cache the files that are opened from now on."""
    failed_reads: int = 0
    bytes_read: int = 0


def fail(number):
    raise OSError(number, os.strerror(number))


class Passthrough(mfusepy.Operations):
    use_ns = True

    def __init__(self, root):
        self.root, self.faults = root, Faults()
        self.locks = []  # (inode, descriptor, start, end, exclusive)

    def real(self, operation, path):
        broken = self.faults.broken.get(operation, {})
        if number := broken.get(path, broken.get("*")):
            fail(number)
        return self.root + path

    def init_with_config(self, _, config):
        if config is not None:
            config.use_ino = config.hard_remove = 1
            config.attr_timeout = config.entry_timeout = config.negative_timeout = 0
        print("mounted", flush=True)

    def getattr(self, path, file=None):
        about = os.fstat(file.fh) if file else os.lstat(self.real("stat", path))
        keys = ("st_mode", "st_ino", "st_nlink", "st_uid", "st_gid", "st_size", "st_blocks")
        times = {f"st_{one}time": getattr(about, f"st_{one}time_ns") for one in "amc"}
        return {key: getattr(about, key) for key in keys} | times

    def readdir(self, path, _):
        kinds = {(True, False): stat.S_IFDIR, (False, True): stat.S_IFLNK, (False, False): stat.S_IFREG}
        with os.scandir(self.real("list", path)) as entries:
            for entry in entries:
                kind = kinds[entry.is_dir(follow_symlinks=False), entry.is_symlink()]
                yield entry.name, {"st_ino": entry.inode(), "st_mode": kind}, 0

    def readlink(self, path):
        return os.readlink(self.real("readlink", path))

    def mkdir(self, path, mode):
        os.mkdir(self.real("mkdir", path), mode)

    def rmdir(self, path):
        os.rmdir(self.real("rmdir", path))

    def unlink(self, path):
        os.unlink(self.real("unlink", path))

    def symlink(self, path, target):
        os.symlink(target, self.real("symlink", path))

    def link(self, path, old):
        os.link(self.root + old, self.real("link", path))

    def rename(self, old, path):
        os.rename(self.root + old, self.real("rename", path))

    def chmod(self, path, mode):
        os.chmod(self.real("chmod", path), mode)

    def chown(self, path, user, group):
        os.lchown(self.real("chown", path), user, group)

    def utimens(self, path, times):
        os.utime(self.real("utime", path), ns=times, follow_symlinks=False)

    def truncate(self, path, size, file=None):
        os.truncate(file.fh if file else self.real("truncate", path), size)

    def statfs(self, path):
        about = os.statvfs(self.root)
        keys = ("f_bsize", "f_frsize", "f_blocks", "f_bfree", "f_bavail", "f_namemax")
        return {key: getattr(about, key) for key in keys}

    def open(self, path, file, mode=0o600):
        file.fh = os.open(self.real("open", path), file.flags & ~(os.O_DIRECT | os.O_APPEND), mode)
        file.keep_cache, file.direct_io = self.faults.caching, not self.faults.caching
        return 0

    def create(self, path, mode, file):
        return self.open(path, file, mode)

    def release(self, _, file):
        self.locks = [lock for lock in self.locks if lock[1] != file.fh]
        os.close(file.fh)

    def fsync(self, path, *_):
        self.real("fsync", path or "")

    def read(self, _, size, offset, file):
        self.obey_locks(file.fh, offset, offset + size, writing=False)
        inode = os.fstat(file.fh).st_ino
        for its_inode, start, end, number in self.faults.bad:
            if its_inode == inode and start < offset + size and offset < end:
                self.faults.failed_reads += 1
                fail(number)
        data = os.pread(file.fh, size, offset)
        self.faults.bytes_read += len(data)
        return data

    def write(self, _, data, offset, file):
        end, faults = offset + len(data), self.faults
        self.obey_locks(file.fh, offset, end, writing=True)
        about = os.fstat(file.fh)
        if faults.dropping and faults.dropping[0] < end and offset < faults.dropping[1]:
            os.ftruncate(file.fh, max(about.st_size, end))
            return len(data)
        healed = offset + -offset % 512, ENDLESS if end >= about.st_size else end - end % 512
        faults.bad = [
            [inode, low, high, number]
            for inode, start, stop, number in faults.bad
            for low, high in (
                [(start, min(stop, healed[0])), (max(start, healed[1]), stop)]
                if inode == about.st_ino and healed[0] < healed[1]
                else [(start, stop)]
            )
            if low < high
        ]
        return os.pwrite(file.fh, data, offset)

    def conflicts(self, fd, start, end, exclusive, own_too=False):
        """The locks that stand in the way: of other descriptors, unless `own_too`."""
        inode = os.fstat(fd).st_ino
        return [
            (its_fd, its_exclusive)
            for its_inode, its_fd, low, high, its_exclusive in self.locks
            if its_inode == inode and (own_too or its_fd != fd) and low < end and start < high
            if exclusive or its_exclusive
        ]

    def obey_locks(self, fd, start, end, writing):
        """flock(2): on SMB, locks are mandatory, and bar input and output through any other descriptor."""
        if self.faults.share == "smb" and self.conflicts(fd, start, end, writing):
            fail(errno.EACCES)

    def set_lock(self, fd, start, end, exclusive):
        """None lets go."""
        if exclusive is not None and self.conflicts(fd, start, end, exclusive):
            fail(errno.EAGAIN)
        self.locks = [one for one in self.locks if not (one[1] == fd and start <= one[2] and one[3] <= end)]
        if exclusive is not None:
            self.locks.append((os.fstat(fd).st_ino, fd, start, end, exclusive))

    def flock(self, _, file, operation):
        """flock(2): both shares make it a lock on all bytes. On NFS an exclusive one needs write access."""
        exclusive = None if operation & fcntl.LOCK_UN else bool(operation & fcntl.LOCK_EX)
        read_only = fcntl.fcntl(file.fh, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY
        if self.faults.share == "nfs" and exclusive and read_only:
            fail(errno.EBADF)
        self.set_lock(file.fh, 0, ENDLESS, exclusive)

    def lock(self, _, file, command, address):
        kind, whence, start, length, _ = FLOCK.unpack(ctypes.string_at(address, FLOCK.size))
        end = start + length if length else ENDLESS
        if command == fcntl.F_GETLK:
            others = self.conflicts(file.fh, start, end, kind == fcntl.F_WRLCK, self.faults.share == "smb")
            kind = fcntl.F_UNLCK if not others else fcntl.F_WRLCK if others[0][1] else fcntl.F_RDLCK
            ctypes.memmove(address, FLOCK.pack(kind, whence, start, length, 0), FLOCK.size)
        else:
            self.set_lock(file.fh, start, end, None if kind == fcntl.F_UNLCK else kind == fcntl.F_WRLCK)


def listen(system):
    for line in sys.stdin:
        vars(system.faults).update(json.loads(line))
        print(json.dumps(vars(system.faults)), flush=True)
    os._exit(0)  # The test is gone. Nothing may be left hanging on us.


if __name__ == "__main__":
    system = Passthrough(sys.argv[1])
    threading.Thread(target=listen, args=(system,), daemon=True).start()
    mfusepy.FUSE(system, sys.argv[2], raw_fi=True, foreground=True, nothreads=True, allow_other=True)
