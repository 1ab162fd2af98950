import os

import pytest
from harm import KIB, WINDOWS, noise


@pytest.fixture
def folder(tmp_path):
    """A folder with something of everything, not yet protected."""
    root = tmp_path / "folder"
    for folder in ("docs/old", "empty/emptier", "photos"):
        (root / folder).mkdir(parents=True)
    for i in range(40):
        (root / "docs" / ("old" if i % 4 == 0 else "") / f"note{i}.txt").write_bytes(noise(300 + 37 * i))
    for i in range(12):
        (root / "photos" / f"{i}.raw").write_bytes(noise(200 * KIB + 20_011 * i))
    (root / "docs" / "blank").touch()
    if WINDOWS:  # Under Wine there are no links.
        for name in ("größe 写真", "latest", "outside"):
            (root / "docs" / name).write_bytes(name.encode())
    else:
        (root / "docs" / os.fsdecode(b"caf\xe9\n-x")).write_bytes(b"odd name")
        (root / "docs" / "latest").symlink_to("note1.txt")
        (root / "docs" / "outside").symlink_to(tmp_path)
    (root / "docs" / "note1.txt").chmod(0o751)
    (root / "docs" / "old").chmod(0o710)
    for number, path in enumerate(sorted(root.rglob("*"))):
        os.utime(path, ns=(0, 1_600_000_000_123_456_789 + number * 10**9), follow_symlinks=WINDOWS)
    return root
