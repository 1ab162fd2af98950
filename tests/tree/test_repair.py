import itertools
import os
import shutil
from dataclasses import replace

import pytest
from faults import interrupted
from harm import CELL, KIB, MIB, burst, decay, edit, flip, headers, noise, run, snapshot, wipe

import eccstream
from eccstream.engine.tree import draft
from eccstream.format.header import Role
from eccstream.format.manifest import Entry, Kind

SPANS = pytest.mark.parametrize("span", [None, MIB])


def states(report):
    return {file.path: file.state for file in report.files}


def sidecar(tree):
    return tree.with_name("tree.ecc")


@SPANS
def test_every_kind_of_change_is_told_apart_and_only_damage_is_undone(tree, span):
    eccstream.protect(tree, span=span, redundancy=20)
    assert eccstream.verify(tree).status == "intact"
    edit(tree / "docs/note2.txt", b"my edit")
    (tree / "photos/3.raw").rename(tree / "moved.raw")
    (tree / "new").write_bytes(b"new")
    os.utime(tree / "docs/note3.txt")
    wanted, old_mtime = snapshot(tree), (tree / "docs/old").stat().st_mtime_ns
    for name in ("photos/0.raw", "photos/11.raw", "docs/note5.txt"):
        with decay(tree / name) as content:
            content[len(content) // 2] ^= 0x11
    with decay(tree / "photos/7.raw") as content:
        del content[-100:]
    shutil.rmtree(tree / "docs/old")
    shutil.rmtree(tree / "empty")
    (tree / "docs/latest").unlink()
    (tree / "docs/blank").unlink()

    report = eccstream.verify(tree)
    missing = ["docs/old/", "empty/", "empty/emptier/", "docs/latest", "docs/blank"]
    assert report.exit_code == 1 and states(report) == {
        **dict.fromkeys(["photos/0.raw", "photos/7.raw", "photos/11.raw", "docs/note5.txt"], "damaged"),
        **dict.fromkeys([*missing, *(f"docs/old/note{i}.txt" for i in range(0, 40, 4))], "missing"),
        "docs/note2.txt": "edited",
        "photos/3.raw": "renamed",
        "new": "new",
    }
    assert eccstream.repair(tree).exit_code == eccstream.verify(tree).exit_code == 5
    assert snapshot(tree) == wanted and (tree / "docs/old").stat().st_mtime_ns == old_mtime
    assert eccstream.update(tree).ok and eccstream.verify(tree).status == "intact"


@SPANS
def test_a_wholly_lost_file_comes_back(tree, span):
    eccstream.protect(tree, span=span, redundancy=45)
    before = snapshot(tree)
    for name in ("photos/2.raw", "photos/5.raw", "photos/9.raw"):
        (tree / name).unlink()
        assert eccstream.repair(tree).status == "repaired" and snapshot(tree) == before


def test_noise_and_shifts_in_files_and_sidecar(tree):
    eccstream.protect(tree)
    before, stored = snapshot(tree), sidecar(tree).read_bytes()
    for seed, path in enumerate([sidecar(tree), *tree.glob("photos/*")]):
        with decay(path) as content:
            flip(content, 1e-5, seed)
            if seed % 3 == 0:
                content[9000:9000] = b"shift"
    assert eccstream.repair(tree).status == "repaired"
    assert snapshot(tree) == before and sidecar(tree).read_bytes() == stored


def test_a_renamed_folder_is_not_made_again(tree):
    eccstream.protect(tree)
    (tree / "docs").rename(tree / "papers")
    before = snapshot(tree)
    report = eccstream.repair(tree)
    assert set(states(report).values()) == {"renamed"} and snapshot(tree) == before


@pytest.mark.parametrize("name", ["photos/9.raw", "docs/note7.txt"])
def test_a_file_both_renamed_and_damaged_is_mended_where_it_lies(tree, name):
    eccstream.protect(tree, redundancy=2)
    renamed = (tree / name).rename(tree / "renamed")
    wanted = snapshot(tree)
    with decay(renamed) as content:
        content[0] ^= 3
    [file] = eccstream.verify(tree).files
    assert (file.path, file.state, file.renamed_to) == (name, "damaged", "renamed")
    assert eccstream.update(tree, prune=True).exit_code == 1
    assert eccstream.repair(tree).exit_code == 5 and snapshot(tree) == wanted
    assert eccstream.update(tree).ok


def test_another_file_of_the_same_size_and_mtime_is_left_alone(tree):
    eccstream.protect(tree)
    before, other = snapshot(tree), (tree / "docs/note7.txt").rename(tree / "other")
    with decay(other) as content:
        burst(content, 0, 1.0)
    assert eccstream.repair(tree).exit_code == 5
    assert snapshot(tree).items() > before.items() and other.read_bytes() == content


@pytest.mark.parametrize("at", [0, 100_000])
def test_more_junk_in_a_file_than_there_is_parity(tree, at):
    eccstream.protect(tree, redundancy=2)
    before = snapshot(tree)
    with decay(tree / "photos/9.raw") as content:
        content[at:at] = noise(MIB + 1)
    assert eccstream.repair(tree).status == "repaired" and snapshot(tree) == before


def test_a_file_that_may_not_be_read_does_not_stop_the_repair(tree):
    eccstream.protect(tree)
    (tree / "docs/note1.txt").chmod(0)
    with decay(tree / "photos/9.raw") as content:
        content[0] ^= 3
    result = run("repair", tree, powerless=True)
    assert result.returncode == 4 and b"unreadable: " in result.stdout
    (tree / "docs/note1.txt").chmod(0o644)
    assert eccstream.verify(tree).ok


def test_a_stripe_of_nothing_but_a_hole_is_made_again(tree):
    eccstream.protect(tree, span=256 * KIB)
    for number in range(2, 7):
        (tree / f"photos/{number}.raw").unlink()
    eccstream.update(tree, prune=True)
    stored = sidecar(tree).read_bytes()
    with decay(sidecar(tree)) as content:
        burst(content, 0.1, 0.8)
    assert eccstream.repair(tree).ok and sidecar(tree).read_bytes() == stored


@pytest.mark.parametrize(("span", "bits"), [(None, 0x01), (MIB, 0xFF)])
def test_what_can_be_mended_is_mended(tree, span, bits):
    eccstream.protect(tree, span=span)
    for name in ("photos/8.raw", "photos/9.raw"):
        (tree / name).unlink()
    wanted = snapshot(tree)
    with decay(tree / "docs/note7.txt") as content:
        content[0] ^= bits
    report = eccstream.repair(tree)
    assert report.exit_code == 3 and snapshot(tree) == wanted
    assert {file.path: file.status for file in report.files} == {
        "docs/note7.txt": "repaired",
        **dict.fromkeys(["photos/8.raw", "photos/9.raw"], "unrecoverable"),
    }


def test_edits_beyond_the_parity_are_only_edits(tree):
    eccstream.protect(tree)
    for path in tree.glob("photos/*"):
        edit(path, b"retouched")
    assert eccstream.verify(tree).exit_code == eccstream.repair(tree).exit_code == 5


def test_force_reverts_an_edit_and_an_output_needs_none(tree, tmp_path):
    eccstream.protect(tree, span=MIB)
    before = snapshot(tree)
    edit(tree / "docs/note2.txt", b"my edit")
    edited = snapshot(tree)
    assert eccstream.repair(tree, output=tmp_path / "out").ok
    assert snapshot(tmp_path / "out") == before and snapshot(tree) == edited
    with pytest.raises(eccstream.StorageError, match="already exists"):
        eccstream.repair(tree, output=tmp_path / "out")
    assert eccstream.repair(tree, force=True).ok and snapshot(tree) == before


def test_a_salvage_writes_what_is_left_of_every_file(tree, tmp_path):
    eccstream.protect(tree, redundancy=2)
    with decay(tree / "photos/9.raw") as content:
        burst(content, 0.2, 0.6)
    assert eccstream.repair(tree, output=tmp_path / "proved").exit_code == 3
    assert snapshot(tree).keys() - snapshot(tmp_path / "proved").keys() == {"photos/9.raw"}
    assert eccstream.repair(tree, output=tmp_path / "best", salvage=True).exit_code == 3
    assert snapshot(tmp_path / "best").keys() == snapshot(tree).keys()
    best, sound = (tmp_path / "best/photos/9.raw").read_bytes(), len(content) // 5 - CELL
    assert (len(best), best[:sound], best[-sound:]) == (len(content), content[:sound], content[-sound:])


def test_another_copy_of_the_tree_lends_its_files(tree, tmp_path):
    eccstream.protect(tree)
    before, copy = snapshot(tree), shutil.copytree(tree, tmp_path / "copy", symlinks=True)
    shutil.rmtree(tree)
    shutil.rmtree(copy / "docs")
    assert eccstream.repair(tree, copies=[copy]).status == "repaired" and snapshot(tree) == before


@pytest.mark.parametrize("lost", [slice(None, 0.5), slice(0.5, None), slice(0.02, 0.98)])
@SPANS
def test_a_damaged_sidecar_is_made_whole(tree, span, lost):
    eccstream.protect(tree, span=span)
    stored = sidecar(tree).read_bytes()
    with decay(sidecar(tree)) as content:
        del content[slice(*(edge and int(edge * len(content)) for edge in (lost.start, lost.stop)))]
    assert eccstream.verify(tree).exit_code == 1
    assert eccstream.repair(tree).status == "repaired" and sidecar(tree).read_bytes() == stored


def test_without_a_manifest_nothing_is_guessed(tree):
    eccstream.protect(tree)
    with decay(sidecar(tree)) as content:
        for _, stripe, _ in headers(content):
            if stripe.role != Role.TREE:
                wipe(content, stripe.start + CELL, stripe.layout.stored_size - CELL)
    assert eccstream.verify([tree])[0].exit_code == 3


def test_a_link_in_place_of_a_folder_is_not_written_through(tree, tmp_path):
    eccstream.protect(tree)
    shutil.rmtree(tree / "docs/old")
    (tmp_path / "elsewhere").mkdir()
    (tree / "docs/old").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "victim").write_bytes(b"victim")
    (tree / "docs/note1.txt").unlink()
    (tree / "docs/note1.txt").symlink_to(tmp_path / "victim")
    (tree / "docs/note2.txt").unlink()
    (tree / "docs/note2.txt").hardlink_to(tmp_path / "victim")
    report = eccstream.repair(tree, force=True)
    assert report.exit_code == 4 and "no longer a folder" in report.notices[0]
    assert not os.listdir(tmp_path / "elsewhere") and (tmp_path / "victim").read_bytes() == b"victim"


