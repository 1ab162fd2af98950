"""The conformance suite for codecs. Call `check_codec` from a test."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from eccstream.codec import discovery
from eccstream.codec.guard import array_problem, attribute_problem
from eccstream.codec.protocol import Codec, Shards, burst_of, distance_of
from eccstream.codec.registry import get_codec, stored_codec
from eccstream.codec.spec import MAX_SPEC, name_of
from eccstream.errors import CodecError

__all__ = ["check_codec"]

_MARGIN = 3
_THREADS = 4
_NARROWEST = 5
_CALL_SECONDS = 0.03
"""Of processor time. Rows are cut to the width that a slow codec gets through in so long."""
_CHECK_SECONDS = 2.0
"""After so long, a check leaves out the rest of its patterns."""

_Item = TypeVar("_Item")


def check_codec(spec: str | Codec, *, seed: int = 0) -> None:
    """Raise AssertionError, naming the check and the rule, unless the codec keeps the whole protocol.

    Takes a spec or a codec. The spec round trip is left out only for an object whose family is not installed.
    A slow codec gets narrower rows and fewer patterns.
    """
    try:
        codec = get_codec(spec) if isinstance(spec, str) else spec
    except CodecError as error:
        raise AssertionError(str(error)) from error
    _require(isinstance(codec, Codec), "a codec must have n, k, d, symbol_bits, spec, encode and decode")
    suite = _Suite(codec, np.random.default_rng(seed))
    for check in (
        suite.attributes,
        suite.encoding,
        suite.round_trip,
        suite.erasures,
        suite.errors_and_erasures,
        suite.beyond_capacity,
        suite.spec_round_trip,
        suite.thread_safety,
    ):
        try:
            check()
        except Exception as error:
            reason = str(error) if isinstance(error, AssertionError) else f"{type(error).__name__}: {error}"
            raise AssertionError(f"{codec.spec}: {check.__name__.replace('_', ' ')}: {reason}") from error


def _require(condition: object, rule: str) -> None:
    if not condition:
        raise AssertionError(rule)


def _forbid(problem: str | None) -> None:
    _require(problem is None, str(problem))


def _while_there_is_time(items: Iterable[_Item], at_least: int) -> Iterator[_Item]:
    deadline = time.process_time() + _CHECK_SECONDS
    for count, item in enumerate(items):
        if count >= at_least and time.process_time() > deadline:
            return
        yield item


class _Suite:
    def __init__(self, codec: Codec, rng: np.random.Generator) -> None:
        self.codec, self.rng = codec, rng

    @property
    def width(self) -> int:
        """Odd, and wider than a vector register unless the code is so long that this would be slow."""
        return self._affordable(67 if self.codec.n <= 1024 else _NARROWEST)

    def _affordable(self, width: int) -> int:
        return (
            width
            if width * self._column_seconds < _CALL_SECONDS
            else max(int(_CALL_SECONDS / self._column_seconds) | 1, _NARROWEST)
        )

    @cached_property
    def _column_seconds(self) -> float:
        """What one more column costs. The first call does not count: it may build tables."""
        seconds = []
        for width in (1, 1, 1 + _NARROWEST):
            start = time.process_time()
            self._decode(self._codewords(width), [0] * (self.codec.d > 1))
            seconds.append(time.process_time() - start)
        return (seconds[2] - seconds[1]) / _NARROWEST

    def attributes(self) -> None:
        _forbid(attribute_problem(self.codec))
        _require(len(self.codec.spec) <= MAX_SPEC, f"spec must have at most {MAX_SPEC} characters")

    def encoding(self) -> None:
        data, _ = self._framed(self._noise(self.codec.k, self.width))
        original = data.copy()
        first = self._encode(data)
        _require(np.array_equal(data, original), "encode must leave the data unchanged")
        parity = first.copy()
        self._encode(~original)
        _require(np.array_equal(first, parity), "encode must not reuse an array that it has returned")
        original.flags.writeable = False
        _require(np.array_equal(self._encode(original), parity), "the same data must give the same parity")
        for part in (slice(0, 0), slice(1, 2), slice(2, None)):
            same = np.array_equal(self._encode(data[:, part]), parity[:, part])
            _require(same, "the parity of a column must not depend on other columns")

    def round_trip(self) -> None:
        for width in (self.width, 1, 0):
            sent = self._codewords(width)
            self._expect_repair(sent, sent, [], "undamaged shards")

    def erasures(self) -> None:
        n, burst, sent = self.codec.n, burst_of(self.codec), self._codewords(self.width)
        starts = np.unique(np.linspace(0, n - burst, 256 if n <= 256 else 5).astype(int))
        starts = np.concatenate([starts[[0, -1]], self.rng.permutation(starts[1:-1])])
        patterns = [self._rows(distance_of(self.codec) - 1) for _ in range(4)]
        patterns += [list(range(start, start + burst)) for start in starts]
        for erased in _while_there_is_time(patterns, at_least=8):
            what = f"{len(erased)} erasures" + (f" (rows {erased})" if len(erased) <= 12 else "")
            self._expect_repair(sent, self._damaged(sent, 0, erased), erased, what)

    def errors_and_erasures(self) -> None:
        d = self.codec.d
        t = (d - 1) // 2
        for errors in sorted({t, t - 1, t // 2, min(t, 1)} - {-1}):
            for count in sorted({0, max(d - 2 - 2 * errors, 0), d - 1 - 2 * errors}):
                sent, erased = self._codewords(self.width), self._rows(count)
                what = f"{errors} errors and {count} erasures, with d = {d}"
                self._expect_repair(sent, self._damaged(sent, errors, erased), erased, what)

    def beyond_capacity(self) -> None:
        n, k, d = self.codec.n, self.codec.k, self.codec.d
        sent = self._codewords(self.width)
        for errors, count in (((d + 1) // 2, 0), (d // 2, 1), (n // 2, 0), (0, n - k + 1), (0, n)):
            erased = self._rows(count)
            received = self._damaged(sent, errors, erased)
            # A neighbour that cannot be mended must not cost a sound column.
            received[:, 0] = sent[:, 0]
            mended, failed = self._decode(received, erased)
            _require(count <= n - k or failed.all(), "more than n - k erasures must fail every column")
            _require(count >= d or not failed[0], "a sound column must not fail with its neighbours")
            _require(
                np.array_equal(mended[:, failed], received[:, failed]), "a failed column must not change"
            )
            valid = (self._encode(mended[:k]) == mended[k:]).all(axis=0)
            _require((valid | failed).all(), "a column that is not marked failed must be a codeword")

    def spec_round_trip(self) -> None:
        codec = self.codec
        if discovery.find(name_of(codec.spec)) is None:
            return
        data = self._noise(codec.k, self.width)
        for again in (stored_codec(codec.spec), get_codec(codec.spec, 0.5), get_codec(codec.spec, 500)):
            same = all(getattr(again, a) == getattr(codec, a) for a in ("spec", "n", "k", "d", "symbol_bits"))
            _require(same, f"spec must pin every parameter, and gives {again.spec} with n = {again.n}")
            _require(np.array_equal(again.encode(data), self._encode(data)), "spec must give the same parity")

    def thread_safety(self) -> None:
        """Wide rows, since NumPy lets other threads run only during long operations."""
        codec, jobs = self.codec, []
        for _ in range(2 * _THREADS):
            sent = self._codewords(max(self._affordable(min(4096, (1 << 19) // codec.n)), self.width))
            erased = self._rows(int(self.rng.integers(min(codec.d, 3))))
            received = self._damaged(sent, 0, erased)
            errors = min((codec.d - 1 - len(erased)) // 2, 2)
            received[:, : self.width] = self._damaged(sent[:, : self.width], errors, erased)
            jobs.append((sent, received, erased))

        def work(job: tuple[Shards, Shards, list[int]]) -> None:
            sent, received, erased = job
            for _ in _while_there_is_time(range(3), at_least=1):
                same = np.array_equal(self._encode(sent[: codec.k]), sent[codec.k :])
                _require(same, "encode must give the same parity while other threads use the codec")
                self._expect_repair(sent, received, erased, "damage while other threads use the codec")

        with ThreadPoolExecutor(_THREADS) as pool:
            list(pool.map(work, jobs))

    def _encode(self, data: Shards) -> Shards:
        parity, shape = self.codec.encode(data), (self.codec.n - self.codec.k, data.shape[1])
        _forbid(array_problem("parity", parity, np.uint8, shape))
        return parity

    def _decode(self, received: Shards, erased: list[int]) -> tuple[Shards, NDArray[np.bool_]]:
        shards, frame = self._framed(received)
        failed, shape = self.codec.decode(shards, list(erased)).failed, received.shape[1:]
        _forbid(array_problem("`failed`", failed, np.bool_, shape))
        _require(not (frame[:, :_MARGIN] | frame[:, -_MARGIN:]).any(), "decode must stay within the shards")
        return shards, failed

    def _expect_repair(self, sent: Shards, received: Shards, erased: list[int], what: str) -> None:
        mended, failed = self._decode(received, erased)
        _require(not failed.any(), f"decode must not fail on {what}")
        _require(np.array_equal(mended, sent), f"decode must restore data and parity in place from {what}")

    def _framed(self, rows: Shards) -> tuple[Shards, Shards]:
        """A copy as a window of a wider array, which is how the engine passes shards; and that array."""
        frame = np.pad(rows, ((0, 0), (_MARGIN, _MARGIN)))
        return frame[:, _MARGIN:-_MARGIN], frame

    def _noise(self, rows: int, width: int) -> Shards:
        return self.rng.integers(0, 256, (rows, width), np.uint8)

    def _rows(self, count: int) -> list[int]:
        return [int(row) for row in self.rng.choice(self.codec.n, count, replace=False)]

    def _codewords(self, width: int) -> Shards:
        data = self._noise(self.codec.k, width)
        return np.vstack([data, self._encode(data)])

    def _damaged(self, sent: Shards, errors: int, erased: list[int]) -> Shards:
        """Noise in the erased rows, and exactly so many errors in the other rows of each codeword."""
        received = sent.copy()
        received[erased] = self._noise(len(erased), sent.shape[1])
        kept = np.delete(np.arange(len(sent)), erased)
        bits, width = self.codec.symbol_bits, sent.shape[1]
        for plane in range(8 // bits if errors else 0):
            rows = kept[self.rng.random((len(kept), width)).argpartition(errors - 1, axis=0)[:errors]]
            received[rows, np.arange(width)] ^= self.rng.integers(1, 1 << bits, rows.shape, np.uint8) << plane
        return received
