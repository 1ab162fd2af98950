import shutil

import mounts
import pytest


@pytest.fixture(scope="module")
def mounted(tmp_path_factory):
    with mounts.fuse(tmp_path_factory.mktemp("fuse")) as mount:
        yield mount, mount.set()


@pytest.fixture
def fuse(mounted):
    """Empty, and with no faults."""
    mount, faultless = mounted
    yield mount
    mount.set(**faultless)
    for path in mount.root.iterdir():
        shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()


@pytest.fixture
def ext4(tmp_path):
    with mounts.loop(tmp_path) as mount:
        yield mount


@pytest.fixture(params=["fuse", pytest.param("ext4", marks=pytest.mark.slow)])
def disk(request):
    return request.getfixturevalue(request.param)
