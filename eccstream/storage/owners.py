"""Who owns a new file, and who may read it. Parity reveals content, so it is never more open than that."""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Iterator
from typing import NamedTuple

from eccstream.storage import system
from eccstream.storage.notices import refusable

ACL = "system.posix_acl_access"


class Access(NamedTuple):
    mode: int
    owner: int = -1
    group: int = -1
    """If there is none, the mode holds for whatever group and ACL the file gets from its maker and folder."""
    acl: bytes = b""

    @staticmethod
    def of(about: os.stat_result, path: str) -> Access:
        return Access(stat.S_IMODE(about.st_mode), about.st_uid, about.st_gid, system.attribute(path, ACL))

    def for_parity(self) -> Access:
        """For a sidecar or a container: nobody runs it, and its owner can mend it."""
        return self._replace(mode=self.mode & 0o666 | 0o600)


def _without_group(mode: int) -> int:
    """The mode for a file of another group. Those of either group may now be among the others."""
    shared = mode >> 3 & mode & 0o7
    return mode & ~(stat.S_ISGID | 0o77) | shared << 3 | shared


def _is_root() -> bool:
    return hasattr(os, "geteuid") and not os.geteuid()


def grant(fd: int, path: str, name: str, access: Access) -> None:
    """Give a new file all that we may of `access`. What we may not, it gets no wider rights for."""
    mode, owner, group, acl = access
    about = os.fstat(fd)
    # Apart, since whoever may not give a file away may still choose among their own groups.
    for new, old, change in ((group, about.st_gid, (-1, group)), (owner, about.st_uid, (owner, -1))):
        if new not in (-1, old):
            with contextlib.suppress(OSError, AttributeError):
                os.fchown(fd, *change)
    about = os.fstat(fd)
    if owner not in (-1, about.st_uid):
        mode &= ~stat.S_ISUID
    if group != -1:
        with contextlib.suppress(OSError, AttributeError):  # One that the folder has handed down.
            os.removexattr(fd, ACL)
        if acl and not (group == about.st_gid and system.set_attribute(fd, ACL, acl)):
            mode &= ~(stat.S_ISGID | 0o77)
        elif group != about.st_gid:
            mode = _without_group(mode)
    set_mode(fd, path, name, mode)


def set_mode(fd: int, path: str, name: str, mode: int) -> None:
    if stat.S_IMODE(os.fstat(fd).st_mode) != mode:
        with refusable(name, "set its permissions"):
            os.chmod(fd if os.chmod in os.supports_fd else path, mode)


def copy_attributes(fd: int, old_path: str) -> None:
    """The extended ones, as far as allowed. The ACL is left to `grant`."""
    for key in system.attributes(old_path):
        if key != ACL:
            system.set_attribute(fd, key, system.attribute(old_path, key))


def as_restored(path: str, access: Access) -> Access:
    """Owners are not recorded. What root brings back goes to its folder's owner."""
    folder = os.stat(os.path.dirname(path) or ".")
    if not (_is_root() and folder.st_uid) or access.owner == 0:
        return access
    return access._replace(owner=folder.st_uid, group=folder.st_gid if access.group == -1 else access.group)


def hand_over(path: str, owner: int = -1, group: int = -1) -> None:
    """Give a new folder or link this owner and group, or else those of `as_restored`, as far as allowed."""
    if owner == -1:
        _, owner, group, _ = as_restored(path, Access(0))
    for change in {(-1, group), (owner, -1)} - {(-1, -1)}:
        with contextlib.suppress(OSError, AttributeError):
            os.chown(path, *change, follow_symlinks=False)


@contextlib.contextmanager
def writable(folder: str) -> Iterator[None]:
    """Archives are often made read-only. Their owner can still mend them, and they stay read-only."""
    mode = None
    with contextlib.suppress(OSError):  # Whatever needs the folder will say what is wrong with it.
        if not (os.access(folder, os.W_OK) or (old := os.stat(folder).st_mode) & stat.S_IWUSR):
            os.chmod(folder, old | stat.S_IWUSR)
            mode = old
    try:
        yield
    finally:
        if mode is not None:
            with refusable(folder, "make it read-only again"):
                os.chmod(folder, mode)
