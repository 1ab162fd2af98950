"""A sidecar that has a manifest: that, the parity of the stream, and the manifest again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from eccstream.codec.registry import stored_codec
from eccstream.engine.locate.catalog import Catalog
from eccstream.engine.locate.inputs import InputFiles, StoredFile
from eccstream.engine.locate.recorded import RecordedCrcs
from eccstream.engine.pieces.pieces import Pieces
from eccstream.engine.pieces.survival import Survival, survival_of
from eccstream.engine.recover.check import check_and_recover
from eccstream.engine.recover.result import Goal
from eccstream.engine.stripe.codecs import describe
from eccstream.engine.stripe.scan import replay
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.work import Work
from eccstream.errors import FormatError, UnrecoverableError
from eccstream.format.header import NO_DIGEST, WOVEN_FILE, Role, Stripe, Subject
from eccstream.format.layout import Code, Layout
from eccstream.format.manifest import LARGEST, Kind, Manifest, Parsed, unpack_manifest
from eccstream.text import printable

_COPIES = (Role.MANIFEST, Role.SPARE_MANIFEST)


_MOST_EXPANSION, _FREE_WORK = 1024, 64 << 20
"""A manifest that claims so many times what is at hand, and this much more, is not worth reading for."""
_STRIPE_WORK = 8 << 20
"""To try a stripe at all is as slow as reading so much. The smallest that is stored, 12 KiB, allows more."""


def woven_stripes(manifest: Manifest, code: Code, first: Stripe) -> list[Stripe]:
    """The headers of a stream in format 2. They all follow from the manifest, and its stripe `first`."""
    stripes, offset, start = [], 0, first.layout.stored_size
    for index, (length, entry) in enumerate(
        zip(manifest.weave.lengths(), manifest.stripes or (), strict=True)
    ):
        layout = Layout(code, length, entry.shard, entry.slices, holds_data=False)
        place = first.set_id, Role.FOLDER, index, False, offset, start, layout
        stripes.append(
            Stripe(
                *place, manifest.span, manifest.redundancy, Subject(), NO_DIGEST, NO_DIGEST, woven=first.woven
            )
        )
        offset, start = stripes[-1].end, stripes[-1].stored_end
    return stripes


@dataclass(frozen=True)
class Sidecar:
    catalog: Catalog
    copies: Sequence[Catalog]
    """Other copies of the sidecar."""
    manifest: Manifest
    stripe: Stripe
    """Of the manifest."""
    spoiled: int
    """The bytes that are damaged in the two copies of the manifest."""

    def _headers(self) -> InputFiles:
        copies = tuple(StoredFile(copy, Role.FOLDER) for copy in self.copies)
        return InputFiles(StoredFile(self.catalog, Role.FOLDER), None, copies, self.stripe.layout.stored_size)

    def inputs(self) -> InputFiles:
        return self._headers()._replace(listed=list(self.stripes.values()))

    @cached_property
    def code(self) -> Code:
        """With a header left, the codec need not be installed."""
        stripe = next(self._headers().stripes(), None) if self.manifest.weave.stripes else None
        return stripe.layout.code if stripe else describe(stored_codec(self.manifest.spec))

    @cached_property
    def stripes(self) -> dict[int, Stripe]:
        """In format 1, only those of which a header is left."""
        manifest = self.manifest
        if manifest.woven:
            stripes = woven_stripes(manifest, self.code, self.stripe) if manifest.stripes else []
            fit = not any(stripe.layout.fault() for stripe in stripes)
        else:
            stripes = list(self._headers().stripes())
            fit = all(
                manifest.weave.bounds[one.index : one.index + 2] == (one.offset, one.end) for one in stripes
            )
        if not fit:
            raise FormatError(f"{printable(self.catalog.source.name)}: its stripes do not fit its manifest")
        return {stripe.index: stripe for stripe in stripes}

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(self.manifest)

    @cached_property
    def crc_at(self) -> RecordedCrcs:
        weave = self.manifest.weave

        def place(offset: int) -> tuple[Stripe | None, int]:
            extent = weave.extent(weave.number_at(offset))
            return self.stripes.get(extent.stripe), extent.address + offset - extent.start

        return RecordedCrcs(self._headers().stored, place)

    def survival(self) -> Survival:
        stripes, scheme = self.stripes, self.scheme()
        layouts = [
            stripes[index].layout if index in stripes else scheme.layout(length, holds_data=False)
            for index, length in enumerate(self.manifest.weave.lengths())
        ]
        return survival_of(self.manifest, layouts)

    def scheme(self) -> Scheme:
        return Scheme.of_code(self.code, self.manifest.span, self.manifest.redundancy)

    @property
    def stored_size(self) -> int | None:
        """What it should be. None if the last stripe's headers are lost."""
        count, manifest = self.manifest.weave.stripes, self.stripe.layout.stored_size
        last = self.stripes.get(count - 1)
        return last.stored_end + manifest if last else None if count else 2 * manifest

    def refuse_boast(self, name: str, data_at_hand: int) -> None:
        """In format 2 a stripe needs no header, so a few bytes can claim one, with any amount of parity."""
        weave = self.manifest.weave
        room = _MOST_EXPANSION * (self.catalog.source.size() + data_at_hand) + _FREE_WORK - weave.size
        if room < 0 or (
            self.manifest.woven and weave.stripes * _STRIPE_WORK + (self.stored_size or 0) > room
        ):
            raise UnrecoverableError(f"{printable(name)}: next to nothing is left of it or its sidecar")


def open_sidecar(
    catalog: Catalog, copies: Sequence[Catalog], work: Work, parsed: Parsed | None = None
) -> Sidecar:
    name = printable(catalog.source.name)
    inputs = [StoredFile(one, role) for one in (catalog, *copies) for role in _COPIES]
    found = [file.catalog.find(file.role, 0, 0) for file in inputs]
    stripes = [located.stripe for located in found if located]
    if any(stripe.layout.length > LARGEST or not stripe.last for stripe in stripes):
        raise FormatError(f"{name}: its manifest is larger than the format allows")
    raw, spoiled, first = None, 0, catalog.first
    for file, located in zip(inputs, found, strict=True):
        if not located:
            spoiled += stripes[0].layout.stored_size if stripes and file.catalog is catalog else 0
        elif raw is None or file.catalog is catalog:
            others = tuple(other for other in inputs if other is not file)
            goal = Goal.RECOVER if raw is None else Goal.COMPARE
            result = check_and_recover(located.stripe, InputFiles(file, None, others), None, work, goal)
            stale = raw is not None and located.stripe.digest != first.digest
            spoiled += 0 if result.intact and not stale else max(result.spoiled_bytes(0), 1)
            if result.proved and raw is None:
                first, reading, whole = located.stripe, result.reading, [(0, located.stripe.layout.length)]
                raw = b"".join(bytes(piece) for _, piece in replay(reading.view, reading.scan.crcs, whole))
    if raw is None:
        raise UnrecoverableError(f"{name}: both copies of its manifest are damaged beyond repair")
    try:
        if parsed and (parsed.digest, parsed.manifest.woven) == (first.digest, bool(first.woven)):
            manifest = parsed.manifest
        else:
            manifest = unpack_manifest(raw, bool(first.woven))
    except FormatError as error:
        raise FormatError(f"{name}: {error}") from None
    if first.woven == WOVEN_FILE and [(one.kind, one.offset) for one in manifest.entries] != [(Kind.FILE, 0)]:
        raise FormatError(f"{name}: its manifest is invalid: it is not of a single file")
    return Sidecar(catalog, copies, manifest, first, spoiled)
