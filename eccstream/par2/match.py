"""Finding the slices that are not in their places: shifted, in misnamed files, in pieces, or in copies."""

from __future__ import annotations

import contextlib
import os
import re
from bisect import bisect_left
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence

from eccstream.engine.work import Work
from eccstream.kernel.md5 import md5
from eccstream.par2.catalog import HEAD, Member
from eccstream.par2.files import File, Joined
from eccstream.par2.search import Search
from eccstream.par2.session import Session
from eccstream.par2.slices import Place, Slices
from eccstream.storage.source import Source

_MOST_LISTED = 50_000
"""A base folder may be a whole home. Its nearest so many entries are looked at."""
_MOST_OPENED = 2000
"""Of files whose size and name say nothing, the first bytes of so many are."""
_STRANGERS = 1 << 30
"""Files with no likeness to any member are searched last, up to this much and twice the size of the set."""
_PIECE = re.compile(r"(.+)\.(\d{1,6})", re.DOTALL)


def _listing(session: Session) -> Iterator[File]:
    """The other files below the base folder, the nearest first. Links are not followed."""
    own = [*session.homes.values(), *(volume.source for volume in session.catalog.volumes.all)]
    known = {os.path.normpath(source.name) for source in own}
    folders, room = deque([session.base]), _MOST_LISTED
    while folders and room > 0:
        folder = folders.popleft()
        with contextlib.suppress(OSError), os.scandir(folder or os.curdir) as entries:
            for entry in sorted(entries, key=lambda entry: entry.name)[:room]:
                path, room = os.path.join(folder, entry.name), room - 1
                if (
                    entry.name.startswith(".eccstream-")
                    or os.path.normpath(path) in known
                    or entry.is_symlink()
                ):
                    continue
                if entry.is_dir():
                    folders.append(path)
                elif (file := session.files.at(path, in_passing=True)) and file.size():
                    yield file


def _joined(files: Sequence[File]) -> list[Joined]:
    groups = defaultdict(list)
    for file in files:
        if match := _PIECE.fullmatch(file.name):
            groups[match[1]].append((int(match[2]), file.name, file))
    return [Joined([file for *_, file in sorted(group)]) for group in groups.values() if len(group) > 1]


