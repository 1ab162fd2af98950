"""The files that a sidecar or a container protects, from that alone."""

from __future__ import annotations

import os
from dataclasses import replace

from eccstream.engine.descriptions import ListedFile, Listing
from eccstream.engine.file.info import info_file
from eccstream.engine.file.opening import open_protected
from eccstream.engine.file.paths import CONTAINER, Paths
from eccstream.engine.pieces.sidecar import open_sidecar
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.format.header import NO_MTIME
from eccstream.format.manifest import Kind
from eccstream.storage.listing import full_path
from eccstream.text import decoded, printable


def list_protected(paths: Paths) -> Listing:
    below = paths.member + b"/" if paths.member else b""
    with open_protected(paths, headers_only=True) as protected:
        name, form = protected.name, protected.form
        if form == "tree" or protected.is_woven_file:
            entries = open_sidecar(protected.catalog, (), Work()).manifest.entries
            files = tuple(
                ListedFile(decoded(entry.path), entry.size, entry.mtime_ns, entry.digest.hex())
                for entry in entries
                if entry.kind == Kind.FILE and (entry.path + b"/").startswith(below)
            )
            if below and not any((entry.path + b"/").startswith(below) for entry in entries):
                named = full_path(name, below[:-1])
                raise StorageError(f"{printable(named)}: is not protected with {printable(name)}")
            if form != "tree":
                folder, data = os.path.split(name)
                mtime = None if entries[0].mtime_ns == NO_MTIME else entries[0].mtime_ns
                return Listing(
                    name, form, folder or os.curdir, "blake3", (replace(files[0], path=data, mtime_ns=mtime),)
                )
            return Listing(name, form, name, "blake3", files)
        mtime_ns = protected.catalog.first.subject.mtime_ns
        info = info_file(protected, protected.inputs())
        folder, data = os.path.split(name.removesuffix(CONTAINER) if form == "container" else name)
        file = ListedFile(data, info.size, None if mtime_ns == NO_MTIME else mtime_ns, info.digest)
        return Listing(name, form, folder or os.curdir, "blake3", (file,), info.digest is not None)
