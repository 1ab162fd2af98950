"""Simulation against closed forms that are worked out here, by other means."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest

from eccstream import lab
from eccstream.codec.registry import get_codec
from eccstream.errors import UsageError
from eccstream.lab import simulation
from eccstream.lab.theory import estimate, shannon_limit

VECTORS = json.loads((Path(__file__).parents[2] / "fixtures" / "vectors.json").read_text())


def tail(n, t, p):
    return sum(math.comb(n, e) * p**e * (1 - p) ** (n - e) for e in range(t + 1, n + 1))


def point_of(spec, rate, blocks, **options):
    [curve] = lab.simulate(spec, rates=rate, blocks=blocks, **options).curves
    return curve, curve.points[0]


def assert_near(count, blocks, p):
    assert abs(count - blocks * p) <= 4 * math.sqrt(blocks * p * (1 - p))


@pytest.mark.parametrize(
    "vector", VECTORS["block_error_on_binary_symmetric_channel"], ids=lambda v: v["code"]
)
def test_known_answers(vector):
    spec = vector["code"].split(",")[0].replace(" ", ":")
    _, point = point_of(spec, vector["p"], 200_000)
    assert point.closed_form == pytest.approx(vector["probability"], abs=5e-7)
    assert_near(point.failures, point.blocks, vector["probability"])


@pytest.mark.slow
def test_intervals_hold_the_closed_forms():
    """One interval in 20 is meant to miss. So nearly all must hold, and none may be far off."""
    codes = {"repetition:n=5": 2, "hamming:m=4,n=15": 1, "golay:n=23": 3, "golay:n=24": 3}
    codes |= {"rs:n=40,k=30": 5, "bch:n=63,t=4": 4}
    held = []
    for (spec, t), channel in itertools.product(codes.items(), ("bsc", "qsc")):
        [curve] = lab.simulate(spec, channel=channel, blocks=10_000).curves
        assert curve.closed_form_kind == "exact"
        assert curve.points[0].survival > 0.99 and curve.points[-1].failure.value > 0.09
        for point in curve.points:
            p = {("bsc", 8): 1 - (1 - point.rate) ** 8, ("qsc", 1): point.rate * 128 / 255}.get(
                (channel, curve.symbol_bits), point.rate
            )
            assert point.closed_form == pytest.approx(tail(curve.n, t, p), rel=1e-6, abs=0)
            if point.closed_form > 5e-4:
                assert_near(point.failures, point.blocks, point.closed_form)
                held.append(point.failure.low <= point.closed_form <= point.failure.high)
    assert len(held) > 50
    assert sum(held) >= 0.88 * len(held)


def test_a_failed_plane_does_not_count_against_its_neighbours():
    """Any error fails a parity block: an odd number is detected, and an even number passes."""
    _, point = point_of("parity:n=10", 0.03, 50_001)
    odd = (1 - 0.94**10) / 2
    assert_near(point.failures, 50_001, 1 - 0.97**10)
    assert_near(point.miscorrections, 50_001, 1 - 0.97**10 - odd)


def test_a_perfect_code_never_gives_up():
    _, point = point_of("golay:n=23", 0.1, 5000)
    assert point.miscorrections == point.failures > 0


def test_miscorrection_of_noise_is_the_share_of_words_near_a_codeword():
    _, point = point_of("rs:n=100,k=98", 255 / 256, 20_000, channel="qsc")
    assert_near(point.miscorrections, 20_000, (1 + 100 * 255) / 256**2)


def test_erasures_of_an_mds_code():
    curve, point = point_of("rs:n=20,k=15", 0.2, 2000, channel="erasure")
    assert (curve.closed_form_kind, point.miscorrections) == ("exact", 0)
    assert point.closed_form == pytest.approx(tail(20, 5, 0.2))
    assert_near(point.failures, 2000, point.closed_form)


def test_erasures_of_another_code_have_only_a_bound():
    """Of the 35 sets of three erasures, Hamming's code fills all but its 7 codewords."""
    curve, point = point_of("hamming:n=7,k=4", 0.3, 5000, channel="erasure", size=4)
    assert (curve.closed_form_kind, point.survival_basis) == ("upper_bound", "measured")
    assert point.closed_form == pytest.approx(tail(7, 2, 0.3))
    assert_near(point.failures, 5000, tail(7, 3, 0.3) + 7 * 0.3**3 * 0.7**4)
    assert point.survival == pytest.approx(1 - point.failure.value)


