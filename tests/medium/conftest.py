import mounts
import pytest


@pytest.fixture
def fuse(tmp_path):
    with mounts.fuse(tmp_path) as mount:
        yield mount


@pytest.fixture
def ext4(tmp_path):
    with mounts.loop(tmp_path) as mount:
        yield mount


@pytest.fixture(params=["fuse", "ext4"])
def disk(request):
    return request.getfixturevalue(request.param)
