"""Files made to harm: their checksums are valid, and their claims absurd."""

import io
import shlex
import struct
from dataclasses import replace

import pytest
from harm import CELL, COMMAND, MIB, Container, Sidecar, burst, decay, headers, measured, noise
from hypothesis import given
from hypothesis import strategies as st

import eccstream
from eccstream import kernel
from eccstream.engine.file import walk
from eccstream.engine.locate import headers as header_search
from eccstream.format.header import FIXED, MAGIC, Subject, pack_header, unpack_header
from eccstream.format.layout import PAYLOAD, ceil_div
from eccstream.format.metadata import build_cells, read_header

# Offset and shape of fields, from docs/format.md.
FIELDS = {
    "version": (16, "H"),
    "required": (18, "H"),
    "optional": (20, "H"),
    "role": (22, "B"),
    "index": (40, "I"),
    "position": (44, "Q"),
    "offset": (52, "Q"),
    "length": (60, "Q"),
    "shard": (68, "Q"),
    "slices": (76, "H"),
    "slot": (78, "H"),
    "n": (80, "H"),
    "k": (82, "H"),
    "d": (84, "H"),
    "burst": (86, "H"),
    "bits": (88, "B"),
    "span": (89, "Q"),
    "size": (117, "Q"),
    "spec length": (221, "H"),
}


def tampered(stored, field, value):
    content, (offset, shape) = bytearray(stored), FIELDS[field]
    for at, _, _ in headers(stored):
        struct.pack_into(f"<{shape}", content, at + offset, value % 256 ** struct.calcsize(shape))
        content[at + CELL - 4 : at + CELL] = kernel.crc32c(bytes(content[at : at + CELL - 4])).to_bytes(
            4, "little"
        )
    return bytes(content)


def with_spec(stored, spec):
    content = bytearray(stored)
    for at, stripe, slot in headers(stored):
        layout = replace(stripe.layout, code=replace(stripe.layout.code, spec=spec))
        content[at : at + PAYLOAD] = pack_header(replace(stripe, layout=layout), slot)
        content[at + CELL - 4 : at + CELL] = kernel.crc32c(bytes(content[at : at + CELL - 4])).to_bytes(
            4, "little"
        )
    return bytes(content)


@pytest.mark.parametrize(
    "field", [name for name in FIELDS if name not in ("version", "required", "optional")]
)
def test_an_absurd_field_is_refused(form, field):
    subject = form(noise(10_000))
    subject.stored.write_bytes(tampered(subject.originals[-1], field, -2))
    with pytest.raises(eccstream.FormatError, match="header is invalid"):
        eccstream.verify(subject.main)


@pytest.mark.parametrize(("field", "value"), [("version", 2), ("required", 4), ("bits", 16)])
def test_too_new_is_told_from_damaged(form, field, value):
    subject = form(noise(10_000))
    subject.stored.write_bytes(tampered(subject.originals[-1], field, value))
    with pytest.raises(eccstream.UnsupportedError, match="upgrade"):
        eccstream.verify(subject.main)


def test_a_newer_container_may_be_the_data_of_this_one_but_not_the_other_way_round(tmp_path):
    inner = Container(tmp_path, b"inner").originals[0]
    (tmp_path / "data.ecs").unlink()
    subject = Container(tmp_path, tampered(inner, "version", 2))
    subject.main.write_bytes(bytes(CELL) + subject.originals[0][CELL:])
    assert subject.extract() == subject.data

    outer = io.BytesIO()
    eccstream.encode(io.BytesIO(noise(50_000) + inner), outer)
    with pytest.raises(eccstream.UnsupportedError):
        eccstream.verify(io.BytesIO(bytes(CELL) + tampered(outer.getvalue(), "version", 2)[CELL:]))


