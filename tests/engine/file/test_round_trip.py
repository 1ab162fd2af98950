import hashlib
import io
import os
from itertools import product

import numpy as np
import pytest
import reedsolo
from blake3 import blake3
from harm import CELL, KIB, MIB, Container, Pipe, Sidecar, burst, decay, flip, headers, noise, run, wipe

import eccstream
from eccstream import kernel
from eccstream.engine.stripe.scheme import Scheme

# A shard, a cell, the least parity, more metadata cells, a chunk, the alignment of shards, two windows.
BOUNDARIES = [232, CELL, 2 * CELL, 232 * 179, 232 * 356, 232 * CELL, MIB, 2 * MIB]
SIZES = [0, 1, *(edge + step for edge in BOUNDARIES for step in (-1, 0, 1))]
CODECS = ["rs", "bch", "hamming", "secded", "parity", "golay", "repetition", "hadamard", "ldpc"]


@pytest.mark.parametrize("size", SIZES)
def test_every_size_round_trips_and_notices_its_last_byte(form, size):
    subject = form(noise(size))
    report = eccstream.verify(subject.main)
    assert (report.status, report.size, report.digest) == ("intact", size, blake3(subject.data).hexdigest())
    assert subject.extract() == subject.data
    with decay(subject.main if size else subject.stored) as content:
        content[-1] ^= 1
    subject.assert_recovers()


@pytest.mark.parametrize("spans", [1, 1.5, 2, 2.5])
@pytest.mark.parametrize("step", [-1, 0, 1])
def test_a_short_tail_joins_the_stripe_before_it(spans, step):
    span = 64 * KIB
    data, stored, copy = noise(int(spans * span) + step), io.BytesIO(), io.BytesIO()
    eccstream.encode(Pipe(data), stored, span=span)
    lengths = [stripe.layout.length for _, stripe, slot in headers(stored.getvalue()) if not slot]
    assert set(lengths[:-1]) <= {span} and span / 2 <= lengths[-1] < 1.5 * span
    assert eccstream.decode(Pipe(stored.getvalue()), copy).digest == blake3(data).hexdigest()
    assert copy.getvalue() == data