class Match:
    def __init__(self, session: Session, slices: Slices, work: Work) -> None:
        self._session, self._slices, self._work = session, slices, work
        self._search = Search(slices, work)
        self._stand_ins = defaultdict[Member, list[Source]](list)
        """What may be a damaged copy of each member."""
        self._files: list[File] = []
        self._put_off: list[Source] = []

    def run(self, thorough: bool) -> None:
        """Place every slice: where it is good if there is such a place, and else where it is likeliest.

        Slices that are all there may only be noisy. So unless `thorough`, the costly searches are put off.
        """
        session, slices = self._session, self._slices
        slices.share_twins()
        self._search.take_blanks()
        copies = [(member, copy) for member in self._wanting() for copy in session.copies_of(member)]
        slices.offer_files(copies, self._work)
        ends = [(member, home) for member, home in session.homes.items() if home.size() != member.size]
        slices.offer(
            (one for m, home in ends for one in slices.at(m, home, home.size() - m.size).items()), self._work
        )
        if self._wanting() or len(session.homes) < len(session.paths):
            self._files = list(_listing(session))
        alike = self._lookalikes()
        given = dict.fromkeys([*(copy for _, copy in copies), *session.copies])
        likely = [*session.homes.values(), *filter(None, [session.set_aside]), *given, *alike]
        self._put_off = self._search.through(likely, thorough)
        self._guess(copies)
        bad = slices.bad()
        lacking = any(slices.covers(index, slices.places[index]) < slices.lengths[index] for index in bad)
        self._put_off += self._strangers(alike)
        short = len(bad) > sum(row.exact for row in session.catalog.rows.values())
        if short and (lacking or thorough) and self.search_on():
            self._guess(copies)

    def search_on(self) -> bool:
        """Search what has been put off. Returns whether that has found any slice."""
        sources, self._put_off, before = self._put_off, [], sum(self._slices.good)
        if sources:
            self._search.through(sources)
        return sum(self._slices.good) > before

    def _wanting(self) -> list[Member]:
        return [member for member in self._session.paths if not self._slices.is_proved(member)]

    def _lookalikes(self) -> list[Source]:
        """The files that have the size, the first bytes or the name of a member that is wanting."""
        by_size, by_head, by_name = defaultdict(list), defaultdict(list), defaultdict(list)
        for member in self._wanting():
            by_size[member.size].append(member)
            by_head[member.head_digest].append(member)
            by_name[os.path.normpath(self._session.path_of(member))].append(member)
        if not by_size:
            return []
        found: list[Source] = []
        pairs: list[tuple[Member, Source]] = []
        moved = [home for member, home in self._session.homes.items() if self._slices.bad(member)]
        for place, source in enumerate([*_joined(self._files), *self._files, *moved]):
            named = by_name.get(os.path.normpath(os.path.splitext(source.name)[0]), [])
            sized = by_size.get(source.size(), [])
            if not (named or sized or place < _MOST_OPENED):
                continue
            headed = by_head.get(md5(source.peek(0, min(HEAD, source.size()))).digest(), [])
            fitting = [member for member in headed if member.size == source.size()]
            for member in dict.fromkeys([*(fitting or headed)[:8], *named, *sized[: len(sized) == 1]]):
                if source is not self._session.homes.get(member):
                    pairs.append((member, source))
                    self._stand_ins[member].append(source)
            if named or sized or headed:
                found.append(source)
        self._slices.offer_files(pairs, self._work)
        self._slices.share_twins()
        homes = set(moved)
        return [source for source in found if source not in homes]

    def _strangers(self, searched: Sequence[Source]) -> list[Source]:
        room, done, chosen = _STRANGERS + 2 * sum(self._slices.lengths), set(searched), list[Source]()
        for source in (*_joined(self._files), *self._files):
            if source not in done and source.size() <= room:
                chosen.append(source)
                room -= source.size()
        return chosen

    def _guess(self, copies: Sequence[tuple[Member, Source]]) -> None:
        """A slice that matches nowhere may only be noisy, so it goes with the nearest that was found."""
        slices, given = self._slices, defaultdict(list)
        for member, copy in copies:
            given[member].append(copy)
        repeats = Counter(map(slices.checksum, range(len(slices.good))))
        for member in self._wanting():
            anchors = defaultdict[Source, list[int]](list)
            for index in member.slices:  # A slice of zeros matches at any shift, and tells nothing.
                if slices.good[index] and index not in slices.twins and repeats[slices.checksum(index)] == 1:
                    anchors[slices.places[index].source].append(index)
            home = self._session.homes.get(member)
            known = [*filter(None, [home]), *given[member]]
            anchored = sorted(anchors, key=lambda source: -len(anchors[source]))[:8]
            sources = list(dict.fromkeys([*known, *anchored, *self._stand_ins[member][:8]]))
            for index in slices.bad(member):
                places = [self._nearest(index, source, anchors) for source in sources]
                places.sort(key=lambda place: (place.source not in known, -slices.covers(index, place)))
                places = [place for place in places if slices.covers(index, place)]
                if places:
                    slices.places[index] = places[0]
                    if seconds := [place for place in places[1:] if place.source in known]:
                        slices.seconds[index] = seconds

    def _nearest(self, index: int, source: Source, anchors: Mapping[Source, list[int]]) -> Place:
        found, slices = anchors.get(source), self._slices
        if not found:
            return Place(source, slices.start(index))
        after = bisect_left(found, index)
        anchor = min(found[max(after - 1, 0) : after + 1], key=lambda one: abs(one - index))
        return Place(source, slices.places[anchor].offset + (index - anchor) * slices.size)

    def misnamed(self) -> dict[Member, File]:
        """For each missing member, the file of about its size in which most of it was found."""
        slices, files, result = self._slices, set(self._files), {}
        for member in self._session.paths:
            if member not in self._session.homes:
                own = [index for index in member.slices if index not in slices.twins]
                found = {slices.places[index].source for index in own if slices.good[index]}
                for source, count in Counter(slices.places[index].source for index in own).most_common(1):
                    near = abs(source.size() - member.size) <= member.size // 4 and 2 * count > len(own)
                    if isinstance(source, File) and source in files and source in found and near:
                        result[member] = source
                        files.remove(source)
        return result
