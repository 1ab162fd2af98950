import tracemalloc

import numpy as np
import pytest

from eccstream.codec.protocol import burst_of
from eccstream.codec.registry import get_codec, stored_codec
from eccstream.errors import FormatError
from eccstream.testing import check_codec


@pytest.mark.parametrize(
    "spec", ["rs", "rs:n=9,k=4", "bch", "bch:n=100,t=4", "bch:n=63,t=3,extended=1", "ldpc:n=1203,k=700"]
)
def test_conformance(spec):
    check_codec(spec)


@pytest.mark.parametrize(
    "spec",
    [
        "rs:n=256,k=3",
        "rs:n=9,k=9",
        "rs:n=9,k=0",
        "bch:m=17",
        "bch:m=2",
        "bch:m=16,t=8000",
        "bch:m=16,t=30000",
        "bch:t=8191",
        "bch:m=4,t=8",
        "bch:m=4,n=16,t=1",
        "bch:n=10,t=3",
        "bch:n=15,k=8",
        "bch:n=15,k=20",
        "bch:n=15,k=7,t=3",
        "bch:m=8,k=250",
        "bch:k=65535",
        "ldpc:n=65536",
        "ldpc:n=100,k=99",
        "ldpc:n=100,k=200",
    ],
)
def test_absurd_specs_are_refused(spec):
    with pytest.raises(FormatError):
        stored_codec(spec)


@pytest.mark.parametrize(
    "spec", ["rs:n=255,k=1", "bch:m=16,t=1100", "bch:m=14,t=2047", "ldpc:n=65535,k=1", "ldpc:n=65535,k=65471"]
)
def test_extreme_specs_are_cheap(spec):
    tracemalloc.start()
    try:
        code = stored_codec(spec)
        assert 1 <= code.d - 1 <= burst_of(code) <= code.n - code.k
        assert tracemalloc.get_traced_memory()[1] < 32 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["rs", "bch", "ldpc"])
def test_any_hint_gives_a_code_that_its_spec_pins(name):
    for redundancy in [1e-300, *np.geomspace(0.01, 1e4, 12).tolist(), 1e300]:
        code = get_codec(name, redundancy)
        again = stored_codec(code.spec)
        assert (again.spec, again.n, again.k) == (code.spec, code.n, code.k)
        assert redundancy < 0.4 or 100 * (code.n - code.k) <= redundancy * code.k
