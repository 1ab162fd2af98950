"""The rules of Windows and macOS, as far as they can be tried on any system."""

import ctypes
import errno
import os
import sys
import types
import unicodedata

import pytest
from advice import cli
from harm import Sidecar, decay, noise
from par2_sets import contents, crafted, write

import eccstream
from eccstream.storage import macos, names, system
from eccstream.storage.medium import is_denied, is_medium_error
from eccstream.text import windows_word


@pytest.mark.parametrize(
    "name",
    [
        b"nul",
        b"Aux.tar.gz",
        b"con .txt",
        "COM²".encode(),
        b"a:b",
        b"a\\b",
        b"a?",
        b"a\n",
        b"a.",
        b"a ",
        b"\xe9",
    ],
)
def test_windows_objects_to_a_name(name):
    assert names.windows_objection(name)


def test_windows_objects_to_no_ordinary_name():
    ordinary = [b".hidden", b"a.con", b"console", b"com10", b"com", b" a b", "größe 写真".encode()]
    assert not any(map(names.windows_objection, ordinary))


@pytest.mark.parametrize(
    ("code", "lost", "denied"), [(23, True, False), (1117, True, False), (5, False, True), (32, False, True)]
)
def test_an_error_of_windows_goes_by_its_own_code(code, lost, denied):
    error = OSError(errno.EACCES, "")
    error.winerror = code
    assert (is_medium_error(error), is_denied(error)) == (lost, denied)


@pytest.mark.parametrize(
    ("name", "for_cmd", "for_powershell"),
    [
        (r"D:\größe\a-1.bin", r"D:\größe\a-1.bin", r"D:\größe\a-1.bin"),
        ("a b,c\\", '"a b,c/"', '"a b,c/"'),
        ("it's $5", '"it\'s $5"', "'it''s $5'"),
        ("%a%", '""^%"a"^%""', '"%a%"'),
    ],
)
def test_a_word_for_the_shells_of_windows(name, for_cmd, for_powershell):
    assert (windows_word(name, True), windows_word(name, False)) == (for_cmd, for_powershell)


@pytest.fixture
def blind_disk(monkeypatch):
    """Like APFS, it finds a name whatever its case and normalisation."""

    def lexists(path, real=os.path.lexists):
        folder, name = os.path.split(path)
        fold = lambda text: unicodedata.normalize("NFD", text).casefold()  # noqa: E731
        return real(path) or (os.path.isdir(folder) and fold(name) in map(fold, os.listdir(folder)))

    monkeypatch.setattr(os.path, "lexists", lexists)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a disk that holds both names")
@pytest.mark.parametrize("stored", ["d", "d/set.par2"])
def test_of_two_names_that_a_disk_takes_for_one_only_the_first_is_written(tmp_path, request, stored):
    first = {"A": b"1", "Dir/a": b"2", "e\u0301": b"3", "z": b"4"}
    files = {**first, "a": b"5", "dir/b": b"6", "\xe9": b"7"}
    write(tmp_path / "d", files)
    eccstream.protect(tmp_path / "d")
    (tmp_path / "d/set.par2").write_bytes(crafted({name.encode(): data for name, data in files.items()}))
    request.getfixturevalue("blind_disk")
    code, text = cli("repair", tmp_path / stored, "-o", tmp_path / "out")
    assert code == 4 and all(f"out/{name}: not written: " in text for name in files.keys() - first)
    assert contents(tmp_path / "out") == first


def darwin_library():
    """Its calls for extended attributes, with their own signatures, made from those of Linux."""

    def filled(data, buffer, size):
        if buffer:
            ctypes.memmove(buffer, data, min(size, len(data)))
        return len(data)

    def listxattr(path, buffer, size, options):
        return filled(b"".join(os.fsencode(key) + b"\0" for key in os.listxattr(path)), buffer, size)

    def getxattr(path, key, buffer, size, position, options):
        return filled(os.getxattr(path, key), buffer, size) if key.decode() in os.listxattr(path) else -1

    def fsetxattr(fd, key, value, size, position, options):
        os.setxattr(fd, key, ctypes.string_at(value, size))
        return 0

    calls = {call.__name__: call for call in (listxattr, getxattr, fsetxattr)}
    return types.SimpleNamespace(
        **{name: ctypes.CFUNCTYPE(*macos._SIGNATURES[name])(call) for name, call in calls.items()}
    )


def test_a_repair_that_replaces_keeps_the_attributes_of_macos(tmp_path, monkeypatch):
    subject, tags = Sidecar(tmp_path, noise(50_000)), {"user.tags": b"red\0green", "user.empty": b""}
    if not all(system.set_attribute(str(subject.main), *tag) for tag in tags.items()):
        pytest.skip("needs extended attributes")
    with decay(subject.main) as content:
        content[9:9] = b"shift"
    inode, library = subject.main.stat().st_ino, darwin_library()
    monkeypatch.setattr(macos, "_library", lambda: library)
    monkeypatch.setattr(system, "_with_xattr", lambda: macos)
    assert eccstream.repair(subject.main).ok and subject.main.stat().st_ino != inode
    assert {key: os.getxattr(subject.main, key) for key in os.listxattr(subject.main)} == tags
