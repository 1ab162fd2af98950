import itertools
import os
import shutil
from dataclasses import replace

import pytest
from faults import interrupted
from harm import CELL, KIB, MIB, burst, decay, edit, flip, headers, noise, posix, run, snapshot, wipe

import eccstream
from eccstream.engine.folder import sidecar_writer
from eccstream.format.header import Role
from eccstream.format.manifest import Entry, Kind

SPANS = pytest.mark.parametrize("span", [None, MIB])


def states(report):
    return {file.path: file.state for file in report.files}


def sidecar(folder):
    return folder.with_name("folder.ecc")


@SPANS
def test_every_kind_of_change_is_told_apart_and_only_damage_is_undone(folder, span):
    eccstream.protect(folder, span=span, redundancy=20)
    assert eccstream.verify(folder).status == "intact"
    edit(folder / "docs/note2.txt", b"my edit")
    (folder / "photos/3.raw").rename(folder / "moved.raw")
    (folder / "new").write_bytes(b"new")
    os.utime(folder / "docs/note3.txt")
    wanted, old_mtime = snapshot(folder), (folder / "docs/old").stat().st_mtime_ns
    for name in ("photos/0.raw", "photos/11.raw", "docs/note5.txt"):
        with decay(folder / name) as content:
            content[len(content) // 2] ^= 0x11
    with decay(folder / "photos/7.raw") as content:
        del content[-100:]
    shutil.rmtree(folder / "docs/old")
    shutil.rmtree(folder / "empty")
    (folder / "docs/latest").unlink()
    (folder / "docs/blank").unlink()

    report = eccstream.verify(folder)
    missing = ["docs/old/", "empty/", "empty/emptier/", "docs/latest", "docs/blank"]
    assert report.exit_code == 1 and states(report) == {
        **dict.fromkeys(["photos/0.raw", "photos/7.raw", "photos/11.raw", "docs/note5.txt"], "damaged"),
        **dict.fromkeys([*missing, *(f"docs/old/note{i}.txt" for i in range(0, 40, 4))], "missing"),
        "docs/note2.txt": "edited",
        "photos/3.raw": "renamed",
        "new": "new",
    }
    assert eccstream.repair(folder).exit_code == eccstream.verify(folder).exit_code == 5
    assert snapshot(folder) == wanted and (folder / "docs/old").stat().st_mtime_ns == old_mtime
    assert eccstream.update(folder).ok and eccstream.verify(folder).status == "intact"


@SPANS
def test_a_wholly_lost_file_comes_back(folder, span):
    eccstream.protect(folder, span=span, redundancy=45)
    before = snapshot(folder)
    for name in ("photos/2.raw", "photos/5.raw", "photos/9.raw"):
        (folder / name).unlink()
        assert eccstream.repair(folder).status == "repaired" and snapshot(folder) == before


def test_noise_and_shifts_in_files_and_sidecar(folder):
    eccstream.protect(folder)
    before, stored = snapshot(folder), sidecar(folder).read_bytes()
    for seed, path in enumerate([sidecar(folder), *folder.glob("photos/*")]):
        with decay(path) as content:
            flip(content, 1e-5, seed)
            if seed % 3 == 0:
                content[9000:9000] = b"shift"
    assert eccstream.repair(folder).status == "repaired"
    assert snapshot(folder) == before and sidecar(folder).read_bytes() == stored


def test_a_renamed_folder_is_not_made_again(folder):
    eccstream.protect(folder)
    (folder / "docs").rename(folder / "papers")
    before = snapshot(folder)
    report = eccstream.repair(folder)
    assert set(states(report).values()) == {"renamed"} and snapshot(folder) == before


@pytest.mark.parametrize("name", ["photos/9.raw", "docs/note7.txt"])
def test_a_file_both_renamed_and_damaged_is_mended_where_it_lies(folder, name):
    eccstream.protect(folder, redundancy=2)
    renamed = (folder / name).rename(folder / "renamed")
    wanted = snapshot(folder)
    with decay(renamed) as content:
        content[0] ^= 3
    [file] = eccstream.verify(folder).files
    assert (file.path, file.state, file.renamed_to) == (name, "damaged", "renamed")
    assert eccstream.update(folder, prune=True).exit_code == 1
    assert eccstream.repair(folder).exit_code == 5 and snapshot(folder) == wanted
    assert eccstream.update(folder).ok


def test_another_file_of_the_same_size_and_mtime_is_left_alone(folder):
    eccstream.protect(folder)
    before, other = snapshot(folder), (folder / "docs/note7.txt").rename(folder / "other")
    with decay(other) as content:
        burst(content, 0, 1.0)
    assert eccstream.repair(folder).exit_code == 5
    assert snapshot(folder).items() > before.items() and other.read_bytes() == content


@pytest.mark.parametrize("at", [0, 100_000])
def test_more_junk_in_a_file_than_there_is_parity(folder, at):
    eccstream.protect(folder, redundancy=2)
    before = snapshot(folder)
    with decay(folder / "photos/9.raw") as content:
        content[at:at] = noise(MIB + 1)
    assert eccstream.repair(folder).status == "repaired" and snapshot(folder) == before


def test_a_file_that_may_not_be_read_does_not_stop_the_repair(folder):
    eccstream.protect(folder)
    (folder / "docs/note1.txt").chmod(0)
    with decay(folder / "photos/9.raw") as content:
        content[0] ^= 3
    result = run("repair", folder, powerless=True)
    assert result.returncode == 4 and b"unreadable: " in result.stdout
    (folder / "docs/note1.txt").chmod(0o644)
    assert eccstream.verify(folder).ok


def test_a_stripe_of_nothing_but_a_hole_is_made_again(folder):
    eccstream.protect(folder, span=256 * KIB)
    for number in range(2, 7):
        (folder / f"photos/{number}.raw").unlink()
    eccstream.update(folder, prune=True)
    stored = sidecar(folder).read_bytes()
    with decay(sidecar(folder)) as content:
        burst(content, 0.1, 0.8)
    assert eccstream.repair(folder).ok and sidecar(folder).read_bytes() == stored


@pytest.mark.parametrize(("span", "bits"), [(None, 0x01), (MIB, 0xFF)])
def test_what_can_be_mended_is_mended(folder, span, bits):
    eccstream.protect(folder, span=span)
    for name in ("photos/8.raw", "photos/9.raw"):
        (folder / name).unlink()
    wanted = snapshot(folder)
    with decay(folder / "docs/note7.txt") as content:
        content[0] ^= bits
    report = eccstream.repair(folder)
    assert report.exit_code == 3 and snapshot(folder) == wanted
    assert {file.path: file.status for file in report.files} == {
        "docs/note7.txt": "repaired",
        **dict.fromkeys(["photos/8.raw", "photos/9.raw"], "unrecoverable"),
    }


def test_edits_beyond_the_parity_are_only_edits(folder):
    eccstream.protect(folder)
    for path in folder.glob("photos/*"):
        edit(path, b"retouched")
    assert eccstream.verify(folder).exit_code == eccstream.repair(folder).exit_code == 5


def test_force_reverts_an_edit_and_an_output_needs_none(folder, tmp_path):
    eccstream.protect(folder, span=MIB)
    before = snapshot(folder)
    edit(folder / "docs/note2.txt", b"my edit")
    edited = snapshot(folder)
    assert eccstream.repair(folder, output=tmp_path / "out").ok
    assert snapshot(tmp_path / "out") == before and snapshot(folder) == edited
    with pytest.raises(eccstream.StorageError, match="already exists"):
        eccstream.repair(folder, output=tmp_path / "out")
    assert eccstream.repair(folder, force=True).ok and snapshot(folder) == before


def test_a_salvage_writes_what_is_left_of_every_file(folder, tmp_path):
    eccstream.protect(folder, redundancy=2)
    with decay(folder / "photos/9.raw") as content:
        burst(content, 0.2, 0.6)
    assert eccstream.repair(folder, output=tmp_path / "proved").exit_code == 3
    assert snapshot(folder).keys() - snapshot(tmp_path / "proved").keys() == {"photos/9.raw"}
    assert eccstream.repair(folder, output=tmp_path / "best", salvage=True).exit_code == 3
    assert snapshot(tmp_path / "best").keys() == snapshot(folder).keys()
    best, sound = (tmp_path / "best/photos/9.raw").read_bytes(), len(content) // 5 - CELL
    assert (len(best), best[:sound], best[-sound:]) == (len(content), content[:sound], content[-sound:])


def test_another_copy_of_the_tree_lends_its_files(folder, tmp_path):
    eccstream.protect(folder)
    before, copy = snapshot(folder), shutil.copytree(folder, tmp_path / "copy", symlinks=True)
    shutil.rmtree(folder)
    shutil.rmtree(copy / "docs")
    assert eccstream.repair(folder, copies=[copy]).status == "repaired" and snapshot(folder) == before


@pytest.mark.parametrize("lost", [slice(None, 0.5), slice(0.5, None), slice(0.02, 0.98)])
@SPANS
def test_a_damaged_sidecar_is_made_whole(folder, span, lost):
    eccstream.protect(folder, span=span)
    stored = sidecar(folder).read_bytes()
    with decay(sidecar(folder)) as content:
        del content[slice(*(edge and int(edge * len(content)) for edge in (lost.start, lost.stop)))]
    assert eccstream.verify(folder).exit_code == 1
    assert eccstream.repair(folder).status == "repaired" and sidecar(folder).read_bytes() == stored


def test_without_a_manifest_nothing_is_guessed(folder):
    eccstream.protect(folder)
    with decay(sidecar(folder)) as content:
        for _, stripe, _ in headers(content):
            if stripe.role != Role.FOLDER:
                wipe(content, stripe.start + CELL, stripe.layout.stored_size - CELL)
    assert eccstream.verify([folder])[0].exit_code == 3


@posix
def test_a_link_in_place_of_a_folder_is_not_written_through(folder, tmp_path):
    eccstream.protect(folder)
    shutil.rmtree(folder / "docs/old")
    (tmp_path / "elsewhere").mkdir()
    (folder / "docs/old").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "victim").write_bytes(b"victim")
    (folder / "docs/note1.txt").unlink()
    (folder / "docs/note1.txt").symlink_to(tmp_path / "victim")
    (folder / "docs/note2.txt").unlink()
    (folder / "docs/note2.txt").hardlink_to(tmp_path / "victim")
    report = eccstream.repair(folder, force=True)
    assert report.exit_code == 4 and "no longer a folder" in report.notices[0]
    assert not os.listdir(tmp_path / "elsewhere") and (tmp_path / "victim").read_bytes() == b"victim"


