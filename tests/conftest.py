import pytest
from harm import Container, Sidecar
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=[Sidecar, Container], ids=["sidecar", "container"])
def form(request, tmp_path):
    """Protects some bytes, in each of the two forms."""
    return lambda data, **options: request.param(tmp_path, data, **options)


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
