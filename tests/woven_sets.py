"""Small sets in format 2. Most use a code of 3 in 30, to be quick."""

from harm import CELL, noise, snapshot

import eccstream

ROWS, CODEC = 30, "rs:n=33,k=30"
SIZE = ROWS * CELL * 8
"""Four stripes, with extents of two cells."""


def make(tmp_path, sizes, **options):
    root = tmp_path / "d"
    root.mkdir()
    for number, size in enumerate(sizes):
        (root / f"{number:03}").write_bytes(noise(size, number))
    assert eccstream.protect(root, **{"codec": CODEC, **options}).ok
    return root


def stored(d):
    return d.with_suffix(".ecc").read_bytes()


def assert_comes_back(d, *names):
    before = snapshot(d)
    assert eccstream.verify(d).status == "intact"
    for name in names:
        (d / name).unlink()
    assert eccstream.repair(d).status == "repaired" and snapshot(d) == before
