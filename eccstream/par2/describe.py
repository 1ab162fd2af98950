"""What a set is and what it survives, from its packets alone."""

from __future__ import annotations

import os
from itertools import groupby

from eccstream.engine.descriptions import Info, ListedFile, Listing
from eccstream.engine.stripe.odds import bit_error_rate_survived
from eccstream.par2.names import is_folder
from eccstream.par2.session import Session

_VERSION = 2


def describe(session: Session) -> Info:
    catalog = session.catalog
    rows, size = len(catalog.rows), sum(member.size for member in catalog.members)
    runs = groupby(exponent - place for place, exponent in enumerate(catalog.rows))
    run = max((len(list(same)) for _, same in runs), default=0)
    columns = min(catalog.slice_size, max((member.size for member in catalog.members), default=0)) // 2
    return Info(
        *(session.named.path, "par2", _VERSION, "par2", catalog.covered + rows, catalog.covered, run + 1),
        size=size,
        stored_size=sum(volume.source.size() for volume in catalog.volumes.all),
        stripes=1,
        complete=not catalog.undescribed,
        digest=None,
        files=len(catalog.members) + catalog.undescribed,
        longest_burst=size if rows >= catalog.covered else max(rows - 1, 0) * catalog.slice_size,
        bit_error_rate=bit_error_rate_survived(max(catalog.covered, 1), run // 2, 16, max(columns, 1)),
    )


def list_members(session: Session) -> Listing:
    files = (
        ListedFile(path, member.size, None, member.digest.hex())
        for member, path in session.paths.items()
        if not is_folder(member)
    )
    listed = tuple(sorted(files, key=lambda file: file.path))
    return Listing(
        session.named.path, "par2", session.base or os.curdir, "md5", listed, not session.catalog.undescribed
    )
