"""What stands between a third-party codec and the engine: its faults become errors that name its package."""

from __future__ import annotations

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from eccstream.codec.family import Family, Request
from eccstream.codec.protocol import (
    Codec,
    DecodeResult,
    Shards,
    burst_of,
    distance_of,
    is_iterative,
    restores,
)
from eccstream.codec.spec import MAX_SHARDS, name_of, quoted
from eccstream.errors import CodecError, FormatError, UsageError
from eccstream.kernel.arrays import check_writable, erasure_flags, readable


class Guarded:
    """A third-party codec whose attributes and results are checked, and which cannot change the data."""

    def __init__(self, family: Family, request: Request, package: str) -> None:
        self._fault = functools.partial(_fault, family.name, package)
        with self._blame("build", but=UsageError):
            codec = self._codec = family.build(request)
            self.n, self.k, self.d, self.symbol_bits, self.burst = map(
                operator.index, (codec.n, codec.k, codec.d, codec.symbol_bits, burst_of(codec))
            )
            self.spec, self.iterative = codec.spec, is_iterative(codec)
            self.distance = distance_of(codec)
        problem = attribute_problem(self)
        if not problem and name_of(self.spec) != family.name:
            problem = f"its spec must start with its name, not be {quoted(self.spec)}"
        if problem:
            raise self._fault(problem)

    def __repr__(self) -> str:
        return f"<codec {self.spec}>"

    def encode(self, data: Shards) -> Shards:
        frozen = readable("data", data, self.k).view()
        frozen.flags.writeable = False
        with self._blame("encode"):
            parity = self._codec.encode(frozen)
        if problem := array_problem("parity", parity, np.uint8, (self.n - self.k, data.shape[1])):
            raise self._fault(problem)
        return parity.copy() if np.may_share_memory(parity, data) else np.ascontiguousarray(parity)

    def decode(self, shards: Shards, erased: Sequence[int] = ()) -> DecodeResult:
        check_writable("shards", shards, self.n)
        gone = np.flatnonzero(erasure_flags(erased, self.n)).tolist()
        if len(gone) > self.n - self.k:
            return DecodeResult(np.ones(shards.shape[1], np.bool_))
        with self._blame("decode"):
            failed = self._codec.decode(shards, gone).failed
        if problem := array_problem("`failed`", failed, np.bool_, shards.shape[1:]):
            raise self._fault(problem)
        return DecodeResult(failed)

    @contextlib.contextmanager
    def _blame(self, step: str, but: type[Exception] = MemoryError) -> Iterator[None]:
        try:
            yield
        except but:
            raise
        except (Exception, SystemExit) as error:
            raise self._fault(f"{step} raised {type(error).__name__}: {error}") from error


def array_problem(name: str, value: object, dtype: type, shape: tuple[int, ...]) -> str | None:
    """What is wrong with an array that a codec returned."""
    rule = f"{name} must be a {np.dtype(dtype)} array of shape {shape}"
    if not isinstance(value, np.ndarray):
        return f"{rule}, not {type(value).__name__}"
    return (
        None if (value.dtype, value.shape) == (dtype, shape) else f"{rule}, not {value.dtype} {value.shape}"
    )


def attribute_problem(codec: Codec) -> str | None:
    """The first rule of the protocol that the codec's attributes break."""
    n, k, d, burst = codec.n, codec.k, codec.d, burst_of(codec)
    if not 0 < k < n <= MAX_SHARDS:
        return f"n and k must satisfy 0 < k < n <= {MAX_SHARDS}, not n = {n}, k = {k}"
    if not 0 <= d - 1 <= burst <= n - k:
        return (
            f"d and burst must satisfy 0 <= d - 1 <= burst <= n - k = {n - k}, not d = {d}, burst = {burst}"
        )
    if not d <= distance_of(codec) <= burst + 1:
        return f"distance must be from d = {d} to burst + 1 = {burst + 1}, not {distance_of(codec)}"
    if codec.symbol_bits not in (1, 8):
        return f"symbol_bits must be 1 or 8, not {codec.symbol_bits}"
    if not (isinstance(codec.spec, str) and codec.spec.isascii() and codec.spec.isprintable()):
        return f"spec must be printable ASCII text, not {codec.spec!r}"
    return None


def rehearse(codec: Codec, reload: Callable[[str], Codec], package: str) -> None:
    """Before a file is trusted to a codec: encode, erase, and repair with what its spec gives back."""
    try:
        later = reload(codec.spec)
    except FormatError as error:
        problem = f"it refuses its own spec: {error}"
    else:
        if (later.n, later.k) != (codec.n, codec.k):
            problem = f"its spec {quoted(codec.spec)} does not pin n and k"
        elif not restores(codec, later):
            problem = f"the code that {quoted(codec.spec)} names does not restore what it encoded"
        else:
            return
    raise _fault(name_of(codec.spec), package, problem)


def _fault(name: str, package: str, problem: str) -> CodecError:
    return CodecError(f"the codec {name} of package {package} is faulty: {problem}")
