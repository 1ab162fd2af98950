"""Finding the protected folder above a path, when its sidecar has been named and lies anywhere."""

from __future__ import annotations

import os

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.paths import Paths, folders_around, form_of
from eccstream.engine.locate.catalog import Catalog
from eccstream.engine.work import Work
from eccstream.errors import Error, StorageError
from eccstream.format.manifest import Kind, Parsed
from eccstream.storage.listing import full_path
from eccstream.storage.notices import notice
from eccstream.storage.opening import is_path, name_of, open_source
from eccstream.text import printable

_SAMPLE = 64
"""So many of the recorded files are looked for, to tell which folder is the protected one."""


def resolve_member(paths: Paths) -> Paths:
    """The paths as they are, unless they name a part of a folder, and the sidecar of that folder."""
    subject, stored = paths.subject, paths.stored
    if not (is_path(subject) and is_path(stored)) or form_of(name_of(stored)) != "tree":
        return paths
    from eccstream.engine.pieces.sidecar import open_sidecar

    try:
        with open_source(stored) as source:
            sidecar = open_sidecar(Catalog(source), (), Work())
    except Error:  # The verb will say so, unless a copy or an undo record helps it out.
        return paths
    entries, parsed = sidecar.manifest.entries, Parsed(sidecar.stripe.digest, sidecar.manifest)
    recorded, around = {entry.path for entry in entries}, list(folders_around(name_of(subject)))
    files = [entry.path for entry in entries if entry.kind == Kind.FILE]
    sample = files[:: len(files) // _SAMPLE + 1]

    def present(folder: str) -> int:
        return sum(os.path.isfile(full_path(folder, path)) for path in sample)

    is_file = os.path.isfile(subject)
    homes = [one for one in around if one[1] in recorded]
    if is_file and not homes:
        homes = [one for one in around if 2 * present(one[0]) > len(sample)]
    if homes:
        folder, member = max(homes, key=lambda one: present(one[0]))
        # A folder, or a name that is missing, may also be the protected folder itself.
        if is_file or (present(folder) and not present(name_of(subject))):
            return Paths(folder, stored, member=member, parsed=parsed)
    return paths._replace(parsed=parsed)


def mind_the_distance(paths: Paths, protected: Protected) -> None:
    """A folder that is absent is more likely elsewhere than lost, unless it lay beside its sidecar."""
    if not (paths.named_by_sidecar or paths.shelved) or protected.copies or os.path.lexists(protected.name):
        return
    from eccstream.engine.pieces.sidecar import open_sidecar

    sidecar = open_sidecar(protected.catalog, (), Work())
    name = protected.name if paths.shelved else protected.catalog.source.name
    advice = (
        "no such folder; mount its disk, or if it has been moved, move its sidecar to match"
        if paths.shelved
        else "its folder is not beside it; name the folder, and give --sidecar or --sidecar-dir"
    ) + "; or check the sidecar alone with verify --parity-only"
    layouts = [stripe.layout for stripe in sidecar.stripes.values()]
    if sum(one.code.checks * one.shard for one in layouts) < sidecar.manifest.data_size:
        raise StorageError(f"{printable(name)}: {advice}")
    notice(name, advice)  # There is parity enough to bring all of it back.
