"""`check_codec` must fail each of these codecs, for the right reason."""

import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from eccstream.codec.registry import get_codec
from eccstream.plugin import DecodeResult
from eccstream.testing import check_codec


class Sound:
    n, k, d, symbol_bits, spec = 7, 4, 3, 1, "sound"

    def __init__(self):
        self.inner = get_codec("hamming:m=3")

    def encode(self, data):
        return self.inner.encode(data)

    def decode(self, shards, erased=()):
        return self.inner.decode(shards, erased)


def broken(**members):
    return type("Broken", (Sound,), members)()


def scribbles_on_the_data(self, data):
    parity = self.inner.encode(data)
    data[0] = 0
    return parity


def reuses_its_output(self, data):
    out = vars(self).setdefault(str(data.shape), self.inner.encode(data))
    out[:] = self.inner.encode(data)
    return out


def mends_only_the_data(self, shards, erased=()):
    copy = shards.copy()
    result = self.inner.decode(copy, erased)
    shards[:4] = copy[:4]
    return result


def never_fails(self, shards, erased=()):
    return DecodeResult(self.inner.decode(shards, erased).failed & (len(erased) > 3))


def wipes_failures(self, shards, erased=()):
    result = self.inner.decode(shards, erased)
    shards[:, result.failed] = 0
    return result


def fails_together(self, shards, erased=()):
    return DecodeResult(np.full(shards.shape[1], self.inner.decode(shards, erased).failed.any()))


def shares_scratch(self, data):
    self.scratch = data
    if threading.current_thread() is not threading.main_thread():
        time.sleep(0.002)
    return self.inner.encode(self.scratch)


def test_a_sound_object_passes():
    check_codec(Sound())


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"k": 7}, "attributes: n and k"),
        ({"symbol_bits": 4}, "symbol_bits must"),
        ({"encode": lambda self, data: data[:2].copy()}, r"parity must be a uint8 array of shape \(3,"),
        ({"encode": lambda self, data: self.inner.encode(data).astype(int)}, "not int64"),
        ({"encode": scribbles_on_the_data}, "leave the data unchanged"),
        ({"encode": reuses_its_output}, "must not reuse"),
        ({"encode": lambda self, data: np.random.default_rng().permuted(data[:3])}, "same parity"),
        ({"encode": lambda self, data: self.inner.encode(data)[:, ::-1]}, "other columns"),
        ({"encode": lambda self, data: ~self.inner.encode(data)}, "round trip"),
        ({"decode": lambda self, shards, erased: None}, "AttributeError"),
        ({"decode": lambda self, shards, erased: DecodeResult(False)}, "`failed` must"),
        ({"decode": lambda self, shards, erased: self.inner.decode(shards)}, "erasures: decode must restore"),
        ({"decode": lambda self, shards, erased: self.inner.decode(shards.copy(), erased)}, "in place"),
        ({"decode": mends_only_the_data}, "data and parity"),
        ({"decode": never_fails}, "must be a codeword"),
        ({"decode": wipes_failures}, "failed column must not change"),
        ({"decode": fails_together}, "sound column"),
        ({"d": 4}, "must not fail on|must restore"),
        ({"symbol_bits": 1, "burst": 4}, "burst <= n - k"),
        ({"spec": "hamming:m=3"}, "spec must pin"),
        ({"encode": shares_scratch}, "thread safety"),
    ],
)
def test_a_broken_codec_fails(members, message):
    with pytest.raises(AssertionError, match=message):
        check_codec(broken(**members))


def test_what_is_no_codec_fails():
    with pytest.raises(AssertionError, match="must have n, k, d"):
        check_codec(object())


def test_a_slow_codec_gets_less_work(monkeypatch):
    """Each column takes 5 ms on a clock of our own. At full width that would be ten minutes."""
    inner, clock = get_codec("rs"), [0.0]

    def timed(method):
        def call(shards, *rest):
            clock[0] += 0.005 * shards.shape[1]
            return method(shards, *rest)

        return call

    slow = SimpleNamespace(n=inner.n, k=inner.k, d=inner.d, symbol_bits=8, spec="slow")
    slow.encode, slow.decode = timed(inner.encode), timed(inner.decode)
    monkeypatch.setattr("eccstream.testing.time", SimpleNamespace(process_time=lambda: clock[0]))
    check_codec(slow)
    assert 2 < clock[0] < 10
