"""Giving files and folders the names back under which they were protected: `repair --restore-names`."""

from __future__ import annotations

import os
from collections import Counter

from eccstream.engine.folder.candidates import folders_above
from eccstream.engine.folder.findings import Findings
from eccstream.engine.reports import FileState
from eccstream.errors import StorageError
from eccstream.format.manifest import Kind, folder_of
from eccstream.storage import system
from eccstream.storage.listing import full_path
from eccstream.storage.places import Places, place_inside, refuse_unfit
from eccstream.storage.undo.change import Change
from eccstream.text import printable


def misnamed(findings: Findings, force: bool) -> dict[bytes, bytes]:
    """Where each entry lies that is not at its own path.

    A new file that holds most of a missing one may be an edit of it, and so counts only with `force`.
    """
    found, lent = findings.folder.disk.listing.found, Counter(findings.lenders.values())
    homes = {}
    for one in findings.verdicts:
        if not one.entry or one.entry.path != one.path:
            continue
        lender = findings.lenders.get(one.path)
        if one.state in (FileState.RENAMED, FileState.DAMAGED) and one.at and one.at != one.path:
            homes[one.at] = one.path
        elif force and lender and one.state == FileState.MISSING and one.path not in findings.hopeless:
            is_only_that = lent[lender] == 1 and found[lender].size < 2 * one.entry.size
            if is_only_that:
                homes[lender] = one.path
    return {home: at for at, home in homes.items()}


def _aside(path: bytes) -> bytes:
    """Not one of our hidden names: after a kill, the next run must find it."""
    return b"".join(path.rpartition(b"/")[:2]) + b"misnamed-" + os.urandom(8).hex().encode()


class Renamer:
    """Each name stands or falls alone, and nothing is ever replaced."""

    def __init__(self, findings: Findings, change: Change) -> None:
        self._root, self._manifest, self._change = findings.folder.root, findings.folder.manifest, change
        self._places = Places(self._root)
        self.restored: dict[bytes, bytes] = {}
        """The name that each entry had been found under."""
        self.errors: list[StorageError] = []

    def restore(self, places: dict[bytes, bytes]) -> None:
        """Folders go first, with all that is in them."""
        moved: dict[bytes, bytes] = {}

        def now(path: bytes) -> bytes:
            above = next((one for one in folders_above(path) if one in moved), None)
            return moved[above] + path[len(above) :] if above else path

        folders = {home for home in places if self._manifest.entry(home).kind == Kind.FOLDER}
        for home in sorted(folders):
            if now(places[home]) == home or self._move(now(places[home]), home):
                moved[places[home]], self.restored[home] = home, places[home]
        sources = {home: now(at) for home, at in sorted(places.items()) if home not in folders}
        for home in self._move_all(sources):
            self.restored[home] = places[home]

    def _move_all(self, sources: dict[bytes, bytes]) -> list[bytes]:
        """A file waits for the one that has its name. In a ring of those, one steps aside."""
        done = [home for home, at in sources.items() if at == home]
        bound_for = {at: home for home, at in sources.items() if at != home}
        for first in list(sources):
            if sources[first] not in bound_for:
                continue
            chain = [first]
            while bound_for.get(chain[-1], first) != first:
                chain.append(bound_for[chain[-1]])
            for home in chain:
                del bound_for[sources[home]]
            if sources[first] == chain[-1]:
                aside = _aside(first)
                if self._move(sources[first], aside):
                    sources[first] = aside
            done += [home for home in reversed(chain) if self._move(sources[home], home)]
        return done

    def _is_respelling(self, old: bytes, new: bytes, places: Places) -> bool:
        """As from `a.jpg` to `A.JPG`, on a disk that takes the two for one."""
        if folder_of(old) != folder_of(new) or not places.is_alias(new):
            return False
        with system.naming(full_path(self._root, old), "rename"):
            one, other = (os.lstat(full_path(self._root, path)) for path in (old, new))
        return bool(one.st_ino) and os.path.samestat(one, other)

    def _move(self, old: bytes, new: bytes) -> bool:
        places = self._places
        try:
            refuse_unfit(self._root, new)
            if self._is_respelling(old, new, places):
                return self._move(old, aside := _aside(old)) and self._move(aside, new)
            for folder in reversed(list(folders_above(new))):
                if not os.path.lexists(place := places.of(folder)):
                    self._change.make_folder(place, self._manifest.entry(folder).mode | 0o700)
            if os.path.lexists(place := places.of(new)):
                raise StorageError(
                    f"{printable(full_path(self._root, old))}: not renamed, since {printable(place)} "
                    "is in the way; move that away, and repair again"
                )
            self._change.rename(place_inside(self._root, old), place, identified=True)
        except StorageError as error:
            self.errors.append(error)
            return False
        places.note_moved(old, new)
        return True
