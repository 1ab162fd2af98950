"""The sidecar of a folder: a manifest, the parity of the stream, and the manifest again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from eccstream.codec.registry import stored_codec
from eccstream.engine.locate.catalog import Catalog
from eccstream.engine.locate.inputs import InputFiles, StoredFile
from eccstream.engine.recover.check import check_and_recover
from eccstream.engine.recover.result import Goal
from eccstream.engine.stripe.codecs import describe
from eccstream.engine.stripe.scan import replay
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.work import Work
from eccstream.errors import FormatError, UnrecoverableError
from eccstream.format.header import Role, Stripe
from eccstream.format.manifest import LARGEST, Manifest, unpack_manifest
from eccstream.text import printable

_COPIES = (Role.MANIFEST, Role.SPARE_MANIFEST)


@dataclass(frozen=True)
class FolderSidecar:
    catalog: Catalog
    copies: Sequence[Catalog]
    """Other copies of the sidecar."""
    manifest: Manifest
    stripe: Stripe
    """Of the manifest."""
    spoiled: int
    """The bytes that are damaged in the two copies of the manifest."""

    def inputs(self) -> InputFiles:
        copies = tuple(StoredFile(copy, Role.FOLDER) for copy in self.copies)
        return InputFiles(StoredFile(self.catalog, Role.FOLDER), None, copies, self.stripe.layout.stored_size)

    def scheme(self, stripes: Mapping[int, Stripe]) -> Scheme:
        """With a header left, the codec need not be installed."""
        code, manifest = next((stripe.layout.code for stripe in stripes.values()), None), self.manifest
        return Scheme(code or describe(stored_codec(manifest.spec)), manifest.span, manifest.redundancy)

    def stripes(self) -> dict[int, Stripe]:
        """The stripes of the stream of which a header is left."""
        stripes, bounds = {stripe.index: stripe for stripe in self.inputs().stripes()}, self.manifest.bounds
        if any(bounds[index : index + 2] != (one.offset, one.end) for index, one in stripes.items()):
            raise FormatError(f"{printable(self.catalog.source.name)}: its stripes do not fit its manifest")
        return stripes


def open_sidecar(catalog: Catalog, copies: Sequence[Catalog], work: Work) -> FolderSidecar:
    name = printable(catalog.source.name)
    inputs = [StoredFile(one, role) for one in (catalog, *copies) for role in _COPIES]
    found = [file.catalog.find(file.role, 0, 0) for file in inputs]
    stripes = [located.stripe for located in found if located]
    if any(stripe.layout.length > LARGEST or not stripe.last for stripe in stripes):
        raise FormatError(f"{name}: its manifest is larger than the format allows")
    raw, spoiled = None, 0
    for file, located in zip(inputs, found, strict=True):
        if not located:
            spoiled += stripes[0].layout.stored_size if stripes and file.catalog is catalog else 0
        elif raw is None or file.catalog is catalog:
            others = tuple(other for other in inputs if other is not file)
            goal = Goal.RECOVER if raw is None else Goal.COMPARE
            outcome = check_and_recover(located.stripe, InputFiles(file, None, others), None, work, goal)
            spoiled += 0 if outcome.intact else max(outcome.spoiled_bytes(0), 1)
            if outcome.proved and raw is None:
                reading, whole = outcome.reading, [(0, located.stripe.layout.length)]
                raw = b"".join(bytes(piece) for _, piece in replay(reading.view, reading.scan.crcs, whole))
    if raw is None:
        raise UnrecoverableError(f"{name}: both copies of its manifest are damaged beyond repair")
    try:
        manifest = unpack_manifest(raw)
    except FormatError as error:
        raise FormatError(f"{name}: {error}") from None
    return FolderSidecar(catalog, copies, manifest, stripes[0], spoiled)
