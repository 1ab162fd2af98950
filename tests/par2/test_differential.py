"""Random sets and damages: whatever par2cmdline-turbo repairs, we repair, and never to other bytes.

`PYTHONPATH=tests python tests/par2/test_differential.py 2000` runs that many, and prints the counts.
"""

import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from par2_sets import change, contents, files_below, flipped, make, overwritten, turbo

import eccstream


def random_content(rng, size, earlier):
    kind = rng.integers(8)
    if kind == 0:
        return bytes(size)
    if kind == 1:
        return (rng.bytes(int(rng.choice([1, 3, 64, 500]))) * size)[:size]
    if kind == 2 and earlier:
        return earlier[rng.integers(len(earlier))]
    if kind == 3:
        return overwritten(rng.bytes(size), int(rng.integers(size)), bytes(size // 2))[:size]
    return rng.bytes(size)


def random_set(rng, folder):
    slice_size, files = 4 * int(rng.choice([1, 5, 16, 100, 257, 1024, 5000])), {}
    for number in range(rng.choice([1, 1, 2, 3, 8])):
        size = int(rng.choice([1, 2, 10, 60]) * slice_size * rng.choice([1, rng.random()])) + int(
            rng.integers(2)
        )
        name = f"{rng.choice(['', '', 'sub/', 'sub/deep/'])}{rng.choice(['file', 'é x'])}{number}.bin"
        files[name] = random_content(rng, max(size, 1), list(files.values()))
    slices = sum(-(-len(content) // slice_size) for content in files.values())
    rows = 1 + int(slices * rng.choice([0.05, 0.2, 0.5, 1]))
    first = rng.choice([0, 0, 0, 5, 1000])
    make(folder, files, f"-s{slice_size}", f"-c{rows}", f"-f{first}", *["-u"][: rng.integers(2)])
    return files, slice_size


def harm_bytes(data, rng, slice_size):
    at, length = int(rng.integers(len(data) + 1)), 1 + int(rng.random() ** 2 * 3 * slice_size)
    return [
        lambda: overwritten(data, at, rng.bytes(length))[: len(data)],
        lambda: overwritten(data, at, bytes(length))[: len(data)],
        lambda: flipped(data, min(rng.choice([1, 3, 30]) / (8 * len(data) + 1), 0.1), rng),
        lambda: data[:at] + rng.bytes(length) + data[at:],
        lambda: data[:at] + data[at + length :],
        lambda: data[:at],
        lambda: data[at:] + data[:at],
        lambda: data + rng.bytes(length),
        lambda: rng.bytes(length) + data,
    ][rng.integers(9)]()


def harm(rng, folder, files, slice_size):
    present = [folder / name for name in files if (folder / name).exists()]
    volumes = sorted(folder.glob("*.par2"))
    kind = rng.integers(14)
    if kind < 3 and len(volumes) > 1:
        volume = volumes[rng.integers(len(volumes))]
        if kind == 0:
            volume.unlink()
        elif kind == 1:
            change(volume, harm_bytes, rng, slice_size)
        else:
            volume.rename(folder / f"other{rng.integers(1 << 30)}.par2")
    elif present:
        path, other = (present[number] for number in rng.integers(len(present), size=2))
        data = path.read_bytes()
        if kind == 3:
            path.unlink()
        elif kind == 4:
            path.rename(folder / f"stray{rng.integers(1 << 30)}")
        elif kind == 5:
            path.write_bytes(other.read_bytes())
            other.write_bytes(data)
        elif kind == 6:
            step = 1 + len(data) // 3
            for number in range(3):
                Path(f"{path}.{number + 1:03}").write_bytes(data[number * step : (number + 1) * step])
            path.unlink()
        elif kind == 7:
            (folder / f"stray{rng.integers(1 << 30)}").write_bytes(harm_bytes(data, rng, slice_size))
            path.unlink()
        else:
            change(path, harm_bytes, rng, slice_size)


def one_case(seed, root):
    """Whether turbo has repaired it, and whether we have."""
    rng, ours, theirs = np.random.default_rng(seed), root / "ours", root / "theirs"
    files, slice_size = random_set(rng, ours)
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        harm(rng, ours, files, slice_size)
    volume = max(sorted(ours.glob("*.par2")), key=lambda path: path.stat().st_size).name
    shutil.copytree(ours, theirs)
    code = turbo(theirs, "r", "-q", "-t1", "--", volume, *files_below(theirs))
    by_turbo = code == 0 and files.items() <= contents(theirs).items()

    before = contents(ours)
    try:
        verdict = eccstream.verify(ours / volume).exit_code
        assert contents(ours) == before
        report = eccstream.repair(ours / volume, restore_names=bool(seed % 2))
    except eccstream.FormatError:
        assert not by_turbo
        return by_turbo, False
    after = contents(ours)
    for name, content in files.items():
        assert after.get(name) in (content, before.get(name)), f"wrong bytes in {name}"
    assert report.ok == (verdict in (0, 1)), report
    assert report.ok or not by_turbo, report
    if report.ok:
        assert files.items() <= after.items()
        assert eccstream.verify(ours / volume).status == "intact"
    if after != before:
        eccstream.undo(ours / volume)
        assert contents(ours) == before
    return by_turbo, report.ok


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(n, marks=pytest.mark.slow) for n in range(12, 72))]
)
def test_whatever_turbo_repairs_we_repair(seed, tmp_path):
    one_case(seed, tmp_path)


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        with tempfile.TemporaryDirectory() as scratch:
            try:
                outcome = one_case(seed, Path(scratch))
                counts[("neither", "only we", "only turbo", "both")[2 * outcome[0] + outcome[1]]] += 1
            except Exception as failure:
                counts["FAILED"] += 1
                print(f"seed {seed}: {failure!r}"[:600], flush=True)
    print(dict(counts))
    sys.exit("FAILED" in counts)
