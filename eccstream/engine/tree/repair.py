"""Repairing a tree and its sidecar where they lie, or writing the protected tree out elsewhere."""

from __future__ import annotations

import os
import shutil
from dataclasses import replace

from eccstream.engine.repair import replacing
from eccstream.engine.reports import FileState, Report, Status, worst_status
from eccstream.engine.session import Session
from eccstream.engine.tree.check import TreeCheck, Wish
from eccstream.engine.tree.draft import TreeDraft
from eccstream.engine.tree.restorer import Restorer
from eccstream.engine.view import View
from eccstream.engine.work import Work
from eccstream.engine.writer import Scan
from eccstream.errors import StorageError, UsageError
from eccstream.format.manifest import folder_of
from eccstream.storage import system
from eccstream.storage.atomic import exists_error, working_path
from eccstream.storage.inplace import settle
from eccstream.storage.source import FileSource
from eccstream.storage.tree import full_path
from eccstream.text import printable


class _UnprovedError(Exception):
    """A stripe's parity is damaged, and so is the data to compute it from."""


def _with_errors(report: Report, errors: list[StorageError]) -> Report:
    """One file that cannot be written does not hide what happened to the others."""
    notices = (*report.notices, *map(str, errors))
    return (
        replace(report, status=worst_status([report.status, Status.ERROR]), notices=notices)
        if errors
        else report
    )


def repair_tree(session: Session, work: Work, force: bool) -> Report:
    root, wish = session.name, Wish.EDITED_FILES if force else Wish.NOTHING_ELSE
    check = TreeCheck(session, work, wish)
    if folders := set(map(folder_of, check.match.listing.journals)):
        for path in check.match.listing.found:
            if folder_of(path) in folders and not check.match.listing.found[path].target:
                settle(full_path(root, path))
        check = TreeCheck(session, work, wish)
    check.run()
    wanted = [entry for entry, _, status in check.findings() if status == Status.REPAIRABLE]
    if wanted and not os.path.isdir(root):
        with system.naming(root, "create"):
            os.mkdir(root)
    restorer, mended = Restorer(check, root, True, work.quiet()), False
    restorer.restore(wanted)
    if check.sidecar_damaged and isinstance(session.catalog.source, FileSource):
        try:
            _mend_sidecar(TreeCheck(session, work) if wanted else check, check.unsound, work.quiet())
            mended = True
        except _UnprovedError:
            pass
        except StorageError as error:
            restorer.errors.append(error)
    return _with_errors(check.report(restorer.done, mended), restorer.errors)


def _mend_sidecar(check: TreeCheck, unsound: set[int], work: Work) -> None:
    """Write it again, copying the stripes that are sound and encoding the others from proved data."""
    scheme, old = check.scheme(), check.sidecar.holders().stored
    with replacing(check.session.catalog.source) as new:
        draft = TreeDraft(new, scheme, check.manifest, work)
        for index in range(len(check.pieces)):
            stripe = check.stripes.get(index)
            if stripe and index not in unsound and draft.stripes.adopt(old, stripe):
                continue
            outcome = check.examine(index, work).outcome
            if not outcome.proved:
                raise _UnprovedError
            trial, length = outcome.trial, outcome.stripe.layout.length
            view = trial.view if stripe else View(scheme.layout(length, holds_data=False), trial.view.extents)
            draft.stripes.encode(
                Scan(
                    view,
                    outcome.stripe.offset,
                    trial.survey.crcs,
                    trial.hasher.digest(),
                    gaps=trial.survey.gaps,
                )
            )
        draft.finish(check.manifest)


def extract_tree(session: Session, output: str, work: Work, salvage: bool, force: bool) -> Report:
    """Write the tree as it was protected. A file beyond repair is left out, except with `salvage`."""
    output = output.rstrip(os.sep) or os.sep
    inside, outside = os.path.realpath(session.name), os.path.realpath(output)
    if os.path.commonpath([inside, outside]) in (inside, outside):
        raise UsageError(f"{printable(output)}: the output must lie outside {printable(session.name)}")
    exists = os.path.lexists(output)
    if exists and not (os.path.isdir(output) and (force or not os.listdir(output))):
        raise (
            exists_error(output)
            if os.path.isdir(output)
            else StorageError(f"{printable(output)}: is not a folder")
        )
    check = TreeCheck(session, work, Wish.EVERYTHING)
    check.run()
    root = output if exists else working_path(output, "tmp")
    try:
        with system.naming(output, "create"):
            if not exists:
                shutil.rmtree(root, ignore_errors=True)
                os.mkdir(root)
            restorer = Restorer(check, root, False, work.quiet())
            restorer.restore(
                [one for one in check.manifest.entries if salvage or one.path not in check.hopeless]
            )
            if not exists:
                if restorer.errors:
                    raise restorer.errors[0]
                os.rename(root, output)
                system.sync_folder(os.path.dirname(output) or ".")
    finally:
        if not exists:
            shutil.rmtree(root, ignore_errors=True)
    report = check.report(restorer.done)
    files = tuple(file for file in report.files if file.state != FileState.NEW)
    report = replace(report, status=worst_status(file.status for file in files), files=files, output=output)
    return _with_errors(report, restorer.errors)
