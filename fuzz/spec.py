"""Fuzz codec specs and matrix files: `python fuzz/spec.py -max_total_time=60`. Needs atheris.

A stored spec must give a working codec or one of two errors, whatever it says.
"""

import contextlib
import sys

import atheris
import numpy as np

with atheris.instrument_imports(include=["eccstream", "eccstream_codecs"]):
    from eccstream.codec import discovery
    from eccstream.codec.protocol import burst_of
    from eccstream.codec.registry import stored_codec
    from eccstream.codec.spec import MAX_SHARDS, MAX_SPEC, format_spec, parse_spec
    from eccstream.errors import CodecError, FormatError, UsageError
    from eccstream_codecs import NAMES
    from eccstream_codecs._matrix_text import parse_matrix

    FAMILIES = [discovery.find(name).family for name in NAMES]

BASE64 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
MATRIX_PIECES = [*"0011 ,;[](){}\n\n|&.#=GHe-+x", "\\\\", "255", "0x", "np.array", "\ufeff"]


def plausible_spec(source):
    """Real names with any values: random text alone would seldom get past the parser."""
    family = source.PickValueInList(FAMILIES)
    values = {}
    for parameter in (*family.parameters, discovery.EXTENDED):
        if source.ConsumeBool():
            most = source.PickValueInList([2, 2, 17, 17, 17, 40, 40, 300, 70000, 2**70])
            number = source.ConsumeIntInRange(0, most)
            values[parameter.name] = hex(number) if source.ConsumeBool() else number
    if family.name == "linear" and source.ConsumeBool():
        k, r, bits = (
            source.ConsumeIntInRange(1, 40),
            source.ConsumeIntInRange(1, 40),
            source.PickValueInList([1, 8]),
        )
        length = -(-((k * r * bits + 7) // 8) * 4 // 3)
        p = "".join(BASE64[byte % 64] for byte in (source.ConsumeBytes(length) + b"w") * length)[:length]
        values = {"n": k + r, "k": k, "q": 1 << bits, "p": p}
    return format_spec(family.name, values)


def check_spec(spec):
    with contextlib.suppress(UsageError):
        parse_spec(spec)
    try:
        codec = stored_codec(spec)
    except (CodecError, FormatError):
        return
    assert 0 < codec.k < codec.n <= MAX_SHARDS and len(codec.spec) <= MAX_SPEC
    assert 0 <= codec.d - 1 <= burst_of(codec) <= codec.n - codec.k
    if codec.n <= 64:
        assert stored_codec(codec.spec).spec == codec.spec
        data = np.arange(codec.k).astype(np.uint8)[:, None]
        sent = np.vstack([data, codec.encode(data)])
        shards = sent.copy()
        shards[: (codec.d - 1) // 2] ^= 0xFF
        assert not codec.decode(shards).failed.any() and np.array_equal(shards, sent)


def check_matrix(text, q):
    with contextlib.suppress(UsageError):
        rows, _ = parse_matrix(text, q)
        assert np.ndim(rows) == 2 and 0 <= np.min(rows) <= np.max(rows) < q


def one_input(data):
    source = atheris.FuzzedDataProvider(data)
    kind = source.ConsumeIntInRange(0, 4)
    if kind == 0:
        check_spec(source.ConsumeUnicode(2 * MAX_SPEC))
    elif kind == 1:
        check_spec(plausible_spec(source) + source.ConsumeUnicode(40))
    elif kind == 2:
        check_spec(plausible_spec(source))
    elif kind == 3:
        check_matrix(source.ConsumeUnicode(400), 2)
    else:
        q = source.PickValueInList([2, 256])
        check_matrix(
            "".join(MATRIX_PIECES[byte % len(MATRIX_PIECES)] for byte in source.ConsumeBytes(200)), q
        )


if __name__ == "__main__":
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
