"""A protected folder, opened: its manifest paired with what is on disk, and its stripes to be checked."""

from __future__ import annotations

import os
from enum import IntEnum

from eccstream.codec.registry import stored_codec
from eccstream.engine.file.opening import Protected
from eccstream.engine.folder.match import Match, match_folder
from eccstream.engine.folder.pieces import pieces_by_stripe
from eccstream.engine.folder.sidecar import open_sidecar
from eccstream.engine.folder.stripe import PiecesResult, recover_pieces
from eccstream.engine.locate.catalog import Catalog
from eccstream.engine.locate.inputs import DataFile, InputFiles
from eccstream.engine.recover.check import check_stripe, read_without_parity
from eccstream.engine.stripe.codecs import describe
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.work import Work
from eccstream.errors import UnrecoverableError, UsageError
from eccstream.storage.listing import Listing, list_folder
from eccstream.text import printable

_MOST_EXPANSION, _FREE_WORK = 1024, 64 << 20
"""A manifest that claims so many times what is at hand, and this much more, is not worth reading for."""


class Revert(IntEnum):
    """Which changes that were made on purpose are to be undone."""

    NOTHING = 0
    EDITED_FILES = 1
    EVERYTHING = 2


class Folder:
    def __init__(self, protected: Protected, work: Work, revert: Revert = Revert.NOTHING) -> None:
        self.protected, self._revert = protected, revert
        catalogs = [copy for copy in protected.copies if isinstance(copy, Catalog)]
        self.sidecar = open_sidecar(protected.catalog, catalogs, work.quiet())
        self.manifest = self.sidecar.manifest
        self.stripes = self.sidecar.stripes()
        self.match = self._match(protected.name)
        self._sources = self.match.sources(self.manifest)
        self.grown = len(self._sources) > 1
        for copy in protected.copies:
            if not isinstance(copy, Catalog):
                if not os.path.isdir(copy.name):
                    raise UsageError(
                        f"{printable(copy.name)}: is a copy of neither the folder nor its sidecar"
                    )
                self._sources += self._match(copy.name).sources(self.manifest)
        at_hand = protected.catalog.source.size() + sum(one.size for one in self.match.listing.found.values())
        if self.manifest.bounds[-1] > _MOST_EXPANSION * at_hand + _FREE_WORK and not protected.copies:
            raise UnrecoverableError(
                f"{printable(protected.name)}: next to nothing is left of it or its sidecar"
            )
        self.pieces = pieces_by_stripe(self.manifest.entries, self.manifest.bounds)
        self._latest: tuple[int, PiecesResult] | None = None

    def scheme(self) -> Scheme:
        code = next((stripe.layout.code for stripe in self.stripes.values()), None)
        manifest = self.manifest
        return Scheme(code or describe(stored_codec(manifest.spec)), manifest.span, manifest.redundancy)

    def _match(self, root: str) -> Match:
        excludes, sidecar = self.manifest.excludes, self.protected.catalog.source.name
        listing = list_folder(root, excludes, sidecar) if os.path.isdir(root) else Listing({}, [], [])
        return match_folder(root, self.manifest, listing, self.protected.cache)

    def is_edit(self, path: bytes) -> bool:
        """Whether an entry, if it differs, is to be left alone."""
        if path in self.match.replaced or self.is_denied(path):
            return self._revert < Revert.EVERYTHING
        return path in self.match.retimed and self._revert < Revert.EDITED_FILES

    def is_denied(self, path: bytes) -> bool:
        return self.match.renamed.get(path, path) in self._sources[0].denied

    def _inputs(self) -> InputFiles:
        plain, *copies = (DataFile(source, source.size()) for source in self._sources)
        for file in (plain, *copies):
            file.landmarks = []  # Bytes shift within a file, and never to another part of the folder.
        stored = self.sidecar.inputs()
        return stored._replace(data=plain, copies=(*stored.copies, *copies))

    def recover(self, index: int, work: Work) -> PiecesResult:
        """The last stripe that was not intact is remembered, so that a repair need not recover it again."""
        if not (self._latest and self._latest[0] == index):
            result = self._recover(index, work)
            if result.outcome.intact:
                return result
            self._latest = index, result
        return self._latest[1]

    def _recover(self, index: int, work: Work) -> PiecesResult:
        inputs, (start, end) = self._inputs(), self.manifest.bounds[index : index + 2]
        if stripe := self.stripes.get(index):
            first = check_stripe(stripe, inputs, None, work)
        else:
            first = read_without_parity(self.sidecar.stripe, start, end, inputs, work)
        return recover_pieces(first, self.pieces[index], self.match, self.is_edit, inputs, work)

    @property
    def stored_size(self) -> int | None:
        last = self.stripes.get(len(self.pieces) - 1)
        return last.stored_end + self.sidecar.stripe.layout.stored_size if last else None
