"""The promises of the README, one by one. test_kills.py has more on the second and fifth."""

import io
import mmap
import os
import shlex
import subprocess

import pytest
from harm import COMMAND, KIB, MIB, Sidecar, burst, decay, edit, headers, measured, noise, rot, run

import eccstream
from eccstream.engine.encode import columns, writer
from eccstream.engine.recover import recovery
from eccstream.storage import system
from eccstream.storage.source import FileSource


class Liar:
    """A codec that claims to have mended every column, and spoils the first shard."""

    fill = None

    def __init__(self, real):
        self._real = real

    def __getattr__(self, name):
        return getattr(self._real, name)

    def decode(self, shards, erased=()):
        result = self._real.decode(shards, erased)
        shards[0] ^= 1
        result.failed[:] = False
        return result


@pytest.fixture
def lying_codec(monkeypatch):
    real = recovery.codec_of
    monkeypatch.setattr(recovery, "codec_of", lambda code: Liar(real(code)))


def test_1_success_means_the_original_bytes(form, lying_codec, tmp_path):
    subject = form(noise(MIB))
    with decay(subject.main) as content:
        burst(content, 0, 20_000)
    subject.assert_refused()
    assert eccstream.repair(subject.main, output=tmp_path / "out").exit_code == 3
    assert not (tmp_path / "out").exists()


def test_1_a_plugin_whose_parity_is_wrong_protects_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("eccstream.codec.registry.is_bundled", lambda spec: False)
    real = columns.parity_of
    monkeypatch.setattr(columns, "parity_of", lambda data, codec: real(data, Liar(codec)))
    with pytest.raises(eccstream.CodecError, match="does not restore what it encoded"):
        Sidecar(tmp_path, noise(MIB))
    assert os.listdir(tmp_path) == ["data"]


def test_2_repair_writes_only_right_bytes_and_only_where_they_are_needed(form, monkeypatch):
    subject, write_at, written = form(noise(4 * MIB)), system.write_at, []
    inode = subject.main.stat().st_ino

    def watch(fd, offset, data):
        if os.fstat(fd).st_ino == inode:
            assert data == subject.originals[0][offset : offset + len(data)]
            written.append(len(data))
        write_at(fd, offset, data)

    monkeypatch.setattr(system, "write_at", watch)
    with decay(subject.main) as content:
        burst(content, 0.5, 100 * KIB)
    subject.main.chmod(0o444)
    before = subject.main.stat()
    assert eccstream.repair(subject.main).ok and subject.is_original()
    after = subject.main.stat()
    assert (after.st_ino, after.st_mode, after.st_mtime_ns) == (inode, before.st_mode, before.st_mtime_ns)
    assert 100 * KIB <= sum(written) < 110 * KIB
    assert sum(path.stat().st_size for path in subject.main.parent.glob(".*")) < 110 * KIB


@pytest.mark.parametrize(
    "change", [lambda data: b"EDIT" + data[4:], lambda data: data + b"more", lambda data: b"new"]
)
def test_3_an_edit_is_not_decay(tmp_path, change):
    subject = Sidecar(tmp_path, noise(3000))
    mtime = subject.main.stat().st_mtime_ns
    edit(subject.main, subject.data)
    assert eccstream.verify(subject.main).status == eccstream.repair(subject.main).status == "intact"
    edit(subject.main, change(subject.data))
    assert eccstream.verify(subject.main).exit_code == eccstream.repair(subject.main).exit_code == 5
    assert subject.extract() == subject.data
    assert subject.main.read_bytes() == change(subject.data)
    assert eccstream.repair(subject.main, force=True).ok and subject.is_original()
    assert subject.main.stat().st_mtime_ns == mtime


