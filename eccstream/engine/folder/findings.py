"""Gathering the facts about a folder, no more of them than its verdicts need.

compare    which files differ: all stripes, or just some files by their digests
judge      pair the files that differ with the entries, and give first verdicts from checksums
recover    what is not simply an edit; judge again, now that the old bytes can be compared
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

from eccstream.engine.file.shape import Comparison, shape_by_checksums
from eccstream.engine.file.verdict import Clock, Shape, is_rounded_up, may_be_common, phase_of, roundings
from eccstream.engine.folder.doubts import notes_on, recall
from eccstream.engine.folder.match import Match, is_in_place, match_folder
from eccstream.engine.folder.opening import Folder, FolderStream
from eccstream.engine.folder.verdicts import Facts, Finding, verdicts_of
from eccstream.engine.pieces.damage import Damage
from eccstream.engine.pieces.pieces import Piece
from eccstream.engine.reports import FileState
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.format.layout import CELL
from eccstream.format.manifest import Entry, Kind
from eccstream.storage.listing import full_path
from eccstream.storage.ranges import moved, within
from eccstream.storage.undo.record import Lookalike
from eccstream.text import printable

Choice = Callable[[Finding], bool]
"""Says of which findings the old content is to be had back."""


def is_suspect(finding: Finding) -> bool:
    return finding.state in (FileState.DAMAGED, FileState.MISSING, FileState.DOUBTFUL)


def is_below(path: bytes | None, top: bytes) -> bool:
    return path is not None and (not top or (path + b"/").startswith(top + b"/"))


class Findings:
    def __init__(self, folder: Folder, work: Work) -> None:
        self.folder, self._disk, self._work = folder, folder.disk, work
        self.damage = Damage()
        self.verdicts: list[Finding] = []
        self.everywhere: list[Finding] = []
        """With those on files that were not named."""
        self.tried: set[bytes] = set()
        """The entries that have been recovered, as far as they can be."""
        self.hopeless: set[bytes] = set()
        self.lenders: dict[bytes, bytes] = {}
        """The new files in which missing ones have been found."""
        self.read_all = False
        self._differing: set[bytes] = set()
        self._shapes: dict[tuple[bytes, bytes], Shape] = {}
        self._match: Match | None = None
        self._stream: FolderStream | None = None
        self._pieces = folder.sidecar.pieces

    @property
    def match(self) -> Match:
        if not self._match:
            self._match = match_folder(self.folder.sidecar, self._disk, self._differing)
            self._match.remembered = recall(self._match, self.folder.manifest.entries, self._disk)
        return self._match

    @property
    def stream(self) -> FolderStream:
        self._stream = self._stream or self.folder.stream(self.match, self.damage)
        return self._stream

    def _compare(self, work: Work, entries: Sequence[Entry] | None) -> None:
        self.stream.compare(work, entries)
        self._note_read_errors()

    def _note_read_errors(self) -> None:
        source = self.stream.source
        self._disk.denied |= source.denied
        for entry in self._damaged_files() if source.disk.unreadable else ():
            origin, gaps = self.match.origin(entry), within(source.disk.unreadable, entry.offset, entry.end)
            if origin and gaps:
                self._disk.gaps.update(dict.fromkeys(self._disk.names(origin), moved(gaps, -entry.offset)))

    def _damaged_files(self) -> list[Entry]:
        return list({one.piece.entry.offset: one.piece.entry for one in self.damage.pieces.values()}.values())

    def _read_elsewhere(self, origins: Mapping[bytes, bytes | None]) -> None:
        """Files are no longer read where `origins` had them: forget what that gave, and compare again."""
        now, entry = self.match.origins, self.folder.manifest.entry
        changed = [entry(path) for path in {*origins, *now} if origins.get(path, path) != now.get(path, path)]
        if changed and self._stream:
            self._stream = None
            self._compare(self._work.quiet(), changed)

    def _learn(self, differing: set[bytes]) -> None:
        """Files that had passed for unchanged may be others', under swapped names."""
        before = self._match
        if not (before and differing <= before.questioned.keys()):
            self._differing |= differing
            self._match = None
            if before:
                self._read_elsewhere(before.origins)

    def _is_read(self, entry: Entry) -> bool:
        """Whether the stream has the file that lies at this name. Hard links may have been cut apart."""
        return self._disk.is_same_file(entry.path, self.match.origin(self._pieces.names(entry)[0]))

    def cut_apart(self) -> list[Entry]:
        """The names of hard links that the stream does not stand for."""
        return [entry for names in self._pieces.linked for entry in names if not self._is_read(entry)]

    def compare_all(self) -> None:
        self.read_all = True
        apart = self.cut_apart()
        self._compare(self._work, None)
        differing = {
            name.path
            for entry in self._damaged_files()
            for name in self._pieces.names(entry)
            if self._is_read(name)
        }
        self._learn(differing)
        self.compare_files(apart)

    def compare_the_rest(self) -> None:
        """After verdicts on some files: judge again, knowing where all the others lie."""
        self.compare_all()
        self.tried.clear()
        self.judge()

    @property
    def may_blame_others(self) -> bool:
        """Whether something is beyond repair beside files that were not named. They may only have moved."""
        lost = any(one.entry and one.entry.path in self.hopeless for one in self.verdicts)
        return lost and not all(self.is_named(entry.path) for entry in self._damaged_files())

    def compare_files(self, entries: Iterable[Entry]) -> bool:
        """True if all are unchanged. Nothing else is read."""
        found, unchanged, differing = self._disk.listing.found, True, set()
        for entry in entries:
            if not is_in_place(entry, found.get(entry.path)):
                unchanged = False
            elif entry.size and self._disk.digest(entry.path) != entry.digest:
                differing.add(entry.path)
        self._learn(differing)
        return unchanged and not differing

    def compare_kin(self) -> None:
        """Of a part that is not intact: other files may have traded places with its own, mtimes and all.

        One that has another size than is recorded needs no reading. A listing shows that.
        """
        questioned, sizes = self.match.questioned, defaultdict[int, set[int | None]](set)
        for path in filter(self.is_named, (*questioned, *self.match.new)):
            entry, found = questioned.get(path), self._disk.file(path)
            if entry and entry.kind == Kind.FILE:
                sizes[phase_of(entry.mtime_ns)].add(entry.size)
            if found:
                in_place = entry and is_in_place(entry, found)
                sizes[phase_of(found.mtime_ns)].add(found.size if in_place else None)
        self.compare_files(
            entry
            for entry in self.folder.manifest.entries
            if entry.kind == Kind.FILE
            and any(sizes.get(phase_of(one), set()) & {entry.size, None} for one in roundings(entry.mtime_ns))
        )

    def _candidates(self, entry: Entry) -> list[bytes]:
        own = [entry.path] * bool(self._disk.file(entry.path))
        others = [*self.match.lookalikes.get(entry.path, ()), *self.match.rivals.get(entry.path, ())]
        return [*own, *others] if entry.kind == Kind.FILE else []

    def _measure(self) -> list[tuple[Entry, bytes]]:
        """Every questioned entry with each file that it may be. They are given first shapes, by checksums."""
        pairs = [(one, path) for one in self.match.questioned.values() for path in self._candidates(one)]
        for entry, path in pairs:
            if (entry.path, path) not in self._shapes:
                with self._disk.reading(path) as file:
                    self._shapes[entry.path, path] = shape_by_checksums(
                        file, entry.offset, entry.size, self.folder.sidecar.crc_at
                    )
        return pairs

    def _twins(self, pairs: Sequence[tuple[Entry, bytes]]) -> Iterator[bytes]:
        """A file that is much like its entry is hashed only if another entry has that size and mtime."""
        disk, found = self._disk, self._disk.listing.found
        digests: dict[int, set[bytes]] = {found[path].size: set() for _, path in pairs}
        kin = Counter[tuple[int, int]]()
        for entry in self.folder.manifest.entries if pairs else ():
            if entry.size in digests:
                digests[entry.size].add(entry.digest)
                kin[entry.size, phase_of(entry.mtime_ns)] += 1
        for entry, path in pairs:
            clock, size = disk.clock(entry, path), found[path].size
            alone = kin[size, phase_of(entry.mtime_ns)] <= (size == entry.size)
            if clock == Clock.NEW or (alone and self._shapes[entry.path, path].is_alike):
                continue
            others = len(digests[size]) > (size == entry.size)
            if others and (digest := disk.digest(path)) != entry.digest and digest in digests[size]:
                yield path

    def judge(self) -> None:
        folder, disk, twins = self.folder, self._disk, set(self._twins(self._measure()))
        unreadable = (
            path for path in disk.gaps if path in self.match.questioned and self._is_only_unreadable(path)
        )
        excused = {path for path in unreadable if not self._shapes.get((path, path), Shape(True)).resized}
        facts = Facts(
            folder.manifest,
            disk.listing,
            self.match,
            disk.stamps,
            self._shapes,
            twins,
            excused,
            disk.denied,
        )
        self.everywhere = verdicts_of(facts)
        self.verdicts = [one for one in self.everywhere if self.is_named(one.path) or self.is_named(one.at)]

    def lookalikes(self, entries: Iterable[Entry]) -> dict[bytes, Lookalike]:
        return notes_on(self.everywhere, entries, self.match, self._shapes, self._disk)

    def _is_only_unreadable(self, path: bytes) -> bool:
        damaged = self.damage.of(self._pieces.of(self.folder.manifest.entry(path)))
        return bool(damaged) and all(one.is_within(one.gaps) for one in damaged)

    def is_named(self, path: bytes | None) -> bool:
        """Whether the work extends to a path: it lies in the part that was named, or is linked into it."""
        member = self.folder.protected.member
        if not (member and path):
            return bool(path)
        return any(
            is_below(name, member) for name in (self._disk.names(path) if self._disk.file(path) else [path])
        )

    def _borrow(self, entries: Sequence[Entry]) -> None:
        """Let new files lend their cells to those that are nowhere to be found, and `--from` to all."""
        match = self.match
        missing = [entry for entry in entries if entry.size >= CELL and not match.origin(entry)]
        taken = set(match.origins.values())
        paths = sorted(
            path for path in match.new - taken if (found := self._disk.file(path)) and found.size >= CELL
        )
        if missing and paths:
            from eccstream.engine.folder.lenders import find_lenders

            before = dict(match.origins)
            lenders = find_lenders(missing, paths, self._disk, self.folder.sidecar.crc_at)
            self.lenders.update(lenders)
            match.origins.update(lenders)
            self._read_elsewhere(before)
        if self.folder.loose:
            from eccstream.engine.folder.lenders import find_loans

            files = [entry for entry in entries if entry.size]
            loans = find_loans(files, self.folder.loose, self.folder.sidecar.crc_at)
            for loan, more in zip(self.folder.loans, loans, strict=True):
                loan.update(more)
        if self.folder.protected.copies:
            self.folder.find_stand_ins([one for one in entries if one.size and not match.origin(one)], match)
            self._stream = None

    def _to_compare(self, entry: Entry) -> list[bytes]:
        """The files whose verdict may turn on the old bytes themselves."""

        def needs_bytes(path: bytes) -> bool:
            shape, mtime = self._shapes[entry.path, path], self._disk.listing.found[path].mtime_ns
            unsure = self._disk.clock(entry, path) == Clock.BLURRED or is_rounded_up(entry.mtime_ns, mtime)
            other = (
                shape.resized or entry.path in self.match.moved or may_be_common(entry.mtime_ns, entry.size)
            )
            shared = path in self.match.claimants
            cut = shape.text and shape.resized and self._disk.clock(entry, path) == Clock.NEW
            return shared or unsure or cut or shape.blanked or (other and not shape.is_alike)

        return (
            list(filter(needs_bytes, self._candidates(entry))) if entry.path in self.match.questioned else []
        )

    def recover(self, wanted: Choice = is_suspect) -> None:
        """Find out what can be had back, and judge again. That may make a suspect of another file.

        Once all has been read, it is done for all: a part then fares just as it does in the whole folder.
        """
        while True:
            entries = {
                entry.path: entry
                for one in self.everywhere
                if one.entry and (wanted(one) or one.entry.path in self.match.rivals)
                if self.read_all or any(map(self.is_named, (one.path, one.at, one.entry.path)))
                for entry in (one.entry, *self.match.claimants.get(one.at or b"", ()))
                if entry.path not in self.tried
            }
            unsound = set(self.damage.unsound) if not self.tried else set()
            if entries or unsound:
                self._recover(list(entries.values()), unsound)
                self.judge()
            if not entries:
                return

    def _recover(self, entries: Sequence[Entry], unsound: Collection[int]) -> None:
        work, damage = self._work.quiet(), self.damage
        self._borrow(entries)
        if not self.read_all:
            self._compare(work, entries)
        comparisons = {
            entry.path: {path: Comparison(entry.size) for path in self._to_compare(entry)}
            for entry in entries
        }
        pieces: defaultdict[int, list[Piece]] = defaultdict(list)
        for piece in (piece for entry in entries for piece in self._pieces.of(entry)):
            pieces[piece.stripe].append(piece)
        with_damage = {one.piece.stripe for one in damage.pieces.values()}
        for index in sorted({*pieces, *unsound}):
            if damage.of(pieces[index]) or (index in unsound and index in with_damage):
                self.stream.try_out(index, work)
            for piece in pieces[index]:
                for path, comparison in comparisons[piece.entry.path].items():
                    with self._disk.reading(path) as file:
                        for offset, original in self.stream.original(piece, work):
                            comparison.add(file, offset - piece.entry.offset, original)
        self._note_read_errors()
        self.tried.update(comparisons)
        lost = {
            one.piece.entry.offset: one.piece.entry for one in damage.pieces.values() if one.lost is not None
        }
        self.hopeless = {name.path for entry in lost.values() for name in self._pieces.names(entry)}
        for entry in entries:
            for path, comparison in (
                comparisons[entry.path].items() if entry.path not in self.hopeless else ()
            ):
                with self._disk.reading(path) as file:
                    self._shapes[entry.path, path] = comparison.refine(self._shapes[entry.path, path], file)

    @property
    def sidecar_damaged(self) -> bool:
        folder = self.folder
        resized = folder.protected.catalog.source.size() != folder.sidecar.stored_size
        return not folder.protected.member and bool(self.damage.unsound or folder.sidecar.spoiled or resized)


def find_out(folder: Folder, work: Work, wanted: Choice = is_suspect) -> Findings:
    """Of the whole folder; or of the part that was named, which is all that is read if it is intact."""
    findings, member = Findings(folder, work), folder.protected.member
    if member is None:
        findings.compare_all()
    else:
        entries = {one.path: one for one in folder.manifest.entries if findings.is_named(one.path)}
        if (
            findings.compare_files(entries.values())
            and entries
            and all(path in entries for path in folder.disk.listing.found if is_below(path, member))
        ):
            return findings
        findings.compare_kin()
    findings.judge()
    findings.recover(wanted)
    if not findings.read_all and findings.may_blame_others:
        findings.compare_the_rest()
        findings.recover(wanted)
    if member is not None and not entries and not any(one.entry for one in findings.verdicts):
        raise StorageError(
            f"{printable(full_path(folder.root, member))}: is not among the files that "
            f"{printable(folder.protected.catalog.source.name)} protects"
            + "; update takes in new ones"
            * bool(findings.verdicts)
        )
    return findings
