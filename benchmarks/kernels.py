"""The kernel on one core, beside its peers: python benchmarks/kernels.py [GROUP...]

Contenders take turns within one run, the median counts, and every result is checked. Speeds are of data
bytes, parity not counted. Needs the `bench` extra, a C compiler, and Debian's libisal-dev and libfec-dev.
"""

import ctypes
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import bchlib
import numpy as np
import reedsolo
import zfec
from table import Row, print_groups

from eccstream import kernel
from eccstream.codec.registry import get_codec

N, K = 255, 232
RNG = np.random.default_rng(0)


class Job(NamedTuple):
    """`run` is timed on what `prepare` returns, and `check` judges its result."""

    size: int
    run: Callable
    check: Callable
    prepare: Callable = tuple


def speeds(*jobs, rounds=7):
    """The median MB/s of each job, after one round to warm up."""
    times = [[] for _ in jobs]
    for _ in range(rounds + 1):
        for job, taken in zip(jobs, times, strict=True):
            arguments = job.prepare()
            start = time.perf_counter()
            result = job.run(*arguments)
            taken.append(time.perf_counter() - start)
            if not job.check(result, *arguments):
                raise AssertionError(f"wrong result from {job.run}")
    return [job.size / statistics.median(taken[1:]) / 1e6 for job, taken in zip(jobs, times, strict=True)]


def rate(speed):
    return f"{speed:,.{0 if speed >= 100 else 1 if speed >= 1 else 2}f} MB/s"


def race(work, ours, peer_name, peer, target=None, rounds=7):
    a, b = speeds(ours, peer, rounds=rounds)
    return Row(work, rate(a), f"{peer_name} {rate(b)}", a / b, target)


def against_floor(work, job, floor):
    (speed,) = speeds(job)
    return Row(work, rate(speed), f"floor {rate(floor)}", speed / floor, 1.0)


def on_path(path):
    return mock.patch.dict(os.environ, ECCSTREAM_KERNEL=path)


def noise(rows, width):
    """Random rows that start on a cache line, as ISA-L would have them."""
    memory = RNG.integers(0, 256, rows * width + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][: rows * width].reshape(rows, width)


def codewords(code, width):
    shards = noise(code.n, width)
    shards[code.k :] = code.encode(shards[: code.k])
    return shards


