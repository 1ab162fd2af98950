"""Real mounts that misbehave: a FUSE file system, and a file system on a loop device that it serves."""

import contextlib
import errno
import json
import os
import struct
import subprocess
import sys
from pathlib import Path

import pytest
from harm import needs


def _cannot_mount(cause):
    (pytest.fail if os.environ.get("ECCSTREAM_REQUIRE_TOOLS") else pytest.skip)(f"cannot mount: {cause}")


def _unmount(folder):
    if subprocess.run(["umount", folder], capture_output=True, check=False).returncode:
        subprocess.run(["umount", "--lazy", folder], check=True)


class Fuse:
    """`root` shows what is in `backing`. See `Faults` in medium/server.py for what can go wrong."""

    def __init__(self, root, backing, server):
        self.root, self.backing, self._server = root, backing, server

    def set(self, **faults):
        print(json.dumps(faults), file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def behind(self, path):
        """The file as the medium has it."""
        return self.backing / path.relative_to(self.root)

    def spoil(self, path, *ranges, number=errno.EIO):
        """Make ranges of a file unreadable until they are written."""
        inode = self.behind(path).stat().st_ino
        self.set(bad=[*self.set()["bad"], *([inode, start, end, number] for start, end in ranges)])

    def refuse(self, operation, number, path=None):
        broken = self.set()["broken"]
        broken.setdefault(operation, {})[f"/{path.relative_to(self.root)}" if path else "*"] = number
        self.set(broken=broken)

    def take(self, count):
        """The "failed_reads" or "bytes_read" since the last call."""
        value = self.set()[count]
        self.set(**{count: 0})
        return value

    def heal(self):
        self.set(bad=[])

    def is_healed(self):
        return not self.set()["bad"]


@contextlib.contextmanager
def fuse(folder):
    if sys.platform != "linux" or os.geteuid() or not os.access("/dev/fuse", os.W_OK):
        _cannot_mount("needs root and /dev/fuse")
    root, backing = folder / "fuse", folder / "backing"
    root.mkdir()
    backing.mkdir()
    command = [sys.executable, Path(__file__).parent / "medium/server.py", backing, root]
    with (
        open(folder / "server.log", "w") as log,
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            env={**os.environ, "FUSE_LIBRARY_NAME": "fuse3"},
        ) as server,
    ):
        if not server.stdout.readline():
            _cannot_mount((folder / "server.log").read_text()[-200:])
        try:
            yield Fuse(root, backing, server)
        finally:
            _unmount(root)


class Loop:
    """A file system at `root`, whose device fails where it is told to. Counts are of the device's reads."""

    def __init__(self, root, host, image):
        self.root, self.host, self.image = root, host, image
        self.take, self.heal, self.is_healed = host.take, host.heal, host.is_healed

    def mount(self):
        done = subprocess.run(
            ["mount", "-o", "loop", self.image, self.root], capture_output=True, check=False
        )
        if done.returncode:
            _cannot_mount(done.stderr.decode())

    def remount(self):
        """Forget all that is cached, inodes and folders too."""
        subprocess.run(["umount", self.root], check=True)
        self.mount()

    def fill(self):
        """Leave no room at all."""
        with open(self.root / "ballast", "wb") as ballast, pytest.raises(OSError, match="No space"):
            os.posix_fallocate(ballast.fileno(), 0, self.image.stat().st_size)

    def places(self, path, start, end):
        """Where on the device a range of a file lies."""
        import fcntl

        fiemap, head, extent, sync, most = (
            0xC020660B,
            struct.Struct("QQIIII"),
            struct.Struct("QQQ32x"),
            1,
            256,
        )
        answer = bytearray(head.pack(start, end - start, sync, 0, most, 0) + bytes(most * extent.size))
        fd = os.open(path, os.O_RDONLY)
        try:
            fcntl.ioctl(fd, fiemap, answer)
        finally:
            os.close(fd)
        extents = list(extent.iter_unpack(answer[head.size :]))[: head.unpack_from(answer)[3]]
        return [(place + max(start - at, 0), place + min(end - at, size)) for at, place, size in extents]

    def spoil(self, path, *ranges, number=errno.EIO):
        places = [place for one in ranges for place in self.places(path, *one)]
        self.host.spoil(self.image, *places, number=number)


@contextlib.contextmanager
def loop(folder, size=128 << 20, mkfs=("mkfs.ext4", "-q", "-b", "4096", "-E", "lazy_itable_init=0")):
    with fuse(folder) as host:
        host.set(caching=False)
        (host.backing / "image").touch()
        os.truncate(host.backing / "image", size)
        subprocess.run([needs(mkfs[0]), *mkfs[1:], host.backing / "image"], check=True)
        device = Loop(folder / "loop", host, host.root / "image")
        device.root.mkdir()
        device.mount()
        try:
            yield device
        finally:
            host.set(bad=[], dropping=None)
            _unmount(device.root)