def test_3_an_edit_is_reverted_whole_or_not_at_all(tmp_path):
    subject = Sidecar(tmp_path, noise(MIB), span=MIB // 2)
    edited = b"small edit" + subject.data[10 : MIB // 2] + noise(MIB // 2)
    edit(subject.main, edited)
    assert eccstream.repair(subject.main, force=True).exit_code == 3 and subject.main.read_bytes() == edited


@pytest.mark.parametrize("opened", [lambda path: path.open("rb"), lambda path: io.BytesIO(path.read_bytes())])
def test_3_nor_is_one_to_a_file_that_was_protected_as_an_object(tmp_path, opened):
    path = tmp_path / "data"
    path.write_bytes(b"original")
    with opened(path) as file:
        eccstream.protect(file, sidecar=tmp_path / "data.ecc")
    edit(path, b"original, and more")
    assert eccstream.repair(path).status == "changed"


def test_3_a_coarser_clock_is_no_edit(tmp_path):
    subject = Sidecar(tmp_path, noise(3000))
    os.utime(subject.main, (0, subject.main.stat().st_mtime_ns // 10**9))
    with decay(subject.main) as content:
        content[0] ^= 1
    subject.assert_recovers()


def test_4_decay_is_never_blessed(tmp_path):
    subject = Sidecar(tmp_path, noise(MIB))
    with decay(subject.main) as content:
        content[1234] ^= 1
    with pytest.raises(eccstream.StorageError, match="already exists"):
        eccstream.protect(subject.main)
    assert (
        eccstream.update(subject.main).exit_code == eccstream.update(subject.main, force=True).exit_code == 1
    )
    assert subject.stored.read_bytes() == subject.originals[1]
    assert eccstream.protect(subject.main, force=True).ok and eccstream.verify(subject.main).ok


@pytest.mark.parametrize("words", [["encode", "data"], ["decode", "data.ecs"], ["repair", "data"]])
def test_5_no_output_replaces_a_file_without_force(tmp_path, words):
    subject = Sidecar(tmp_path, b"data")
    eccstream.encode(subject.main)
    (tmp_path / "out").write_bytes(b"precious")
    assert run(*words, "-o", "out", cwd=tmp_path).returncode == 4
    assert (tmp_path / "out").read_bytes() == b"precious"
    assert run(*words, "-o", "out", "-f", cwd=tmp_path).returncode == 0
    assert (tmp_path / "out").read_bytes() != b"precious"
    assert run(*words, "-o", words[1], "-f", cwd=tmp_path).returncode == 2


def test_5_nor_one_that_appears_meanwhile(tmp_path):
    (tmp_path / "data").write_bytes(b"data")
    with pytest.raises(eccstream.StorageError, match="already exists"):
        eccstream.encode(
            tmp_path / "data", progress=lambda *_: (tmp_path / "data.ecs").write_bytes(b"precious")
        )
    assert (tmp_path / "data.ecs").read_bytes() == b"precious"


@pytest.mark.slow
def test_6_memory_does_not_grow_with_the_file(tmp_path):
    def peak(size):
        with open(tmp_path / "data", "wb") as data:
            data.truncate(size)
        command = shlex.join(COMMAND)
        script = f"{command} protect -qf data && {command} encode < data | {command} decode | cmp - data"
        code, most = measured(script, cwd=tmp_path)
        assert code == 0
        return most

    assert peak(600 * MIB) < 1.15 * peak(150 * MIB)


@pytest.mark.parametrize("size", [100, 3 * MIB])
@pytest.mark.parametrize("how", ["edit", "edit that puts the mtime back", "truncate"])
def test_a_file_that_changes_while_it_is_protected(tmp_path, size, how):
    path = tmp_path / "data"
    path.write_bytes(noise(size))

    def meddle(*_):
        if how == "edit that puts the mtime back":
            with decay(path) as content:
                content[0] ^= 1
        else:
            edit(path, noise(size if how == "edit" else 10, 1))

    for verb in (eccstream.protect, eccstream.encode):
        with pytest.raises(eccstream.StorageError, match="changed while it was being read"):
            verb(path, progress=meddle, threads=1)
        assert os.listdir(tmp_path) == ["data"]
        path.write_bytes(noise(size))


@pytest.mark.parametrize("size", [100, MIB])
@pytest.mark.parametrize("force", [False, True])
def test_the_sidecar_of_another_file_is_refused(tmp_path, size, force):
    subject, other = Sidecar(tmp_path, noise(size)), tmp_path / "other"
    other.write_bytes(noise(size, 1))
    os.utime(other, ns=(0, subject.main.stat().st_mtime_ns))
    with pytest.raises(eccstream.FormatError, match="sidecar of another file"):
        eccstream.repair(other, sidecar=subject.stored, force=force)
    assert other.read_bytes() == noise(size, 1)


def test_a_renamed_file_is_still_its_sidecars(tmp_path):
    subject = Sidecar(tmp_path, noise(3000))
    renamed = subject.main.rename(tmp_path / "renamed")
    for damage in (b"x" + subject.data[1:], bytes(3000)):
        with decay(renamed) as content:
            content[:] = damage
        assert eccstream.repair(renamed, sidecar=subject.stored).ok and renamed.read_bytes() == subject.data


def test_an_archive_that_holds_a_container_is_not_cut_down_to_it(tmp_path):
    (tmp_path / "data").write_bytes(noise(MIB))
    eccstream.encode(tmp_path / "data")
    subprocess.run(["tar", "cf", "archive.tar", "data.ecs"], cwd=tmp_path, check=True)
    with pytest.raises(eccstream.StorageError, match="has no sidecar"):
        eccstream.repair(tmp_path / "archive.tar")


def test_a_sidecar_is_no_more_readable_than_its_file(tmp_path):
    (tmp_path / "secret").write_bytes(b"password")
    (tmp_path / "secret").chmod(0o600)
    for verb, made in ((eccstream.protect, "secret.ecc"), (eccstream.encode, "secret.ecs")):
        verb(tmp_path / "secret")
        assert (tmp_path / made).stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("size", [0, 100 * KIB, MIB, 5 * MIB])
def test_update_of_a_single_file_encodes_only_what_changed(tmp_path, size, monkeypatch):
    subject = Sidecar(tmp_path, noise(MIB), span=256 * KIB)
    data = bytearray((subject.data + noise(4 * MIB))[:size])
    data[:1] = b"!"[:size]
    edit(subject.main, data)
    encoded, real = [], columns.parity_of
    monkeypatch.setattr(
        columns, "parity_of", lambda rows, codec: encoded.append(rows.size) or real(rows, codec)
    )
    assert eccstream.update(subject.main, accept=[] if size else [subject.main]).status == "protected"
    assert sum(encoded) < 1.25 * (size - (size >= MIB) * 512 * KIB) + 1
    assert eccstream.update(subject.main).status == eccstream.verify(subject.main).status == "intact"
    with decay(subject.main) as content:
        burst(content, 0.6, 5000)
    assert eccstream.repair(subject.main).ok and subject.main.read_bytes() == data


def test_our_own_files_are_skipped_and_a_sidecar_always_stands_for_its_data(tmp_path):
    subject = Sidecar(tmp_path, noise(50_000))
    result = run("protect", "-f", "data", "data.ecc", cwd=tmp_path)
    assert result.returncode == 0 and b"data.ecc: skipped" in result.stdout and len(os.listdir(tmp_path)) == 2
    eccstream.protect(subject.stored, sidecar=tmp_path / "data.ecc.ecc")
    rot(subject.main)
    assert eccstream.verify(subject.stored).status == "repairable"
    assert eccstream.repair(subject.stored).ok and subject.is_original()


def test_two_copies_of_a_checksum_that_have_lost_the_same_bit_blame_no_codec(tmp_path):
    subject = Sidecar(tmp_path, noise(MIB))
    with decay(subject.stored) as content:
        for at, stripe, slot in headers(subject.originals[1]):
            cells = stripe.layout.slice_cells(slot)
            if stripe.layout.cells - 1 in cells:
                content[at + 1020 + 4 * (len(cells) - 1)] ^= 1
    subject.assert_recovers()


@pytest.mark.parametrize(
    ("size", "codec"), [(3000, "rs"), (3 * MIB + 5, "rs"), (232 * 8 * KIB * 2, "rs"), (3 * MIB, "bch")]
)
@pytest.mark.parametrize("verb", [eccstream.protect, eccstream.encode])
def test_what_is_encoded_is_what_was_hashed(tmp_path, monkeypatch, size, codec, verb):
    """The byte is put back afterwards, and the page is dirty already, so nothing else shows the write."""
    path = tmp_path / "data"
    path.write_bytes(noise(size))
    real = writer.encode_columns
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as memory:
        memory[size - 7] ^= 0

        def meddling(*args):
            memory[size - 7] ^= 1
            try:
                real(*args)
            finally:
                memory[size - 7] ^= 1

        monkeypatch.setattr(writer, "encode_columns", meddling)
        monkeypatch.setattr(FileSource, "check_unchanged", lambda self: None)
        with pytest.raises(eccstream.StorageError, match="changed while it was being read"):
            verb(path, codec=codec)
    assert os.listdir(tmp_path) == ["data"]
