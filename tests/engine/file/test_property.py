"""Any size, any codec, any mix of damage: the original with success, or a failure that did no harm.

ECCSTREAM_CASES sets the number of cases, of which two in five are woven; run with -s to see the counts.
"""

import io
import os
from collections import Counter

import numpy as np
import pytest
from harm import CELL, Container, Pipe, Sidecar, burst, contents, decay, flip, noise, wipe

import eccstream

CASES, BATCHES = int(os.environ.get("ECCSTREAM_CASES", "90")), 6
CODECS = ["rs"] * 6 + ["bch:m=9", "bch", "hamming", "secded", "parity", "golay", "repetition", "rs:n=12,k=8"]


def content(rng, size):
    kind = rng.integers(5)
    if kind == 0:
        return bytes(size)
    if kind == 1:
        tile = noise(int(rng.integers(1, 9000)))
        return (tile * (size // len(tile) + 1))[:size]
    data = bytearray(noise(size, int(rng.integers(1 << 30))))
    if kind == 2:
        wipe(data, size // 4, size // 2)
    return bytes(data)


def damage(rng, data):
    seed, at = int(rng.integers(1 << 30)), int(rng.integers(len(data) + 1))
    length = 1 + int(len(data) * 10 ** rng.uniform(-4, -0.7))
    match rng.integers(9):
        case 0 | 1:
            flip(data, 10 ** rng.uniform(-6.5, -2.7), seed)
        case 2:
            burst(data, at, length, seed)
        case 3:
            for sector in rng.integers(0, len(data) // CELL + 1, 1 + length // CELL):
                wipe(data, sector * CELL, CELL)
        case 4:
            del data[-length:]
        case 5:
            data[at:at] = noise(length, seed)
        case 6:
            del data[at : at + length]
        case 7:
            data[:] = data[at:] + data[:at]
        case 8:
            data[at : at + length] = data[:length][: len(data) - at]  # A misdirected write.


def assert_no_worse(original, before, after):
    """Every byte that a failed repair changed, it changed to the right one."""
    assert len(after) == len(before) or after == original
    if after != original:
        was, now = np.frombuffer(before, np.uint8), np.frombuffer(after, np.uint8)
        changed = np.flatnonzero(was != now)
        assert (now[changed] == np.frombuffer(original, np.uint8)[changed]).all()


def one_case(seed, folder, small_stripes=None):
    rng = np.random.default_rng(seed)
    size, codec = (
        int(2 ** rng.uniform(0, 21.5) if seed % 3 == 0 else 2 ** rng.uniform(14, 20.5)),
        rng.choice(CODECS),
    )
    options = {"codec": str(codec)}
    if codec in ("rs", "bch:m=9", "hamming") and rng.random() < 0.5:
        options["redundancy"] = int(rng.choice([5, 20, 50]))
    if rng.random() < 0.3:
        options["span"] = max(size // int(rng.integers(2, 6)), CELL)
    if small_stripes:
        options.pop("span", None)
        small_stripes(
            max(size // int(rng.integers(2, 6)) // CELL, 1) * CELL, rows=int(rng.choice([4, 30, 232]))
        )
    subject = (Sidecar, Container)[seed % 2 and not small_stripes](folder, content(rng, size), **options)
    for _ in range(rng.integers(1, 4)):
        with decay(subject.files[rng.integers(len(subject.files))]) as data:
            damage(rng, data)
    before = [path.read_bytes() for path in subject.files]

    if isinstance(subject, Container):
        output = io.BytesIO()
        try:
            eccstream.decode(Pipe(before[0]), output)
            assert output.getvalue() == subject.data
        except (eccstream.UnrecoverableError, eccstream.FormatError):
            assert subject.data.startswith(output.getvalue())
    [verdict] = eccstream.verify([subject.main])
    assert [path.read_bytes() for path in subject.files] == before
    [report] = eccstream.repair([subject.main])
    assert report.exit_code == {1: 0}.get(verdict.exit_code, verdict.exit_code)
    if report.ok:
        assert subject.main.read_bytes() == subject.originals[0]
        assert eccstream.verify(subject.main).status == "intact"
    else:
        assert report.exit_code == 3 or "not an eccstream" in str(report.error), report.error
        for path, original, damaged in zip(subject.files, subject.originals, before, strict=True):
            assert_no_worse(original, damaged, path.read_bytes())
    assert contents(folder) == sorted(subject.files)
    for path in folder.iterdir():
        path.unlink()
    return report.status.value


@pytest.mark.parametrize("batch", range(BATCHES))
@pytest.mark.slow
def test_the_original_or_an_honest_failure(batch, tmp_path, small_stripes):
    counts = Counter()
    for seed in range(batch * CASES // BATCHES, (batch + 1) * CASES // BATCHES):
        try:
            counts[one_case(seed, tmp_path, small_stripes if seed % 5 < 2 else None)] += 1
        except BaseException as error:
            error.add_note(f"seed {seed}")
            raise
    print(dict(counts))
    assert counts["repaired"] > counts.total() / 2
