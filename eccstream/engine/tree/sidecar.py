"""The sidecar of a tree: a manifest, the parity of the stream, and the manifest again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from eccstream.engine.catalog import Catalog
from eccstream.engine.examine import examine
from eccstream.engine.holders import Holders, StoredHolder
from eccstream.engine.outcome import Effort
from eccstream.engine.survey import replay
from eccstream.engine.work import Work
from eccstream.errors import FormatError, UnrecoverableError
from eccstream.format.header import Role, Stripe
from eccstream.format.manifest import LARGEST, Manifest, unpack_manifest
from eccstream.text import printable

_COPIES = (Role.MANIFEST, Role.SPARE_MANIFEST)


@dataclass(frozen=True)
class TreeSidecar:
    catalog: Catalog
    copies: Sequence[Catalog]
    """Other copies of the sidecar."""
    manifest: Manifest
    stripe: Stripe
    """Of the manifest."""
    spoiled: int
    """The bytes that are damaged in the two copies of the manifest."""

    def holders(self) -> Holders:
        copies = tuple(StoredHolder(copy, Role.TREE) for copy in self.copies)
        return Holders(StoredHolder(self.catalog, Role.TREE), None, copies, self.stripe.layout.stored_size)

    def stripes(self) -> dict[int, Stripe]:
        """The stripes of the stream of which a header is left."""
        stripes, bounds = {stripe.index: stripe for stripe in self.holders().stripes()}, self.manifest.bounds
        if any(bounds[index : index + 2] != (one.offset, one.end) for index, one in stripes.items()):
            raise FormatError(f"{printable(self.catalog.source.name)}: its stripes do not fit its manifest")
        return stripes


def open_sidecar(catalog: Catalog, copies: Sequence[Catalog], work: Work) -> TreeSidecar:
    name = printable(catalog.source.name)
    holders = [StoredHolder(one, role) for one in (catalog, *copies) for role in _COPIES]
    found = [holder.catalog.find(holder.role, 0, 0) for holder in holders]
    stripes = [located.stripe for located in found if located]
    if any(stripe.layout.length > LARGEST or not stripe.last for stripe in stripes):
        raise FormatError(f"{name}: its manifest is larger than the format allows")
    raw, spoiled = None, 0
    for holder, located in zip(holders, found, strict=True):
        if not located:
            spoiled += stripes[0].layout.stored_size if stripes and holder.catalog is catalog else 0
        elif raw is None or holder.catalog is catalog:
            others = tuple(other for other in holders if other is not holder)
            effort = Effort.PROVE if raw is None else Effort.LOOK
            outcome = examine(located.stripe, Holders(holder, None, others), None, work, effort)
            spoiled += 0 if outcome.intact else max(outcome.spoiled_bytes(0), 1)
            if outcome.proved and raw is None:
                trial, whole = outcome.trial, [(0, located.stripe.layout.length)]
                raw = b"".join(bytes(piece) for _, piece in replay(trial.view, trial.survey.crcs, whole))
    if raw is None:
        raise UnrecoverableError(f"{name}: both copies of its manifest are damaged beyond repair")
    try:
        manifest = unpack_manifest(raw)
    except FormatError as error:
        raise FormatError(f"{name}: {error}") from None
    return TreeSidecar(catalog, copies, manifest, stripes[0], spoiled)
