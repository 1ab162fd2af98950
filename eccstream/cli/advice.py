"""What to do next, as commands that can be pasted. Followed, they lead from any state to an intact one."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from eccstream.cli.streams import STDIN
from eccstream.engine.reports import NOT_UPDATED, Doubt, FileReport, FileState, Report, Status
from eccstream.text import below, shell_word

REASONS = {
    Doubt.BLANKED: "it is empty or ends in zeros under a new mtime, as after a crash",
    Doubt.CLOCK: "its mtime is off by just what a copy to another time zone or clock would make it",
    Doubt.COPIED: "the unchanged files around it have new mtimes too, as after a copy",
    Doubt.INTERRUPTED: "a run that did not finish was writing to it, and something else has changed it too",
    Doubt.LOOKALIKE: "it may be {}, moved and damaged, or another file much like it",
    Doubt.MOST_CHANGED: "most of the folder is gone or changed",
    Doubt.NO_FOLDER: "something else stands in the place of its folder",
    Doubt.OTHER_CONTENT: "under its old mtime it holds what looks like another file",
}
_OF_THE_WHOLE = (Doubt.COPIED, Doubt.MOST_CHANGED, Doubt.NO_FOLDER)
_NOT_HELD_BACK = (*_OF_THE_WHOLE, Doubt.OTHER_CONTENT)
_TOO_LARGE = "parity cannot bring it back; restore it from a backup, or add a copy with repair --from"


def word(name: str) -> str:
    """A name as one word that can be pasted into a shell."""
    return shell_word(f"./{name}" if name.startswith("-") else name)


def command(
    args: argparse.Namespace, report: Report, verb: str, rest: str = "", member: str | None = None
) -> str:
    """`update` takes no part of a folder. The others keep to the part that was named, or to `member`."""
    part = None if verb == "update" else member or report.member
    sidecar = f" --sidecar {word(args.sidecar)}" if getattr(args, "sidecar", None) else ""
    sidecar += f" --sidecar-dir {word(args.sidecar_dir)}" if getattr(args, "sidecar_dir", None) else ""
    return f"eccstream {verb} {word(below(report.path, part) if part else report.path)}{sidecar}{rest}"


def _accepting(report: Report, files: Sequence[FileReport]) -> str:
    return "".join(f" --accept {word(below(report.path, file.renamed_to or file.path))}" for file in files)


def file_advice(args: argparse.Namespace, report: Report) -> Iterator[str]:
    if report.status in (Status.INTACT, Status.PROTECTED):
        return
    run = partial(command, args, report)
    accept = f" --accept {word(report.path)}"
    if report.path == STDIN:  # It has no name to give, and cannot be mended where it lies.
        if report.status == Status.REPAIRABLE:
            yield "for the repaired data, pipe it again into: eccstream decode -o OUT"
        elif report.status == Status.UNRECOVERABLE and not report.output:
            yield "give decode copies with --from, or pipe it again into: eccstream decode --salvage -o OUT"
    elif report.status == Status.REPAIRABLE:
        yield f"run: {run('repair')}"
    elif report.status == Status.CHANGED:
        yield f"to keep the edit: {run('update')}"
        yield f"to revert it:     {run('repair', ' -f')}"
    elif report.status == Status.DOUBTFUL:
        yield f"if that was meant: {run('update', accept)}"
        yield f"if not: {_TOO_LARGE if report.unproved else run('repair', ' -f')}"
    elif report.status == Status.UNRECOVERABLE and not report.output:
        if report.form == "sidecar" and os.path.isfile(report.path):
            yield f"to give up the old content, and protect it as it is: {run('update', accept)}"
        verb = "decode" if report.form == "container" else "repair"
        yield f"add other copies with --from, or run: {run(verb, ' --salvage -o OUT')}"


def stopping_an_update(report: Report) -> list[FileReport]:
    """An update must settle all of these at once. Advice that left one out would only be refused.

    Most doubts and missing files can be held back. That is not relied on where it has just failed.
    """
    refused = any(notice.startswith(NOT_UPDATED) for notice in report.notices)
    return [
        file
        for file in report.files
        if file.status in (Status.REPAIRABLE, Status.DOUBTFUL, Status.UNRECOVERABLE)
        and (
            refused
            or file.state == FileState.DAMAGED
            or file.restorable is False
            or file.doubt in _NOT_HELD_BACK
        )
    ]


def advice_on(
    args: argparse.Namespace, report: Report, file: FileReport, stopping: Sequence[FileReport]
) -> Iterator[str]:
    """Both ways out of a doubt about one file."""
    if file.status == Status.DOUBTFUL and file.doubt not in (Doubt.MOST_CHANGED, Doubt.NO_FOLDER):
        accept = _accepting(report, [file])
        tied = (other for other in report.files if other.resembles == file.path)
        if any(other is not file for other in (*stopping, *tied)):
            yield f"if that was meant: give update{accept}, once the other files are settled"
        else:
            yield f"if that was meant: {command(args, report, 'update', accept)}"
        back = command(args, report, "repair", " -f", file.path)
        yield f"if not: {_TOO_LARGE if file.restorable is False else back}"


def needing_another_system(report: Report) -> list[FileReport]:
    """All that is left to repair, if this system can hold none of their names."""
    from eccstream.storage.names import objection

    files = [file for file in report.files if file.status == Status.REPAIRABLE]
    paths = (file.renamed_to or file.path for file in files)
    return files if all(objection(os.fsencode(path)) for path in paths) else []


def folder_advice(args: argparse.Namespace, report: Report, stopping: Sequence[FileReport]) -> Iterator[str]:
    """What the summary line has no room for: doubts about the whole, and what is beyond repair."""
    run = partial(command, args, report)
    left = [file for file in stopping if file.status != Status.REPAIRABLE]
    whole = [file for file in left if file.doubt in _OF_THE_WHOLE]
    unfit = needing_another_system(report)
    doubts = [file for file in report.files if file.status == Status.DOUBTFUL]
    decayed = any(file.state == FileState.DAMAGED for file in stopping)
    missing = any(file.state == FileState.MISSING for file in stopping)
    tied = report.status == Status.REPAIRABLE and missing and not decayed
    several = (len(doubts) > 1 if report.status == Status.DOUBTFUL else tied and bool(doubts)) and not whole
    present = [
        file
        for file in (doubts if several else left)
        if file.state != FileState.MISSING and file.doubt not in _OF_THE_WHOLE
    ]
    force = " -f" * any(file.doubt in (Doubt.COPIED, Doubt.MOST_CHANGED) for file in stopping)
    settle = run("update", force + " --prune" * missing + _accepting(report, present))
    if report.member and (force or missing):  # That would settle files which have not been shown.
        settle = f"see the rest of the folder first: {command(args, replace(report, member=None), 'verify')}"
    if whole or several:
        yield f"if all that was meant: {'settle the damaged files first' if decayed else settle}"
    if any(file.doubt == Doubt.NO_FOLDER for file in whole):
        yield f"if not: move away what stands in the folder's place, and run: {run('repair')}"
    elif any(file.doubt == Doubt.MOST_CHANGED for file in whole):  # Otherwise -f would revert real edits too.
        yield f"if not: {run('repair', ' -f') if any(file.restorable for file in whole) else _TOO_LARGE}"
    if unfit:
        damaged = [file for file in unfit if file.state != FileState.MISSING]
        flags = " -f" * any(file.doubt == Doubt.MOST_CHANGED for file in unfit)
        flags += " --prune" * (len(damaged) < len(unfit))
        yield "Windows cannot hold the names of what is left to repair: repair it on a system that can"
        yield f"or, to give that up: {run('update', flags + _accepting(report, damaged))}"
    if report.status != Status.UNRECOVERABLE:
        return
    if not unfit and any(file.status == Status.REPAIRABLE for file in report.files):
        yield f"to mend what can be mended: {run('repair')}"
    elif decayed or not whole:
        yield "other copies may bring back what parity cannot: add them to repair with --from"
        yield f"to give that up, and protect what is here: {settle}"
