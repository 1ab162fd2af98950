"""One verdict for each path of a folder, from facts alone: nothing is read here.

`verify` prints the verdicts, and `repair` and `update` act on the same ones.
file/verdict.py judges a single file. Here is what only the folder can add: which file is which, hard
links, and what has happened to the others.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from eccstream.engine.file.verdict import (
    Clock,
    Evidence,
    Shape,
    Verdict,
    is_precise,
    is_rounded_up,
    judge,
    judge_moved,
    may_be_common,
    read_clock,
)
from eccstream.engine.folder.candidates import folders_above, name_in
from eccstream.engine.folder.match import Match
from eccstream.engine.folder.on_disk import kind_of
from eccstream.engine.reports import Doubt, FileState
from eccstream.format.manifest import Entry, Kind, Manifest, folder_of
from eccstream.storage.listing import Listing
from eccstream.storage.medium import is_denied, is_name_refused
from eccstream.storage.undo.record import Stamp

_LARGE_FOLDER = 10
"""With fewer files than this, changing most of them is everyday work."""


class Facts(NamedTuple):
    manifest: Manifest
    listing: Listing
    match: Match
    stamps: Mapping[bytes, Stamp | None]
    shapes: Mapping[tuple[bytes, bytes], Shape]
    """By an entry's path, and that of a file which it may be."""
    twins: Collection[bytes]
    """The paths whose content is that of some entry, though not of the one that they may be."""
    excused: Collection[bytes]
    """The entries that differ only where they cannot be read."""
    denied: Collection[bytes]


class Finding(NamedTuple):
    path: bytes
    state: FileState
    entry: Entry | None = None
    """What was protected: at this path, or under another name."""
    at: bytes | None = None
    """The file that this is about, if there is one."""
    doubt: Doubt | None = None


def _finding(path: bytes, verdict: Verdict, entry: Entry, at: bytes) -> Finding:
    if isinstance(verdict, Doubt):
        return Finding(path, FileState.DOUBTFUL, entry, at, verdict)
    return Finding(path, verdict, entry, at)


