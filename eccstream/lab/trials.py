"""Sending blocks through a channel and a real decoder, and counting what comes out wrong."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eccstream.codec.protocol import Codec, Shards
from eccstream.lab.chance import Dice, Hits
from eccstream.lab.channels import BinarySymmetric, QarySymmetric
from eccstream.lab.line import Scatter, Tally
from eccstream.lab.theory import burst_shards, symbol_error_rate

Flags = NDArray[np.bool_]

_PLANES = np.uint8(1) << np.arange(8, dtype=np.uint8)
_PROBES = 64


class Outcome(NamedTuple):
    """`failures` counts every block that did not come back as sent, the `miscorrections` among them."""

    failures: int
    miscorrections: int


class Bench:
    """One codec on one channel. An outcome depends on nothing but the arguments of `run`."""

    def __init__(self, codec: Codec, channel: str) -> None:
        self.codec, self.channel = codec, channel
        # A call of the decoder takes one set of erasures, so those channels cost a call for each block.
        self._by_pattern = channel in ("erasure", "burst")
        self._planes = 8 // codec.symbol_bits
        self._fill = functools.lru_cache(maxsize=1024)(self._fill_pattern)
        self._reference = self._codewords(4, Dice("reference"))

    @property
    def batch(self) -> int:
        """Blocks for one call of `run`: enough to be efficient, and few enough for memory and progress."""
        if self._by_pattern:
            return min(max((1 << 16) // self.codec.n, 5), 100)
        return 8 * min(max((1 << 16) // self.codec.n, 4), 1024)

    def default_blocks(self, iterative: bool) -> int:
        """Fewer for long codes and slow decoders, so that a run takes seconds."""
        most, symbols = (
            (1000, 800_000) if self._by_pattern else (50_000, 3_000_000 if iterative else 10_000_000)
        )
        return int(float(f"{min(max(symbols / self.codec.n, 30), most):.0e}"))

    def run(self, rate: float, blocks: int, dice: Dice) -> Outcome:
        if self.channel == "erasure":
            gave_up, wrong = self._erasures(rate, blocks, dice)
        elif self.channel == "burst":
            gave_up, wrong = self._bursts(rate, blocks, dice)
        else:
            gave_up, wrong = self._errors(rate, blocks, dice)
        return Outcome(int((gave_up | wrong).sum()), int((wrong & ~gave_up).sum()))

    def share_beyond_distance(self) -> float:
        """How often the decoder mends one error more than d promises. Never, if it stops at d."""
        dice, n = Dice("probe"), self.codec.n
        sent = self._codewords(_PROBES, dice)
        received = sent.copy()
        for column in range(_PROBES):
            rows = np.argsort(dice.uniform(n))[: (self.codec.d + 1) // 2]
            received[rows, column] ^= dice.nonzero_bytes(len(rows)) if self._planes == 1 else np.uint8(1)
        failed = self.codec.decode(received).failed
        return float((~failed & (received == sent).all(axis=0)).mean())

    def _codewords(self, width: int, dice: Dice) -> Shards:
        data = dice.fork("data").bytes(self.codec.k * width).reshape(self.codec.k, width)
        return np.vstack([data, self.codec.encode(data)])

    def _errors(self, rate: float, blocks: int, dice: Dice) -> tuple[Flags, Flags]:
        sent = self._codewords(-(-blocks // self._planes), dice)
        errors = np.zeros_like(sent)
        if self._planes == 1:
            channel = BinarySymmetric(rate) if self.channel == "bsc" else QarySymmetric(rate)
        else:
            # Each plane gets byte errors of its own: planes that shared them would not be independent trials.
            channel = BinarySymmetric(symbol_error_rate(self.channel, 1, rate))
        Scatter(channel, dice, Tally(channel.kind)).strike(errors.reshape(-1))
        failed, residue = self._decode(sent, errors)
        if self._planes == 1:
            return failed, residue != 0

        # A column fails as a whole. To see which of its planes are to blame, each goes again alone.
        gave_up, wrong = np.zeros((len(failed), 8), np.bool_), residue[:, None] & _PLANES != 0
        columns = np.flatnonzero(failed)
        if len(columns):
            alone = (errors.take(columns, axis=1)[:, :, None] & _PLANES).reshape(len(errors), -1)
            failed, residue = self._decode(sent.take(columns.repeat(8), axis=1), alone)
            gave_up[columns], wrong[columns] = failed.reshape(-1, 8), residue.reshape(-1, 8) != 0
        return gave_up.reshape(-1)[:blocks], wrong.reshape(-1)[:blocks]

    def _decode(self, sent: Shards, errors: Shards, erased: tuple[int, ...] = ()) -> tuple[Flags, Shards]:
        """For each column: whether the decoder gave up, and the planes in which it is still wrong."""
        received = sent ^ errors
        failed = self.codec.decode(received, erased).failed
        return failed, np.bitwise_or.reduce(received ^ sent)

    def _erasures(self, rate: float, blocks: int, dice: Dice) -> tuple[Flags, Flags]:
        lost = np.zeros((blocks, self.codec.n), np.bool_)
        for hits in Hits(rate, dice).advance(lost.size):
            lost.reshape(-1)[hits] = True
        gave_up, wrong = np.array([self._fill(np.packbits(row).tobytes()) for row in lost]).T
        return gave_up, wrong

    def _bursts(self, rate: float, blocks: int, dice: Dice) -> tuple[Flags, Flags]:
        """A block is a whole stripe here. The columns at the ends of the burst lose the most shards."""
        n = self.codec.n
        length, rows = burst_shards(n, rate), np.arange(n)
        verdicts = []
        for start in dice.uniform(blocks) * (n - rate * n):
            firsts = (math.floor(start), min(math.ceil(start + rate * n), n) - length)
            runs = (np.packbits((rows >= first) & (rows < first + length)).tobytes() for first in firsts)
            verdicts.append([self._fill(run) for run in runs])
        gave_up, wrong = np.any(verdicts, axis=1).T
        return gave_up, wrong

    def _fill_pattern(self, packed: bytes) -> tuple[bool, bool]:
        erased = np.flatnonzero(np.unpackbits(np.frombuffer(packed, np.uint8)))
        errors = np.zeros_like(self._reference)
        errors[erased] = 0xFF
        failed, residue = self._decode(self._reference, errors, tuple(erased.tolist()))
        return bool(failed.any()), bool(residue.any())
