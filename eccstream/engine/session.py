"""Opening what a caller names for verify, repair or decode: a protected path, its sidecar or a container."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from eccstream.engine import names
from eccstream.engine.catalog import Catalog, begins_as_ours
from eccstream.engine.holders import Holder, Holders, PlainHolder, StoredHolder
from eccstream.errors import FormatError, StorageError, UsageError
from eccstream.format.header import Role
from eccstream.storage import system
from eccstream.storage.inplace import mtime_before_repair, settle
from eccstream.storage.opening import Path, Target, is_path, name_of, open_source
from eccstream.storage.source import FileSource, Source
from eccstream.text import printable


class Session(NamedTuple):
    name: str
    """Of the protected file or folder, or of the container."""
    catalog: Catalog
    data: Source | None
    """The protected file. None for a container or a tree, and if it is missing."""
    copies: Sequence[Source | Catalog]
    """Other copies: a catalog where one holds the same set."""

    @property
    def form(self) -> str:
        return {Role.CONTAINER: "container", Role.FILE: "sidecar"}.get(self.catalog.first.role, "tree")

    @property
    def sources(self) -> list[Source]:
        others = [copy.source if isinstance(copy, Catalog) else copy for copy in self.copies]
        return [self.catalog.source, *filter(None, [self.data]), *others]

    @property
    def retimed(self) -> bool:
        """Whether the file has a new mtime, so that other content would be an edit."""
        stored = self.catalog.first.subject.mtime_ns
        if not isinstance(self.data, FileSource) or self.data.is_device:
            return False
        now = self.data.stat.st_mtime_ns
        return not (names.same_mtime(stored, now) or names.same_mtime(stored, mtime_before_repair(self.data)))

    def holders(self) -> Holders:
        role, size = self.catalog.first.role, self.catalog.first.subject.size
        copies: list[Holder] = [
            StoredHolder(copy, role) if isinstance(copy, Catalog) else PlainHolder(copy, size)
            for copy in self.copies
        ]
        plain = PlainHolder(self.data or Source(self.name), size) if role == Role.FILE else None
        return Holders(StoredHolder(self.catalog, role), plain, tuple(copies))


def _pair(target: Target, sidecar: Target | None) -> tuple[Target | None, Target]:
    """What is protected, if that is known by name, and the file that holds its parity."""
    if sidecar is not None:
        return target, sidecar
    if not is_path(target):
        return None, target
    path = name_of(target)
    beside = names.sidecar_of(path)
    if os.path.lexists(beside):
        return path, beside
    if os.path.isfile(path) and path.endswith(names.SIDECAR) and os.path.basename(path) != names.SIDECAR:
        return path.removesuffix(names.SIDECAR), path
    if os.path.isdir(path):
        raise _no_sidecar(path)
    return None, path


def _no_sidecar(path: str) -> StorageError:
    return StorageError(
        f"{printable(path)}: has no sidecar {printable(names.sidecar_of(path))} and is not a container; "
        "protect it first, or name its sidecar with --sidecar"
    )


def _as_copy(source: Source, catalog: Catalog) -> Source | Catalog:
    with contextlib.suppress(FormatError):
        other = Catalog(source)
        if other.first.set_id == catalog.first.set_id:
            return other
    return source


@contextlib.contextmanager
def open_session(
    target: Target,
    sidecar: Target | None = None,
    *,
    writing: bool = False,
    container: bool = False,
    headers_only: bool = False,
    copies: Sequence[Target] = (),
    map_file: Path | None = None,
) -> Iterator[Session]:
    """With `container`, the target is taken for one whatever its name and its beginning."""
    subject, stored = (None, target) if container else _pair(target, sidecar)
    erased = None
    if map_file is not None:
        from eccstream.format.mapfile import read_map

        erased = read_map(map_file)
    with contextlib.ExitStack() as stack:
        paths = [name_of(one) for one in (subject, stored) if is_path(one)]
        if len(paths) == 2 and all(map(os.path.exists, paths)) and os.path.samefile(*paths):
            raise UsageError(f"{printable(paths[0])}: a file cannot be its own sidecar")
        for path in paths:
            stack.enter_context(system.locked(path, exclusive=writing))
        source = stack.enter_context(open_source(stored))
        if subject is None:
            source.erased = erased or []
            # An archive may hold a container. Taking it for one, a repair would cut the rest away as junk.
            named = container or source.name.endswith(names.CONTAINER) or not isinstance(source, FileSource)
            if not (named or begins_as_ours(source)):
                raise _no_sidecar(source.name)
        catalog = Catalog(source)
        role, name, data = catalog.first.role, name_of(stored if subject is None else subject), None
        if role == Role.CONTAINER:
            if subject is not None and name_of(target) != source.name:
                raise FormatError(f"{printable(source.name)}: is a container, not a sidecar")
            name = source.name
        elif headers_only:
            pass
        elif container:
            raise FormatError(f"{printable(name)}: is a sidecar, not a container; use verify or repair")
        elif subject is None:
            raise UsageError(f"{printable(name)}: is a sidecar; name what it protects, and it with --sidecar")
        elif role == Role.FILE:
            if os.path.isdir(name) and is_path(subject):
                raise FormatError(
                    f"{printable(source.name)}: protects a file, and {printable(name)} is a folder"
                )
            if not is_path(subject) or os.path.exists(name):
                if writing and is_path(subject):
                    settle(name, erased or [])
                data = stack.enter_context(open_source(subject))
                data.erased = erased or []
        elif erased is not None or not is_path(subject) or os.path.exists(name) != os.path.isdir(name):
            if erased is not None:
                raise UsageError("--map describes one file, and cannot be used on a folder")
            raise FormatError(
                f"{printable(source.name)}: protects a folder, and {printable(name)} is not one"
            )
        others: list[Source | Catalog] = []
        for copy in copies:
            if role not in (Role.FILE, Role.CONTAINER) and is_path(copy) and os.path.isdir(copy):
                others.append(Source(name_of(copy)))
            else:
                others.append(_as_copy(stack.enter_context(open_source(copy)), catalog))
        yield Session(name, catalog, data, others)