class _Judge:
    def __init__(self, facts: Facts) -> None:
        self._facts, self._match, self._found = facts, facts.match, facts.listing.found
        self._claimed = {path for path in facts.match.moved.values() if path}
        """The paths that hold another entry's file."""
        self._displaced = {old for old, path in facts.match.moved.items() if path}
        """The entries that have been found elsewhere, whole or damaged."""

    def _evidence(self, entry: Entry, path: bytes) -> Evidence:
        facts, remembered = self._facts, self._match.remembered
        clock = read_clock(entry.mtime_ns, self._found[path].mtime_ns, facts.stamps.get(path))
        excused = entry.path == path and path in facts.excused
        common = may_be_common(entry.mtime_ns, entry.size)
        return Evidence(
            Clock.SAME if excused else clock,
            facts.shapes[entry.path, path],
            twin=path in facts.twins or (path in remembered and remembered[path].at_home),
            common=common,
            rounded_up=is_rounded_up(entry.mtime_ns, self._found[path].mtime_ns),
        )

    @cached_property
    def _clocks(self) -> Counter[tuple[bytes, Clock]]:
        """Of the unchanged files, below each folder."""
        counts = Counter[tuple[bytes, Clock]]()
        for entry in self._facts.manifest.entries:
            if entry.kind == Kind.FILE and entry.path not in self._match.questioned:
                counts[
                    folder_of(entry.path), read_clock(entry.mtime_ns, self._found[entry.path].mtime_ns)
                ] += 1
        below = Counter[tuple[bytes, Clock]]()
        for (folder, clock), count in counts.items():
            below.update(
                dict.fromkeys({(one, clock) for one in (folder, *folders_above(folder), b"")}, count)
            )
        return below

    def _neighbours(self, path: bytes) -> Clock:
        """A lone neighbour in a subfolder may just have been touched."""
        for folder in (*folders_above(path), b""):
            same, blurred, new = (self._clocks[folder, one] for one in (Clock.SAME, Clock.BLURRED, Clock.NEW))
            if blurred > max(same + new, 1):
                return Clock.BLURRED
            if blurred + new > max(same, bool(folder)):
                return Clock.NEW
        return Clock.SAME

    def _others_alike(self, entry: Entry, path: bytes) -> Iterator[tuple[Entry, Shape]]:
        """The entries of other content that this file is much like."""
        for other in self._match.claimants.get(path, ()):
            clock, shape, *_ = self._evidence(other, path)
            if other.digest != entry.digest and shape.is_alike and (other.path != path or clock != Clock.NEW):
                yield other, shape

    def _nearer(self, entry: Entry, path: bytes) -> list[Entry]:
        """The entries that the file is more like. Bytes decide, and at equal distances a name does."""
        shape = self._facts.shapes[entry.path, path]

        def rank(one: Entry, its: Shape) -> tuple[float, bool]:
            """Bytes that cannot be had back may be as near as the sizes allow, but for the simplest harm."""
            least = max(abs(one.size - self._found[path].size), 1) + 0.5
            return least if its.distance is None else its.distance, name_in(one.path) != name_in(path)

        others = self._others_alike(entry, path)
        return [one for one, its in others if not shape.is_alike or rank(one, its) < rank(entry, shape)]

    def _may_be_unseen(self, entry: Entry, path: bytes) -> bool:
        """Whether it looks like another file, and has the size of one whose bytes cannot be had back."""
        shapes = self._facts.shapes
        others = (shapes[one.path, path] for one in self._match.claimants.get(path, ()) if one != entry)
        own = shapes[entry.path, path]
        foreign = own.is_unlike or (own.reworded and own.distance != 1)
        return foreign and any(one.likeness is None and not one.resized for one in others)

    def _judge_moved(self, entry: Entry, path: bytes) -> Verdict:
        match, named = self._match, name_in(path) == name_in(entry.path)
        along = named and match.moved.get(folder_of(entry.path)) == folder_of(path)
        company = along and any(folder_of(old) == folder_of(entry.path) for old in match.moved)
        neighbours = Clock.NEW if match.copied.get(entry.path) == path else Clock.SAME
        evidence = self._evidence(entry, path)._replace(neighbours=neighbours)
        verdict = judge_moved(evidence, entry.size, is_precise(entry.mtime_ns) or company)
        at_home = match.origin(entry) == entry.path
        if at_home and self._facts.shapes[entry.path, entry.path].is_alike and not evidence.shape.is_alike:
            return FileState.NEW
        guessed = at_home or (not named and any(self._others_alike(entry, path)))
        return Doubt.LOOKALIKE if guessed and verdict == FileState.DAMAGED else verdict

    def _elsewhere(self, entry: Entry) -> list[Finding]:
        """The files at other paths that are, or may be, this entry's."""
        verdicts = {
            path: self._judge_moved(entry, path)
            for path in self._match.lookalikes.get(entry.path, ())
            if not (path in self._claimed or path in self._match.remembered or self._nearer(entry, path))
        }
        alike = [path for path, verdict in verdicts.items() if verdict != FileState.NEW]
        self._claimed.update(alike)
        if (
            len({self._found[path].file_id or path for path in alike}) == 1
            and verdicts[alike[0]] == FileState.DAMAGED
        ):
            self._claimed.difference_update(alike[1:])
            return [Finding(entry.path, FileState.DAMAGED, entry, alike[0])]
        return [_finding(path, Doubt.LOOKALIKE, entry, path) for path in alike]

    def _still_in_doubt(self) -> list[Finding]:
        """Unless the file has taken the name of the one that it resembles, and so is simply that, damaged."""
        own = self._match.questioned
        findings = [
            _finding(path, Doubt.LOOKALIKE, like, path)
            for path, (like, at_home) in self._match.remembered.items()
            if not (at_home or (path in own and own[path].digest == like.digest))
        ]
        self._claimed.update(one.path for one in findings)
        return findings

    def _has_unclaimed_file(self, entry: Entry) -> bool:
        found = self._found.get(entry.path)
        return bool(found and kind_of(found) == entry.kind == Kind.FILE) and entry.path not in self._claimed

    def _has_stayed(self, entry: Entry) -> bool:
        """Whether the file under its name may still be this one, however ruined, whatever lies elsewhere."""
        if not self._has_unclaimed_file(entry):
            return False
        clock, shape, *_ = self._evidence(entry, entry.path)
        return clock != Clock.NEW or bool(shape.blanked and self._found[entry.path].size)

    def _has_swapped(self, entry: Entry) -> bool:
        """Whether its content has taken the name of a lost entry, whose mtime its own path shows."""
        match, mtime = self._match, self._found[entry.path].mtime_ns
        nearer = (
            path
            for path in match.rivals.get(entry.path, ())
            if entry in self._nearer(match.questioned[path], path)
        )
        others = (match.questioned.get(path or b"") for path in (match.moved.get(entry.path), *nearer))
        return any(
            one and one.path not in match.moved and read_clock(one.mtime_ns, mtime) != Clock.NEW
            for one in others
        )

    def _at_own_path(self, entry: Entry) -> Finding:
        facts, path = self._facts, entry.path
        found, target = self._found.get(path), self._match.moved.get(path)
        if path in facts.denied:
            return Finding(path, FileState.UNREADABLE, entry)
        if self._has_unclaimed_file(entry):
            if not target or self._has_stayed(entry):
                evidence = self._evidence(entry, path)
                neighbours = Clock.SAME if evidence.clock == Clock.SAME else self._neighbours(path)
                self._claimed.discard(target or b"")
                other = bool(self._nearer(entry, path)) or self._may_be_unseen(entry, path)
                twin = evidence.twin or other or self._has_swapped(entry)
                displaced = path in self._displaced
                evidence = evidence._replace(twin=twin, displaced=displaced, neighbours=neighbours)
                return _finding(path, judge(evidence), entry, path)
            if target in self._match.new:  # A copy has been kept aside.
                self._claimed.discard(target)
                return Finding(path, FileState.EDITED, entry, path)
        if path in self._match.moved:
            return Finding(path, FileState.RENAMED, entry, target)
        if found or path in facts.listing.special:
            return Finding(path, FileState.EDITED, entry)
        if is_denied(failure := facts.listing.failure_at(path)) or is_name_refused(failure):
            return Finding(path, FileState.UNREADABLE, entry)
        blocked = any(
            one in facts.listing.special or (one in self._found and kind_of(self._found[one]) != Kind.FOLDER)
            for one in folders_above(path)
        )
        return Finding(path, FileState.MISSING, entry, doubt=Doubt.NO_FOLDER if blocked else None)

    def findings(self) -> list[Finding]:
        questioned = self._match.questioned
        findings = self._still_in_doubt()
        findings += [one for entry in questioned.values() for one in self._elsewhere(entry)]
        for number, one in enumerate(findings):
            if one.state == FileState.DAMAGED and one.entry and one.at and self._has_stayed(one.entry):
                findings[number] = _finding(one.at, Doubt.LOOKALIKE, one.entry, one.at)
                self._displaced.add(one.path)
        placed = {one.path for one in findings if one.state == FileState.DAMAGED}
        findings += [self._at_own_path(entry) for entry in questioned.values() if entry.path not in placed]
        vacated = (one.path for one in findings if one.state == FileState.RENAMED or one.path in placed)
        new = {*self._match.new, *(path for path in vacated if path in self._found)} - self._claimed
        return sorted(findings, key=lambda one: one.path) + [
            Finding(path, FileState.NEW, at=path) for path in sorted(new)
        ]


