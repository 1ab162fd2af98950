"""Writing the sidecar of a tree, whose stripes are encoded or copied from an older one."""

from __future__ import annotations

import io
from dataclasses import replace

from blake3 import blake3

from eccstream.engine.scheme import FILE_SPAN, Scheme
from eccstream.engine.view import Placer
from eccstream.engine.work import Work
from eccstream.engine.writer import Draft, Scanner, SidecarWriter, stripe_of, write_metadata, write_parity
from eccstream.errors import UsageError
from eccstream.format.header import Role, Subject
from eccstream.format.manifest import LARGEST, Manifest, pack_manifest
from eccstream.storage.source import ObjectSource


class TreeDraft:
    """Add every stripe to `stripes`, then call `finish`."""

    def __init__(self, draft: Draft, scheme: Scheme, outline: Manifest, work: Work) -> None:
        """`outline` is the manifest, but may lack digests."""
        self._draft, self._scheme, self._work = draft, scheme, work.quiet()
        length = len(pack_manifest(outline))
        if length > LARGEST:
            raise UsageError("too many files for one sidecar; protect the folders within one by one")
        # Always Reed-Solomon, so that the manifest needs no plugin; and with twice the data's parity.
        parity = max(scheme.redundancy or 0, 100 * scheme.code.checks / scheme.code.k)
        self._own_scheme = Scheme.choose("rs", min(max(2 * parity, 25), 200), FILE_SPAN)
        self._layout = self._own_scheme.layout(length, holds_data=True)
        self.stripes = SidecarWriter(draft, Role.TREE, scheme, work, self._layout.stored_size)

    def finish(self, manifest: Manifest) -> int:
        """Write the manifests and all metadata. Return the size of the sidecar."""
        raw = pack_manifest(manifest)
        set_id = self._scheme.set_id(b"tree", blake3(raw).digest())
        self.stripes.seal(set_id, Subject())
        scanner = Scanner(ObjectSource(io.BytesIO(raw), "manifest"), self._work, chained=False)
        for role, start in ((Role.MANIFEST, 0), (Role.SPARE_MANIFEST, self.stripes.end)):
            scan = scanner.scan(self._layout, 0, copy=Placer(self._draft, self._layout.stored_runs(start)))
            crcs = write_parity(scan, self._draft, start, self._work)
            stripe = replace(stripe_of(scan, self._own_scheme, role, 0, start), set_id=set_id, last=True)
            write_metadata(stripe, crcs, self._draft)
        return stripe.stored_end