def test_a_burst_is_survived_up_to_the_parity():
    [curve] = lab.simulate("rs:n=50,k=40", channel="burst", rates=[0.2, 0.201], blocks=50).curves
    assert [(p.failures, p.closed_form, p.survival) for p in curve.points] == [(0, 0, 1), (50, 1, 0)]
    assert curve.safe_rate == 0.2


@pytest.mark.slow
def test_bursts_agree_with_wiping_a_real_stripe(tmp_path):
    """This code fills some runs of four shards, and not others."""
    (tmp_path / "g").write_text("10001010\n01001001\n00100110\n00010101\n")
    codec, width, length = get_codec(f"linear:file={tmp_path / 'g'}"), 64, 224
    data = np.random.default_rng(0).integers(0, 256, (codec.k, 1), np.uint8)
    word = np.vstack([data, codec.encode(data)])
    lost = []
    for start in range(codec.n * width - length + 1):
        wiped = np.zeros(codec.n * width, bool)
        wiped[start : start + length] = True
        columns = wiped.reshape(codec.n, width).T
        lost.append(any(codec.decode(word.copy(), np.flatnonzero(c).tolist()).failed[0] for c in columns))
    _, point = point_of(codec.spec, length / (codec.n * width), 2000, channel="burst")
    assert 0.1 < np.mean(lost) < 0.9
    assert_near(point.failures, 2000, np.mean(lost))


@pytest.mark.parametrize(
    ("spec", "channel", "blocks"),
    [("rs:n=20,k=16", "bsc", 63), ("repetition:n=3", "bsc", 8000), ("repetition:n=3", "erasure", 1000)],
)
def test_survival_counts_the_blocks_of_the_file(spec, channel, blocks):
    curve, point = point_of(spec, 0.004, 1, channel=channel, size=1000)
    assert point.survival == pytest.approx((1 - point.closed_form) ** blocks, rel=1e-9)
    assert point_of(spec, curve.safe_rate, 1, channel=channel, size=1000)[1].survival == pytest.approx(0.99)


def test_an_iterative_decoder_has_no_closed_form():
    [curve] = lab.simulate("ldpc:n=1000,k=500", blocks=64).curves
    assert curve.closed_form_kind is curve.safe_rate is curve.points[0].closed_form is None
    assert curve.points[0].failure.value < 0.1 and curve.points[-1].failure.value > 0.5


def test_a_plugin_gets_only_a_bound(monkeypatch):
    monkeypatch.setattr(simulation, "is_bundled", lambda spec: False)
    curve, point = point_of("hamming", 1e-7, 100)
    assert (curve.closed_form_kind, point.survival_basis) == ("upper_bound", "lower_bound")


@pytest.mark.parametrize("channel", ["bsc", "erasure"])
@pytest.mark.slow
def test_only_the_seed_changes_the_result(channel):
    options = {"channel": channel, "rates": [0.005, 0.1], "blocks": 5000 if channel == "bsc" else 300}
    calls = []
    one = lab.simulate(["rs", "secded"], threads=1, progress=lambda *call: calls.append(call), **options)
    assert one == lab.simulate(["rs", "secded"], threads=3, **options)
    assert one.curves[1] == lab.simulate("secded", **options).curves[0]
    assert one.curves != lab.simulate(["rs", "secded"], seed=1, **options).curves
    assert calls == sorted(calls) and calls[-1] == (4 * options["blocks"],) * 2


@pytest.mark.parametrize(
    ("events", "trials"), [(0, 1), (1, 1), (0, 300), (1, 2), (3, 40), (37, 40), (90, 300)]
)
def test_intervals_are_clopper_and_pearsons(events, trials):
    found = estimate(events, trials)
    assert (
        found.low == 0 if events == 0 else tail(trials, events - 1, found.low) == pytest.approx(0.025, 1e-3)
    )
    assert (
        found.high == 1
        if events == trials
        else tail(trials, events, found.high) == pytest.approx(0.975, 1e-4)
    )


def test_shannon_limits():
    assert shannon_limit("bsc", 0.5) == pytest.approx(0.110028, abs=1e-6)
    assert shannon_limit("erasure", 0.75) == 0.25
    p = shannon_limit("qsc", 0.5)
    assert 8 + (1 - p) * math.log2(1 - p) + p * math.log2(p / 255) == pytest.approx(4)


@pytest.mark.parametrize(
    "options",
    [{"channel": "awgn"}, {"rates": []}, {"rates": [2]}, {"blocks": 0}, {"size": 1.5}, {"codecs": []}],
)
def test_bad_arguments(options):
    with pytest.raises(UsageError, match=r"must .*, not "):
        lab.simulate(**options)