@pytest.mark.parametrize(
    "path", [b"../escape", b"/tmp/escape", b"docs/../../escape", b"docs/outside/escape", b"..", b"a\0"]
)
def test_a_manifest_that_points_outside_is_refused(tree, path, monkeypatch):
    pack = draft.pack_manifest

    def crafted(manifest):
        entries = sorted(
            [*manifest.entries, Entry(path, Kind.FOLDER, 0o755, 0)], key=lambda entry: entry.path
        )
        return pack(replace(manifest, entries=entries))

    monkeypatch.setattr(draft, "pack_manifest", crafted)
    eccstream.protect(tree)
    with pytest.raises(eccstream.FormatError, match="not inside the tree"):
        eccstream.repair(tree)


def test_hard_links_stay_links(tree):
    (tree / "twin").hardlink_to(tree / "photos/4.raw")
    eccstream.protect(tree)
    with decay(tree / "twin") as content:
        content[100] ^= 0xFF
    assert eccstream.repair(tree).status == "repaired" and eccstream.verify(tree).ok
    assert (tree / "twin").samefile(tree / "photos/4.raw")


@pytest.mark.parametrize("fault", ["kill", "full disk"])
def test_an_interrupted_repair_is_finished_by_the_next(tree, fault):
    eccstream.protect(tree)
    before = snapshot(tree)
    for nth in itertools.count(1):
        for name in ("photos/6.raw", "docs/note5.txt"):
            with decay(tree / name) as content:
                burst(content, 100, 3 * CELL)
        (tree / "docs/note6.txt").unlink()
        if not interrupted(lambda: eccstream.repair(tree), fault, nth):
            break
        assert eccstream.verify(tree).exit_code in (0, 1)
        assert eccstream.repair(tree).ok and snapshot(tree) == before
    assert nth > 8


