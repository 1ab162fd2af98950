"""A protected folder, opened: its sidecar, and what is on disk in it and in its copies."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

from eccstream.engine.file.opening import Protected
from eccstream.engine.folder.match import Match, match_folder
from eccstream.engine.folder.on_disk import OnDisk
from eccstream.engine.locate.catalog import Catalog
from eccstream.engine.pieces.damage import Damage
from eccstream.engine.pieces.sidecar import Sidecar, open_sidecar
from eccstream.engine.pieces.stream import Stream
from eccstream.engine.stripe.scan import whole_cells
from eccstream.engine.work import Work
from eccstream.errors import UsageError
from eccstream.format.manifest import Entry
from eccstream.storage.folder import FolderSource, Member
from eccstream.storage.listing import Listing, list_folder
from eccstream.storage.ranges import merge, within
from eccstream.storage.source import Source
from eccstream.storage.undo.identity import digest_of
from eccstream.storage.undo.record import Record
from eccstream.text import printable


class FolderStream(Stream):
    source: FolderSource

    def __init__(
        self, sidecar: Sidecar, own: Sequence[FolderSource], copies: Sequence[Source], damage: Damage
    ) -> None:
        super().__init__(sidecar, own[0], [*own[1:], *copies], damage)
        self.grown = len(own) > 1


class Folder:
    def __init__(self, protected: Protected, work: Work) -> None:
        self.protected, self.root = protected, protected.name
        catalogs = [copy for copy in protected.copies if isinstance(copy, Catalog)]
        self.sidecar = open_sidecar(protected.catalog, catalogs, work.quiet(), protected.parsed)
        self.manifest = self.sidecar.manifest
        self.disk = self._list(self.root, protected.record, work)
        self._copies: list[FolderSource] = []
        self.stand_ins: dict[int, Member] = {}
        """Exact copies of missing files, by the offsets of the entries. The stream reads those instead."""
        self.loose: list[Source] = []
        """Files from outside, which may hold anything."""
        self.loans: list[dict[int, Member]] = []
        """What has been found in each of those, by the offsets of the entries."""
        for copy in protected.copies:
            if isinstance(copy, Catalog):
                continue
            if copy.streaming:
                raise UsageError(f"{printable(copy.name)}: a pipe cannot be searched; save it to a file")
            if os.path.isdir(copy.name):
                disk = self._list(copy.name, None, work)
                self._copies += self._sources(disk, match_folder(self.sidecar, disk, ()), {})
            else:
                self.loose.append(copy)
                self.loans.append({})
        if not protected.copies:
            self.sidecar.refuse_boast(self.root, sum(one.size for one in self.disk.listing.found.values()))

    def _list(self, root: str, record: Record | None, work: Work) -> OnDisk:
        excludes, sidecar = self.manifest.excludes, self.protected.catalog.source.name
        listing = list_folder(root, excludes, sidecar, work.in_order) if os.path.isdir(root) else Listing()
        return OnDisk(root, listing, self.protected.cache, record)

    def _sources(self, disk: OnDisk, match: Match, stand_ins: Mapping[int, Member]) -> list[FolderSource]:
        """The stream as it is on disk. If files have grown, also a second one, that holds their ends."""
        members = [
            stand_ins.get(one.offset) or Member(one.offset, one.size, match.origin(one))
            for one in self.sidecar.pieces.files
        ]
        ends = []
        for one in members if match.questioned else ():
            extra = disk.listing.found[one.origin].size - one.size if isinstance(one.origin, bytes) else 0
            if extra > 0:
                ends.append(one._replace(skip=extra))
        if ends:
            grown = {one.offset for one in ends}
            ends += [one._replace(origin=None) for one in members if one.offset not in grown]
        return [
            FolderSource(disk.root, some, self.manifest.weave.size, cache=disk.cache)
            for some in (members, ends)
            if some is members or some
        ]

    def _lent(self, match: Match) -> list[FolderSource]:
        """A cell is checked whole, so a loan comes with the files that share its first and last cells.

        Loans are laid into as few streams as can hold them: two of one entry need two.
        """
        layers: list[dict[int, Member]] = []
        for offset, member in (one for loan in self.loans for one in loan.items()):
            if all(offset in layer for layer in layers):
                layers.append({})
            next(layer for layer in layers if offset not in layer)[offset] = member
        for layer in layers:
            cells = whole_cells(merge((one.offset, one.offset + one.size) for one in layer.values()))
            for one in self.sidecar.pieces.files:
                if one.offset not in layer and within(cells, one.offset, one.end):
                    layer[one.offset] = Member(one.offset, one.size, match.origin(one))
        size = self.manifest.weave.size
        return [FolderSource(self.root, layer.values(), size, cache=self.disk.cache) for layer in layers]

    def find_stand_ins(self, missing: Sequence[Entry], match: Match) -> None:
        """No cell's checksum vouches for the end of a file whose neighbour is lost. Its digest does."""
        sources = [*self._lent(match), *self._copies]
        for entry in missing:
            extent = entry.offset, entry.end
            exact = next((source for source in sources if digest_of(source, extent) == entry.digest), None)
            if exact:
                self.stand_ins[entry.offset] = Member(entry.offset, entry.size, (exact, entry.offset))

    def stream(self, match: Match, damage: Damage) -> FolderStream:
        """The stream, with each file read where `match` has it."""
        own = [*self._sources(self.disk, match, self.stand_ins), *self._lent(match)]
        return FolderStream(self.sidecar, own, self._copies, damage)
