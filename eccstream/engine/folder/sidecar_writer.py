"""Writing the sidecar of a folder in format 1, whose stripes are encoded or copied from an older one."""

from __future__ import annotations

from dataclasses import replace

from blake3 import blake3

from eccstream.engine.encode.manifest import manifest_copies, manifest_stripe, write_manifest
from eccstream.engine.encode.writer import Draft, SidecarWriter
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.work import Work
from eccstream.format.header import Role, Subject
from eccstream.format.manifest import Manifest, pack_manifest


class FolderSidecarWriter:
    """Add every stripe to `stripes`, then call `finish`."""

    def __init__(self, draft: Draft, scheme: Scheme, outline: Manifest, work: Work) -> None:
        """`outline` is the manifest, but may lack digests."""
        self._draft, self._scheme, self._work = draft, scheme, work.quiet()
        self._first = manifest_stripe(scheme, len(pack_manifest(outline)))
        self.stripes = SidecarWriter(draft, Role.FOLDER, scheme, work, self._first.layout.stored_size)

    def finish(self, manifest: Manifest) -> int:
        """Write the manifests and all metadata. Return the size of the sidecar."""
        raw = pack_manifest(manifest)
        set_id = self._scheme.set_id(b"tree", blake3(raw).digest())
        self.stripes.seal(set_id, Subject())
        for stripe in manifest_copies(replace(self._first, set_id=set_id), self.stripes.end):
            write_manifest(stripe, raw, self._draft, self._work)
        return stripe.stored_end
