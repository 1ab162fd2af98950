import os
import random
from dataclasses import replace
from itertools import pairwise

import pytest

from eccstream import FormatError
from eccstream.format.manifest import Entry, Kind, Manifest, pack_manifest, unpack_manifest
from eccstream.format.weave import Weave

LONG = b"x" * 300
FILE = Entry(LONG + b"/\xff\n", Kind.FILE, 0o644, -1, 5000, 0, b"w" * 32, (b"a" * 32, b"b" * 32))
ENTRIES = [Entry(LONG, Kind.FOLDER, 0o755, 1), FILE, Entry(b"y", Kind.LINK, 0o777, 3, target=b"/etc")]
MANIFEST = Manifest("rs:n=255,k=232", 4096, 12.5, (b"*.tmp",), Weave.plain((0, 4096, 5000)), ENTRIES)
RAW = bytes(pack_manifest(MANIFEST))


def test_round_trip():
    assert unpack_manifest(RAW) == MANIFEST


def test_each_path_leaves_out_all_that_it_can_of_the_one_before():
    rng = random.Random(1)
    names = (bytes(rng.choices(b"a\xff", k=rng.randint(1, 16))) for _ in range(20_000))
    paths = sorted({rng.choice([b"", LONG[:250]]) + name for name in names})
    manifest = replace(MANIFEST, entries=[Entry(path, Kind.FOLDER, 0, 0) for path in paths])
    raw, bare = bytes(pack_manifest(manifest)), pack_manifest(replace(MANIFEST, entries=[]))
    shared = sum(min(len(os.path.commonprefix(pair)), 255) for pair in pairwise(paths))  # noqa: RUF071
    assert len(paths) > 5000 and len(raw) - len(bare) == sum(14 + len(path) for path in paths) - shared
    assert unpack_manifest(raw) == manifest


def test_any_other_length_is_refused():
    for raw in (*(RAW[:length] for length in range(len(RAW))), RAW + b"\0"):
        with pytest.raises(FormatError):
            unpack_manifest(raw)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spec": "größe"}, "not printable ASCII"),
        ({"weave": Weave.plain((0, 100, 5000))}, "its stripes"),
        ({"weave": Weave.plain((0, 1 << 60))}, "its stripes"),
        ({"entries": [ENTRIES[2], *ENTRIES[:2]]}, "out of order"),
        ({"entries": [*ENTRIES, FILE._replace(path=b"z")]}, "overlap"),
        ({"entries": [*ENTRIES, FILE._replace(path=b"y/through a link", size=0)]}, "not inside the folder"),
    ],
)
def test_nonsense_is_refused(changes, message):
    with pytest.raises(FormatError, match=message):
        unpack_manifest(bytes(pack_manifest(replace(MANIFEST, **changes))))


def test_a_file_outside_the_stream_is_refused():
    with pytest.raises(FormatError, match="outside the stream"):
        unpack_manifest(RAW.replace((5000).to_bytes(8, "little"), (4999).to_bytes(8, "little"), 1))
