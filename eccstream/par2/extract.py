"""Writing the files of a set somewhere else: `repair -o`."""

from __future__ import annotations

import os
import shutil
from dataclasses import replace

from eccstream.engine.reports import Report, Status
from eccstream.engine.work import Work
from eccstream.errors import StorageError, UsageError
from eccstream.kernel.md5 import md5
from eccstream.par2 import names
from eccstream.par2.catalog import Member
from eccstream.par2.check import Check, examine
from eccstream.par2.session import Session
from eccstream.storage import system
from eccstream.storage.atomic import NewFile, exists_error
from eccstream.storage.listing import place_inside
from eccstream.storage.opening import Target, is_path, name_of
from eccstream.storage.output import Output, open_output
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


def _write_all(check: Check, members: list[Member], root: str, work: Work) -> None:
    for member in members:
        path = check.session.paths[member]
        for folder in names.folders_of(path, names.is_folder(member)):
            if not os.path.lexists(place := place_inside(root, os.fsencode(folder))):
                os.mkdir(place)
        if not names.is_folder(member):
            with NewFile(place_inside(root, os.fsencode(path)), force=True) as new:
                _write(check, member, new, work)


def _to_folder(session: Session, output: str, work: Work, salvage: bool, force: bool) -> tuple[Check, bool]:
    output = output.rstrip(os.sep) or os.sep
    exists = os.path.lexists(output)
    if exists and not os.path.isdir(output):
        raise StorageError(f"{printable(output)}: is not a folder, and the set has several files")
    if exists and not force and os.listdir(output):
        raise exists_error(output)
    for path in session.paths.values():
        _refuse_inputs(session, os.path.join(output, path))
    check = examine(session, work)
    members = [member for member in session.paths if salvage or check.wanting.get(member, True)]
    root = output if exists else working_path(output, "tmp")
    try:
        with system.naming(output, "create"):
            if not exists:
                shutil.rmtree(root, ignore_errors=True)
                os.mkdir(root)
            _write_all(check, members, root, work.quiet())
            if not exists:
                os.rename(root, output)
                system.sync_folder(os.path.dirname(output) or os.curdir)
    finally:
        if not exists:
            shutil.rmtree(root, ignore_errors=True)
    return check, True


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
    to_folder = is_path(output) and (os.path.isdir(output) or name_of(output).endswith(os.sep))
    if len(session.paths) == 1 and not to_folder:
        check, written = _to_file(session, output, work, salvage, force)
    elif is_path(output):
        check, written = _to_folder(session, name_of(output), work, salvage, force)
    else:
        raise UsageError("the output for a set of several files must be a folder")
    done = {member: Status.REPAIRED for member, proved in check.wanting.items() if proved}
    report = check.report(done, parity=Status.INTACT)
    return replace(report, output=name_of(output) if written else None)
