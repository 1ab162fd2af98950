import os
import tomllib

import pytest
from harm import ROOT, run
from packaging.requirements import Requirement


@pytest.mark.parametrize("make", ["touch", "mkdir"])
def test_a_name_with_no_room_for_a_suffix(tmp_path, make):
    path = tmp_path / ("n" * (os.pathconf(tmp_path, "PC_NAME_MAX") - 2))
    getattr(path, make)()
    for verb in ("protect", "verify", "repair", "update"):
        done = run(verb, path)
        assert done.returncode == 4
        assert b"too long to have a sidecar beside it; name one with --sidecar" in done.stderr
    assert [run(verb, path, "--sidecar", tmp_path / "s").returncode for verb in ("protect", "verify")] == [
        0,
        0,
    ]
    if path.is_file():
        assert b"too long to have a container beside it; name one with -o" in run("encode", path).stderr


def test_no_matplotlib_is_allowed_that_bars_numpy_2():
    [plot] = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]["plot"]
    assert list(Requirement(plot).specifier.filter(["3.8.0", "3.8.3", "3.8.4"])) == ["3.8.4"]
