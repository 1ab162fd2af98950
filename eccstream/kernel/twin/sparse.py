"""Sparse binary maps and min-sum decoding, in NumPy. The rules and constants are those of c/ldpc.c."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Indices, Rows

Beliefs = NDArray[np.int16]

_RECEIVED = 20
_STRONGEST = 1000
_SWEEPS = 200
_PATIENCE = 24
_COLUMNS_AT_ONCE = 8
_GATHER_BYTES = 1 << 20


class Network:
    """Each output is the XOR of some inputs and earlier outputs. Called, it decodes with them as checks."""

    def __init__(self, inputs: int, starts: Indices, sources: Indices) -> None:
        self._inputs = inputs
        self._sources = [sources[start:end].astype(np.intp) for start, end in pairwise(starts.tolist())]

    @cached_property
    def _terms(self) -> list[tuple[NDArray[np.intp], list[int]]]:
        return [(s[s < self._inputs], (s[s >= self._inputs] - self._inputs).tolist()) for s in self._sources]

    def times(self, rows: Rows, out: Rows) -> None:
        tile = max(_GATHER_BYTES // max([1, *map(len, self._sources)]), 1024)
        for at in range(0, rows.shape[1], tile):
            part, sums = rows[:, at : at + tile], out[:, at : at + tile]
            for row, (inputs, outputs) in zip(sums, self._terms, strict=True):
                np.bitwise_xor.reduce(part[inputs], axis=0, out=row)
                for earlier in outputs:
                    row ^= sums[earlier]

    @cached_property
    def _layers(self) -> list[NDArray[np.intp]]:
        """Runs of checks that share no bit, and so can be updated at once. A check is a column.

        Short checks are padded with an extra bit, which is certainly zero.
        """
        runs: list[list[list[int]]] = [[]]
        seen: set[int] = set()
        for check in (sources.tolist() for sources in self._sources):
            if not seen.isdisjoint(check):
                runs.append([])
                seen.clear()
            runs[-1].append(check)
            seen.update(check)
        layers = []
        for run in runs:
            longest = max(map(len, run))
            layers.append(np.array([c + [self._inputs] * (longest - len(c)) for c in run], np.intp).T)
        return layers

    def __call__(self, shards: Rows, erased: Flags, pending: Flags) -> None:
        chosen = np.flatnonzero(pending)
        for first in range(0, len(chosen), _COLUMNS_AT_ONCE):
            columns = chosen[first : first + _COLUMNS_AT_ONCE]
            received = np.unpackbits(shards[:, columns], axis=1)
            bits = np.zeros((self._inputs + 1, received.shape[1]), np.int16)
            bits[:-1] = _RECEIVED - 2 * _RECEIVED * received.astype(np.int16)
            bits[:-1][erased] = 0
            decided, solved = self._iterate(bits)
            mended = solved.reshape(-1, 8).all(axis=1)
            shards[:, columns[mended]] = np.packbits(decided[:-1], axis=1)[:, mended]
            pending[columns[mended]] = False

    def _iterate(self, bits: Beliefs) -> tuple[Flags, Flags]:
        words = np.arange(bits.shape[1])
        decided, solved = np.zeros(bits.shape, np.bool_), np.zeros(len(words), np.bool_)
        lowest, lowest_at = np.full(len(words), len(self._sources) + 1), np.zeros(len(words), np.intp)
        messages = [np.zeros((*layer.shape, len(words)), np.int16) for layer in self._layers]
        for sweep in range(_SWEEPS):
            for layer, told in zip(self._layers, messages, strict=True):
                bits[-1] = 1 << 14
                _update(bits, layer, told)
            unsatisfied = np.sum(
                [(np.bitwise_xor.reduce(bits[layer]) < 0).sum(axis=0) for layer in self._layers], axis=0
            )
            lowest_at[words[unsatisfied < lowest[words]]] = sweep
            lowest[words] = np.minimum(lowest[words], unsatisfied)
            fresh = unsatisfied == 0
            decided[:, words[fresh]], solved[words[fresh]] = bits[:, fresh] < 0, True
            active = ~fresh & ~np.isin(words // 8, words[sweep - lowest_at[words] == _PATIENCE] // 8)
            if not active.any():
                break
            if not active.all():
                words, bits = words[active], bits.compress(active, axis=1)
                messages = [told.compress(active, axis=2) for told in messages]
        return decided, solved


def _update(bits: Beliefs, layer: NDArray[np.intp], told: Beliefs) -> None:
    beliefs = bits[layer] - told
    sizes = np.abs(beliefs)
    least = np.full(sizes.shape[1:], _STRONGEST, np.int16)
    second = least.copy()
    for size in sizes:
        np.minimum(second, np.maximum(least, size), out=second)
        np.minimum(least, size, out=least)
    others = least + (sizes == least) * (second - least)
    scaled = np.maximum(np.maximum(others * 7 - 12 >> 3, others - 6), 0)
    signs = (np.bitwise_xor.reduce(beliefs) ^ beliefs) >> 15
    told[:] = (scaled ^ signs) - signs
    bits[layer] = beliefs + told
