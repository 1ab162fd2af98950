"""Each small codec on a file, in both forms."""

import os

import numpy as np
import pytest

from eccstream.cli.main import main

CONTENT = np.random.default_rng(0).bytes(200_001)


@pytest.mark.parametrize(
    "spec",
    [
        *("parity", "hamming", "secded", "golay", "golay:n=24", "hadamard", "repetition"),
        *("cyclic:g=x^16+x^12+x^5+1", "linear:file=matrix", "bch:n=255,t=3,extended=1"),
    ],
)
@pytest.mark.parametrize("offsets", [[1500, 1700, 3000], range(8192, 12288)], ids=["bits", "sector"])
def test_a_damaged_file_comes_back(spec, offsets, tmp_path, monkeypatch):
    """The flips share a cell: a lone one is mended from the checksum, without the codec."""
    monkeypatch.chdir(tmp_path)
    file, container = tmp_path / "file", tmp_path / "file.ecs"
    file.write_bytes(CONTENT)
    (tmp_path / "matrix").write_text("100110\n010101\n001011\n")
    assert main(["protect", "file", "-c", spec]) == 0
    assert main(["encode", "file", "-o", "file.ecs", "-c", spec]) == 0
    (tmp_path / "matrix").unlink()
    for path in (file, container):
        status, damaged = path.stat(), np.fromfile(path, np.uint8)
        damaged[offsets] ^= 0x04 if len(offsets) == 3 else 0xFF
        damaged.tofile(path)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert main(["verify", "file"]) == 1
    assert main(["repair", "file"]) == 0
    assert main(["decode", "file.ecs", "-o", "out"]) == 0
    assert file.read_bytes() == (tmp_path / "out").read_bytes() == CONTENT
