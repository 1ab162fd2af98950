import gc
import os
from pathlib import Path

import pytest
from harm import Container, Sidecar
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

MEDIUM = Path(__file__).parent / "medium"


def pytest_configure(config):
    config.addinivalue_line("markers", "medium: needs real syncs and eviction, as all in tests/medium do")


def pytest_collection_finish():
    """What has been collected stays. Looking for garbage among it takes a tenth of a second each time."""
    gc.freeze()


@pytest.fixture(autouse=True)
def spare_the_disk(request):
    """Unless a test is about the medium, its files stay in the page cache: it would wait for each sync.

    Only the last step, the system call, is left out, and only in this process.
    """
    with pytest.MonkeyPatch.context() as patch:
        if not (request.path.is_relative_to(MEDIUM) or request.node.get_closest_marker("medium")):
            patch.setattr(os, "fsync", lambda fd: os.fstat(fd) and None)
            patch.setattr("eccstream.storage.medium._write_out", lambda fd: True)
            if os.name == "nt":
                patch.setattr("eccstream.storage.windows._flush", lambda handle: 1)
                patch.delattr("_winapi.CopyFile2", raising=False)  # Wine 8 lacks it; shutil can do without.
            if hasattr(os, "posix_fadvise"):
                patch.setattr(os, "posix_fadvise", lambda fd, start, length, advice: None)
        yield


@pytest.fixture(params=[Sidecar, Container], ids=["sidecar", "container"])
def form(request, tmp_path):
    """Protects some bytes, in each of the two forms."""
    return lambda data, **options: request.param(tmp_path, data, **options)


@pytest.fixture
def one_thread(monkeypatch):
    """For sweeps over small data, where threads spend a quarter of the time on taking turns."""
    monkeypatch.setattr("eccstream.storage.system.cores", lambda: 1)


@pytest.fixture
def small_stripes(monkeypatch):
    """Call it with the most data in a stripe. Whatever is larger is then woven, and updated in place."""

    def make(stripe, rows=232):
        monkeypatch.setattr("eccstream.engine.stripe.scheme.FILE_SPAN", stripe)
        monkeypatch.setattr("eccstream.engine.weave.plan._ROWS", rows)
        monkeypatch.setattr("eccstream.engine.weave.plan._EXTENT", max(stripe // 4, 4096))
        monkeypatch.setattr("eccstream.engine.weave.writer._SMALL", 0)
        monkeypatch.setattr("eccstream.storage.system.cores", lambda: 1)  # Threads are slow on tiny extents.

    return make
