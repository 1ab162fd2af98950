"""Checking a sidecar by its own checksums, without the data: `verify --parity-only`."""

from __future__ import annotations

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.report import size_notice
from eccstream.engine.locate.checksums import Trust, read_checksums
from eccstream.engine.locate.inputs import StoredFile
from eccstream.engine.pieces.compare import compare_parity
from eccstream.engine.pieces.sidecar import Sidecar, open_sidecar
from eccstream.engine.reports import Report, Status
from eccstream.engine.stripe.scan import scan, whole_cells
from eccstream.engine.stripe.view import View
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.storage.ranges import within


def _spoiled_in_format_1(stored: StoredFile, stripe: Stripe, work: Work) -> int:
    layout, checksums = stripe.layout, read_checksums(stripe, [stored])
    best = [copies[0] for copies in checksums.slices if copies and copies[0][0] == Trust.SEALED]
    if len(best) < layout.slices or stored.source.size() < layout.stored_size // 2:
        return layout.stored_size  # Nothing vouches for it.
    place, table = stored.expected_place(stripe), b"".join(crcs for _, crcs in best)
    view = View(layout, place.extents())
    found = scan(view, work, ranges=[(layout.parity_start, layout.cells * CELL)])
    gaps = whole_cells(found.gaps)
    wrong = sum(
        table[4 * cell : 4 * cell + 4] != found.crcs[4 * cell : 4 * cell + 4]
        or bool(gaps and within(gaps, cell * CELL, (cell + 1) * CELL))
        for cell in range(layout.data_cells, layout.cells)
    )
    return CELL * (wrong + len(checksums.spoiled)) or int(bool(place.shift or checksums.moved))


def spoiled_parity(sidecar: Sidecar, stripe: Stripe, work: Work) -> int:
    """How many stored bytes of a stripe are damaged. At least one, if it has moved."""
    if sidecar.manifest.woven:
        return max(compare_parity(sidecar, stripe, work))
    return _spoiled_in_format_1(sidecar.inputs().stored, stripe, work)


def verify_parity(protected: Protected, work: Work) -> Report:
    source, first, sidecar = protected.catalog.source, protected.catalog.first, None
    if protected.form == "tree" or protected.is_woven_file:
        sidecar = open_sidecar(protected.catalog, (), work.quiet())
        stripes, size, expected = (
            list(sidecar.stripes.values()),
            sidecar.manifest.data_size,
            sidecar.stored_size,
        )
    else:
        stripes, size = list(protected.inputs().stripes()), first.subject.size
        expected = stripes[-1].stored_end if stripes[-1].last else None
    spoiled, work.total = sidecar.spoiled if sidecar else 0, source.size()
    for stripe in stripes:
        work.stage(stripe.stored_end, stripe.layout.stored_size)
        if sidecar:
            spoiled += spoiled_parity(sidecar, stripe, work)
        else:
            spoiled += _spoiled_in_format_1(protected.inputs().stored, stripe, work)
    work.finish(source.size())
    notices = list(size_notice("sidecar", source, expected))
    if expected is None or (stripes and len(stripes) <= stripes[-1].index):
        notices.append("whole stripes of the sidecar are lost")
    spoiled = max(spoiled, CELL * bool(notices))
    return Report(
        protected.name,
        Status.REPAIRABLE if spoiled else Status.INTACT,
        protected.form,
        source.name,
        codec=sidecar.manifest.spec if sidecar else first.layout.code.spec,
        size=size,
        stored_size=expected,
        damaged_parity_bytes=spoiled,
        notices=tuple(notices),
        parity_only=True,
    )
