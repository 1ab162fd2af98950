"""What an update takes in, what it holds back, and when it must not go on."""

from __future__ import annotations

import os
import stat
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from eccstream.engine.file.options import UpdateOptions
from eccstream.engine.file.update import DECAY
from eccstream.engine.folder.findings import Findings, is_below, is_suspect
from eccstream.engine.folder.verdicts import Finding
from eccstream.engine.reports import Doubt, FileState
from eccstream.errors import UsageError
from eccstream.format.manifest import Kind
from eccstream.storage.listing import lies_in_excluded
from eccstream.storage.names import objection, relative, trimmed
from eccstream.text import printable

_FORCED = (Doubt.COPIED, Doubt.MOST_CHANGED)
"""They are doubts about the whole folder, and -f settles them."""
_LASTING = (Doubt.BLANKED, Doubt.CLOCK, Doubt.LOOKALIKE, Doubt.INTERRUPTED)
"""Their evidence outlives an update of the other files, so that can go on."""
_REFUSALS = {
    Doubt.COPIED: "not updated: after a copy that has reset the mtimes, a new one proves no edit",
    Doubt.MOST_CHANGED: "not updated: most of the files are gone or changed",
    Doubt.NO_FOLDER: "not updated: files are missing, and their folder has been replaced",
    Doubt.OTHER_CONTENT: "not updated: a file is in doubt",
}


class RefusalError(Exception):
    """An update must not go on. The message says why."""


def _meanings(root: str, name: str) -> Iterator[str]:
    """The paths from the root that a name may stand for, the likeliest first."""
    spelled = name.replace(os.sep, "/").removeprefix(os.path.join(root, "").replace(os.sep, "/"))
    if objection(os.fsencode(spelled)) and not {".", ".."} & set(spelled.split("/")):
        yield spelled  # Windows would resolve `aux.c` to a device, and `dot.` to `dot`.
    parent, last = os.path.split(trimmed(name))
    for base in (parent or os.curdir, os.path.join(root, parent)):
        place = os.path.join(os.path.realpath(base), last)
        # Windows resolves a name to the case that it has on disk.
        for one in (place, place if os.path.islink(place) else os.path.realpath(place)):
            yield relative(one, os.path.realpath(root)).replace(os.sep, "/")


def accepted_paths(root: str, names: Sequence[str], known: Callable[[bytes], bool]) -> list[bytes]:
    """A name is as it was typed, or else from the root of the folder."""
    paths = []
    for name in names:
        path = next(filter(known, map(os.fsencode, _meanings(root, name))), None)
        if path is None:
            raise UsageError(f"--accept {printable(name)}: is no file or subfolder of {printable(root)}")
        paths.append(path)
    return paths


class Intake:
    def __init__(self, findings: Findings, options: UpdateOptions, accepted: Sequence[bytes]) -> None:
        self._findings, self._options, self._accepted = findings, options, accepted
        folder, patterns = findings.folder, options.exclude
        self.excludes = tuple(dict.fromkeys([*folder.manifest.excludes, *patterns]))
        self.listing = folder.disk.listing
        """Without what is excluded from now on. The findings have that too, since the old parity does."""
        if patterns:
            found = {
                path: one
                for path, one in self.listing.found.items()
                if not lies_in_excluded(path, stat.S_ISDIR(one.mode), patterns)
            }
            failed = {
                path: one
                for path, one in self.listing.failed.items()
                if not lies_in_excluded(path, True, patterns)
            }
            self.listing = replace(self.listing, found=found, failed=failed)
        self.left = self._left([one for one in findings.verdicts if not self.is_excluded(one)])
        """The findings that are not taken in."""
        self.held = {one.entry.path: one.entry for one in self.left if one.entry and self._holds(one)}
        """The entries whose old content stays protected, although it is not on disk."""
        self.skipped = {one.at for one in self.left if one.at} | self.held.keys()
        """The paths on disk that are not taken in."""

    def is_excluded(self, one: Finding) -> bool:
        """Under its old name and its present one."""
        if one.at and one.at in self.listing.found:
            return False
        is_folder = one.entry is None or one.entry.kind == Kind.FOLDER
        return lies_in_excluded(one.path, is_folder, self._options.exclude)

    def _left(self, verdicts: Sequence[Finding]) -> list[Finding]:
        """A file cannot be accepted under a name that is held for another, so its own entry is held too."""
        left = [one for one in verdicts if not self._is_settled(one)]
        waiting = defaultdict[bytes | None, list[Finding]](list)
        for one in verdicts:
            if is_suspect(one) and one.entry and one.at != one.entry.path and self._is_settled(one):
                waiting[one.at].append(one)
        for one in left:  # It grows meanwhile.
            left += waiting.pop(one.entry.path, ()) if one.entry and self._holds(one) else ()
        return left

    def _holds(self, one: Finding) -> bool:
        """Whether its entry has to wait with it. One that is back has a verdict of its own."""
        match, path = self._findings.match, one.entry.path if one.entry else b""
        return one.doubt != Doubt.LOOKALIKE or (path in match.questioned and path not in match.moved)

    def _is_settled(self, one: Finding) -> bool:
        findings, accept, prune, force = (
            self._findings,
            self._accepted,
            self._options.prune,
            self._options.force,
        )
        disk = findings.folder.disk
        names = [one.path, *(disk.names(one.at) if one.at else ())]
        if one.state == FileState.UNREADABLE:
            return False
        if any(is_below(name, path) for name in names for path in accept):
            return True
        if one.state == FileState.MISSING:  # What the medium has lost has not been deleted.
            return (
                prune and not disk.listing.failure_at(one.path) and (force or one.doubt != Doubt.MOST_CHANGED)
            )
        if (
            one.doubt == Doubt.LOOKALIKE
        ):  # If nothing can show whether it is the lost file, nothing is kept by waiting.
            return force and one.entry is not None and one.entry.path in findings.hopeless
        return not is_suspect(one) or (force and one.doubt in _FORCED)

    @property
    def put_off(self) -> list[bytes]:
        """The files that would be taken in, but are tied to one that is not."""
        edited = {one for one in self._findings.verdicts if one.at == one.path and one.path in self.held}
        changed = {*filter(is_suspect, self._findings.verdicts), *edited}
        return sorted(
            {one.at or one.path for one in changed if self._is_settled(one) and not self.is_taken(one)}
        )

    def refuse_if_unsafe(self) -> None:
        for one in self.left:
            if one.state == FileState.DAMAGED:
                raise RefusalError(DECAY)
        for one in self.left:
            if one.doubt and one.doubt not in _LASTING and not (self._options.force and one.doubt in _FORCED):
                raise RefusalError(_REFUSALS[one.doubt])

    def is_taken(self, one: Finding) -> bool:
        return not (one.path in self.skipped or one.at in self.skipped)
