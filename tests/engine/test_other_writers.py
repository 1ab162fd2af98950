"""Another program writes to a file while we read or mend it. What it wrote stays, and is no decay."""

import contextlib

import pytest
from advice import HABITS, cli, follow_advice
from harm import MIB, noise, posix, retime, rot

import eccstream
from eccstream.engine.folder import verify
from eccstream.storage.inplace import InPlace
from eccstream.storage.source import FileSource
from eccstream.storage.undo.change import Change

LARGE = 9 * MIB
"""Enough to be watched."""
pytestmark = posix


@pytest.fixture(params=["file", "woven file", "folder"])
def decayed(request, tmp_path, small_stripes):
    """Gives the path that is protected, the file with one bad byte, and its original content."""

    def make(size):
        if request.param == "woven file":
            small_stripes(size // 2)
        (folder := tmp_path / "d").mkdir()
        (file := folder / "data").write_bytes(noise(size))
        retime(file, 1_650_000_000_123_456_789)
        eccstream.protect(path := folder if request.param == "folder" else file)
        rot(file)
        return path, file, noise(size)

    return make


def once_after(monkeypatch, owner, name, action):
    real, pending = getattr(owner, name), [action]

    def call(*args, **options):
        result = real(*args, **options)
        if pending:
            pending.pop()()
        return result

    monkeypatch.setattr(owner, name, call)


def write(file, offset, opened=None):
    with contextlib.nullcontext(opened) if opened else file.open("r+b", buffering=0) as other:
        other.seek(offset)
        other.write(b"theirs")


@pytest.mark.parametrize("size", [MIB, LARGE])
@pytest.mark.parametrize("share", [0.5, 1], ids=["overwrites", "appends"])
@pytest.mark.parametrize("open_before", [False, True])
def test_a_write_during_a_repair_is_kept(decayed, monkeypatch, size, share, open_before):
    path, file, original = decayed(size)
    at = int(size * share)
    meant = original[:at] + b"theirs" + original[at + 6 :]
    with file.open("r+b", buffering=0) if open_before else contextlib.nullcontext() as opened:
        once_after(monkeypatch, InPlace, "_write", lambda: write(file, at, opened))
        code, text = cli("repair", path)
    assert code == 4 and "something else changed it" in text, text
    assert file.read_bytes() == meant
    assert eccstream.verify(path).status in ("changed", "doubtful")
    assert not eccstream.repair(path).ok and file.read_bytes() == meant
    follow_advice(path, HABITS["all was meant"])
    assert file.read_bytes() == meant


def needs_leases(file):
    fcntl = pytest.importorskip("fcntl")
    try:
        with file.open("rb") as opened:
            fcntl.fcntl(opened, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except (AttributeError, OSError):
        pytest.skip("needs leases")


@pytest.mark.parametrize("beside", [None, "a reader", "a writer"])
def test_a_large_file_is_read_again_unless_nobody_could_write(tmp_path, monkeypatch, beside):
    (file := tmp_path / "data").write_bytes(noise(LARGE))
    needs_leases(file)
    eccstream.protect(file)
    rot(file)
    proofs = []
    once_after(monkeypatch, Change, "prove", lambda: proofs.append(file))
    with file.open("r+b" if beside == "a writer" else "rb") if beside else contextlib.nullcontext():
        assert eccstream.repair(file).status == "repaired"
    assert bool(proofs) == (beside == "a writer") and file.read_bytes() == noise(LARGE)


def test_an_edit_under_verify_is_not_simply_called_damage(decayed, monkeypatch):
    path, file, _ = decayed(MIB)
    rot(file)  # Sound again.
    real, pending = FileSource.__init__, [file]

    def opening(self, *args, **options):
        real(self, *args, **options)
        if pending and self.name.endswith("data"):
            write(pending.pop(), 5000)

    if path == file:
        monkeypatch.setattr(FileSource, "__init__", opening)
    else:
        once_after(monkeypatch, verify, "Folder", lambda: write(file, 5000))
    code, text = cli("verify", path)
    assert "changed while" in text and code == (4 if path == file else 1), text
    assert eccstream.verify(path).status == "changed"
