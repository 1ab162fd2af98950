"""Decoding columns whose errors, and whose wrong syndromes, are at unknown places.

r consecutive exponents mend f erasures and e errors if f + 2e <= r. But a wrong word in a recovery slice is a
wrong syndrome, so every result must be confirmed by syndromes that it did not use. MD5 has the last word.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eccstream.kernel import wide
from eccstream.kernel.arrays import Flags
from eccstream.kernel.logarithms import Elements
from eccstream.kernel.wide import Words
from eccstream.par2.algebra import Erasures, Pivoting, alpha_to, common_roots, powers, runs_of
from eccstream.par2.corrections import Findings

_SAMPLE = 32
"""A step that mends none of so many columns is not tried on the others."""
_MOST_RUNS, _MOST_STARTS = 8, 16
_SMALL = 256
"""Up to so many syndromes, one more error is worth doing without confirmation in the end."""
_TEAMS = (3, 8, 24)
"""Columns that look for their common errors together. More find more, but each brings errors of its own."""
_LARGEST_SYSTEM = 4096
_PATIENCE = 96
"""The eliminations of 256 rows that may fail in a row, in one window. Larger ones count by their cost."""


def _stretches(count: int, exact: bool) -> Iterator[tuple[int, int]]:
    """Starts and lengths among `count` syndromes. Short ones come first: they cost less, and fewer are hit.

    Lengths are odd, so the last syndrome confirms the others.
    """
    length, longest = 0, count - 1 | 1 if count % 2 else count - 1
    while length < longest:
        length = min(max(length * 3 // 2, 5) | 1, longest)
        starts = 1 if exact else min(1 + -(-4 * (count - length) // length), count - length + 1, _MOST_STARTS)
        for number in range(starts):
            yield (count - length) * number // max(starts - 1, 1), length


class Decoder:
    """Decodes one window, band by band, into `findings`."""

    def __init__(self, suspects: Elements, findings: Findings) -> None:
        self._suspects, self._findings = suspects, findings
        self._slice_at = np.full(powers()[suspects[-1]] + 1, -1, np.intp)
        self._slice_at[powers()[suspects]] = suspects
        self._patience = float(_PATIENCE)
        self._random = np.random.default_rng(0)
        self.used = 0
        """The parity that the worst column has needed."""

    def decode(
        self,
        syndromes: Words,
        exponents: Elements,
        exact: Flags,
        columns: Elements,
        gone: Elements,
        final: bool,
    ) -> Elements:
        """Returns the columns that are left. Unless this try is `final`, more syndromes are to come."""
        self._syndromes, self._exponents, self._exact, self._columns = syndromes, exponents, exact, columns
        self._runs = runs_of(exponents)[:_MOST_RUNS]
        self._keep(np.logical_or.reduce(syndromes, axis=0))
        if len(gone) > len(exponents) or not len(self._columns):
            return self._columns
        erasures = Erasures(gone)
        self._locate(erasures)
        if final:
            self._outvote(self._suspects)
            self._erase_common(erasures)
            if len(gone) < len(self._suspects):
                self._outvote(gone)
            self._risk(erasures)
        return self._columns

    def _keep(self, left: Flags) -> None:
        if not left.all():
            self._syndromes, self._columns = self._syndromes.compress(left, axis=1), self._columns[left]

    def _afford(self, size: int) -> bool:
        allowed = self._patience > 0 and size <= _LARGEST_SYSTEM and len(self._columns) > 0
        self._patience -= max((size / 256) ** 2, 0.25) * allowed
        return allowed

    def _locate(self, erasures: Erasures) -> None:
        """Errors and erasures, from any stretch of syndromes that is free of wrong ones."""
        for run in self._runs:
            if len(run) > len(erasures.indices) and len(self._columns):
                modified = erasures.without(self._syndromes[run])
                for start, length in _stretches(len(modified), bool(self._exact[run].all())):
                    left = self._try(erasures, run[start:], modified[start : start + length])
                    modified = modified if left.all() else modified.compress(left, axis=1)
                    if not len(self._columns):
                        return

    def _try(self, erasures: Erasures, run: Elements, modified: Words) -> Flags:
        """Mend the columns that these syndromes explain. Returns which of them are left."""
        width, n = modified.shape[1], len(self._slice_at)
        if width > 4 * _SAMPLE and (wide.locate(modified[:, :: width // _SAMPLE], n).counts < 0).all():
            return np.ones(width, bool)
        counts, columns, at, logs = wide.locate(modified, n)
        left = counts < 0
        left[columns[(self._slice_at[at] < 0) | np.isin(self._slice_at[at], erasures.indices)]] = True
        if left.all():
            return left
        columns, at, logs = (values[~left[columns]] for values in (columns, at, logs))
        exponent, count = int(self._exponents[run[0]]), len(erasures.indices)
        if count:
            distinct, which = np.unique(at, return_inverse=True)
            logs = logs - erasures.log_at(distinct)[which]
            rest, rank = self._syndromes[run[:count]], np.arange(len(columns)) - columns.searchsorted(columns)
            for nth in range(int(rank.max(initial=-1)) + 1):  # Take the errors out, and erasures are left.
                for part in np.array_split(np.flatnonzero(rank == nth), 1 + width * count // (1 << 18)):
                    rest[:, columns[part]] ^= alpha_to(logs[part] + np.arange(count)[:, None] * at[part])
            filling = erasures.fill(rest.compress(~left, axis=1), exponent)
            self._findings.add_rows(erasures.indices, self._columns[~left], filling)
        self._findings.add_words(self._slice_at[at], self._columns[columns], alpha_to(logs - exponent * at))
        self.used = max(self.used, count + 2 * int(counts[~left].max()))
        self._keep(left)
        return left

    def _outvote(self, erased: Elements, blindly: bool = False) -> None:
        """Erasures alone: solve from some exponents, and see whether the others agree. Then choose others."""
        spare = len(self._exponents) - len(erased)
        if spare < (not blindly) or not len(erased):
            return
        doubtful = np.flatnonzero(~self._exact if not self._exact.all() else self._exact)
        sure, turn, misses = np.setdiff1d(np.arange(len(self._exact)), doubtful), 0, 0
        while len(self._columns) and (blindly or self._afford(len(self._exponents))):
            # At first each doubtful exponent is left out in its turn. Two wrong ones take luck.
            in_turn = turn * spare < len(doubtful)
            order = np.r_[
                sure, np.roll(doubtful, turn * spare) if in_turn else self._random.permutation(doubtful)
            ]
            system, turn = Pivoting(erased, self._exponents[order]), turn + 1
            if system.chosen is None:
                return
            chosen, others = (
                self._syndromes[order[system.chosen]],
                np.setdiff1d(np.arange(len(order)), system.chosen),
            )
            residues = system.predict(chosen, others) ^ self._syndromes[order[others]]
            agreed = (residues == 0).sum(axis=0) >= 2 + spare // 16
            agreed |= blindly | (
                np.bitwise_count(residues).sum(axis=0) <= 1
            )  # One bit off is no chance either.
            if agreed.any():
                self._findings.add_rows(
                    erased, self._columns[agreed], system.fill(chosen.compress(agreed, axis=1))
                )
                self.used, self._patience, misses = max(self.used, len(erased)), _PATIENCE, 0
                self._keep(~agreed)
            elif not in_turn and (misses := misses + 1) > (
                _PATIENCE if len(erased) == len(self._suspects) else 4
            ):
                return

    def _erase_common(self, erasures: Erasures) -> None:
        """A burst makes the same slices wrong in neighbouring columns. As erasures they cost half."""
        run, misses = self._runs[0], 0
        count = len(run) - len(erasures.indices)
        candidates = np.setdiff1d(self._suspects, erasures.indices)
        while count > 2 and misses < 3 * len(_TEAMS) and len(self._columns) > 1 and self._afford(count):
            size, before = min(_TEAMS[misses % len(_TEAMS)], len(self._columns)), len(self._columns)
            first = int(self._random.integers(before - size + 1))
            team = self._syndromes[:, first : first + size][run]
            roots = common_roots(erasures.without(team), candidates)
            if roots is not None and len(roots):
                wrong = np.r_[erasures.indices, roots]
                filling = Erasures(wrong).fill(team[: len(wrong)], int(self._exponents[run[0]]))
                common = roots[3 * np.count_nonzero(filling[-len(roots) :], axis=1) > size]
                erased = np.union1d(erasures.indices, common)
                self._locate(Erasures(erased))
                if not self._exact[run].all():
                    self._outvote(erased)
            misses = 0 if len(self._columns) < before else misses + 1
            self._patience = self._patience if misses else _PATIENCE

    def _risk(self, erasures: Erasures) -> None:
        """Use up every syndrome, with none left to confirm the result."""
        run = self._runs[0]
        count = len(run) - len(erasures.indices)
        if len(self._suspects) <= min(len(self._exponents), _LARGEST_SYSTEM):
            self._outvote(self._suspects, blindly=True)
        elif len(self._columns) and 0 <= count <= _SMALL and count % 2 == 0:
            self._try(erasures, run, erasures.without(self._syndromes[run]))
