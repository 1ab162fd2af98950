"""BLAKE3 in parts, against the library."""

from array import array
from itertools import pairwise

import pytest
from blake3 import blake3

from eccstream.kernel import crc32c, hashing, paths

EDGES = [0, 1, 63, 64, 65, 1023, 1024, 1025, 2047, 2048, 2049, 3072, 4096, 5000, 16 << 10, 17 << 10, 65 << 10]


def test_many_messages_at_once(path, rng):
    data = memoryview(rng.bytes(300_000))
    sizes = [*EDGES, 290_000, *rng.integers(0, 9000, 100).tolist()]
    ranges = [(start, start + size) for size, start in zip(sizes, range(0, 10_000, 7), strict=False)]
    assert hashing.digests(data, ranges) == [blake3(data[start:end]).digest() for start, end in ranges]
    for size in EDGES:
        assert hashing.digests(data, [(0, size)]) == [blake3(data[:size]).digest()]
    assert hashing.digests(data, []) == []


@pytest.mark.parametrize("unit", [1, 512, 1024, 4096])
def test_a_message_cut_anywhere_has_the_digest_of_the_whole_at_every_cut(path, rng, unit):
    data = memoryview(rng.bytes(200_000))
    for size in [*EDGES, len(data)]:
        cuts = [0, *sorted((rng.integers(0, size // unit + 1, 6) * unit).tolist()), size]
        parts = [hashing.part_of(data[start:end], start) for start, end in pairwise(cuts)]
        hasher = hashing.Hasher()
        for part in parts:
            hasher.copy().update(b"leaves the other alone" * 99)
            hasher.add(part)
            assert hasher.digest() == blake3(data[: part.end]).digest(), cuts


def test_cells_are_summed_on_the_way_whatever_is_hashed(path, rng):
    for cells in (0, 1, 3, 4, 5, 37):
        data = memoryview(rng.bytes(cells * 4096))
        cuts = sorted(rng.integers(0, len(data) + 1, 4).tolist())
        for messages in ([], [(0, len(data))], [(0, len(data))] * 3, list(pairwise(cuts))):
            crcs = memoryview(bytearray(4 * cells))
            found, [part] = hashing.hash_within(data, messages, [(cuts[0], cuts[2], 0)], crcs)
            assert found == [blake3(data[start:end]).digest() for start, end in messages]
            assert crcs == b"".join(
                crc32c(data[at : at + 4096]).to_bytes(4, "little") for at in range(0, len(data), 4096)
            )
            (hasher := hashing.Hasher()).add(part)
            assert hasher.digest() == blake3(data[cuts[0] : cuts[2]]).digest()


def test_the_chunk_counter_has_64_bits(monkeypatch):
    values = set()
    for name in paths.available()[:-1]:
        monkeypatch.setenv("ECCSTREAM_KERNEL", name)
        near, far = (
            hashing.part_of(bytes(1 << 16), start).subtrees for start in (1 << 20, (1 << 42) + (1 << 20))
        )
        assert near != far
        values.add(far[0])
    assert len(values) <= 1


def test_the_chunk_counter_carries_within_a_vector():
    """Chunks that are hashed one by one take another way through the kernel."""
    native, data, first = pytest.importorskip("eccstream.kernel._native"), bytes(32 << 10), (1 << 32) - 5
    for name in paths.available()[:-1]:
        level = [native.blake3(name, data, array("q", (0, 1024, first + chunk))) for chunk in range(32)]
        while len(level) > 1:
            level = [
                native.blake3_parent(name, a + b, False) for a, b in zip(level[::2], level[1::2], strict=True)
            ]
        assert [native.blake3(name, data, array("q", (0, len(data), first)))] == level


@pytest.mark.parametrize(
    "subtree", [(-1, 1, 0), (0, 11, 0), (10, 1, 0), (1, -1, 0), (1 << 62, 1 << 62, 0), (0, 1)]
)
def test_the_binding_refuses_what_lies_outside_the_buffer(subtree):
    native = pytest.importorskip("eccstream.kernel._native")
    with pytest.raises(ValueError, match=r"buffer|length"):
        native.blake3("portable", bytes(10), array("q", subtree))
