"""New files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
from collections.abc import Sequence
from functools import cached_property
from typing import BinaryIO

from eccstream.errors import StorageError
from eccstream.kernel import reads
from eccstream.storage import system
from eccstream.storage.holes import is_sparse
from eccstream.storage.medium import read_up_to_failure
from eccstream.storage.names import literal
from eccstream.storage.notices import notice, refusable
from eccstream.storage.owners import Access, copy_attributes, grant, writable
from eccstream.storage.ranges import Range
from eccstream.storage.source import FileSource, Source
from eccstream.storage.working import working_path
from eccstream.storage.writing import CheckedWriter, EarlySync
from eccstream.text import printable


def exists_error(name: str) -> StorageError:
    return StorageError(f"{printable(name)}: already exists; -f replaces it")


class NewFile(Source):
    """A file that has no name until `commit`. Leaving the `with` block before that discards it."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        force: bool = False,
        name: str | None = None,
        *,
        mending: bool = True,
        insist: bool = True,
    ) -> None:
        """A file that is `mending` takes over from another, so it is read back before it is committed, and
        pages of zeros become holes. With `insist`, the user's own read-only folder is no obstacle.
        """
        self.path = os.fspath(path)
        super().__init__(name or self.path)
        self._force, self._insist = force, insist
        self.mtime_is_refused = self._is_kept = False
        self._folder = os.path.dirname(self.path) or "."
        self._temporary = working_path(self.path, "tmp")
        self._end = 0
        if os.path.isdir(self.path) and not os.path.islink(self.path):
            raise StorageError(f"{printable(self.name)}: is a folder")
        if not force and os.path.lexists(self.path):
            raise exists_error(self.name)
        with system.naming(self.name, "create"), self._changing_the_folder():
            with contextlib.suppress(FileNotFoundError):
                os.lstat(self.path)  # A name that is too long should fail now, not after the work.
            nameless = system.open_nameless(self._folder)
            self._named = nameless is None
            self.fd = self._open_named() if nameless is None else nameless
        self._writer = CheckedWriter(self.fd, self.name, holes=True) if mending else None
        self._early = EarlySync(self.fd)
        self._default = Access(stat.S_IMODE(os.fstat(self.fd).st_mode))
        if self._named:  # Until its permissions are known, nobody else may look.
            with contextlib.suppress(OSError):
                os.chmod(self._temporary, 0o600)

    def _changing_the_folder(self) -> contextlib.AbstractContextManager[None]:
        return writable(self._folder) if self._insist else contextlib.nullcontext()

    def allocate_like(self, old: FileSource) -> None:
        """A file that has no holes may need its room, as swap space does. Call this before writing."""
        if self._writer and not old.is_device:
            self._writer.holes = is_sparse(old.stat)

    def _open_named(self) -> int:
        self._clear_temporary()
        fd = system.open_file(self._temporary, os.O_RDWR | os.O_CREAT | os.O_EXCL)
        system.lock(fd, self.name, exclusive=True)
        return fd

    def _clear_temporary(self) -> None:
        """Remove what a killed run left. A live run holds a lock on its file."""
        with system.locked(self._temporary, exclusive=True), contextlib.suppress(FileNotFoundError):
            system.remove(self._temporary)

    @cached_property
    def file(self) -> BinaryIO:
        """The file, for libraries that want an object."""
        return open(self.fd, "wb", buffering=0, closefd=False)

    def write(self, data: bytes | memoryview) -> None:
        """Append to what earlier calls of this method wrote."""
        data = memoryview(data).cast("B") if len(data) else b""
        self.write_at(self._end, data)
        self._end += len(data)

    def write_at(self, offset: int, data: bytes | memoryview) -> None:
        with system.naming(self.name, "write"):
            if self._writer:
                self._writer.write_at(offset, data)
            else:
                system.write_at(self.fd, offset, data)
        self._early.note(len(data))

    def write_many(self, batch: memoryview, data: memoryview) -> bytes:
        """A quick way, as in kernel/reads.py. `write_at` must make the writes that it leaves."""
        if self._writer:
            return reads.all_left(batch)
        left = reads.write_file(self.fd, batch, data)
        self._early.note(sum(size for size, is_left in zip(batch[2::3], left, strict=True) if not is_left))
        return left

    def extend(self, size: int) -> None:
        with system.naming(self.name, "write"):
            system.resize(self.fd, size)

    def size(self) -> int:
        return os.fstat(self.fd).st_size

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        with system.naming(self.name, "read back"):
            count, failed = read_up_to_failure(self.fd, offset, out)
            if failed:
                raise OSError(errno.EIO, os.strerror(errno.EIO))
        return [(offset + count, offset + len(out))] if count < len(out) else []

    def confirm(self) -> None:
        """Sync; and if `mending`, raise unless the medium holds what has been written."""
        with system.naming(self.name, "write"):
            self._early.check()
            if self._writer:
                self._writer.confirm()
            else:
                system.sync(self.fd)

    def commit(self, access: Access | int | None = None, mtime_ns: int | None = None) -> None:
        """Sync the file and give it its name. `access` may be just a mode."""
        if isinstance(access, int):
            access = Access(stat.S_IMODE(access))
        with system.naming(self.name, "write"):
            grant(self.fd, self._temporary, self.name, access or self._default)
            if mtime_ns is not None:
                self.mtime_is_refused = True
                with refusable(self.name, "set its mtime"):
                    system.set_mtime(self.fd, self._temporary, mtime_ns)
                    self.mtime_is_refused = False
            self.confirm()
            self._is_kept = True
            try:
                with self._changing_the_folder():
                    self._publish()
            except FileExistsError:
                raise exists_error(self.name) from None
            system.sync_folder(self._folder)

    def _publish(self) -> None:
        if not self._named:
            if not self._force:
                system.give_name(self.fd, self.path)
                return
            self._clear_temporary()
            system.lock(self.fd, self.name, exclusive=True)
            system.give_name(self.fd, self._temporary)
            self._named = True
        if self._force:
            system.replace(self._temporary, self.path)
        else:
            if os.name != "nt":  # There, a rename never replaces.
                with contextlib.suppress(OSError):  # The name is taken, or there are no hard links.
                    os.link(self._temporary, self.path)
                    return
            if os.path.lexists(self.path):
                raise FileExistsError
            os.rename(self._temporary, self.path)
        self._named = False

    def close(self) -> None:
        try:
            if self._early.is_under_way and not self._is_kept:  # On a slow disk it could take minutes.
                with contextlib.suppress(OSError):
                    system.resize(self.fd, 0)
            self._early.wait()
        finally:
            system.close_locked(self.fd)
            if self._named:
                with contextlib.suppress(OSError), self._changing_the_folder():
                    system.remove(self._temporary)


