from pathlib import Path

import pytest
from harm import KIB, noise, retime

from eccstream.cli.main import main


@pytest.fixture(params=[1, 2], ids=["format1", "woven"])
def photos(request, tmp_path, monkeypatch, small_stripes):
    """Twelve files in the working folder, not yet protected. Their sidecar will be of either format."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    if request.param == 2:
        small_stripes(256 * KIB, rows=16)
    for number in range(12):
        path = Path(f"photos/{2024 + number // 6}/{number % 6}.jpg")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(noise(40 * KIB + 1001 * number))
        retime(path, 1_600_000_000_123_456_789 + number * 1_000_000_007)
    return Path("photos")


@pytest.fixture
def cli(capfd):
    """Runs a command, and gives its exit code and all that it printed."""
    return lambda line: (main(line.split()), "".join(capfd.readouterr()))
