"""Who may read what is made from a folder: its sidecar, and the copies of its files."""

from __future__ import annotations

import os
import stat

from eccstream.storage import system
from eccstream.storage.listing import Found, Listing, full_path
from eccstream.storage.notices import notice
from eccstream.storage.owners import ACL, Access, as_restored
from eccstream.storage.readers import common_access, is_public, may_read, reading_access
from eccstream.storage.source import FileSource, Source


def sidecar_access(root: str, listing: Listing, old: FileSource | None = None) -> Access:
    """Parity reveals content, so a sidecar is as private as the most private thing in the folder.

    The `old` one counts among those, since files that are missing may still be protected.
    """
    prefix, top = os.fsencode(os.path.join(root, "")), os.stat(root)
    # Files are many, and kinds of access few. One path stands for all of its kind that have no ACL.
    samples = {
        (found.mode, found.owner, found.group, ACL in system.attributes(prefix + path) and path): path
        for path, found in listing.found.items()
        if not found.target
    }
    accesses = {reading_access(prefix + path, *kind[:3]) for kind, path in samples.items()}
    others = [(old.name, old.stat), (root, top)] if old else [(root, top)]
    accesses.update(reading_access(path, one.st_mode, one.st_uid, one.st_gid) for path, one in others)
    return common_access(accesses, [one.st_uid for _, one in others], top.st_gid)


def copy_access(root: str, path: bytes, found: Found | None, mode: int) -> Access:
    """A copy has the protected mode, and the owner, group and ACL of the file, if that is still there."""
    if not found:
        return Access(mode)
    return Access(mode, found.owner, found.group, system.attribute(full_path(root, path), ACL))


def restored_access(place: str, mode: int, stored: Source) -> Access:
    """For a file that was missing. Its owners are not recorded, but the sidecar shows who may not read it."""
    access = Access(mode)
    if is_public(access) or not isinstance(stored, FileSource):
        return access
    sidecar, heir = Access.of(stored.stat, stored.name), as_restored(place, access).owner
    if sidecar.mode & stat.S_IRGRP and not is_public(sidecar):
        access = access._replace(group=sidecar.group)
    if heir == -1 or may_read(heir, sidecar):
        return access
    notice(place, "is left to root, since its folder's owner may not read the sidecar; chown it")
    return access._replace(owner=0)
