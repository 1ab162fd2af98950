"""Writing the sidecar of a folder, whose stripes are encoded or copied from an older one."""

from __future__ import annotations

import io
from dataclasses import replace

from blake3 import blake3

from eccstream.engine.encode.reader import DataReader
from eccstream.engine.encode.writer import Draft, SidecarWriter, stripe_of, write_metadata, write_parity
from eccstream.engine.stripe.scheme import FILE_SPAN, Scheme
from eccstream.engine.stripe.view import Placer
from eccstream.engine.work import Work
from eccstream.errors import UsageError
from eccstream.format.header import Role, Subject
from eccstream.format.manifest import LARGEST, Manifest, pack_manifest
from eccstream.storage.source import ObjectSource

_LEAST_PARITY, _MOST_PARITY = 25, 200
"""In percent, for the manifest. It must outlast the data, and is small beside it."""


class FolderSidecarWriter:
    """Add every stripe to `stripes`, then call `finish`."""

    def __init__(self, draft: Draft, scheme: Scheme, outline: Manifest, work: Work) -> None:
        """`outline` is the manifest, but may lack digests."""
        self._draft, self._scheme, self._work = draft, scheme, work.quiet()
        length = len(pack_manifest(outline))
        if length > LARGEST:
            raise UsageError("too many files for one sidecar; protect the folders within one by one")
        # Always Reed-Solomon, so that the manifest needs no plugin; and with twice the data's parity.
        parity = max(scheme.redundancy or 0, 100 * scheme.code.checks / scheme.code.k)
        self._own_scheme = Scheme.choose("rs", min(max(2 * parity, _LEAST_PARITY), _MOST_PARITY), FILE_SPAN)
        self._layout = self._own_scheme.layout(length, holds_data=True)
        self.stripes = SidecarWriter(draft, Role.FOLDER, scheme, work, self._layout.stored_size)

    def finish(self, manifest: Manifest) -> int:
        """Write the manifests and all metadata. Return the size of the sidecar."""
        raw = pack_manifest(manifest)
        set_id = self._scheme.set_id(b"tree", blake3(raw).digest())
        self.stripes.seal(set_id, Subject())
        reader = DataReader(ObjectSource(io.BytesIO(raw), "manifest"), self._work, chained=False)
        for role, start in ((Role.MANIFEST, 0), (Role.SPARE_MANIFEST, self.stripes.end)):
            data = reader.read(self._layout, 0, copy=Placer(self._draft, self._layout.stored_runs(start)))
            crcs = write_parity(data, self._draft, start, self._work)
            stripe = replace(stripe_of(data, self._own_scheme, role, 0, start), set_id=set_id, last=True)
            write_metadata(stripe, crcs, self._draft)
        return stripe.stored_end
