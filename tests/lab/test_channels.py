"""The channels against their closed forms. Seeds are fixed, and limits are 4.5 standard deviations."""

import io
import itertools
import math
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from blake3 import blake3

from eccstream import lab
from eccstream.errors import UsageError
from eccstream.lab.chance import Dice, Hits
from eccstream.lab.line import Line
from eccstream.storage.ranges import merge

SIZE = 1 << 20
MIX = [
    lab.BinarySymmetric(1e-3),
    lab.QarySymmetric(1e-2),
    lab.Erasure(1e-3),
    lab.Burst("5%"),
    lab.Burst(100, at=0),
    lab.LostSectors(3, 512),
    lab.Truncation(777),
    lab.Insertion(333),
    lab.Insertion(5, at=0),
    lab.Deletion("3%"),
    lab.Deletion(1),
]


def sample(size):
    """Bytes without a zero among them."""
    return np.random.default_rng(0).integers(1, 256, size, np.uint8)


def send(data, channels, seed=1, piece=None):
    erased = []
    line = Line(channels, seed, len(data), erased)
    piece = piece or max(len(data), 1)
    pieces = (data[at : at + piece].copy() for at in range(0, max(len(data), 1), piece))
    out = np.concatenate([part for one in pieces for part in line.send(one)])
    return out, line.tallies, merge(erased)


def assert_binomial(count, trials, p):
    assert abs(count - trials * p) <= 4.5 * math.sqrt(trials * p * (1 - p))


def assert_uniform(counts):
    counts = np.asarray(counts)
    chi_square = ((counts - counts.mean()) ** 2 / counts.mean()).sum()
    assert chi_square < len(counts) - 1 + 4.5 * math.sqrt(2 * len(counts) - 2)


