import os
import tomllib

import pytest
from harm import ROOT
from packaging.requirements import Requirement

import eccstream


@pytest.mark.parametrize("make", ["touch", "mkdir"])
def test_a_name_with_no_room_for_a_suffix(tmp_path, make):
    path = tmp_path / ("n" * (os.pathconf(tmp_path, "PC_NAME_MAX") - 2))
    getattr(path, make)()
    for verb in (eccstream.protect, eccstream.verify, eccstream.repair, eccstream.update):
        with pytest.raises(
            eccstream.StorageError, match="too long to have a sidecar beside it; name one with --sidecar"
        ):
            verb(path)
    assert all(verb(path, sidecar=tmp_path / "s").ok for verb in (eccstream.protect, eccstream.verify))
    if path.is_file():
        with pytest.raises(
            eccstream.StorageError, match="too long to have a container beside it; name one with -o"
        ):
            eccstream.encode(path)


def test_no_matplotlib_is_allowed_that_bars_numpy_2():
    [plot] = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]["plot"]
    assert list(Requirement(plot).specifier.filter(["3.8.0", "3.8.3", "3.8.4"])) == ["3.8.4"]
