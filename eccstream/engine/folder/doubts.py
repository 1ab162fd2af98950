"""Doubts that outlast a change. Once a lost file is back, nothing but a note ties its lookalike to it."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence

from eccstream.engine.file.verdict import Clock, Shape, is_precise
from eccstream.engine.folder.match import Match, Remembered
from eccstream.engine.folder.on_disk import OnDisk
from eccstream.engine.folder.verdicts import Finding
from eccstream.engine.reports import Doubt
from eccstream.format.manifest import Entry
from eccstream.storage.undo.record import Lookalike
from eccstream.text import decoded


def _stands(note: Lookalike, protected: Container[str]) -> bool:
    """A doubt is over once its file's content is protected, or the other's no longer is."""
    return note.digest not in protected and note.like in protected


def standing(notes: Mapping[bytes, Lookalike], entries: Sequence[Entry]) -> dict[bytes, Lookalike]:
    """Those that the next run will recall, if it finds these entries."""
    protected = {entry.digest.hex() for entry in entries} if notes else ()
    return {path: note for path, note in notes.items() if _stands(note, protected)}


def recall(match: Match, entries: Sequence[Entry], disk: OnDisk) -> dict[bytes, Remembered]:
    """A file is known by its digest, or by its path and mtime if it has decayed further."""
    if not ((match.new or match.questioned) and disk.doubts):
        return {}
    protected = {entry.digest.hex(): entry for entry in entries}
    notes = [one for one in disk.doubts if _stands(one, protected)]
    sizes, by_digest = {one.size for one in notes}, {one.digest: one for one in notes}
    by_place, remembered = {(one.path, one.mtime_ns): one for one in notes}, {}
    for path in (*match.new, *match.questioned):
        found = disk.file(path)
        note = found and by_place.get((decoded(path), found.mtime_ns))
        if found and (note or found.size in sizes):
            digest, own = (disk.digest(path) or b"").hex(), match.questioned.get(path)
            if digest not in protected and (note := by_digest.get(digest) or note):
                remembered[path] = Remembered(
                    protected[note.like], bool(own and own.digest.hex() == note.own)
                )
    return remembered


def notes_on(
    findings: Iterable[Finding],
    entries: Iterable[Entry],
    match: Match,
    shapes: Mapping[tuple[bytes, bytes], Shape],
    disk: OnDisk,
) -> dict[bytes, Lookalike]:
    """By path: what a change is to remember. It restores or holds these `entries`."""
    files, digests = dict(match.remembered), {entry.digest for entry in entries}
    for one in findings:
        if one.path in files:
            continue
        if one.doubt == Doubt.LOOKALIKE and one.entry and one.entry.digest in digests:
            shape = shapes.get((one.entry.path, one.path))
            # However much it reads like an edit, none leaves an mtime as it was, to the fraction.
            untouched = is_precise(one.entry.mtime_ns) and disk.clock(one.entry, one.path) == Clock.SAME
            damaged = shape and (shape.looks_damaged or (untouched and shape.is_alike))
            if damaged or match.copied.get(one.entry.path) == one.path:
                files[one.path] = Remembered(one.entry, False)
        elif one.doubt == Doubt.OTHER_CONTENT and one.entry and one.entry.path == one.path:
            claimants = (other for other in match.claimants.get(one.path, ()) if other != one.entry)
            others = {other: shapes[other.path, one.path] for other in claimants}
            if alike := [other for other in others if others[other].is_alike and other.digest in digests]:
                files[one.path] = Remembered(min(alike, key=lambda other: others[other].distance or 0), True)
    notes = {}
    for path, (like, at_home) in files.items():
        found, own = disk.listing.found[path], match.questioned[path].digest.hex() if at_home else ""
        if digest := disk.digest(path):
            note = Lookalike(decoded(path), found.size, found.mtime_ns, digest.hex(), like.digest.hex(), own)
            notes.update(dict.fromkeys(disk.names(path), note))
    return notes
