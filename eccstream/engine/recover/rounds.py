"""Decoding a stripe whose cells are in place, in rounds.

After each round the digest is asked, and the cells whose checksums now match are kept. A column that
failed leaves few cells bad, and the next round can erase those.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np

from eccstream.codec.protocol import Codec
from eccstream.engine.recover.bitflips import unflip
from eccstream.engine.recover.columns import HopelessError, decode_columns
from eccstream.engine.recover.patches import Patches, PatchLayer
from eccstream.engine.recover.proof import Prover, Reading
from eccstream.engine.recover.states import BAD, GONE, GOOD, UNKNOWN, ChecksumTable, States
from eccstream.engine.stripe.cells import Mask, crcs_of, ranges_of
from eccstream.engine.stripe.scan import Scan
from eccstream.engine.stripe.view import View
from eccstream.storage.ranges import merge

_MOST_ROUNDS = 8
"""Each is a pass over the stripe. This bounds the time spent on one that gains a few cells at a time."""


class Rounds:
    def __init__(
        self, start: Reading, rival: View | None, table: ChecksumTable, prover: Prover, codec: Codec | None
    ) -> None:
        """Without a codec, only the bits that checksums give away are mended."""
        self._start, self._rival, self._table, self._prover = start, rival, table, prover
        self._codec = codec
        self._view, self._found = start.view, start.scan
        """With the corrections that checksums have confirmed."""
        self._touched: Mask = np.zeros(start.view.layout.cells, bool)
        """Only these cells may differ from the start, so no others need be hashed again."""
        self.best = start
        """Proved; or else the best that could be had."""
        self.used = 0

    def run(self, trusting: bool, salvaging: bool) -> None:
        """A round that gains nothing gives way to the next kind. After a gain, it is decoding again."""
        decode = partial(self._decode, salvaging=salvaging)
        usual: list[Callable[[States], Patches]] = [decode, self._unflip] if self._codec else [self._unflip]
        kinds = usual.copy()
        if trusting and self._codec:
            kinds.insert(0, partial(self._decode, trusting=True))
        with contextlib.suppress(HopelessError):
            for _ in range(_MOST_ROUNDS):
                states = self._table.classify(self._found)
                if self.best.proved or not (states.any() and kinds):
                    break
                gained = self._keep(kinds[0](states), states != GOOD)
                kinds = usual if gained else kinds[1:]
            if self._codec and self._no_checksum_points_to_the_damage():
                self._decode_without_checksums()

    def _decode(self, states: States, trusting: bool = False, salvaging: bool = False) -> Patches:
        assert self._codec
        stripe = self._view, self._rival, states, self._found.gaps
        patches, used = decode_columns(
            *stripe, self._codec, self._prover.work, trusting=trusting, salvaging=salvaging
        )
        self.used = max(self.used, used)
        return patches

    def _unflip(self, states: States) -> Patches:
        return unflip(self._view, self._found, self._table, states == BAD)

    def _keep(self, patches: Patches, doubtful: Mask) -> bool:
        """Try the patches on the doubtful cells, and keep those that then match. True if any does."""
        if not patches.touched.any():
            return False
        self._touched |= patches.touched
        view = self._view.plus(PatchLayer(patches, doubtful))
        self.best = self._prover.prove(view, self._start, ranges_of(self._touched))
        tried = self.best.scan
        confirmed = self._table.matches(crcs_of(tried.crcs)) & doubtful
        self._view = self._view.plus(PatchLayer(patches, confirmed))
        crcs = np.where(confirmed, crcs_of(tried.crcs), crcs_of(self._found.crcs)).astype("<u4")
        self._found = Scan(bytearray(crcs.tobytes()), merge([*self._found.gaps, *tried.gaps]))
        return bool(confirmed.any())

    def _no_checksum_points_to_the_damage(self) -> bool:
        states = self._table.classify(self.best.scan)[: self._view.layout.data_cells]
        return bool(not self.best.proved and self._table.known.any() and (states <= UNKNOWN).all())

    def _decode_without_checksums(self) -> None:
        """One of them has been fooled."""
        assert self._codec
        states = np.where(self._table.classify(self._start.scan) == GONE, GONE, UNKNOWN).astype(np.uint8)
        patches, used = decode_columns(
            self._view, None, states, self._found.gaps, self._codec, self._prover.work
        )
        reading = self._prover.prove(self._view.plus(PatchLayer(patches, states != GOOD)))
        if reading.proved:
            self.best, self.used = reading, max(self.used, used)
