import importlib.metadata
import shutil
import sys

import pytest

from eccstream.codec import discovery


class Site:
    """Lays packages out as pip does. An entry point is called like its package."""

    def __init__(self, folder):
        self._folder = folder

    def install(self, package, text):
        (self._folder / f"plug_{package}.py").write_text(text)
        info = self._folder / f"{package}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[eccstream]\n{package} = plug_{package}\n")
        self._forget()

    def empty(self):
        shutil.rmtree(self._folder)
        self._folder.mkdir()
        self._forget()
        for name in [name for name in sys.modules if name.startswith("plug_")]:
            del sys.modules[name]

    def _forget(self):
        importlib.invalidate_caches()
        importlib.metadata.FastPath.__new__.cache_clear()
        discovery._entry_points.cache_clear()
        discovery._load.cache_clear()


@pytest.fixture
def site(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("site")
    monkeypatch.syspath_prepend(folder)
    site = Site(folder)
    yield site
    site.empty()


@pytest.fixture
def install(site):
    return site.install