@pytest.mark.parametrize(
    "path", [b"../escape", b"/tmp/escape", b"docs/../../escape", b"docs/outside/escape", b"..", b"a\0"]
)
def test_a_manifest_that_points_outside_is_refused(folder, path, monkeypatch):
    pack = sidecar_writer.pack_manifest

    def crafted(manifest):
        entries = sorted(
            [*manifest.entries, Entry(path, Kind.FOLDER, 0o755, 0)], key=lambda entry: entry.path
        )
        return pack(replace(manifest, entries=entries))

    monkeypatch.setattr(sidecar_writer, "pack_manifest", crafted)
    eccstream.protect(folder)
    with pytest.raises(eccstream.FormatError, match="not inside the folder"):
        eccstream.repair(folder)


def test_hard_links_stay_links(folder):
    (folder / "twin").hardlink_to(folder / "photos/4.raw")
    eccstream.protect(folder)
    with decay(folder / "twin") as content:
        content[100] ^= 0xFF
    assert eccstream.repair(folder).status == "repaired" and eccstream.verify(folder).ok
    assert (folder / "twin").samefile(folder / "photos/4.raw")


@pytest.mark.parametrize("fault", ["kill", "full disk"])
@pytest.mark.slow
@pytest.mark.usefixtures("one_thread")
@posix
def test_an_interrupted_repair_is_finished_by_the_next(folder, fault):
    eccstream.protect(folder)
    before = snapshot(folder)
    for nth in itertools.count(1):
        for name in ("photos/6.raw", "docs/note5.txt"):
            with decay(folder / name) as content:
                burst(content, 100, 3 * CELL)
        (folder / "docs/note6.txt").unlink()
        if not interrupted(lambda: eccstream.repair(folder), fault, nth):
            break
        assert eccstream.verify(folder).exit_code in (0, 1)
        assert eccstream.repair(folder).ok and snapshot(folder) == before
    assert nth > 8


