"""What the sidecar of a folder is, and what it survives, from its headers and its manifest."""

from __future__ import annotations

from eccstream.engine.file.info import info_file
from eccstream.engine.file.opening import Protected
from eccstream.engine.folder.sidecar import open_sidecar
from eccstream.engine.reports import Info
from eccstream.engine.work import Work
from eccstream.format.manifest import Kind


def info_folder(protected: Protected) -> Info:
    sidecar = open_sidecar(protected.catalog, (), Work())
    files = sum(entry.kind == Kind.FILE for entry in sidecar.manifest.entries)
    return info_file(protected, sidecar.inputs(), files, sidecar.stripe.layout.stored_size)
