"""Comparing a woven stream with its manifest: each file once, from front to back, and then the parity."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

from blake3 import blake3

from eccstream.engine.locate.checksums import Checksums, read_checksums
from eccstream.engine.locate.recorded import RecordedCrcs
from eccstream.engine.pieces.damage import Damage, PieceDamage
from eccstream.engine.pieces.pieces import extents_holding
from eccstream.engine.pieces.sidecar import Sidecar
from eccstream.engine.stripe.scan import scan, whole_cells
from eccstream.engine.stripe.view import View
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.format.manifest import Entry
from eccstream.kernel import hashing
from eccstream.storage.ranges import Range, merge, total, within
from eccstream.storage.source import Source

Observer = Callable[[int, bytearray], None]
"""Is given an offset in the stream, and the checksums of cells from there on. From any thread."""


def _wrong_cells(start: int, found: bytearray, crc_at: RecordedCrcs) -> list[Range]:
    """A cell whose checksum is lost counts as wrong."""
    wrong, done = [], 0
    while done < len(found):
        recorded = crc_at.run(start + done // 4 * CELL, (len(found) - done) // 4)
        if not (recorded and found.startswith(recorded, done)):
            differing = (
                at
                for at in range(0, len(recorded) or 4, 4)
                if found[done + at : done + at + 4] != recorded[at : at + 4]
            )
            wrong += [
                (start + (done + at) // 4 * CELL, start + (done + at + 4) // 4 * CELL) for at in differing
            ]
        done += len(recorded) or 4
    return merge(wrong)


def compare_pieces(
    sidecar: Sidecar, source: Source, files: Sequence[Entry], work: Work, observe: Observer | None = None
) -> Iterator[PieceDamage]:
    """The pieces of these files that are not right."""
    index, weave, wanted = sidecar.pieces, sidecar.manifest.weave, {entry.offset for entry in files}
    numbers = extents_holding(weave, ((entry.offset, entry.offset + entry.size) for entry in files))
    found: list[PieceDamage] = []

    def visit(turn: int, scratch: memoryview) -> None:
        pieces = [one for one in index.in_extent(weave.extent(numbers[turn])) if one.entry.offset in wanted]
        [(start, end)] = whole_cells([(pieces[0].start, pieces[-1].end)])
        cells = scratch[: end - start]
        gaps = source.read(start, cells)
        crcs, places = (
            bytearray(len(cells) // CELL * 4),
            [(one.start - start, one.end - start) for one in pieces],
        )
        digests = hashing.digests(cells, places, memoryview(crcs))
        if observe:
            observe(start, crcs)
        wrong = [
            one
            for one, digest in zip(pieces, digests, strict=True)
            if digest != one.digest or (gaps and within(gaps, *one[:2]))
        ]
        if wrong:
            bad = (
                gaps
                if gaps == [(start, end)]
                else merge([*_wrong_cells(start, crcs, sidecar.crc_at), *whole_cells(gaps)])
            )
            found.extend(
                PieceDamage.of(one, within(bad, *one[:2]) or [one[:2]], within(gaps, *one[:2]))
                for one in wrong
            )
        work.advance(sum(one.end - one.start for one in pieces))

    work.each(len(numbers), visit, weave.longest_extent)
    return iter(sorted(found))


def table_of(sidecar: Sidecar, checksums: Checksums, index: int) -> bytes | None:
    """A stripe's checksum table, if it is the very one that the manifest knows."""
    table = b"".join(copies[0][1] for copies in checksums.slices if copies)
    assert sidecar.manifest.stripes
    return table if blake3(table).digest() == sidecar.manifest.stripes[index].table else None


def compare_parity(sidecar: Sidecar, stripe: Stripe, work: Work) -> tuple[int, bool]:
    """How many bytes of a stored stripe are damaged, and whether it has moved. The data is not read."""
    stored, layout = sidecar.inputs().stored, stripe.layout
    located = stored.locate(stripe)
    if not located or stored.source.size() < layout.stored_size // 2:
        return layout.stored_size, False
    view = View(layout, stored.expected_place(stripe).extents())
    found = scan(view, work, ranges=[(layout.parity_start, layout.cells * CELL)])
    checksums = read_checksums(stripe, [stored])
    table, split = table_of(sidecar, checksums, stripe.index), 4 * layout.data_cells
    moved = checksums.moved or located.stripe.start + located.shift != stripe.start
    if table is None and not checksums.spoiled:  # It is sound in itself, and was made for other data.
        return layout.stored_size, moved
    wrong = total(whole_cells(found.gaps)) // CELL
    if table and table[split:] != found.crcs[split:]:
        wrong = max(
            wrong, sum(table[at : at + 4] != found.crcs[at : at + 4] for at in range(split, len(table), 4))
        )
    return CELL * (wrong + len(checksums.spoiled)) or int(bool(view.spoiled_padding())), moved


def compare_all_parity(sidecar: Sidecar, stripes: Iterable[Stripe], damage: Damage, work: Work) -> None:
    for stripe in stripes:
        spoiled, moved = compare_parity(sidecar, stripe, work)
        damage.stored_moved |= moved
        if spoiled or moved:
            damage.unsound[stripe.index] = spoiled
