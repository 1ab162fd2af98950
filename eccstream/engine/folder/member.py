"""Finding the protected folder above a file, when its sidecar has been named and lies anywhere."""

from __future__ import annotations

import os

from eccstream.engine.file.paths import Paths, folders_around, form_of
from eccstream.engine.locate.catalog import Catalog
from eccstream.engine.work import Work
from eccstream.storage.listing import full_path
from eccstream.storage.opening import is_path, name_of, open_source


def resolve_member(paths: Paths) -> Paths:
    """The paths as they are, unless they name a regular file and the sidecar of a folder."""
    subject, stored = paths.subject, paths.stored
    if (
        not (is_path(subject) and is_path(stored) and os.path.isfile(subject))
        or form_of(name_of(stored)) != "tree"
    ):
        return paths
    from eccstream.engine.pieces.sidecar import open_sidecar

    with open_source(stored) as source:
        entries = open_sidecar(Catalog(source), (), Work()).manifest.entries
    recorded, around = {entry.path for entry in entries}, list(folders_around(name_of(subject)))
    top = [path for path in recorded if b"/" not in path]
    for folder, member in around:
        if member in recorded:
            return Paths(folder, stored, member=member)
    for folder, member in around:
        if 2 * sum(os.path.lexists(full_path(folder, path)) for path in top) > len(top):
            return Paths(folder, stored, member=member)
    return paths
