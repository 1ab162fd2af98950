"""Storing a manifest: as a stripe of its own, once before the parity and once after it."""

from __future__ import annotations

import io
from dataclasses import replace

from eccstream.engine.encode.reader import DataReader
from eccstream.engine.encode.writer import Draft, write_metadata, write_parity
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.stripe.view import Placer
from eccstream.engine.work import Work
from eccstream.errors import UsageError
from eccstream.format.header import NO_DIGEST, Role, Stripe, Subject
from eccstream.format.manifest import LARGEST
from eccstream.storage.source import ObjectSource

_LEAST_PARITY, _MOST_PARITY = 25, 200
"""In percent. It must outlast the data, and is small beside it."""


def manifest_stripe(scheme: Scheme, length: int, woven: int = 0) -> Stripe:
    """Its header, but for the set's id and the digest.

    The code is always Reed-Solomon, so that it needs no plugin; and it has twice the data's parity.
    """
    if length > LARGEST:
        raise UsageError("too many files for one sidecar; protect the folders within one by one")
    parity = max(scheme.redundancy or 0, 100 * scheme.code.checks / scheme.code.k)
    own = Scheme.choose("rs", min(max(2 * parity, _LEAST_PARITY), _MOST_PARITY), LARGEST)
    place = bytes(16), Role.MANIFEST, 0, True, 0, 0, own.layout(length, holds_data=True)
    return Stripe(*place, own.span, own.redundancy, Subject(), NO_DIGEST, NO_DIGEST, woven=woven)


def manifest_copies(first: Stripe, spare_start: int) -> list[Stripe]:
    return [
        replace(first, role=Role.MANIFEST, start=0),
        replace(first, role=Role.SPARE_MANIFEST, start=spare_start),
    ]


def write_manifest(stripe: Stripe, raw: bytes | bytearray, draft: Draft, work: Work, base: int = 0) -> None:
    """One copy, filled up with zeros to the length of its stripe. The draft begins at `base`."""
    layout, start = stripe.layout, stripe.start - base
    reader = DataReader(
        ObjectSource(io.BytesIO(raw.ljust(layout.length, b"\0")), "manifest"), work, chained=False
    )
    data = reader.read(layout, 0, copy=Placer(draft, layout.stored_runs(start)))
    write_metadata(replace(stripe, digest=data.digest), write_parity(data, draft, start, work), draft, base)
