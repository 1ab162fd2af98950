"""Opening a protected path and its sidecar, or a container, once paths.py has said which is which."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from eccstream.engine.file.paths import CONTAINER, Paths, no_sidecar_error
from eccstream.engine.locate.catalog import Catalog
from eccstream.engine.locate.headers import begins_as_ours
from eccstream.engine.locate.inputs import DataFile, InputFile, InputFiles, StoredFile
from eccstream.errors import FormatError, UsageError
from eccstream.format.header import WOVEN_FILE
from eccstream.storage import system
from eccstream.storage.medium import PageCache
from eccstream.storage.notices import notice
from eccstream.storage.opening import Path, Target, is_path, name_of, open_source
from eccstream.storage.ranges import Range
from eccstream.storage.source import FileSource, Source
from eccstream.storage.undo.record import Record
from eccstream.text import printable

if TYPE_CHECKING:
    from eccstream.format.manifest import Parsed


class Protected(NamedTuple):
    """A protected file or folder with its sidecar, or a container: open, and locked."""

    name: str
    """Of the protected file or folder, or of the container."""
    catalog: Catalog
    data: Source | None
    """The protected file. None for a container or a folder, and if it is missing."""
    copies: Sequence[Source | Catalog]
    """Other copies: a catalog where one holds the same set."""
    record: Record | None
    member: bytes | None
    cache: PageCache | None = None
    """To be emptied of each file before it is read. None if cached bytes will do."""
    parsed: Parsed | None = None

    @property
    def form(self) -> str:
        return self.catalog.first.form

    @property
    def is_woven_file(self) -> bool:
        return self.catalog.first.woven == WOVEN_FILE

    @property
    def sources(self) -> list[Source]:
        others = [copy.source if isinstance(copy, Catalog) else copy for copy in self.copies]
        return [self.catalog.source, *filter(None, [self.data]), *others]

    def inputs(self) -> InputFiles:
        role, size = self.catalog.first.role, self.catalog.first.subject.size
        copies: list[InputFile] = [
            StoredFile(copy, role) if isinstance(copy, Catalog) else DataFile(copy, size)
            for copy in self.copies
        ]
        plain = DataFile(self.data or Source(self.name), size) if self.form == "sidecar" else None
        return InputFiles(StoredFile(self.catalog, role), plain, tuple(copies))


@contextlib.contextmanager
def hold(paths: Paths, writing: bool, settling: bool = True) -> Iterator[Record | None]:
    """Keep other runs off. A writer first tidies up after any that was killed."""
    with contextlib.ExitStack() as stack:
        for path in filter(is_path, (paths.subject, paths.stored)):
            stack.enter_context(system.locked(name_of(path), exclusive=writing))
        record = paths.record()
        if record and settling and os.path.lexists(record.pending):
            from eccstream.storage.undo.log import read_log
            from eccstream.storage.undo.rollback import settle

            if (log := read_log(record, record.pending, checked=False)) and log.undoing:
                how = "has been finished first" if writing else "is half done; run undo again to finish it"
                notice(record.roots[0], f"an undo that was interrupted {how}")
            if writing:
                settle(record)
        yield record


@contextlib.contextmanager
def open_protected(
    paths: Paths,
    *,
    writing: bool = False,
    headers_only: bool = False,
    copies: Sequence[Target] = (),
    map_file: Path | None = None,
    cached: bool = True,
) -> Iterator[Protected]:
    erased, cache = None, None if cached else PageCache()
    if map_file is not None:
        from eccstream.format.mapfile import read_map

        erased = read_map(map_file)
    with contextlib.ExitStack() as stack:
        record = stack.enter_context(hold(paths, writing))
        stored = stack.enter_context(open_source(paths.stored, cache=cache))
        if record and not writing and isinstance(stored, FileSource) and os.path.lexists(record.pending):
            from eccstream.storage.undo.before import as_before

            stored = as_before(stored, record)
        catalog = _open_catalog(paths, stored, erased or [])
        form, data = catalog.first.form, None
        name = name_of(paths.stored if paths.subject is None or form == "container" else paths.subject)
        if form == "container" or not headers_only:
            _refuse_misfit(paths, form, mapped=erased is not None)
        if form == "sidecar" and not headers_only and paths.subject is not None:
            data = _open_data(paths.subject, erased or [], cache, stack)
        others = [_open_copy(copy, catalog, cache, stack) for copy in copies]
        yield Protected(name, catalog, data, others, record, paths.member, cache, paths.parsed)


def _open_catalog(paths: Paths, source: Source, erased: list[Range]) -> Catalog:
    if paths.subject is None:
        source.unrescued = erased
        # An archive may hold a container. Taking it for one, a repair would cut the rest away as junk.
        named = paths.container or source.name.endswith(CONTAINER) or not isinstance(source, FileSource)
        if not (named or begins_as_ours(source)):
            raise no_sidecar_error(source.name)
    return Catalog(source)


def _refuse_misfit(paths: Paths, form: str, mapped: bool) -> None:
    """Raise unless the stored file is of the kind that the paths call for."""
    stored, subject = printable(name_of(paths.stored)), paths.subject
    if form == "container":
        if subject is not None and not paths.named_by_sidecar:
            raise FormatError(f"{stored}: is a container, not a sidecar")
    elif paths.container:
        raise FormatError(f"{stored}: is a sidecar, not a container; use verify or repair")
    elif subject is None:
        raise UsageError(f"{stored}: is a sidecar; name what it protects, and it with --sidecar")
    elif form == "sidecar":
        if is_path(subject) and os.path.isdir(subject):
            raise FormatError(f"{stored}: protects a file, and {printable(name_of(subject))} is a folder")
    elif mapped:
        raise UsageError("--map describes one file, and cannot be used on a folder")
    elif not is_path(subject) or os.path.exists(subject) != os.path.isdir(subject):
        raise FormatError(f"{stored}: protects a folder, and {printable(name_of(subject))} is not one")


def _open_data(
    subject: Target, erased: list[Range], cache: PageCache | None, stack: contextlib.ExitStack
) -> Source | None:
    if is_path(subject) and not os.path.exists(subject):
        return None
    data = stack.enter_context(open_source(subject, cache=cache))
    data.unrescued = erased
    return data


def _open_copy(
    copy: Target, catalog: Catalog, cache: PageCache | None, stack: contextlib.ExitStack
) -> Source | Catalog:
    """A catalog, if it holds the same set. A copy of a folder is only named here, and listed later."""
    if catalog.first.form == "tree" and is_path(copy) and os.path.isdir(copy):
        return Source(name_of(copy))
    source = stack.enter_context(open_source(copy, cache=cache))
    with contextlib.suppress(FormatError):
        other = Catalog(source)
        if other.first.set_id == catalog.first.set_id:
            catalog.copies.append(other)
            return other
    return source
