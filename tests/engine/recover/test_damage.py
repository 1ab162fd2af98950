"""Damage as it really happens. Each test runs on a sidecar and on a container."""

import io
from itertools import pairwise

import numpy as np
import pytest
from harm import CELL, KIB, MIB, Container, Pipe, Sidecar, burst, decay, flip, headers, noise, wipe

import eccstream
from eccstream import kernel

SIZE = 4 * MIB


def tiled(period, size=SIZE):
    return (noise(period) * (size // period + 1))[:size]


CONTENTS = {
    "random": lambda: noise(SIZE),
    "zeros": lambda: bytes(SIZE),
    "mostly zeros": lambda: b"".join(noise(700, i) + bytes(20_000) for i in range(200)),
    "short period": lambda: tiled(1000),
    "odd period": lambda: tiled(30_011),
    "period of cells": lambda: tiled(8 * CELL),
    "twice the same": lambda: tiled(SIZE // 2),
}


def reordered(content):
    cuts = [0, 0.13, 0.4, 0.41, 0.77, 1]
    pieces = [content[int(a * len(content)) : int(b * len(content))] for a, b in pairwise(cuts)]
    return b"".join(pieces[i] for i in (3, 1, 4, 0, 2))


SHIFTS = {
    "inserted": lambda c: c[:1000] + b"x" + c[1000:2_000_000] + b"yz" + c[2_000_000:],
    "dropped": lambda c: c[:300_000] + c[301_000:1_500_000] + c[1_500_007:],
    "inserted and dropped alike": lambda c: c[:50_000] + b"12345" + c[50_000:-700_000] + c[-699_995:],
    "junk around": lambda c: noise(12_345, 5) + c + noise(777, 6),
    "far more junk than data": lambda c: noise(15 * MIB + 1, 5) + c,
    "lost beginning": lambda c: c[70_001:],
    "pieces in the wrong order": reordered,
    "halves swapped": lambda c: c[len(c) // 2 :] + c[: len(c) // 2],
}


@pytest.mark.parametrize(
    "rate", [1e-5, 1.2e-3, *(pytest.param(rate, marks=pytest.mark.slow) for rate in (1e-6, 1e-4, 5e-4))]
)
def test_scattered_bits(form, rate):
    subject = form(noise(SIZE))
    subject.harm_all(lambda content, seed: flip(content, rate, seed))
    subject.assert_recovers()


@pytest.mark.parametrize("start", [0.0, 0.37, 0.87, 0.915])
def test_a_long_burst(form, start):
    subject = form(noise(SIZE))
    with decay(subject.main) as content:
        burst(content, start, 0.085)
    subject.assert_recovers()


def test_lost_sectors_and_both_ends(form):
    def damage(content, seed):
        for sector in np.random.default_rng(seed).choice(len(content) // CELL, len(content) // CELL // 50):
            wipe(content, sector * CELL, CELL)
        wipe(content, 0, 16 * KIB)
        wipe(content, len(content) - 16 * KIB, 16 * KIB)

    subject = form(noise(SIZE))
    subject.harm_all(damage)
    subject.assert_recovers()


@pytest.mark.parametrize("content", ["random", "zeros"])
def test_truncation(form, content):
    subject = form(CONTENTS[content]())
    with decay(subject.main) as data:
        del data[-len(data) // 20 :]
    subject.assert_recovers()


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("span", [None, pytest.param(MIB, marks=pytest.mark.slow)])
@pytest.mark.usefixtures("one_thread")
def test_shifts(form, shift, span):
    subject = form(noise(SIZE), span=span)
    with decay(subject.main) as content:
        content[:] = SHIFTS[shift](content)
    subject.assert_recovers()


@pytest.mark.parametrize("shift", ["inserted", "dropped", "pieces in the wrong order"])
@pytest.mark.parametrize("content", list(CONTENTS)[1:])
@pytest.mark.slow
@pytest.mark.usefixtures("one_thread")
def test_shifts_where_content_repeats(form, content, shift):
    subject = form(CONTENTS[content]())
    with decay(subject.main) as data:
        data[:] = SHIFTS[shift](data) + b"!"
    subject.assert_recovers()


def test_many_shifts(form):
    subject = form(noise(SIZE))
    with decay(subject.main) as content:
        for at in range(len(content) - 1000, 0, -200_003):
            content[at:at] = b"\r"
    subject.assert_recovers()


def test_shifts_and_noise_in_every_file(form):
    def damage(content, seed):
        content[len(content) // 3 : len(content) // 3] = b"abc"
        del content[len(content) // 2 : len(content) // 2 + 100]
        flip(content, 3e-5, seed)

    subject = form(noise(SIZE))
    subject.harm_all(damage)
    subject.assert_recovers()


@pytest.mark.parametrize(("share", "rate"), [(0.07, 1e-5), (0.06, 1e-4), (0.05, 2e-4), (0.03, 5e-4)])
@pytest.mark.parametrize("content", ["random", "mostly zeros"])
@pytest.mark.slow
@pytest.mark.usefixtures("one_thread")
def test_a_burst_hidden_by_scattered_bits(form, content, share, rate):
    subject = form(CONTENTS[content]())
    with decay(subject.main) as data:
        burst(data, 0.4, share)
    subject.harm_all(lambda data, seed: flip(data, rate, seed))
    subject.assert_recovers()


def test_lost_sectors_hidden_by_scattered_bits(form):
    def damage(content, seed):
        for sector in np.random.default_rng(seed).choice(len(content) // CELL, len(content) // CELL // 25):
            wipe(content, sector * CELL, CELL)
        flip(content, 5e-5, seed)

    subject = form(noise(232 * CELL * 4))
    subject.harm_all(damage)
    subject.assert_recovers()


@pytest.mark.parametrize("beside", [0, 50_000])
def test_damage_that_keeps_its_checksum(tmp_path, beside):
    subject = Sidecar(tmp_path, noise(MIB))
    with decay(subject.main) as content:
        burst(content, 0.5, beside)
        for at, byte in enumerate(bytes.fromhex("f176ec0501")):  # The CRC's own polynomial.
            content[5000 + at] ^= byte
        assert kernel.crc32c(bytes(content[CELL : 2 * CELL])) == kernel.crc32c(subject.data[CELL : 2 * CELL])
    subject.assert_recovers()


@pytest.mark.parametrize("size", [1, 4095, 4097, 30_000, 90_000])
@pytest.mark.parametrize("fill", ["zeros", "garbage"])
@pytest.mark.slow
def test_a_small_file_survives_the_loss_of_any_sector(form, size, fill):
    subject = form(noise(size))
    for path, original in zip(subject.files, subject.originals, strict=True):
        for at in range(0, len(original), CELL):
            with decay(path) as content:
                (wipe if fill == "zeros" else burst)(content, at, CELL)
            assert eccstream.repair(subject.main).ok and subject.is_original(), at


def test_every_stored_byte_is_watched(form):
    subject = form(noise(5000))
    for at in range(0, len(subject.originals[-1]), 509):
        with decay(subject.stored) as content:
            content[at] ^= 0x80
        assert eccstream.repair(subject.main).status == "repaired" and subject.is_original(), at


@pytest.mark.parametrize("survivor", [0, 3, -1])
@pytest.mark.slow
def test_all_metadata_but_one_header_is_lost(form, survivor):
    subject = form(noise(SIZE))
    with decay(subject.stored) as content:
        places = [at for at, _, _ in headers(content)]
        for at in places:
            wipe(content, at + 1020 * (at == places[survivor]), CELL - 1020 * (at == places[survivor]))
    with decay(subject.main) as content:
        burst(content, 0.03, 0.07)
    subject.assert_recovers()


def test_headers_survive_two_percent_of_bit_errors(form):
    subject = form(noise(MIB))
    with decay(subject.stored) as content:
        for at, _, _ in headers(content):
            cell = content[at : at + CELL]
            flip(cell, 0.02, at)
            cell[0] ^= 1
            cell[9] ^= 1
            content[at : at + CELL] = cell
    subject.assert_recovers()


@pytest.mark.parametrize("half", [slice(None, 0.5), slice(0.5, None)])
def test_half_a_sidecar_mends_what_it_can(tmp_path, half):
    subject = Sidecar(tmp_path, noise(SIZE))
    with decay(subject.stored) as content:
        del content[slice(*(edge and len(content) // 2 for edge in (half.start, half.stop)))]
    with decay(subject.main) as content:
        burst(content, 0.5, 0.03)
    subject.assert_recovers()


@pytest.mark.parametrize(("start", "end"), [(0, 0.55), (0.2, 0.8), (0.45, 1)])
def test_whole_stripes_of_a_sidecar_are_made_again(tmp_path, start, end):
    subject = Sidecar(tmp_path, noise(SIZE), span=MIB // 2)
    with decay(subject.stored) as content:
        wipe(content, int(start * len(content)), int((end - start) * len(content)))
    with decay(subject.main) as content:
        content[-1 if end < 1 else 0] ^= 1
    assert eccstream.verify(subject.main).status == "repairable"
    assert eccstream.repair(subject.main).ok and subject.is_original()


def test_damage_under_a_lost_stripe_of_a_sidecar_is_not_blessed(tmp_path):
    subject = Sidecar(tmp_path, noise(SIZE), span=MIB)
    with decay(subject.stored) as content:
        del content[len(content) // 2 :]
    with decay(subject.main) as content:
        content[-1] ^= 1
    subject.assert_refused()
    assert eccstream.verify(subject.main).unproved == ((2 * MIB, SIZE),)


def test_a_missing_small_file_comes_back(tmp_path):
    subject = Sidecar(tmp_path, noise(3000))
    mtime = subject.main.stat().st_mtime_ns
    subject.main.unlink()
    assert eccstream.repair(subject.main).ok and subject.is_original()
    assert subject.main.stat().st_mtime_ns == mtime


@pytest.mark.parametrize("share", [0.11, 0.3, 0.99])
def test_beyond_capacity_is_refused(form, share):
    subject = form(noise(SIZE))
    with decay(subject.main) as content:
        burst(content, 5000, share)
    subject.assert_refused()


def test_a_container_cut_at_the_end_of_a_stripe_is_not_complete(tmp_path):
    subject = Container(tmp_path, noise(MIB), span=MIB // 4)
    for _, stripe, slot in headers(subject.originals[0]):
        if not slot and not stripe.last:
            subject.main.write_bytes(subject.originals[0][: stripe.stored_end])
            subject.assert_refused()
            output = io.BytesIO()
            with pytest.raises(eccstream.UnrecoverableError):
                eccstream.decode(Pipe(subject.main.read_bytes()), output)
            assert output.getvalue() == subject.data[: stripe.end]


@pytest.mark.parametrize("inner_size", [10, 100_000, 3 * MIB])
@pytest.mark.parametrize(
    "harm", ["none", "first cell dropped", "first cell wiped", "junk before", "ends wiped"]
)
def test_a_container_inside_a_container(tmp_path, inner_size, harm):
    inner = io.BytesIO()
    eccstream.encode(io.BytesIO(noise(inner_size)), inner, span=256 * KIB)
    subject = Container(tmp_path, inner.getvalue())
    with decay(subject.main) as content:
        content[:CELL] = {
            "first cell dropped": b"",
            "none": content[:CELL],
            "junk before": b"junk" + content[:CELL],
        }.get(harm, bytes(CELL))
        if harm == "ends wiped":
            wipe(content, len(content) - CELL, CELL)
    assert subject.extract() == inner.getvalue()
    assert eccstream.repair(subject.main).ok and subject.is_original()


def encoded(data, **options):
    stored = io.BytesIO()
    eccstream.encode(io.BytesIO(data), stored, **options)
    return stored.getvalue()


@pytest.mark.parametrize("how", ["after", "before", "after junk", "twice", "over the start"])
def test_a_second_container_is_never_dropped_as_junk(tmp_path, how):
    subject, other = Container(tmp_path, noise(MIB)), encoded(b"somebody's data")
    own = subject.originals[0]
    joined = {
        "after": own + other,
        "before": b"junk" + other + own,
        "after junk": b"junk" + own + b"junk" + other,
        "twice": own + own,
        "over the start": other + own[len(other) :],
    }[how]
    subject.main.write_bytes(joined)
    for attempt in (
        lambda: eccstream.repair(subject.main),
        lambda: eccstream.decode(subject.main),
        lambda: eccstream.decode(Pipe(joined), io.BytesIO()),
    ):
        with pytest.raises(eccstream.FormatError, match="second container at byte"):
            attempt()
    assert eccstream.decode(subject.main, io.BytesIO(), salvage=True).exit_code == 3
    assert subject.main.read_bytes() == joined


@pytest.mark.parametrize("where", [slice(0, CELL), slice(-CELL, None)])
def test_a_stray_write_of_another_files_header(form, where, tmp_path):
    subject = form(noise(MIB))
    (tmp_path / "other").mkdir()
    other = type(subject)(tmp_path / "other", noise(MIB, 1))
    with decay(subject.stored) as content:
        content[where] = other.originals[-1][where]
    subject.assert_recovers()


def test_a_container_of_zeros_in_the_wrong_order(tmp_path):
    subject = Container(tmp_path, bytes(MIB))
    subject.main.write_bytes(subject.originals[0][900_001:] + subject.originals[0][:900_001])
    subject.assert_recovers()


@pytest.mark.parametrize("place", [0.0, 0.31, 0.62, 0.97])
@pytest.mark.parametrize("rate", [1e-4, 4e-4])
@pytest.mark.usefixtures("one_thread")
@pytest.mark.slow
def test_a_shift_that_no_checksum_can_show(form, place, rate):
    subject = form(noise(MIB))
    with decay(subject.main) as content:
        del content[int(place * len(content))]
    subject.harm_all(lambda content, seed: flip(content, rate, seed))
    subject.assert_recovers()


def test_stripes_of_two_streams_with_one_beginning_are_not_mixed():
    one, two, start = io.BytesIO(), io.BytesIO(), noise(64 * KIB)
    for seed, stored in enumerate((one, two)):
        eccstream.encode(io.BytesIO(start + noise(128 * KIB, seed)), stored, span=64 * KIB)
    cut = next(stripe.start for _, stripe, _ in headers(one.getvalue()) if stripe.last)
    with pytest.raises(eccstream.UnrecoverableError):
        eccstream.decode(io.BytesIO(one.getvalue()[:cut] + two.getvalue()[cut:]), io.BytesIO())