def with_flips(shards, probability):
    bits = RNG.integers(0, 8 * shards.size, RNG.binomial(8 * shards.size, probability))
    damaged = shards.copy()
    np.bitwise_xor.at(damaged.reshape(-1), bits // 8, (1 << bits % 8).astype(np.uint8))
    return damaged


def with_errors(shards, count, values):
    """`count` errors in every column, in distinct rows."""
    n, width = shards.shape
    damaged = shards.copy()
    for band in np.array_split(RNG.permutation(n), count):
        damaged[RNG.choice(band, width), np.arange(width)] ^= values(width)
    return damaged


def encoding(code, data, parity, repeats=1):
    def run():
        for _ in range(repeats):
            result = code.encode(data)
        return result

    return Job(data.size * repeats, run, partial(np.array_equal, parity))


def decoding(code, sent, received, erased=()):
    shards = noise(*sent.shape)

    def prepare():
        shards[:] = received
        shards[list(erased)] = 0
        return ()

    size = code.k * sent.shape[1]
    return Job(size, lambda: code.decode(shards, erased), lambda _: np.array_equal(shards, sent), prepare)


def isal_encoding(routine, data, parity, repeats):
    library = ctypes.CDLL("libisal.so.2")
    units = [bytes(row) for row in np.eye(K, dtype=np.uint8)]
    oracle = reedsolo.RSCodec(N - K)
    matrix = np.array([oracle.encode(unit)[K:] for unit in units], np.uint8).T.tobytes()
    tables, out = (
        ctypes.create_string_buffer(32 * len(matrix)),
        noise(N - K, data.strides[0])[:, : data.shape[1]],
    )
    library.ec_init_tables(K, N - K, matrix, tables)
    pointers = [(ctypes.c_void_p * len(rows))(*(row.ctypes.data for row in rows)) for rows in (data, out)]

    def run():
        for _ in range(repeats):
            getattr(library, routine)(data.shape[1], K, N - K, tables, *pointers)
        return out

    return Job(data.size * repeats, run, partial(np.array_equal, parity))


def rs_encode():
    contests = [("avx2", "ec_encode_data_avx2", 1.0), ("gfni", "ec_encode_data", 2.0)]
    if kernel.available()[0] not in ("avx2", "gfni"):
        contests.insert(1, (kernel.available()[0], "ec_encode_data", 1.0))
    for path, routine, target in contests:
        if path not in kernel.available():
            yield Row(f"RS encode, {path}", "not on this CPU", "ISA-L", None, target)
            continue
        # A power of two between rows is hard on the caches, so one case has a cache line more.
        for kib, gap in ((4, 64), (4, 0), (16, 0), (64, 0), (256, 0)):
            with on_path(path):
                code = kernel.ReedSolomon(N, K)
                data, parity = np.split(codewords(code, kib * 1024 + gap)[:, : kib * 1024], [K])
            repeats = max(64 // kib, 1)
            peer_name = "ISA-L AVX2" if path == "avx2" else "ISA-L best"
            ours, peer = encoding(code, data, parity, repeats), isal_encoding(routine, data, parity, repeats)
            yield race(
                f"RS encode, {path}, {kib} KiB rows{', padded' if gap else ''}",
                ours,
                peer_name,
                peer,
                target,
                rounds=11,
            )


def rs_others():
    code = kernel.ReedSolomon(N, K)
    sent = codewords(code, 16384)
    data, parity = sent[:K], sent[K:]

    blocks, encoder = tuple(map(bytes, data)), zfec.Encoder(K, N)
    shares = encoder.encode(blocks)
    restored = zfec.Decoder(K, N).decode(shares[N - K :], tuple(range(N - K, N)))
    peer = Job(data.size, lambda: encoder.encode(blocks), lambda r: r == shares and tuple(restored) == blocks)
    yield race("RS encode, 16 KiB rows", encoding(code, data, parity), "zfec", peer, rounds=3)

    oracle, text = reedsolo.RSCodec(N - K), data[:, :64].T.tobytes()
    peer = Job(len(text), lambda: oracle.encode(text), lambda result: result == sent[:, :64].T.tobytes())
    with on_path("numpy"):
        twin = encoding(kernel.ReedSolomon(N, K), data, parity)
        row = race("RS encode, NumPy twin", twin, "reedsolo", peer, 200.0)
    yield row

    received = with_errors(sent, 2, lambda count: RNG.integers(1, 256, count, np.uint8))
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("peers.c")
        subprocess.run(
            ["cc", "-O2", "-shared", "-fPIC", source, "-lfec", "-o", f"{folder}/peers.so"], check=True
        )
        decode_words = ctypes.CDLL(f"{folder}/peers.so").decode_words
    peer = Job(
        K * 2048,
        lambda words: decode_words(words.ctypes, ctypes.c_long(len(words)), N - K),
        lambda _, words: np.array_equal(words.T, sent[:, :2048]),
        lambda: (received[:, :2048].T.copy(),),
    )
    yield race("RS decode, 2 errors a word", decoding(code, sent, received), "libfec", peer, 10.0)


def rs_repair():
    """What a repair asks of the kernel, beside an encode of the same window."""
    code = kernel.ReedSolomon(N, K)
    sent = codewords(code, 32768)
    encode = encoding(code, sent[:K], sent[K:])
    cases = {
        "12 erased rows": decoding(code, sent, sent, range(40, 52)),
        "bit error rate 1e-4": decoding(code, sent, with_flips(sent, 1e-4)),
        "15 erased rows and 1e-5": decoding(code, sent, with_flips(sent, 1e-5), range(40, 55)),
    }
    patterns = {at: RNG.choice(N, 12, replace=False).tolist() for at in range(0, sent.shape[1], 4096)}

    def holes():
        shards = sent.copy()
        for at, rows in patterns.items():
            shards[rows, at : at + 4096] = 0
        return (shards,)

    cases["new erasures every 4 KiB"] = Job(
        encode.size,
        lambda shards: [code.decode(shards[:, at : at + 4096], rows) for at, rows in patterns.items()],
        lambda _, shards: np.array_equal(shards, sent),
        holes,
    )
    cases["garbage"] = Job(
        encode.size, code.decode, lambda failed, _: failed.mean() > 0.999, lambda: (noise(*sent.shape),)
    )
    for case, job in cases.items():
        yield race(f"RS decode, {case}", job, "our encode", encode)


def checksums():
    data = noise(256, 4096)
    with on_path("numpy"):
        expected = kernel.cell_crcs(data)
    job = Job(
        16 * data.size, lambda: [kernel.cell_crcs(data) for _ in range(16)], lambda r: set(r) == {expected}
    )
    yield against_floor("cell CRCs, 1 MiB in the cache", job, 10_000)


def small_codes():
    for spec in ("hamming", "secded", "parity"):
        code = get_codec(spec)
        data = noise(code.k, (4 << 20) // code.k // 64 * 64)
        columns = code.code.parity.T.astype(bool)
        parity = np.array([np.bitwise_xor.reduce(data[column]) for column in columns])
        yield against_floor(f"{spec} encode", encoding(code, data, parity, 4), 2000)


def bch():
    code, peer = get_codec("bch:m=13,t=57"), bchlib.BCH(57, m=13)
    size = code.k // 8
    messages = [RNG.bytes(size) for _ in range(512)]
    checks = [peer.encode(message) for message in messages]
    sent = codewords(code, 512)
    # Leading zeros do not change a remainder, so bchlib judges our parity too.
    probe = np.zeros((code.k, 1), np.uint8)
    probe[-8 * size :, 0] = np.unpackbits(np.frombuffer(messages[0], np.uint8))
    if np.packbits(code.encode(probe)).tobytes() != checks[0]:
        raise AssertionError("our parity is not bchlib's")
    theirs = Job(size * len(messages), lambda: list(map(peer.encode, messages)), checks.__eq__)
    yield race(
        "BCH encode, m=13, t=57", encoding(code, sent[: code.k], sent[code.k :]), "bchlib", theirs, 1.0
    )

    def bit(count):
        return np.uint8(1) << RNG.integers(0, 8, count, np.uint8)

    columns = np.frombuffer(b"".join(messages), np.uint8).reshape(-1, size).T
    damaged = with_errors(columns, 16, bit).T

    def correct(words):
        for word, check in zip(words, checks, strict=True):
            peer.decode(word, check)
            peer.correct(word, bytearray(check))

    theirs = Job(
        theirs.size, correct, lambda _, words: words == messages, lambda: (list(map(bytearray, damaged)),)
    )
    received = sent
    for plane in range(8):
        received = with_errors(received, 16, lambda _, plane=plane: np.uint8(1 << plane))
    yield race("BCH decode, 16 errors a word", decoding(code, sent, received), "bchlib", theirs, 1.0)
    ours = decoding(code, sent[:, :64], sent[:, :64], range(1000, 1400))
    encode = encoding(code, sent[: code.k], sent[code.k :])
    yield race("BCH decode, 400 erased rows of 64 bytes", ours, "our encode", encode)


def ldpc():
    code = get_codec("ldpc:n=20000,k=10000")
    sent = codewords(code, 128)
    yield against_floor("LDPC decode, rate 1/2, 2% errors", decoding(code, sent, with_flips(sent, 0.02)), 5)


GROUPS = {
    group.__name__: group for group in (rs_encode, rs_others, rs_repair, checksums, small_codes, bch, ldpc)
}


if __name__ == "__main__":
    sys.exit(print_groups(GROUPS, sys.argv[1:]))