def test_the_stripes_of_a_file_are_equal(form):
    subject = form(noise(MIB + 5), span=MIB // 2)
    lengths = [stripe.layout.length for _, stripe, slot in headers(subject.originals[-1]) if not slot]
    assert len(lengths) == 3 and max(lengths) - min(lengths) <= CELL


@pytest.mark.slow
def test_a_stripe_too_large_for_memory_goes_through_pipes():
    data, stored, copy = noise(70 * MIB), io.BytesIO(), io.BytesIO()
    eccstream.encode(Pipe(data), stored, span=128 * MIB)
    content = bytearray(stored.getvalue())
    burst(content, 0.7, 0.08)
    assert eccstream.decode(Pipe(content), copy).status == "repaired"
    assert copy.getvalue() == data


def test_stored_parity_is_reedsolos_column_by_column(tmp_path):
    subject = Sidecar(tmp_path, noise(100_000))
    cells = headers(subject.originals[1])
    shard, skip = cells[0][1].layout.shard, {at for at, _, _ in cells}
    body = b"".join(
        subject.originals[1][at : at + CELL]
        for at in range(0, len(subject.originals[1]), CELL)
        if at not in skip
    )
    data = subject.data.ljust(232 * shard, b"\0")
    for column in range(0, shard, 17):
        assert reedsolo.RSCodec(23).encode(data[column::shard])[232:] == body[: 23 * shard][column::shard]


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.slow
def test_each_codec_repairs_a_real_file(form, codec):
    with open(np._core._multiarray_umath.__file__, "rb") as library:
        subject = form(library.read(600_000), codec=codec)
    with decay(subject.main) as content:
        for place in (5_000, 123_456, 300_001, 555_555):
            content[place] ^= 0x10
    subject.assert_recovers()
    with decay(subject.main) as content:
        wipe(content, 40 * CELL, CELL)
    subject.assert_recovers()


@pytest.mark.slow
def test_bch_survives_noise_that_reed_solomon_does_not(tmp_path):
    for name in ("rs", "bch"):
        (tmp_path / name).mkdir()
    rs, bch = (Container(tmp_path / name, noise(2 * MIB), codec=name) for name in ("rs", "bch"))
    for subject in (rs, bch):
        subject.harm_all(lambda content, seed: flip(content, 3.3e-3, seed))
    rs.assert_refused()
    assert 0.7 * 741 < eccstream.verify(bch.main).parity_used <= 741
    bch.assert_recovers()


@pytest.mark.parametrize(
    ("codec", "redundancy"),
    [*product(CODECS[:5], [1, 3, 10, 12.5, 25, 33, 50]), ("rs", 0.5), ("rs", 100), ("rs", 200), ("rs", 300)],
)
def test_all_that_is_stored_is_within_half_a_point(codec, redundancy):
    scheme = Scheme.choose(codec, redundancy, 1 << 30)
    for size in [16 * MIB, 1 << 30, *np.random.default_rng(0).integers(16 * MIB, 40 * MIB, 60).tolist()]:
        assert abs(100 * (scheme.layout(size, True).stored_size / size - 1) - redundancy) <= 0.5, size


def test_a_fixed_rate_that_cannot_meet_the_redundancy_says_so():
    with pytest.raises(eccstream.UsageError, match=r"fixed rate.*cannot meet -r 10"):
        eccstream.encode(io.BytesIO(b"x"), io.BytesIO(), codec="golay", redundancy=10)


@pytest.mark.slow
def test_the_same_bytes_whatever_the_kernel_and_the_threads(tmp_path):
    (tmp_path / "data").write_bytes(noise(3 * MIB))
    results = set()
    for threads, name in enumerate(kernel.available(), 1):
        environment = {**os.environ, "ECCSTREAM_KERNEL": name}
        run("protect", "-f", "-j", str(threads), "data", cwd=tmp_path, env=environment).check_returncode()
        results.add(hashlib.sha256((tmp_path / "data.ecc").read_bytes()).digest())
    assert len(results) == 1


def test_file_objects_on_every_side():
    data, sidecar, copy = noise(50_000), io.BytesIO(), io.BytesIO()
    eccstream.protect(io.BytesIO(data), sidecar=sidecar)
    damaged = data[:100] + b"oops" + data[104:]
    assert eccstream.verify(io.BytesIO(damaged), sidecar=io.BytesIO(sidecar.getvalue())).damaged == (
        (0, CELL),
    )
    assert eccstream.repair(io.BytesIO(damaged), sidecar=io.BytesIO(sidecar.getvalue()), output=copy).ok
    assert copy.getvalue() == data
    assert eccstream.info(io.BytesIO(sidecar.getvalue())).size == len(data)
    with pytest.raises(eccstream.UsageError, match="binary file object"):
        eccstream.encode(io.StringIO("text"), io.BytesIO())


def test_progress_rises_to_its_total_and_nothing_is_printed(tmp_path, capfd):
    (tmp_path / "data").write_bytes(noise(9 * MIB))
    for verb in (eccstream.protect, eccstream.verify, eccstream.repair, eccstream.encode):
        calls = []
        verb(tmp_path / "data", progress=lambda *call, calls=calls: calls.append(call), threads=1)
        assert len(calls) > 5 and calls == sorted(calls) and calls[-1] == (9 * MIB, 9 * MIB)
    assert capfd.readouterr() == ("", "")


def test_what_info_promises_is_survived(form):
    subject = form(noise(3 * MIB))
    info = eccstream.info(subject.main)
    assert info.longest_burst > 0.09 * info.size and 5e-4 < info.bit_error_rate < 2e-3
    for start in (1, 777_777, len(subject.originals[0]) - info.longest_burst - 150_001):
        with decay(subject.main) as content:
            burst(content, start, info.longest_burst)
        subject.assert_recovers()
    subject.harm_all(lambda content, seed: flip(content, info.bit_error_rate, seed))
    subject.assert_recovers()


def test_verify_tells_the_ranges_and_the_margin(tmp_path):
    subject = Sidecar(tmp_path, noise(232 * CELL * 2))
    with decay(subject.main) as content:
        burst(content, 10 * CELL, 6 * CELL)
        content[101 * CELL + 7] ^= 1
    report = eccstream.verify(subject.main)
    assert report.damaged == ((10 * CELL, 16 * CELL), (101 * CELL, 102 * CELL))
    assert (report.damaged_bytes, report.parity_used, report.parity_symbols) == (7 * CELL, 4, 23)