@pytest.mark.parametrize("p", [0, 1e-5, 1e-3, 0.05, 0.5, 1])
def test_bits_flip_independently(p):
    data = sample(SIZE // 4)
    out, [tally], erased = send(data, [lab.BinarySymmetric(p)])
    flipped = np.unpackbits(out ^ data).reshape(-1, 8)
    assert (tally.count, tally.bytes, erased) == (flipped.sum(), (out != data).sum(), [])
    assert_binomial(tally.count, 8 * len(data), p)
    assert_binomial(tally.bytes, len(data), 1 - (1 - p) ** 8)
    for plane in flipped.T:
        assert_binomial(int(plane.sum()), len(data), p)
    assert_binomial(int((flipped[:, 0] & flipped[:, 1]).sum()), len(data), p * p)


@pytest.mark.parametrize("p", [0.02, 0.7, 1])
def test_bytes_become_any_other_byte(p):
    data = sample(SIZE)
    out, [tally], _ = send(data, [lab.QarySymmetric(p)])
    assert tally.count == (out != data).sum()
    assert_binomial(tally.count, SIZE, p)
    assert_uniform(np.bincount(out ^ data, minlength=256)[1:])


def test_erasures_are_zeroed_and_told():
    out, [tally], erased = send(sample(SIZE), [lab.Erasure(0.01)])
    assert_binomial(tally.count, SIZE, 0.01)
    assert erased == merge((at, at + 1) for at in np.flatnonzero(out == 0).tolist())


@pytest.mark.parametrize("p", [1e-12, 1e-17, 1e-200, 5e-324])
def test_a_low_rate_costs_nothing_per_bit(p):
    hits = np.concatenate([[], *Hits(p, Dice(1)).advance(10**16)])
    assert_binomial(len(hits), 10**16, p)
    assert (np.diff(hits) > 0).all()


def test_every_choice_of_sectors_is_as_likely():
    chosen = Counter(tuple(Dice(seed).sample(3, 6)) for seed in range(4000))
    assert set(chosen) == set(itertools.combinations(range(6), 3))
    assert_uniform(list(chosen.values()))


@pytest.mark.parametrize(("amount", "count"), [(0, 0), (7, 7), ("3%", 4), ("100%", 101)])
def test_sectors_are_aligned_and_counted(amount, count):
    data = sample(100 * 512 + 9)
    out, [tally], erased = send(data, [lab.LostSectors(amount, 512)])
    assert tally.count == count == len(set(np.flatnonzero(out == 0) // 512))
    assert all(start % 512 == 0 and (end % 512 == 0 or end == len(data)) for start, end in erased)
    for start, end in erased:
        data[start:end] = 0
    assert (out == data).all()


def test_bursts_change_every_byte_and_never_overlap():
    data = sample(1000)
    for seed in range(100):
        out, _, erased = send(
            data, [lab.Burst("30%"), lab.Burst(300), lab.Burst(150), lab.Burst(50, 600)], seed
        )
        assert (out != data).sum() == 800
        assert erased == merge((at, at + 1) for at in np.flatnonzero(out != data).tolist())


def test_a_burst_starts_anywhere():
    starts = [Line([lab.Burst(3)], seed, 12) for seed in range(1000)]
    for line in starts:
        list(line.send(np.zeros(12, np.uint8)))
    counts = np.bincount([line.tallies[0].ranges[0][0] for line in starts])
    assert len(counts) == 10
    assert_uniform(counts)


def test_shifts_are_placed_in_the_original():
    data = sample(100)
    channels = [lab.Insertion(4, 50), lab.Deletion(10, 5), lab.Truncation("20%"), lab.Insertion(2, 80)]
    out = send(data, channels)[0]
    assert len(out) == 76
    assert out[:40].tobytes() == data[:5].tobytes() + data[15:50].tobytes()
    assert out[44:74].tobytes() == data[50:80].tobytes()


@pytest.mark.parametrize("piece", [1, 7, 512, 4099])
def test_pieces_do_not_matter(piece):
    data = sample(10_000)
    (whole, *told), (pieced, *told_again) = send(data, MIX), send(data, MIX, piece=piece)
    assert whole.tobytes() == pieced.tobytes()
    assert told == told_again


def test_a_seed_means_the_same_everywhere():
    data = np.zeros(10_000, np.uint8)
    assert blake3(send(data, MIX)[0].tobytes()).hexdigest(8) == "7b2737457eb6c90f"
    assert send(data, MIX, seed=2)[0].tobytes() != send(data, MIX)[0].tobytes()


def test_another_kind_of_damage_does_not_move_the_first():
    data = sample(10_000)
    alone = send(data, [lab.Burst(100)])[2]
    assert alone == send(data, [lab.BinarySymmetric(0.01), lab.Burst(100)])[2]


def test_an_empty_stream():
    assert len(send(sample(0), [lab.Burst("5%"), lab.LostSectors("5%"), lab.Insertion(3)])[0]) == 3


def test_memory_does_not_grow(tmp_path):
    class Discard(io.RawIOBase):
        def write(self, data):
            return len(data)

    with open(tmp_path / "large", "wb") as file:
        file.truncate(64 << 20)
    channels = [lab.BinarySymmetric(1e-3), lab.Burst("40%"), lab.Insertion("50%"), lab.LostSectors("20%")]
    tracemalloc.start()
    try:
        report = lab.damage(tmp_path / "large", channels, Discard(), seed=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert report.damaged_size == 96 << 20
    assert peak < 10 << 20


@pytest.mark.parametrize(
    "make",
    [
        lambda: lab.BinarySymmetric(1.5),
        lambda: lab.Erasure(math.nan),
        lambda: lab.QarySymmetric("0.1"),
        lambda: lab.Burst(-1),
        lambda: lab.Burst(0.5),
        lambda: lab.Deletion(1, at="101%"),
        lambda: lab.Truncation("5"),
        lambda: lab.LostSectors(1, 0),
        lambda: lab.damage(io.BytesIO(), lab.Burst(1), io.BytesIO()),
        lambda: lab.damage(io.BytesIO(), [lab.Burst(0)], io.BytesIO(), seed=-1),
    ],
)
def test_bad_arguments(make):
    with pytest.raises(UsageError, match=r"must be .*, not "):
        make()
