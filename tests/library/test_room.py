"""-r SIZE."""

import io
import os
from pathlib import Path

import pytest
from harm import KIB, Pipe, noise

import eccstream


@pytest.mark.parametrize(
    ("command", "stored", "data"),
    [
        ("protect photos", "photos.ecc", 0),
        ("protect film", "film.ecc", 0),
        ("encode film", "film.ecs", 500 * KIB),
    ],
)
def test_the_room_is_filled_and_not_exceeded(photos, cli, command, stored, data):
    Path("film").write_bytes(noise(500 * KIB))
    code, out = cli(f"{command} -r 2K")
    assert code == 2 and "too little" in out and not os.path.exists(stored)
    assert cli(f"{command} -r 300KiB")[0] == 0
    assert 280 * KIB < os.path.getsize(stored) - data <= 300 * KIB and eccstream.verify(stored).ok
    if not data:
        report = eccstream.update(stored, repack=True, redundancy="0.4 M")
        assert 385 * KIB < report.stored_size == os.path.getsize(stored) <= 410 * KIB


def test_a_room_that_cannot_be_filled_is_mentioned(tmp_path):
    (tmp_path / "note").write_bytes(noise(20 * KIB))
    for verb in (eccstream.protect, eccstream.encode):
        assert any("stops at 1,000%" in one for one in verb(tmp_path / "note", redundancy="1G").notices)
    assert "stops at" not in str(eccstream.protect(tmp_path / "note", redundancy="100K", force=True).notices)


def test_what_has_no_size_is_refused():
    with pytest.raises(eccstream.UsageError, match="length of a pipe"):
        eccstream.encode(Pipe(b"data"), io.BytesIO(), redundancy="1M")
    with pytest.raises(eccstream.UsageError, match="such as 700M"):
        eccstream.protect(io.BytesIO(b"data"), sidecar=io.BytesIO(), redundancy="700")