@pytest.mark.slow
def test_names_for_a_folder_and_a_sidecar_inside_it(folder, tmp_path):
    for words, cwd in ((["folder/"], tmp_path), (["."], folder), ([".."], folder / "docs")):
        assert run("protect", *words, cwd=cwd).returncode == 0
        assert run("verify", "folder.ecc", cwd=tmp_path).returncode == 0
        sidecar(folder).unlink()
    inside = folder / "docs" / "parity"
    for _ in range(2):
        eccstream.protect(folder, sidecar=inside, force=True)
        assert eccstream.verify(folder, sidecar=inside).status == "intact"


def test_a_tree_can_be_moved_and_gives_the_same_sidecar(folder, tmp_path):
    eccstream.protect(folder)
    shutil.copytree(folder, tmp_path / "there", symlinks=True)
    assert eccstream.verify(tmp_path / "there", sidecar=sidecar(folder)).status == "intact"
    eccstream.protect(tmp_path / "there", threads=1)
    assert (tmp_path / "there.ecc").read_bytes() == sidecar(folder).read_bytes()


@posix
def test_excludes_are_remembered_and_special_files_are_skipped(folder):
    os.mkfifo(folder / "pipe")
    report = eccstream.protect(folder, exclude=["*.raw", "docs/old", "empty/"])
    assert report.intact_files == 32 and report.notices[0] == "skipped pipe: not a file, folder or link"
    (folder / "docs/more.raw").touch()
    shutil.rmtree(folder / "docs/old")
    assert eccstream.verify(folder).status == "intact"
    (folder / "docs/empty").touch()
    assert states(eccstream.update(folder)) == {"docs/empty": "new"}
    (folder / "again.raw").touch()
    assert eccstream.verify(folder).status == "intact"


def test_an_empty_folder(tmp_path):
    (tmp_path / "void").mkdir()
    assert eccstream.protect(tmp_path / "void").ok and eccstream.verify(tmp_path / "void").ok
    (tmp_path / "void/first").write_bytes(b"first")
    assert eccstream.update(tmp_path / "void").ok
    (tmp_path / "void/first").unlink()
    assert eccstream.repair(tmp_path / "void").ok and eccstream.info(tmp_path / "void").files == 1


def test_a_file_that_changes_while_its_tree_is_protected(folder):
    with pytest.raises(eccstream.StorageError, match=r"9\.raw: changed while"):
        eccstream.protect(folder, threads=1, progress=lambda *_: edit(folder / "photos/9.raw", b""))
    assert not sidecar(folder).exists()


@pytest.mark.slow
def test_small_files_cost_at_most_a_point(tmp_path):
    root = tmp_path / "folder"
    root.mkdir()
    for i in range(2000):
        (root / noise(10, i).hex()).write_bytes(noise(i % 100, i))
    for i in range(4):
        with open(root / f"large{i}", "wb") as large:
            large.truncate(25_000_000 - 100 * KIB)
    report = eccstream.protect(root)
    assert 0.10 < report.stored_size / report.size <= 0.11
