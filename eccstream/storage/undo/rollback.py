"""Taking a change back: because the user asks, or because it was killed half way."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Collection, Sequence
from enum import Enum, auto

from eccstream.errors import StorageError
from eccstream.storage import system
from eccstream.storage.atomic import relink, replacement_for, take_place
from eccstream.storage.inplace import InPlace
from eccstream.storage.names import reach
from eccstream.storage.notices import notice
from eccstream.storage.owners import writable
from eccstream.storage.source import FileSource
from eccstream.storage.undo.difference import Guard
from eccstream.storage.undo.identity import digest_of, identity, is_as_patched, open_file
from eccstream.storage.undo.log import Action, Log, LogWriter, Step, read_log
from eccstream.storage.undo.record import Record
from eccstream.storage.undo.stamps import half_patched, lasting, stamp_of
from eccstream.text import printable


def _unpatch(file: FileSource, log: Log, number: int) -> None:
    step = log.steps[number]
    with InPlace(file) as sink:
        for one in log.differences(number):
            if one.offset < step.size:
                with open_file(file.name) as now:  # It may have grown since it was opened.
                    old = one.old_bytes(now)[: step.size - one.offset]
                    if old != now.peek(one.offset, len(old)):  # What never was written needs no room now.
                        sink.write_at(one.offset, old)
        sink.resize(step.size)
        sink.commit(step.mtime_ns)


def _unreplace(record: Record, log: Log, number: int, place: str) -> None:
    step = log.steps[number]
    with open_file(place) as now, replacement_for(now) as old:
        for one in log.differences(number):
            old.write_at(one.offset, one.old_bytes(now))
        if (digest_of(old) or b"").hex() != step.before:
            raise StorageError(f"{printable(place)}: cannot be put back as it was: the record is damaged")
        take_place(old, now, step.mode, step.mtime_ns, [record.place(step.root, link) for link in step.links])


class _State(Enum):
    AS_BEFORE = auto()
    AS_LEFT = auto()
    CHANGED = auto()
    """By someone else, since."""


def _place(record: Record, step: Step) -> str | None:
    if step.action == Action.PATCH:
        return record.find(step.root, step.path, step.inode)
    if not os.path.lexists(reach(record.roots[step.root], os.path.dirname(step.path))) and step.path:
        return None
    place = record.place(step.root, step.path)
    return place if step.path else os.path.realpath(place)


def _state(record: Record, log: Log, number: int) -> _State:
    step = log.steps[number]
    place = _place(record, step)
    if step.action == Action.PATCH:
        if place is None:
            return _State.CHANGED
        with open_file(place) as file:
            return _State.AS_LEFT if is_as_patched(file, log, number) else _State.CHANGED
    now = identity(place) if place else ""
    if step.action == Action.RENAME:
        back = os.path.lexists(record.place(step.root, step.before))
        if now and step.after not in ("", now):
            return _State.CHANGED
        return _State.CHANGED if bool(now) == back else _State.AS_BEFORE if back else _State.AS_LEFT
    return _State.AS_LEFT if now == step.after else _State.AS_BEFORE if now == step.before else _State.CHANGED


def _take_back(record: Record, log: Log, number: int, place: str) -> None:
    step = log.steps[number]
    with system.naming(place, "undo"):
        if step.action == Action.PATCH:
            with open_file(place) as file:
                _unpatch(file, log, number)
        elif step.action == Action.REPLACE:
            _unreplace(record, log, number, place)
        elif step.action == Action.RENAME:
            os.rename(place, record.place(step.root, step.before))
        elif step.after != "folder" or not os.listdir(place):
            with writable(os.path.dirname(place) or "."):
                system.remove(place)
        system.sync_folder(os.path.dirname(place) or ".")


def _roll_back(record: Record, log: Log, numbers: Sequence[int]) -> list[str]:
    """From the last step to the first, passing over what is no longer as it was left. Returns the paths."""
    undone, taken, blind = dict[str, str](), dict[str, bool](), set[str]()
    for number in sorted(numbers, reverse=True):
        if _state(record, log, number) == _State.AS_LEFT and (place := _place(record, log.steps[number])):
            step = log.steps[number]
            taken.setdefault(place, True)
            if step.action == Action.RENAME:
                taken.setdefault(record.place(step.root, step.before), False)
            _take_back(record, log, number, place)
            undone[place] = place if step.path else record.roots[step.root]
            if any(one.guard == Guard.BLIND for one in log.differences(number)):
                notice(undone[place], "as before, except that what could not be read then stays mended")
                blind.add(place)
    # A name that was free at first and is free again has only been passed through.
    return [
        name
        for place, name in undone.items()
        if place not in blind and (taken[place] or os.path.lexists(place))
    ]


def _has_written(record: Record, log: Log, number: int) -> bool:
    step = log.steps[number]
    if step.action == Action.PATCH:
        return True
    place = _place(record, step)
    return bool(place and os.path.lexists(place) and os.lstat(place).st_ino != step.inode)


def _finish_undo(record: Record, log: Log) -> list[str]:
    try:
        with system.naming(record.pending, "write"):
            paths = _roll_back(record, log, list(log.undoing))
            _close(record, log, log.undoing)
    except StorageError as error:
        cause = str(error).partition("; use -o")[0].replace("write the repair back", "write")
        raise StorageError(f"{cause}; the undo is half done, and running it again finishes it") from error
    return paths


def _finish_replacing(record: Record, log: Log, number: int) -> None:
    """A name that a kill has left with the damaged file would pass for a new one."""
    step = log.steps[number]
    if step.links and (place := _place(record, step)) and identity(place) == step.after:
        with contextlib.suppress(StorageError):
            links = (record.place(step.root, link) for link in step.links)
            relink(place, [link for link in links if identity(link) == step.before], step.inode)


def settle(record: Record) -> list[str]:
    """Tidy up after a run that was killed. Every writer calls this first.

    An undo is finished. Proved bytes that a repair has written stay, and the file gets its mtime back.
    A patch that must be whole is rolled back. If that was all that the run wrote, returns those paths.
    """
    rolled_back: list[str] = []
    if not os.path.lexists(record.pending):
        return rolled_back
    with system.naming(record.stored, "finish what an interrupted run began"):
        log = read_log(record, record.pending)
        if log and log.undoing:
            _finish_undo(record, log)
        elif log:
            undone = [number for number in log.steps if not _has_written(record, log, number)]
            for number in log.steps.keys() - undone:
                _finish_replacing(record, log, number)
            for number, file, ours in half_patched(record, log):
                step = log.steps[number]
                if ours and step.whole:
                    _unpatch(file, log, number)
                    undone.append(number)
                    rolled_back.append(file.name)
                elif ours and not file.is_device:
                    with contextlib.suppress(OSError):
                        system.set_mtime(file.fd, file.name, step.mtime_ns)
            _close(record, log, undone)
            return rolled_back if len(undone) == len(log.steps) else []
        else:
            with contextlib.suppress(OSError):
                os.unlink(record.pending)
    return rolled_back


def _close(record: Record, log: Log, undone: Collection[int]) -> None:
    """Strike steps from the pending record, and note which mtimes could not be put back."""
    stamps = [
        stamp_of(log.steps[number], file, ours)
        for number, file, ours in half_patched(record, log)
        if file.stat.st_mtime_ns != log.steps[number].mtime_ns and not file.is_device
    ]
    remembers = log.undoing and (log.lookalikes or lasting(record, log.stamps))
    if len(undone) == len(log.steps) and not (stamps or remembers):
        os.unlink(record.pending)
        return
    with contextlib.closing(LogWriter(record, log)) as writer:
        for stamp in stamps:
            writer.note("stamp", stamp)
        writer.note("undone", sorted(undone))
        writer.sync()
    record.finish()


def _last_steps(log: Log, numbers: Sequence[int]) -> dict[tuple[int, str], int]:
    """For each name, the step that has left it as it should now be.

    A rename is left out if either of its names has been used again: only its turn can show its state.
    """
    last, used = dict[tuple[int, str], int](), set[tuple[int, str]]()
    for number in sorted(numbers, reverse=True):
        step = log.steps[number]
        names = {(step.root, step.path), *[(step.root, step.before)] * (step.action == Action.RENAME)}
        if not (step.action == Action.RENAME and names & used):
            last.setdefault((step.root, step.path), number)
        used |= names
    return last


def _file_id(path: str | None) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        if path and (about := os.lstat(path)).st_ino:
            return about.st_dev, about.st_ino
    return None


def _steps_at(record: Record, log: Log, path: str) -> list[int]:
    """Those at or below a path, and those that wrote to a file there under another name."""
    root, below = record.name(path)
    inside = (os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names)
    files = set(map(_file_id, (path, *inside))) - {None}

    def is_there(step: Step) -> bool:
        named = any(f"{name}/".startswith(f"{below}/") for name in (step.path, *step.links))
        with contextlib.suppress(StorageError):
            return named or (step.action != Action.RENAME and _file_id(_place(record, step)) in files)
        return False

    return [number for number, step in log.steps.items() if step.root == root and is_there(step)]


def _shown(record: Record, root: int, path: str) -> str:
    return printable(reach(record.roots[root], path) if path else record.roots[root])


def undo(record: Record, only: str | None = None) -> tuple[str, list[str]]:
    """Take back the last change: all of it, or what lies at or below the path `only`.

    Returns its verb, and the paths. Nothing is written unless all of them are as they were left.
    """
    if (pending := read_log(record, record.pending)) and pending.undoing:
        return pending.verb, _finish_undo(record, pending)
    if (paths := settle(record)) and pending:
        return pending.verb, paths
    name, log = printable(only or record.roots[0]), read_log(record, record.done)
    if not (log and log.steps):
        raise StorageError(f"{name}: nothing to undo: there is no record of a repair or an update")
    if "lacking" in log.flags or log.end != os.path.getsize(record.done):
        fault = "found no room for all that it replaced" if "lacking" in log.flags else "is damaged"
        raise StorageError(f"{name}: cannot undo the last {log.verb}: its record {fault}")
    chosen = _steps_at(record, log, only) if only else list(log.steps)
    if not chosen:
        first, *more = dict.fromkeys(_shown(record, step.root, step.path) for step in log.steps.values())
        others = f" and {len(more):,} more" * bool(more)
        raise StorageError(f"{name}: nothing to undo: the last {log.verb} wrote only to {first}{others}")
    for (root, path), number in _last_steps(log, chosen).items():
        if _state(record, log, number) == _State.CHANGED:
            others = "; name a single file to undo only that" if path and len(chosen) > 1 else ""
            changed = _shown(record, root, path)
            raise StorageError(f"{changed}: has changed since the {log.verb}, so nothing is undone{others}")
    with system.naming(record.done, "write"), contextlib.closing(LogWriter(record, log)) as writer:
        log.path, log.undoing = record.pending, set(chosen)
        writer.note("undoing", chosen)
        writer.sync()
        log.end = writer.end
    return log.verb, _finish_undo(record, log)
