"""Making the damaged parts of a woven sidecar again, from data that has been proved."""

from __future__ import annotations

import contextlib

from blake3 import blake3

from eccstream.engine.encode.columns import OtherBytesError
from eccstream.engine.encode.manifest import manifest_copies, write_manifest
from eccstream.engine.encode.writer import Draft, write_metadata
from eccstream.engine.pieces.stream import Stream
from eccstream.engine.recover.codec_check import changed_codec_error
from eccstream.engine.stripe.scan import CHUNK
from eccstream.engine.weave.stripes import copy_differing, encode_into, patch_manifests
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.format.manifest import pack_manifest
from eccstream.storage.atomic import replacement_for
from eccstream.storage.ranges import chunks
from eccstream.storage.source import FileSource, changed_error
from eccstream.storage.spool import Spool
from eccstream.storage.undo.change import Change


class _UnprovedError(Exception):
    """A stripe's parity is damaged, and so is the data to compute it from."""


def _encode_again(stream: Stream, stripe: Stripe, draft: Draft, base: int, work: Work) -> None:
    """The draft begins at `base`."""
    reading, recorded = (
        stream.recover(stripe.index, work).result.reading,
        stream.sidecar.manifest.stripes or (),
    )
    if not reading.proved:
        raise _UnprovedError
    table = bytearray(reading.scan.crcs)
    try:
        encode_into(draft, stripe.start - base, reading.view, table, [(0, stripe.layout.shard)], work)
    except OtherBytesError:
        raise changed_error(stream.source.name) from None
    if blake3(table).digest() != recorded[stripe.index].table:
        raise changed_codec_error(stripe.layout.code)
    write_metadata(stripe, table, draft, base)


def _rewrite(stream: Stream, stored: FileSource, spare_start: int, change: Change, work: Work) -> None:
    sidecar = stream.sidecar
    with replacement_for(stored) as new:
        for index, stripe in sidecar.stripes.items():
            if index in stream.damage.unsound:
                _encode_again(stream, stripe, new, 0, work)
            else:
                for start, end in chunks([(stripe.start, stripe.stored_end)], CHUNK):
                    new.write_at(start, stored.peek(start, end - start))
        for copy in manifest_copies(sidecar.stripe, spare_start):
            write_manifest(copy, pack_manifest(sidecar.manifest), new, work)
        change.replace(new, stored, mtime_ns=stored.stat.st_mtime_ns)


def repair_woven_sidecar(stream: Stream, change: Change, work: Work) -> bool:
    """True if all of it is right again. In place, unless its bytes have shifted."""
    sidecar, stored, whole = stream.sidecar, stream.sidecar.catalog.source, True
    assert isinstance(stored, FileSource) and sidecar.stored_size
    spare_start = sidecar.stored_size - sidecar.stripe.layout.stored_size
    if stream.damage.stored_moved:
        with contextlib.suppress(_UnprovedError):
            _rewrite(stream, stored, spare_start, change, work)
            return True
        return False
    with change.patching(stored, is_data=False) as sink:
        for stripe in (sidecar.stripes[index] for index in sorted(stream.damage.unsound)):
            with Spool() as stage:
                try:
                    _encode_again(stream, stripe, stage, stripe.start, work)
                    copy_differing(stage, [(0, stripe.layout.stored_size)], stored, sink, stripe.start)
                except _UnprovedError:
                    whole = False
        patch_manifests(sidecar.manifest, sidecar.stripe, spare_start, stored, sink, work)
        sink.commit()
    return whole
