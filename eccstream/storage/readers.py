"""Who may read every one of many files, and so may read their parity."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Sequence
from functools import cache

from eccstream.storage import system
from eccstream.storage.owners import ACL, Access


@cache
def _groups_of(user: int) -> list[int]:
    try:
        import pwd

        entry = pwd.getpwuid(user)
    except (ImportError, KeyError):
        return []
    return os.getgrouplist(entry.pw_name, entry.pw_gid)


def _bars_someone(acl: bytes) -> bool:
    """After its version, an ACL has entries of eight bytes, the third of which holds the permissions."""
    return any(not permissions & 0o4 for permissions in acl[6::8])


def _is_open_to_group(access: Access) -> bool:
    return bool(access.mode & stat.S_IRGRP) and not _bars_someone(access.acl)


def is_public(access: Access) -> bool:
    return _is_open_to_group(access) and bool(access.mode & stat.S_IROTH)


def may_read(user: int, access: Access) -> bool:
    """In doubt, no."""
    if user in (0, access.owner) or is_public(access):
        return True
    return _is_open_to_group(access) and access.group in _groups_of(user)


def reading_access(path: str | bytes, mode: int, owner: int, group: int) -> Access:
    """Of a file; or of a folder, which gives its files away only to those who may enter it too."""
    if stat.S_ISDIR(mode):
        mode &= (mode & 0o111) << 2
    has_acl = mode & 0o044 and ACL in system.attributes(path)
    return Access(mode & 0o444, owner, group, system.attribute(path, ACL) if has_acl else b"")


def common_access(accesses: Iterable[Access], owners: Sequence[int], group: int) -> Access:
    """For the parity of them all. It goes to the first of `owners` who may read them, if one may."""
    closed = [one for one in set(accesses) if not is_public(one)]
    owner = next((user for user in owners if user and all(may_read(user, one) for one in closed)), -1)
    if not closed:
        return Access(0o644, owner, group)
    shared = all(_is_open_to_group(one) and one.group == closed[0].group for one in closed)
    return Access(0o640, owner, closed[0].group) if shared else Access(0o600, owner, group)
