"""Writing the files of a set somewhere else: `repair -o`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace

from eccstream.engine.reports import Report, Status, worst_status
from eccstream.engine.work import Work
from eccstream.errors import StorageError, UsageError
from eccstream.kernel.md5 import md5
from eccstream.par2 import names
from eccstream.par2.catalog import Member
from eccstream.par2.check import Check, examine
from eccstream.par2.session import Session
from eccstream.storage import system
from eccstream.storage.atomic import NewFile, discard_folder, exists_error
from eccstream.storage.names import reach, trimmed
from eccstream.storage.opening import Target, is_path, name_of
from eccstream.storage.output import Output, open_output
from eccstream.storage.places import Places, is_about_a_name
from eccstream.storage.working import working_path
from eccstream.text import printable


def write_whole(check: Check, member: Member, sink: Output, work: Work) -> None:
    """What has been proved is hashed once more on its way. Of the rest, what is nowhere is left as a hole."""
    slices, hasher, proved = check.slices, md5(), check.wanting.get(member, True)
    for start, end in [(0, member.size)] if proved else slices.present(member):
        for offset, piece in slices.content(member, start, end):
            hasher.update(piece)
            sink.write_at(offset, piece)
            work.advance(len(piece))
    if proved and member.size and hasher.digest() != member.digest:
        name = printable(check.session.path_of(member))
        raise StorageError(f"{name}: has changed while it was read, or else the set contradicts itself")
    sink.extend(member.size)


def _write(check: Check, member: Member, sink: Output, work: Work) -> None:
    write_whole(check, member, sink, work)
    old = check.file_of(member)
    sink.commit(*((old.stat.st_mode & 0o777, old.stat.st_mtime_ns) if old else ()))


def _write_all(check: Check, members: list[Member], root: str, work: Work) -> dict[Member, str]:
    """Returns why some have been left out: this disk cannot hold their names."""
    places, unfit = Places(root), {}
    for member in members:
        path = check.session.paths[member]
        try:
            places.check(os.fsencode(path))
            for folder in map(os.fsencode, names.folders_of(path, names.is_folder(member))):
                if not os.path.lexists(place := places.of(folder)):
                    with system.naming(place, "create"):
                        os.mkdir(place)
                    places.note_made(folder)
            if not names.is_folder(member):
                with NewFile(places.of(os.fsencode(path)), force=True) as new:
                    _write(check, member, new, work)
        except StorageError as error:
            if not is_about_a_name(error):
                raise
            unfit[member] = str(error)
    return unfit


def _to_folder(session: Session, output: str, work: Work, salvage: bool, force: bool) -> Report:
    output = trimmed(output)
    exists = os.path.lexists(output)
    if exists and not os.path.isdir(output):
        raise StorageError(f"{printable(output)}: is not a folder, and the set has several files")
    if exists and not force and os.listdir(output):
        raise exists_error(output)
    for path in session.paths.values():
        _refuse_inputs(session, reach(output, path))
    check = examine(session, work)
    members = [member for member in session.paths if salvage or check.wanting.get(member, True)]
    root = output if exists else working_path(output, "tmp")
    try:
        with system.naming(output, "create"):
            if not exists:
                discard_folder(root)
                os.mkdir(root)
            unfit = _write_all(check, members, root, work.quiet())
            if not exists:
                os.rename(root, output)
                system.sync_folder(os.path.dirname(output) or os.curdir)
    finally:
        if not exists:
            discard_folder(root)
    return _report(
        check, {one: text.replace(printable(root), printable(output)) for one, text in unfit.items()}
    )


def _report(check: Check, unfit: Mapping[Member, str]) -> Report:
    done = {member: Status.REPAIRED for member, proved in check.wanting.items() if proved}
    report = check.report(done | dict.fromkeys(unfit, Status.ERROR), parity=Status.INTACT)
    status = worst_status([report.status, *[Status.ERROR] * bool(unfit)])
    return replace(report, status=status, notices=(*unfit.values(), *report.notices))


def _refuse_inputs(session: Session, output: str) -> None:
    if (existing := session.files.at(output)) and existing.identity in session.identities:
        raise UsageError(f"{printable(output)}: the output may not be one of the inputs")


def _to_file(session: Session, output: Target, work: Work, salvage: bool, force: bool) -> tuple[Check, bool]:
    [member] = session.paths
    if is_path(output):
        _refuse_inputs(session, name_of(output))
    with open_output(output, force, *session.copies, mending=True) as sink:
        check = examine(session, work)
        if written := salvage or check.wanting.get(member, True):
            _write(check, member, sink, work.quiet())
    return check, written


def extract(session: Session, output: Target, work: Work, salvage: bool, force: bool) -> Report:
    """A set of one file gives a file, and any other a folder. Only `salvage` writes what is not proved."""
    to_folder = is_path(output) and (os.path.isdir(output) or not os.path.basename(output))
    if len(session.paths) == 1 and not to_folder:
        check, written = _to_file(session, output, work, salvage, force)
        report = _report(check, {})
    elif is_path(output):
        report, written = _to_folder(session, name_of(output), work, salvage, force), True
    else:
        raise UsageError("the output for a set of several files must be a folder")
    return replace(report, output=name_of(output) if written else None)