def replacement_for(old: FileSource) -> NewFile:
    if old.is_device:
        raise StorageError(f"{printable(old.name)}: bytes cannot be moved within a device; use -o")
    new = NewFile(os.path.realpath(old.name) if os.path.islink(old.name) else old.name, True, old.name)
    new.allocate_like(old)
    return new


def take_place(
    new: NewFile, old: FileSource, access: Access | int, mtime_ns: int | None, links: Sequence[str] = ()
) -> None:
    """Commit a replacement, and under those other names of `old` that still are.

    If `access` is just a mode, the owner, the group and the ACL stay as they were.
    """
    old.check_unchanged()
    if isinstance(access, int):
        access = Access.of(old.stat, old.name)._replace(mode=stat.S_IMODE(access))
    copy_attributes(new.fd, old.name)
    new.commit(access, mtime_ns)
    now = os.stat(new.path)
    if now.st_uid not in (old.stat.st_uid, access.owner):
        notice(old.name, "had to be replaced, and now belongs to you")
    if now.st_gid not in (old.stat.st_gid, access.group):
        notice(old.name, "had to be replaced, and could not keep its group")
    relink(new.path, links, old.stat.st_ino)


def relink(path: str, links: Sequence[str], inode: int) -> None:
    """Make names of the file at `path` out of those that still lead to the one that it has replaced."""
    for link in links:
        with (
            system.naming(link, "link"),
            contextlib.suppress(FileNotFoundError),
            writable(os.path.dirname(link)),
        ):
            if os.lstat(link).st_ino == inode:
                temporary = working_path(link, "tmp")
                with contextlib.suppress(FileNotFoundError):
                    system.remove(temporary)
                os.link(path, temporary)
                system.replace(temporary, link)
                system.sync_folder(os.path.dirname(link))


def discard_folder(root: str) -> None:
    """Remove a working folder, if there is one."""
    import shutil

    if os.name == "nt":  # It deletes nothing that is read-only, and the paths inside may be long.
        for folder, folders, files in os.walk(root := literal(os.path.abspath(root))):
            for path in (os.path.join(folder, name) for name in folders + files):
                with contextlib.suppress(OSError):
                    os.chmod(path, stat.S_IWUSR)
    shutil.rmtree(root, ignore_errors=True)


def link_if_possible(target: str, path: str) -> bool:
    """Give a file a second name."""
    try:
        with writable(os.path.dirname(path)):
            os.link(target, path)
        system.sync_folder(os.path.dirname(path))
    except OSError:
        return False
    return True