def _across_links(findings: Sequence[Finding], facts: Facts) -> Iterator[Finding]:
    """Decay is decay under every name. And one file cannot be mended into two different ones."""
    found = facts.listing.found
    suspects: defaultdict[object, list[Finding]] = defaultdict(list)
    for one in findings:
        if one.at and one.state in (FileState.DAMAGED, FileState.DOUBTFUL) and found[one.at].file_id:
            suspects[found[one.at].file_id].append(one)
    sound: defaultdict[object, set[bytes]] = defaultdict(set)
    for entry in facts.manifest.entries if suspects else ():
        path = facts.match.moved.get(entry.path) if entry.path in facts.match.questioned else entry.path
        if path and found[path].file_id in suspects:
            sound[found[path].file_id].add(entry.digest)

    def weighed(one: Finding, others: Sequence[Finding]) -> Finding:
        contested = len({(other.entry and other.entry.digest, other.state) for other in others}) > 1 or (
            one.entry and one.at and sound[found[one.at].file_id] - {one.entry.digest}
        )
        return (
            one._replace(state=FileState.DOUBTFUL, doubt=one.doubt or Doubt.OTHER_CONTENT)
            if contested
            else one
        )

    for one in findings:
        others = suspects.get(found[one.at].file_id) if one.at else None
        if not others or one.state == FileState.RENAMED:
            yield one
        elif one.state in (FileState.DAMAGED, FileState.DOUBTFUL):
            yield weighed(one, others)
        else:
            yield weighed(others[0], others)._replace(path=one.at or one.path, at=one.at)


def _if_most_changed(findings: list[Finding], manifest: Manifest) -> list[Finding]:
    """A disk that is not mounted looks like that, and so does the work of ransomware."""
    states = (FileState.MISSING, FileState.EDITED, FileState.DOUBTFUL)
    changed = {
        one.path
        for one in findings
        if one.state in states and one.entry and one.entry.kind == Kind.FILE and one.entry.path == one.path
    }
    files = sum(entry.kind == Kind.FILE for entry in manifest.entries) if changed else 0
    if files < _LARGE_FOLDER or 2 * len(changed) <= files:
        return findings
    return [
        one._replace(
            state=FileState.DOUBTFUL if one.state == FileState.EDITED else one.state, doubt=Doubt.MOST_CHANGED
        )
        if one.path in changed and not one.doubt and one.state in states
        else one
        for one in findings
    ]


def verdicts_of(facts: Facts) -> list[Finding]:
    """For every path that is not as it was protected."""
    findings = list(_across_links(_Judge(facts).findings(), facts))
    return _if_most_changed(findings, facts.manifest)