def test_names_for_a_folder_and_a_sidecar_inside_it(tree, tmp_path):
    for words, cwd in ((["tree/"], tmp_path), (["."], tree), ([".."], tree / "docs")):
        assert run("protect", *words, cwd=cwd).returncode == 0
        assert run("verify", "tree.ecc", cwd=tmp_path).returncode == 0
        sidecar(tree).unlink()
    inside = tree / "docs" / "parity"
    for _ in range(2):
        eccstream.protect(tree, sidecar=inside, force=True)
        assert eccstream.verify(tree, sidecar=inside).status == "intact"


def test_a_tree_can_be_moved_and_gives_the_same_sidecar(tree, tmp_path):
    eccstream.protect(tree)
    shutil.copytree(tree, tmp_path / "there", symlinks=True)
    assert eccstream.verify(tmp_path / "there", sidecar=sidecar(tree)).status == "intact"
    eccstream.protect(tmp_path / "there", threads=1)
    assert (tmp_path / "there.ecc").read_bytes() == sidecar(tree).read_bytes()


def test_excludes_are_remembered_and_special_files_are_skipped(tree):
    os.mkfifo(tree / "pipe")
    report = eccstream.protect(tree, exclude=["*.raw", "docs/old", "empty/"])
    assert report.intact_files == 32 and report.notices == ("skipped pipe: not a file, folder or link",)
    (tree / "docs/more.raw").touch()
    shutil.rmtree(tree / "docs/old")
    assert eccstream.verify(tree).status == "intact"
    (tree / "docs/empty").touch()
    assert states(eccstream.update(tree)) == {"docs/empty": "new"}
    (tree / "again.raw").touch()
    assert eccstream.verify(tree).status == "intact"


def test_an_empty_folder(tmp_path):
    (tmp_path / "void").mkdir()
    assert eccstream.protect(tmp_path / "void").ok and eccstream.verify(tmp_path / "void").ok
    (tmp_path / "void/first").write_bytes(b"first")
    assert eccstream.update(tmp_path / "void").ok
    (tmp_path / "void/first").unlink()
    assert eccstream.repair(tmp_path / "void").ok and eccstream.info(tmp_path / "void").files == 1


def test_a_file_that_changes_while_its_tree_is_protected(tree):
    with pytest.raises(eccstream.StorageError, match=r"9\.raw: changed while"):
        eccstream.protect(tree, threads=1, progress=lambda *_: edit(tree / "photos/9.raw", b""))
    assert not sidecar(tree).exists()


def test_small_files_cost_at_most_a_point(tmp_path):
    root = tmp_path / "tree"
    root.mkdir()
    for i in range(2000):
        (root / noise(10, i).hex()).write_bytes(noise(i % 100, i))
    for i in range(4):
        with open(root / f"large{i}", "wb") as large:
            large.truncate(25_000_000 - 100 * KIB)
    report = eccstream.protect(root)
    assert 0.10 < report.stored_size / report.size <= 0.11
