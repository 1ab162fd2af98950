"""The verbs that take a PAR2 set too. A path that names none goes on to the engine's verb."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from eccstream.engine import verbs
from eccstream.engine.reports import Report
from eccstream.engine.work import Work
from eccstream.errors import StorageError, UsageError
from eccstream.par2.finding import Named, set_named
from eccstream.storage.opening import Path, Target, is_path, name_of
from eccstream.text import printable

if TYPE_CHECKING:
    from datetime import timedelta

    from eccstream.engine.descriptions import Info, Listing


def _set(target: Target, sidecar: Target | None, sidecar_dir: Path | None, base: Path | None) -> Named | None:
    """`sidecar_dir` holds only our own sidecars, so with it a .par2 file is data like any other."""
    if sidecar_dir is not None and base is not None:
        raise UsageError("--base goes with a PAR2 set, and --sidecar-dir does not")
    return set_named(target, sidecar, base) if sidecar_dir is None else None


@verbs.with_notices
def verify(target: Target, *, base: Path | None, **options: Any) -> Report:
    if not (named := _set(target, options["sidecar"], options["sidecar_dir"], base)):
        return verbs.verify(target, **options)
    if options["parity_only"]:
        raise UsageError(f"{printable(name_of(target))}: --parity-only does not go with a PAR2 set")
    from eccstream.par2.check import examine
    from eccstream.par2.session import open_session

    work = Work(options["threads"], options["progress"])
    with open_session(named, work, cached=options["cached"]) as session:
        return examine(session, work).report()


def verify_within(
    targets: Sequence[Target], budget: str | timedelta, state: Path | None, **options: Any
) -> list[Report]:
    """A PAR2 set is one part."""
    from eccstream.engine.scrub.budget import Budget
    from eccstream.engine.scrub.parts import Parts, Whole
    from eccstream.engine.scrub.run import key_of, scrub

    sidecar, sidecar_dir, base = options["sidecar"], options["sidecar_dir"], options["base"]
    if options["parity_only"] or not all(map(is_path, [*targets, sidecar or ""])):
        raise UsageError("--budget goes with neither --parity-only nor a pipe")
    work = Work(options["threads"])
    whole = functools.cache(lambda name: verify(name, **{**options, "progress": None}))

    def opener(name: str, stack: contextlib.ExitStack) -> tuple[bytes, Parts]:
        if named := _set(name, sidecar, sidecar_dir, base):
            about = info(name, sidecar, sidecar_dir, base)
            size = about.size + about.stored_size
            return key_of(named.volume), Whole(name, "par2", size, lambda: whole(name))
        paths = verbs.paths_of(name, sidecar, sidecar_dir)
        parts = verbs.open_parts(paths, options["cached"], work, lambda: whole(name), stack)
        return key_of(name_of(paths.stored), paths.member), parts

    state_file = None if state is None else name_of(state)
    return scrub(list(map(name_of, targets)), opener, Budget.of(budget), state_file, options["progress"])


@verbs.with_notices
def repair(target: Target, *, base: Path | None, restore_names: bool, **options: Any) -> Report:
    if restore_names and options["output"] is not None:
        raise UsageError("--restore-names renames files where they lie, and cannot be used with -o")
    if not (named := _set(target, options["sidecar"], options["sidecar_dir"], base)):
        return verbs.repair(target, restore_names=restore_names, **options)
    from eccstream.par2.session import open_session

    work, output = Work(options["threads"], options["progress"]), options["output"]
    if options["salvage"] and output is None:
        raise UsageError("--salvage needs -o: bytes that are not proved never replace the original")
    aids = {key: options[key] for key in ("copies", "map_file", "cached")}
    with open_session(named, work, writing=output is None, **aids) as session:
        if output is None:
            from eccstream.par2.repair import repair

            return repair(session, work, restore_names)
        from eccstream.par2.extract import extract

        return extract(session, output, work, options["salvage"], options["force"])


@verbs.with_notices
def undo(target: Target, *, base: Path | None, **options: Any) -> Report:
    if not (named := _set(target, options["sidecar"], options["sidecar_dir"], base)):
        return verbs.undo(target, **options)
    from eccstream.engine.file.undo import undone_report
    from eccstream.par2.session import open_session
    from eccstream.storage.undo import rollback
    from eccstream.storage.undo.log import latest_log

    with open_session(named, Work(), writing=True, headers_only=True) as session:
        if not latest_log(session.record()):
            raise StorageError(
                f"{printable(named.path)}: nothing to undo: there is no record of a repair of the files in "
                f"{printable(session.base or os.curdir)}; undo needs the same --base as the repair had"
            )
        return undone_report(named.path, *rollback.undo(session.record()))


def info(target: Target, sidecar: Target | None, sidecar_dir: Path | None, base: Path | None) -> Info:
    if not (named := _set(target, sidecar, sidecar_dir, base)):
        return verbs.info(target, sidecar, sidecar_dir)
    from eccstream.par2.describe import describe
    from eccstream.par2.session import open_session

    with open_session(named, Work(), headers_only=True) as session:
        return describe(session)


def list_files(
    target: Target, sidecar: Target | None, sidecar_dir: Path | None, base: Path | None
) -> Listing:
    if not (named := _set(target, sidecar, sidecar_dir, base)):
        from eccstream.engine.listing import list_protected

        return list_protected(verbs.paths_of(target, sidecar, sidecar_dir))
    from eccstream.par2.describe import list_members
    from eccstream.par2.session import open_session

    with open_session(named, Work(), headers_only=True) as session:
        return list_members(session)
