"""Mending the bad slices from parity, a window of columns at a time, so that memory stays bounded."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from eccstream.engine.work import Work
from eccstream.kernel.logarithms import Elements
from eccstream.kernel.wide import WORD, Words
from eccstream.par2.algebra import Erasures, Pivoting, add_times, alpha_to, powers, runs_of
from eccstream.par2.columns import Decoder
from eccstream.par2.corrections import WIDEST, Corrections, Findings
from eccstream.par2.slices import Slices
from eccstream.storage.ranges import Range
from eccstream.storage.spool import Spool

FILLING_MEMORY, _LOCATING_MEMORY = 16 << 20, 8 << 20
"""For the syndromes of all threads. Each is copied a few times over, and more often to locate errors."""
_BATCH = 24 << 20
"""Of slices read before they are multiplied, for all threads. Each batch costs a pass over the sums."""
FILLING_THREADS, _LOCATING_THREADS = 8, 3
"""More would make the windows so narrow that the time went to Python, which runs on one core."""
_FIRST_SYNDROMES = 17
"""Enough for 8 errors. Four times as many are then computed, for just the columns that need them."""
_MOST_BANDS, _NARROWEST_BAND = 64, 64
"""Columns are decoded in bands with the same erasures. A gap takes up every band that it touches."""
_SPARE_EXPONENTS = 32
"""With so many more exponents than erasures, a system is all but never singular."""

Gaps = list[tuple[int, Range]]


@contextlib.contextmanager
def at_most(threads: int, work: Work) -> Iterator[None]:
    before, work.threads = work.threads, min(work.threads, threads)
    try:
        yield
    finally:
        work.threads = before


def window_width(slices: Slices, rows: int, memory: int, work: Work) -> tuple[int, int]:
    """In bytes, and the number of windows that take in every column with data."""
    span = max(slices.lengths[: slices.catalog.covered], default=0)
    width = min(memory // work.threads // max(rows, 1), WIDEST, -(-span // work.threads) + 127)
    width = max(width // 128 * 128, 128)
    return width, -(-span // width)


def add_parity(
    out: Words,
    slices: Slices,
    exponents: Elements,
    start: int,
    end: int,
    columns: Elements | None,
    work: Work,
) -> Gaps:
    """Add the parity of bytes `start` to `end` of every slice; or of just some `columns` of those."""
    indices = [index for index in range(slices.catalog.covered) if slices.lengths[index] > start]
    count = min(max(_BATCH // work.threads // (end - start) // 24, 1) * 24, 480, len(indices) + 1)
    buffer = np.empty((count, (end - start) // 2), WORD)
    rows, gaps = [row.view(np.uint8).data for row in buffer], Gaps()
    for first in range(0, len(indices), len(buffer)):
        batch = indices[first : first + len(buffer)]
        for index, row in zip(batch, rows, strict=False):
            if (lacking := slices.read(index, start, row)) and not slices.good[index]:
                gaps += [(index, gap) for gap in lacking]
        data = buffer[: len(batch)] if columns is None else buffer[: len(batch)].take(columns, axis=1)
        add_times(out, partial(_factors, exponents, powers()[batch]), data)
        work.advance(len(batch) * (end - start))
    return gaps


def _factors(exponents: Elements, at: Elements, part: slice) -> Words:
    return alpha_to(exponents[part, None] * at)


def _bands(gaps: Gaps, start: int, columns: int) -> Iterator[tuple[int, int, Elements]]:
    """Runs of columns, and the slices that are gone in each."""
    step = max(-(-columns // _MOST_BANDS), _NARROWEST_BAND)
    indices, lows, highs = np.array([(index, *gap) for index, gap in gaps], np.intp).reshape(-1, 3).T
    lows, highs = (lows - start) // 2, (highs - start + 1) // 2
    cuts = np.unique(np.r_[0, lows, highs, columns])
    for low, high in pairwise(
        cuts.tolist() if len(cuts) <= _MOST_BANDS else [*range(0, columns, step), columns]
    ):
        yield low, high, np.unique(indices[(lows < high) & (low < highs)])


class Solver:
    def __init__(self, slices: Slices, spool: Spool, work: Work) -> None:
        self._slices, self._spool, self._rows = slices, spool, slices.catalog.rows
        self._work, self._trusted = work, True
        self.used = 0
        """The parity that the worst column has needed."""

    def run(self) -> None:
        """Each slice that a pass proves leaves more parity for the others, so go on while any is."""
        slices = self._slices
        while self._rows and len(
            suspects := np.array([i for i in slices.bad() if i < slices.catalog.covered])
        ):
            filled = self._fill(suspects) if self._trusted else None
            layer = filled or self._decode(suspects)
            if layer is None:
                return
            slices.layers.append(layer)
            touched = np.flatnonzero(layer.touched).tolist()
            slices.corrected.update(touched)
            self._work = self._work.quiet()
            slices.judge(touched, self._work)
            if filled:  # If that has not done it, a recovery slice was wrong when it was written.
                layer.touched[[index for index in touched if not slices.good[index]]] = self._trusted = False
            elif not any(slices.good[index] for index in touched):
                return

    def _syndromes(
        self, exponents: Elements, start: int, end: int, columns: Elements | None = None
    ) -> tuple[Words, Gaps]:
        stored = np.empty((len(exponents), (end - start) // 2), WORD)
        for exponent, out in zip(exponents.tolist(), stored, strict=True):
            row = self._rows[exponent]
            row.source.read(row.offset + start, out.view(np.uint8).data)
        stored = stored if columns is None else stored.take(columns, axis=1)
        return stored, add_parity(stored, self._slices, exponents, start, end, columns, self._work)

    def _each_window(self, rows: int, memory: int, job: Callable[[int, int, Findings], None]) -> Corrections:
        width, count = window_width(self._slices, rows, memory, self._work)
        layer = Corrections(self._spool, self._slices.catalog.covered, width)

        def one(window: int, _: memoryview) -> None:
            start, end = window * width, min((window + 1) * width, self._slices.size)
            findings = Findings((end - start) // 2, rows)
            job(start, end, findings)
            layer.store(window, findings)

        self._work.each(count, one)
        return layer

    def _fill(self, suspects: Elements) -> Corrections | None:
        """As par2 does it: every bad slice is erased, and only sound recovery slices are used."""
        exponents = np.array([exponent for exponent, row in self._rows.items() if row.exact], np.intp)
        if len(exponents) < len(suspects):
            return None
        fill: Callable[[Words], Words]
        if len(run := runs_of(exponents)[0]) >= len(suspects):
            chosen = exponents[run[: len(suspects)]]
            fill = partial(Erasures(suspects).fill, exponent=int(chosen[0]))
        else:
            system = Pivoting(suspects, exponents[: len(suspects) + _SPARE_EXPONENTS])
            if system.chosen is None and (system := Pivoting(suspects, exponents)).chosen is None:
                return None
            chosen, fill = exponents[system.chosen], system.fill

        def job(start: int, end: int, findings: Findings) -> None:
            findings.add_rows(
                suspects, np.arange(findings.columns), fill(self._syndromes(chosen, start, end)[0])
            )

        self.used = max(self.used, len(suspects))
        with at_most(FILLING_THREADS, self._work):
            return self._each_window(len(suspects), FILLING_MEMORY, job)

    def _decode(self, suspects: Elements) -> Corrections | None:
        slices, every = self._slices, np.array(list(self._rows), np.intp)
        exponents = every[np.concatenate(runs_of(every))]
        exact = np.array([self._rows[exponent].exact and self._trusted for exponent in exponents.tolist()])
        absent = [i for i in suspects.tolist() if not slices.covers(i, slices.places[i])]
        lost = sum(slices.lengths[index] == slices.size for index in absent)
        if lost > len(exponents) or len(suspects) == len(absent) > len(exponents):
            return None

        def job(start: int, end: int, findings: Findings) -> None:
            decoder, left = Decoder(suspects, findings), np.arange(findings.columns)
            count, more = 0, _FIRST_SYNDROMES
            while len(left) and count < len(exponents):
                count, more = lost + more if 2 * (lost + more) < len(exponents) else len(exponents), 4 * more
                some = left if len(left) < findings.columns else None
                syndromes, gaps = self._syndromes(exponents[:count], start, end, some)
                parts = []
                for low, high, gone in _bands(gaps, start, findings.columns):
                    band = slice(*left.searchsorted((low, high)))
                    rows, final = (exponents[:count], exact[:count]), count == len(exponents)
                    parts.append(decoder.decode(syndromes[:, band], *rows, left[band], gone, final))
                left = np.concatenate(parts)
            self.used = max(self.used, decoder.used)

        with at_most(_LOCATING_THREADS, self._work):
            layer = self._each_window(len(exponents), _LOCATING_MEMORY, job)
        layer.touched[absent] = len(absent) <= len(exponents)  # Each has a word in the first column.
        return layer
