import numpy as np
import pytest

from eccstream import kernel


@pytest.fixture(params=kernel.available())
def path(request, monkeypatch):
    """Runs a test on every path of this machine."""
    monkeypatch.setenv("ECCSTREAM_KERNEL", request.param)
    return request.param


@pytest.fixture
def on_every_path(monkeypatch):
    """Calls a function, which returns arrays, on every path. All must give what the twin gives."""

    def run(function):
        monkeypatch.setenv("ECCSTREAM_KERNEL", "numpy")
        expected = function()
        for name in kernel.available()[:-1]:
            monkeypatch.setenv("ECCSTREAM_KERNEL", name)
            for got, wanted in zip(function(), expected, strict=True):
                assert np.array_equal(got, wanted), name
        return expected

    return run


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def codewords(rng):
    """Random codewords, as a view at an odd address and with an odd stride."""

    def make(code, width):
        shards = rng.integers(0, 256, (code.n, width + 4 | 1), np.uint8)[:, 3 : 3 + width]
        shards[code.k :] = code.encode(shards[: code.k])
        return shards

    return make
