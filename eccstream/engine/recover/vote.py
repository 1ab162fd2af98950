"""Putting one stripe together from several damaged copies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eccstream import kernel
from eccstream.codec.protocol import Shards
from eccstream.engine.recover.patches import Patches, PatchLayer
from eccstream.engine.recover.realign import Placement, extents_from
from eccstream.engine.recover.states import BAD, GONE, GOOD, ChecksumTable
from eccstream.engine.stripe.cells import Crcs, Mask, Numbers, cells_touching, crcs_of, ranges_of
from eccstream.engine.stripe.scan import ZEROS_CRC, Scan
from eccstream.engine.stripe.view import View
from eccstream.format.layout import CELL
from eccstream.storage.medium import SECTOR
from eccstream.storage.ranges import chunks

_SECTORS = CELL // SECTOR
_BATCH = 1 << 19
"""Bytes voted on at a time. Splicing needs eight times as much memory."""


@dataclass(frozen=True)
class Assembly:
    view: View
    rival: View | None
    """The same, but with the other reading of each cell on which two copies cannot agree."""
    borrowed: Mask
    """The cells that do not come from their own place in the files under repair."""


def assemble(
    placements: Sequence[Placement], scans: Sequence[Scan], own: int, table: ChecksumTable
) -> Assembly:
    """Take each cell from the file that has it best. The first `own` inputs are the ones under repair."""
    layout, cells = table.layout, np.arange(table.layout.cells)
    ranks = np.array([table.classify(found) for found in scans])
    for rank, found, placement in zip(ranks, scans, placements, strict=True):
        rank[(rank != GOOD) & (rank < BAD) & cells_touching(found.gaps, len(cells))] = BAD
        rank[~placement.held] = GONE + 1
    order = np.lexsort(([_distance_to(rank == GOOD) for rank in ranks], ranks), axis=0)
    all_places = np.array([placement.places for placement in placements])
    origins, good = order[0], ranks.min(axis=0) == GOOD
    places = all_places[origins, cells]
    borrowed = (origins >= own) | _share_repeats(table, good, origins, places)
    sources = [placement.file.source for placement in placements]
    view = View(layout, extents_from(sources, origins, places))

    voters = (ranks <= np.maximum(ranks.min(axis=0), BAD)) & (ranks < GONE) & ~good
    turnout = voters.sum(axis=0)
    if not (turnout > 1).any():
        return Assembly(view, None, borrowed)
    voted = PatchLayer(_vote(view, placements, voters, table), turnout > 1)
    seconds = np.where(turnout == 2, order[1], origins)
    other = extents_from(sources, seconds, np.where(turnout == 2, all_places[seconds, cells], places))
    rival = View(layout, other, [PatchLayer(voted.patches, turnout > 2)]) if (turnout == 2).any() else None
    return Assembly(view.plus(voted), rival, borrowed)


def _distance_to(good: Mask) -> Numbers:
    """Of two bad cells, the one nearer to good cells is the likelier to be noisy and not destroyed."""
    places, every = np.r_[-len(good), np.flatnonzero(good), 2 * len(good)], np.arange(len(good))
    after = places.searchsorted(every)
    return np.asarray(np.minimum(places[after] - every, every - places[after - 1]).clip(max=len(good)))


def _share_repeats(table: ChecksumTable, good: Mask, origins: Numbers, places: Numbers) -> Mask:
    """Let a good cell stand in for its twins. Two equal checksums may be chance; three are not."""
    _, which, counts = np.unique(table.values, return_inverse=True, return_counts=True)
    donor = np.full(len(counts), -1)
    whole = ~cells_touching(table.layout.padding, len(good))
    givers = np.flatnonzero(good & table.exact & whole)
    donor[which[givers]] = givers
    takers: Mask = ~good & table.exact & (counts[which] > 2) & (donor[which] >= 0)
    origins[takers], places[takers] = origins[donor[which[takers]]], places[donor[which[takers]]]
    good |= takers
    return takers


def _read(view: View, start: int, end: int) -> Shards:
    content = np.empty(end - start, np.uint8)
    view.read(start, content.data)
    return content.reshape(-1, _SECTORS, SECTOR)


def _vote(view: View, placements: Sequence[Placement], voters: Mask, table: ChecksumTable) -> Patches:
    patches, views = Patches(view.layout), [placement.view() for placement in placements]
    for start, end in chunks(ranges_of(voters.sum(axis=0) > 1), _BATCH):
        cells = slice(start // CELL, end // CELL)
        present = np.flatnonzero(voters[:, cells].any(axis=1))
        base = _read(view, start, end)
        readings = np.array([_read(views[voter], start, end) for voter in present])
        result = _majority(base, readings, voters[present, cells])
        for reading in readings:
            _splice(result, reading, table.values[cells], table.exact[cells])
        addresses = np.arange(start, end, CELL)
        patches.record(addresses, addresses + CELL, base.reshape(-1, CELL), result.reshape(-1, CELL))
    return patches


def _majority(base: Shards, readings: Shards, voters: Mask) -> Shards:
    """Bit by bit; a tie leaves `base`. A sector of zeros has no vote against one with content."""
    filled = np.count_nonzero(readings, axis=3) * voters[:, :, None]
    votes = voters[:, :, None] & ((filled > 0) | (filled.max(axis=0) < SECTOR // 16))
    places = np.flatnonzero((readings != base).any(axis=0))
    weights = votes.reshape(len(votes), -1).take(places // SECTOR, axis=1)
    bits = np.unpackbits(readings.reshape(len(votes), -1).take(places, axis=1) * weights, axis=1)
    lead = 2 * bits.sum(axis=0, dtype=np.int16) - weights.sum(axis=0, dtype=np.int16).repeat(8)
    result = base.copy()
    kept = np.unpackbits(base.reshape(-1)[places])
    result.reshape(-1)[places] = np.packbits(lead + kept > 0)
    return result


def _splice(cells: Shards, other: Shards, expected: Crcs, exact: Mask) -> None:
    """Take from `other` that choice of sectors, if any, which gives a cell its checksum. A CRC is linear."""
    differences = np.zeros((len(cells), _SECTORS, _SECTORS, SECTOR), np.uint8)
    differences[:, np.arange(_SECTORS), np.arange(_SECTORS)] = cells ^ other
    effects = crcs_of(kernel.cell_crcs(differences.reshape(-1).data)).reshape(len(cells), -1)
    outcomes = crcs_of(kernel.cell_crcs(cells.reshape(-1).data))[:, None]
    for sector in range(_SECTORS):
        outcomes = np.hstack([outcomes, outcomes ^ effects[:, sector, None] ^ np.uint32(ZEROS_CRC)])
    choice = ((outcomes == expected[:, None]) & exact[:, None]).argmax(axis=1)
    taken = (choice[:, None] >> np.arange(_SECTORS) & 1).astype(bool)
    cells[taken] = other[taken]
