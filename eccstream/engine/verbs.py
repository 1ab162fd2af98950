"""Each verb for one path: open what is named, and hand it to the room that fits.

Those are imported late, since verifying an intact file needs few of them.
"""

from __future__ import annotations

import contextlib
import functools
import os
import stat
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ParamSpec

from eccstream.engine.file.opening import open_protected
from eccstream.engine.file.paths import CONTAINER, Paths, is_sidecar, refuse_long_name, resolve, sidecar_of
from eccstream.engine.file.shelf import Shelf
from eccstream.engine.reports import Report, Status
from eccstream.engine.work import Progress, Work
from eccstream.errors import StorageError, UsageError
from eccstream.storage import system
from eccstream.storage.notices import collecting
from eccstream.storage.opening import Path, Target, is_path, name_of, open_source
from eccstream.storage.source import FileSource, Source
from eccstream.storage.undo.record import Record
from eccstream.storage.working import WORKING_FILE
from eccstream.text import printable

if TYPE_CHECKING:
    from eccstream.engine.descriptions import Info
    from eccstream.engine.scrub.parts import Parts
    from eccstream.engine.stripe.scheme import Scheme

_Arguments = ParamSpec("_Arguments")


def with_notices(verb: Callable[_Arguments, Report]) -> Callable[_Arguments, Report]:
    """Add to a verb's report what storage has had to say on the way."""

    @functools.wraps(verb)
    def run(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Report:
        with collecting() as notices:
            report = verb(*arguments, **options)
        return replace(report, notices=(*report.notices, *notices))

    return run


def paths_of(target: Target, sidecar: Target | None, sidecar_dir: Path | None) -> Paths:
    paths = resolve(target, sidecar, Shelf.of(target, sidecar, sidecar_dir))
    if sidecar is None:
        return paths._replace(shelved=sidecar_dir is not None)
    from eccstream.engine.folder.member import resolve_member

    return resolve_member(paths)


def _is_our_own(name: str) -> bool:
    return is_sidecar(name) or bool(WORKING_FILE.fullmatch(os.fsencode(os.path.basename(name))))


def _percent_in(
    room: str,
    scheme_at: Callable[[float], Scheme],
    data: Source | str,
    excludes: Sequence[bytes],
    sidecar: str,
) -> float:
    """The redundancy at which the sidecar of a file, or of the folder with that name, fills the room."""
    from eccstream.engine.fitting import file_cost, fit, folder_cost
    from eccstream.storage.listing import list_folder

    if isinstance(data, str):
        return fit(data, room, scheme_at, folder_cost(list_folder(data, excludes, sidecar), excludes))
    _refuse_sizeless(data)
    return fit(data.name, room, scheme_at, file_cost(data))


def _refuse_sizeless(source: Source) -> None:
    if source.streaming:
        raise UsageError(
            f"{printable(source.name)}: the length of a pipe is not known; give -r as a percentage"
        )


@with_notices
def protect(
    target: Target,
    *,
    sidecar: Target | None,
    sidecar_dir: Path | None,
    redundancy: float | str | None,
    codec: str,
    span: int | str | None,
    exclude: Sequence[str | bytes],
    force: bool,
    threads: int | None,
    progress: Progress | None,
) -> Report:
    from eccstream.engine.stripe.scheme import Scheme
    from eccstream.storage.output import open_output

    scheme = Scheme.for_sidecar(codec, None if isinstance(redundancy, str) else redundancy, span)
    work = Work(threads, progress)
    name, shelf = name_of(target), Shelf.of(target, sidecar, sidecar_dir)
    if sidecar is None and not is_path(target):
        raise UsageError("a stream has no place for a sidecar; name one with --sidecar, or use encode")
    if sidecar is None and _is_our_own(name):
        return Report(
            name, Status.SKIPPED, notices=("it is one of eccstream's own files, and protects itself",)
        )
    patterns = [os.fsencode(pattern).replace(os.sep.encode(), b"/") for pattern in exclude]
    with contextlib.ExitStack() as stack:
        if is_path(target):
            with system.naming(name, "open"):
                if stat.S_ISFIFO(os.stat(name).st_mode):
                    raise UsageError(f"{printable(name)}: a pipe cannot have a sidecar; use encode")
            stack.enter_context(system.locked(name, exclusive=False))
        source = None if is_path(target) and os.path.isdir(name) else stack.enter_context(open_source(target))
        if sidecar is None:
            if isinstance(source, FileSource) and source.is_device:
                raise UsageError(f"{printable(name)}: is a device; say where its sidecar goes with --sidecar")
            sidecar = sidecar_of(name, shelf)
            if shelf:
                shelf.make_room(name)
            refuse_long_name(name, sidecar, "--sidecar")
        if is_path(sidecar) and not force and os.path.isfile(sidecar):
            raise StorageError(
                f"{printable(name_of(sidecar))}: already exists; update takes in changes "
                "and keeps the options; -f replaces it, without checking for damage"
            )
        if isinstance(redundancy, str):
            scheme_at = functools.partial(Scheme.for_sidecar, codec, span=span)
            scheme = scheme_at(_percent_in(redundancy, scheme_at, source or name, patterns, name_of(sidecar)))
        notices, replacing = [], is_path(sidecar) and os.path.isfile(sidecar)
        if replacing:
            from eccstream.engine.weakening import weakening_notices

            notices = weakening_notices(name_of(sidecar), scheme, patterns)
        output = open_output(sidecar, force, *filter(None, [source]), mending=replacing)
        stack.push(output.__exit__)
        if source:
            from eccstream.engine.file.protect import protect_file

            report = protect_file(source, output, scheme, work)
        else:
            from eccstream.engine.folder.protect import protect_folder

            report = protect_folder(name, output, scheme, patterns, work)
        if is_path(sidecar):  # What it could take back is of another sidecar.
            Record(name_of(sidecar), ()).remove()
        return replace(report, notices=(*report.notices, *notices, *scheme.warnings()))


@with_notices
def verify(
    target: Target,
    *,
    sidecar: Target | None,
    sidecar_dir: Path | None,
    parity_only: bool,
    cached: bool,
    threads: int | None,
    progress: Progress | None,
) -> Report:
    work = Work(threads, progress)
    paths = paths_of(target, sidecar, sidecar_dir)
    with open_protected(paths, cached=cached, headers_only=parity_only) as protected:
        if parity_only and protected.form != "container":
            from eccstream.engine.file.parity import verify_parity

            return verify_parity(protected, work)
        if protected.form == "tree":
            from eccstream.engine.folder.member import mind_the_distance
            from eccstream.engine.folder.verify import verify_folder

            mind_the_distance(paths, protected)
            return verify_folder(protected, work)
        if protected.is_woven_file:
            from eccstream.engine.woven_file.verify import WovenFile, verify_woven

            return verify_woven(WovenFile(protected, work))
        from eccstream.engine.file.verify import verify_file

        return verify_file(protected, work).report


def open_parts(
    paths: Paths, cached: bool, work: Work, whole: Callable[[], Report], stack: contextlib.ExitStack
) -> Parts:
    """For a verify within a budget. `whole` verifies all of it."""
    from eccstream.engine.folder.member import mind_the_distance
    from eccstream.engine.scrub.parts import FileParts, FolderParts

    protected = stack.enter_context(open_protected(paths, cached=cached))
    if protected.form != "tree":
        return FileParts(protected, work, whole)
    mind_the_distance(paths, protected)
    return FolderParts(protected, work, whole)


@with_notices
def repair(
    target: Target,
    *,
    sidecar: Target | None,
    sidecar_dir: Path | None,
    output: Target | None,
    copies: Sequence[Target],
    map_file: Path | None,
    salvage: bool,
    restore_names: bool,
    cached: bool,
    force: bool,
    threads: int | None,
    progress: Progress | None,
) -> Report:
    from eccstream.storage.output import open_output

    work = Work(threads, progress)
    work.salvaging, work.will_write = salvage, True
    if salvage and output is None:
        raise UsageError("--salvage needs -o: bytes that are not proved never replace the original")
    paths = paths_of(target, sidecar, sidecar_dir)
    with open_protected(
        paths, writing=output is None, copies=copies, map_file=map_file, cached=cached
    ) as protected:
        if restore_names and protected.form != "tree":
            raise UsageError(f"{printable(protected.name)}: --restore-names goes with a folder or a PAR2 set")
        if protected.form == "tree":
            from eccstream.engine.folder.extract import extract_folder
            from eccstream.engine.folder.member import mind_the_distance
            from eccstream.engine.folder.repair import repair_folder

            if not salvage:
                mind_the_distance(paths, protected)
            if output is None:
                return repair_folder(protected, work, force, restore_names)
            return extract_folder(protected, output, work, salvage, force)
        if protected.is_woven_file:
            from eccstream.engine.woven_file.extract import extract_woven
            from eccstream.engine.woven_file.repair import repair_woven

            if output is None:
                return repair_woven(protected, work, force)
            with open_output(output, force, *protected.sources, mending=True) as sink:
                return extract_woven(protected, sink, work, salvage)
        if output is None:
            from eccstream.engine.file.repair import repair_file

            return repair_file(protected, work, force)
        from eccstream.engine.file.extract import extract_file

        with open_output(output, force, *protected.sources, mending=True) as sink:
            return extract_file(protected, sink, work, salvage, stored=protected.form == "container")


@with_notices
def update(
    target: Target,
    *,
    sidecar: Target | None,
    sidecar_dir: Path | None,
    accept: Sequence[Path],
    exclude: Sequence[str | bytes],
    prune: bool,
    repack: bool,
    redundancy: float | str | None,
    codec: str | None,
    span: int | str | None,
    force: bool,
    threads: int | None,
    progress: Progress | None,
) -> Report:
    work = Work(threads, progress)
    from eccstream.engine.file.options import Repack, UpdateOptions

    if not repack and (redundancy, codec, span) != (None, None, None):
        raise UsageError("-r, -c and --span change a sidecar only with --repack")
    with open_protected(paths_of(target, sidecar, sidecar_dir), writing=True) as protected:
        patterns = [os.fsencode(pattern).replace(os.sep.encode(), b"/") for pattern in exclude]
        if isinstance(redundancy, str):
            from eccstream.engine.weakening import options_of

            stored = protected.catalog.source.name
            old, kept = options_of(stored)
            redundancy = _percent_in(
                redundancy,
                lambda one: Repack(one, codec, span).scheme(old),
                protected.data or protected.name,
                [*kept, *patterns],
                stored,
            )
        options = UpdateOptions(
            list(map(name_of, accept)),
            prune,
            force,
            Repack(redundancy, codec, span) if repack else None,
            patterns,
        )
        if protected.form == "tree":
            from eccstream.engine.folder.update import update_folder

            return update_folder(protected, work, options)
        if protected.is_woven_file:
            from eccstream.engine.woven_file.update import update_woven_file

            return update_woven_file(protected, work, options)
        from eccstream.engine.file.update import update_file

        return update_file(protected, work, options)


@with_notices
def undo(target: Target, *, sidecar: Target | None, sidecar_dir: Path | None) -> Report:
    from eccstream.engine.file.undo import undo_last

    return undo_last(paths_of(target, sidecar, sidecar_dir))


@with_notices
def encode(
    target: Target,
    output: Target | None,
    redundancy: float | str | None,
    codec: str,
    span: int | None,
    force: bool,
    work: Work,
) -> Report:
    from eccstream.engine.file.encode import encode_stream
    from eccstream.engine.stripe.scheme import FILE_SPAN, PIPE_SPAN, Scheme
    from eccstream.storage.atomic import NewFile
    from eccstream.storage.output import open_output

    scheme = Scheme.choose(
        codec, None if isinstance(redundancy, str) else redundancy, FILE_SPAN if span is None else span
    )
    with open_source(target, in_order=True) as source:
        if output is None:
            if not isinstance(source, FileSource) or source.is_device:
                raise UsageError(f"{printable(source.name)}: is not a regular file; name an output with -o")
            output = source.name + CONTAINER
            refuse_long_name(source.name, output, "-o")
        with open_output(output, force, source) as sink:
            piped = source.streaming or not isinstance(sink, NewFile)
            if piped and span is None:
                scheme = replace(scheme, span=min(scheme.span, PIPE_SPAN))
            if isinstance(redundancy, str):
                from eccstream.engine.fitting import fit, stream_cost

                _refuse_sizeless(source)
                scheme_at = functools.partial(Scheme.choose, codec, span=scheme.span)
                cost = functools.partial(stream_cost, size=source.size(), holds_data=True)
                scheme, piped = scheme_at(fit(source.name, redundancy, scheme_at, cost)), False
            report = encode_stream(source, sink, scheme, piped, work)
    return replace(report, notices=(*report.notices, *scheme.warnings()))


@with_notices
def decode(
    target: Target,
    output: Target | None,
    copies: Sequence[Target],
    map_file: Path | None,
    salvage: bool,
    force: bool,
    work: Work,
) -> Report:
    from eccstream.engine.file.extract import extract_file
    from eccstream.storage.output import open_output

    work.salvaging = salvage
    with open_protected(Paths(None, target, container=True), copies=copies, map_file=map_file) as protected:
        if output is None:
            output = protected.name.removesuffix(CONTAINER)
            if not is_path(target) or output == protected.name or not os.path.basename(output):
                raise UsageError(
                    f"{printable(protected.name)}: is not named NAME.ecs; name an output with -o"
                )
        with open_output(output, force, *protected.sources) as sink:
            return extract_file(protected, sink, work, salvage)


def info(target: Target, sidecar: Target | None, sidecar_dir: Path | None) -> Info:
    with open_protected(paths_of(target, sidecar, sidecar_dir), headers_only=True) as protected:
        from eccstream.engine.file.info import info_by_manifest, info_file

        if protected.form == "tree" or protected.is_woven_file:
            return info_by_manifest(protected)
        return info_file(protected, protected.inputs())
