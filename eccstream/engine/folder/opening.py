"""A protected folder, opened: its sidecar, and what is on disk in it and in its copies."""

from __future__ import annotations

import os
from collections.abc import Sequence

from eccstream.engine.file.opening import Protected
from eccstream.engine.folder.match import Match, match_folder
from eccstream.engine.folder.on_disk import OnDisk
from eccstream.engine.locate.catalog import Catalog
from eccstream.engine.pieces.damage import Damage
from eccstream.engine.pieces.sidecar import Sidecar, open_sidecar
from eccstream.engine.pieces.stream import Stream
from eccstream.engine.work import Work
from eccstream.errors import UsageError
from eccstream.storage.folder import FolderSource, Member
from eccstream.storage.listing import Listing, list_folder
from eccstream.storage.source import Source
from eccstream.storage.undo.record import Record
from eccstream.storage.undo.stamps import Stamps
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
        self.sidecar = open_sidecar(protected.catalog, catalogs, work.quiet())
        self.manifest = self.sidecar.manifest
        self.disk = self._list(self.root, protected.record)
        self._copies: list[FolderSource] = []
        for copy in protected.copies:
            if not isinstance(copy, Catalog):
                if not os.path.isdir(copy.name):
                    raise UsageError(
                        f"{printable(copy.name)}: is a copy of neither the folder nor its sidecar"
                    )
                disk = self._list(copy.name, None)
                self._copies += self._sources(disk, match_folder(self.sidecar, disk, ()))
        if not protected.copies:
            self.sidecar.refuse_boast(self.root, sum(one.size for one in self.disk.listing.found.values()))

    def _list(self, root: str, record: Record | None) -> OnDisk:
        excludes, sidecar = self.manifest.excludes, self.protected.catalog.source.name
        listing = list_folder(root, excludes, sidecar) if os.path.isdir(root) else Listing()
        return OnDisk(root, listing, self.protected.cache, Stamps(record))

    def _sources(self, disk: OnDisk, match: Match) -> list[FolderSource]:
        """The stream as it is on disk. If files have grown, also a second one, that holds their ends."""
        members = [Member(one.offset, one.size, match.origin(one)) for one in self.sidecar.pieces.files]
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

    def stream(self, match: Match, damage: Damage) -> FolderStream:
        """The stream, with each file read where `match` has it."""
        return FolderStream(self.sidecar, self._sources(self.disk, match), self._copies, damage)