def test_an_unknown_optional_feature_is_ignored(form):
    subject = form(noise(10_000))
    subject.stored.write_bytes(tampered(subject.originals[-1], "optional", 0x8001))
    assert eccstream.verify(subject.main).ok


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("absent:n=255", "absent is not installed"),
        ("os.system:n=1", "not valid"),
        ("rs:n=99999999999999,k=1", "not valid"),
        ("bch:m=16,t=999999", "not valid"),
        ("rs:n=20,k=10", "not the .255, 232. code"),
    ],
)
def test_without_its_codec_an_intact_file_is_read_and_a_damaged_one_says_why_not(form, spec, message):
    subject = form(noise(100_000))
    subject.stored.write_bytes(with_spec(subject.originals[-1], spec))
    assert eccstream.verify(subject.main).ok and subject.extract() == subject.data
    with decay(subject.main) as content:
        burst(content, 0.3, 100)
    with pytest.raises(eccstream.Error, match=message) as caught:
        eccstream.repair(subject.main)
    assert caught.value.exit_code == 4


def boast(stripe, length, shard, size=None, **changes):
    """One valid header that claims a huge stripe."""
    layout = replace(stripe.layout, length=length, shard=shard)
    layout = replace(layout, slices=ceil_div(layout.cells, layout.code.slice_capacity))
    subject = stripe.subject._replace(size=size or length) if stripe.subject.size else Subject()
    return next(build_cells(replace(stripe, layout=layout, subject=subject, **changes), b"", [0]))[1]


@pytest.mark.parametrize("claim", ["data", "parity", "stream"])
@pytest.mark.parametrize("kind", [Sidecar, Container])
@pytest.mark.slow
def test_a_claim_within_the_limits_costs_little(tmp_path, kind, claim):
    subject = kind(tmp_path, noise(10_000))
    stripe = headers(subject.originals[-1])[0][1]
    cell = {
        "data": lambda: boast(stripe, 232 << 25, 1 << 25),
        "parity": lambda: boast(stripe, 31 * MIB, 31 * MIB),
        "stream": lambda: boast(stripe, 232 << 25, 1 << 25, last=False, size=1 << 50),
    }[claim]()
    subject.stored.write_bytes(cell + subject.originals[-1][CELL : 3 * CELL])
    for words in (["verify"], ["repair", "-o", tmp_path / "out"]):
        code, peak = measured(shlex.join(map(str, [*COMMAND, *words, subject.main])))
        assert code == 3 and peak < 256 * MIB


@pytest.mark.parametrize(("length", "shard"), [(232 << 25, 1 << 25), (CELL, 263_000)])
def test_many_such_claims_cost_no_more(tmp_path, monkeypatch, length, shard):
    stripe, cells, start = headers(Container(tmp_path, b"x").originals[0])[0][1], [], 0
    for index in range(50):
        cells.append(
            boast(stripe, length, shard, index=index, offset=index * length, start=start, last=False)
        )
        start = read_header(cells[-1])[0].stored_end
    examined, real = [], walk.check_and_recover
    monkeypatch.setattr(walk, "check_and_recover", lambda *args: examined.append(1) or real(*args))
    assert eccstream.verify(io.BytesIO(b"".join(cells))).exit_code == 3 and len(examined) <= 3


def test_false_magic_gets_few_tries(monkeypatch):
    tries, real = [], header_search.read_header
    monkeypatch.setattr(header_search, "read_header", lambda cell: tries.append(1) or real(cell))
    with pytest.raises(eccstream.FormatError, match="not an eccstream"):
        eccstream.decode(io.BytesIO(MAGIC * (MIB // 2)), io.BytesIO())
    assert 0 < len(tries) < 400


@given(st.lists(st.tuples(st.integers(16, FIXED + 20), st.binary(min_size=1, max_size=8)), max_size=4))
def test_a_header_is_refused_or_packs_back_to_its_fields(changes):
    payload = bytearray(SAMPLE)
    for at, value in changes:
        payload[at : at + len(value)] = value
    try:
        stripe, slot = unpack_header(bytes(payload))
    except eccstream.FormatError:
        return
    assert pack_header(stripe, slot)[20:FIXED] == payload[20:FIXED]


def _sample():
    stored = io.BytesIO()
    eccstream.encode(io.BytesIO(noise(10_000)), stored)
    return stored.getvalue()[:PAYLOAD]


SAMPLE = _sample()
