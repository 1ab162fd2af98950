"""A protected folder, opened: its sidecar, and what is on disk in it and in its copies."""

from __future__ import annotations

import os

from eccstream.engine.file.opening import Protected
from eccstream.engine.folder.match import Match, match_folder
from eccstream.engine.folder.on_disk import OnDisk
from eccstream.engine.folder.pieces import pieces_by_stripe
from eccstream.engine.folder.sidecar import open_sidecar
from eccstream.engine.folder.stream import Stream
from eccstream.engine.locate.catalog import Catalog
from eccstream.engine.locate.recorded import recorded_in
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.work import Work
from eccstream.errors import UnrecoverableError, UsageError
from eccstream.storage.folder import FolderSource, Member
from eccstream.storage.listing import Listing, list_folder
from eccstream.storage.undo.record import Record
from eccstream.storage.undo.stamps import Stamps
from eccstream.text import printable

_MOST_EXPANSION, _FREE_WORK = 1024, 64 << 20
"""A manifest that claims so many times what is at hand, and this much more, is not worth reading for."""


class Folder:
    def __init__(self, protected: Protected, work: Work) -> None:
        self.protected, self.root = protected, protected.name
        catalogs = [copy for copy in protected.copies if isinstance(copy, Catalog)]
        self.sidecar = open_sidecar(protected.catalog, catalogs, work.quiet())
        self.manifest = self.sidecar.manifest
        self.stripes = self.sidecar.stripes()
        self.crc_at = recorded_in(self.sidecar.inputs().stored, self.stripes.values())
        self.disk = self._list(self.root, protected.record)
        self._copies: list[FolderSource] = []
        for copy in protected.copies:
            if not isinstance(copy, Catalog):
                if not os.path.isdir(copy.name):
                    raise UsageError(
                        f"{printable(copy.name)}: is a copy of neither the folder nor its sidecar"
                    )
                disk = self._list(copy.name, None)
                self._copies += self._sources(disk, match_folder(self.manifest, disk, (), self.crc_at))
        at_hand = protected.catalog.source.size() + sum(one.size for one in self.disk.listing.found.values())
        if self.manifest.bounds[-1] > _MOST_EXPANSION * at_hand + _FREE_WORK and not protected.copies:
            raise UnrecoverableError(f"{printable(self.root)}: next to nothing is left of it or its sidecar")
        self.pieces = pieces_by_stripe(self.manifest.entries, self.manifest.bounds)

    def _list(self, root: str, record: Record | None) -> OnDisk:
        excludes, sidecar = self.manifest.excludes, self.protected.catalog.source.name
        listing = list_folder(root, excludes, sidecar) if os.path.isdir(root) else Listing()
        return OnDisk(root, listing, self.protected.cache, Stamps(record))

    def _sources(self, disk: OnDisk, match: Match) -> list[FolderSource]:
        """The stream as it is on disk. If files have grown, also a second one, that holds their ends."""
        members = [
            Member(one.offset, one.size, match.origin(one)) for one in self.manifest.entries if one.size
        ]
        ends = [one._replace(origin=None) for one in members] if match.questioned else []
        for number, one in enumerate(members if ends else ()):
            if (
                isinstance(one.origin, bytes)
                and (extra := disk.listing.found[one.origin].size - one.size) > 0
            ):
                ends[number] = one._replace(skip=extra)
        readings = [members, ends] if any(one.skip for one in ends) else [members]
        return [
            FolderSource(disk.root, some, self.manifest.bounds[-1], cache=disk.cache) for some in readings
        ]

    def stream(self, match: Match) -> Stream:
        """The stream, with each file read where `match` has it."""
        own = self._sources(self.disk, match)
        return Stream(self.sidecar, self.stripes, self.pieces, own, self._copies)

    def scheme(self) -> Scheme:
        return self.sidecar.scheme(self.stripes)

    @property
    def stored_size(self) -> int | None:
        last = self.stripes.get(len(self.pieces) - 1)
        return last.stored_end + self.sidecar.stripe.layout.stored_size if last else None
