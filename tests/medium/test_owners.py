"""Several users, each a real process with its own ids. Whether one may read a file, the kernel is asked."""

import os
import subprocess

import pytest
from harm import COMMAND, KIB, decay, edit, needs, noise, snapshot

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.geteuid(), reason="needs root, to act as other users")]

STAFF, USERS = 5000, 5001
ROOT, ALICE, BOB, EVE = 0, 6001, 6002, 6003
GROUPS = {ROOT: [0], ALICE: [USERS, STAFF], BOB: [USERS, STAFF], EVE: [USERS]}
DATA = noise(50 * KIB)


class Home:
    """Alice's folder `d`, with a file in it that the staff may read."""

    def __init__(self, root):
        self.root, self.folder, self.file = root, root / "d", root / "d/file"
        self.folder.mkdir()
        self.file.write_bytes(DATA)
        for path, mode in ((root, 0o777), (self.folder, 0o775), (self.file, 0o640)):
            os.chown(path, ALICE, STAFF)
            path.chmod(mode)

    def _as(self, user, *command):
        ids = [
            f"--reuid={user}",
            f"--regid={GROUPS[user][0]}",
            f"--groups={','.join(map(str, GROUPS[user]))}",
        ]
        return subprocess.run(
            [needs("setpriv"), *ids, *command], cwd=self.root, capture_output=True, text=True, check=False
        )

    def run(self, user, *words):
        """The user may read anything, since Python may be installed out of their reach."""
        done = self._as(
            user, "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search", *COMMAND, *words
        )
        assert done.returncode == 0, done
        return done.stdout

    def readers(self, name):
        return {user for user in (ALICE, BOB, EVE) if not self._as(user, "head", "-c0", name).returncode}

    def set_acl(self, *words):
        subprocess.run([needs("setfacl"), *words], cwd=self.root, check=True)


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path)


MAKING = [
    (["protect", "d/file"], "d/file.ecc"),
    (["protect", "d"], "d.ecc"),
    (["encode", "d/file"], "d/file.ecs"),
]


@pytest.mark.parametrize(("words", "made"), MAKING)
@pytest.mark.parametrize("maker", [ALICE, ROOT])
def test_parity_gets_the_group_of_its_data(home, maker, words, made):
    home.run(maker, *words)
    assert home.readers(made) == home.readers("d/file") == {ALICE, BOB}


@pytest.mark.parametrize(("words", "made"), MAKING)
def test_a_group_that_cannot_be_copied_loses_its_bits(home, words, made):
    os.chown(home.file, ALICE, 5999)
    home.run(ALICE, *words)
    assert home.readers(made) == home.readers("d/file") == {ALICE}


@pytest.mark.parametrize(("words", "made"), MAKING[:2])
@pytest.mark.parametrize("acl", ["g::---,u:6003:r", "o::r,u:6002:---", "handed down"])
def test_parity_is_no_more_open_than_an_acl(home, words, made, acl):
    if acl == "handed down":
        home.set_acl("-d", "-m", f"u:{EVE}:r", ".", "d")
    else:
        home.set_acl("-m", acl, "d/file")
    home.run(ALICE, *words)
    assert ALICE in home.readers(made) and home.readers(made) <= home.readers("d/file") != {ALICE, BOB, EVE}
    assert made == "d.ecc" or home.readers(made) == home.readers("d/file")


def test_files_of_two_groups_give_a_sidecar_to_neither(home):
    (home.folder / "other").write_bytes(DATA)
    os.chown(home.folder / "other", ALICE, USERS)
    (home.folder / "other").chmod(0o640)
    home.run(ALICE, "protect", "d")
    assert home.readers("d.ecc") == {ALICE}


def test_root_does_not_give_the_parity_of_its_secret_to_the_owner_of_the_folder(home):
    (home.folder / "secret").write_bytes(DATA)
    (home.folder / "secret").chmod(0o600)
    home.run(ROOT, "protect", "d")
    assert home.readers("d.ecc") == set()


@pytest.mark.parametrize("name", ["d/file", "d"])
def test_roots_update_leaves_the_sidecar_to_its_owner(home, name):
    home.file.chmod(0o600)
    home.run(ALICE, "protect", name)
    edit(home.file, noise(60 * KIB))
    home.run(ROOT, "update", name)
    assert home.readers(f"{name}.ecc") == {ALICE}
    home.run(ALICE, "undo", name)


@pytest.mark.parametrize("name", ["d/file", "d"])
def test_what_root_restores_belongs_to_the_owner_of_its_folder(home, name):
    (home.folder / "sub").mkdir()
    (home.folder / "sub/link").symlink_to("../file")
    home.run(ROOT, "protect", name, "-r", "200")
    home.file.unlink()
    if name == "d":
        (home.folder / "sub/link").unlink()
        (home.folder / "sub").rmdir()
    home.run(ROOT, "repair", name)
    for path in home.folder.rglob("*") if name == "d" else [home.file]:
        assert (path.lstat().st_uid, path.lstat().st_gid) == (ALICE, STAFF), path
    assert home.file.read_bytes() == DATA


@pytest.mark.parametrize(("name", "copy"), [("d/file", "out"), ("d", "out/file")])
def test_roots_repaired_copy_keeps_the_owners(home, name, copy):
    home.run(ALICE, "protect", name)
    home.run(ROOT, "repair", name, "-o", "out")
    assert home.readers(copy) == {ALICE, BOB} and (home.root / "out").stat().st_uid == ALICE


@pytest.mark.parametrize("name", ["d/file", "d"])
def test_the_undo_record_is_no_more_open_than_the_data(home, name):
    home.run(ALICE, "protect", name)
    with decay(home.file) as content:
        content[9] ^= 1
    home.run(ALICE, "repair", name)
    [record] = home.root.rglob("*.undo")
    assert home.readers(record.relative_to(home.root)) == {ALICE, BOB}


@pytest.mark.parametrize("name", ["d/file", "d"])
def test_a_renaming_repair_by_another_user_keeps_the_group(home, name):
    home.file.chmod(0o660)
    home.run(ALICE, "protect", name, "-r", "50")
    with decay(home.file) as content:
        content[9:9] = b"shift"
    assert "now belongs to you" in home.run(BOB, "repair", name)
    assert (home.file.stat().st_gid, home.file.stat().st_mode & 0o7777) == (STAFF, 0o660)
    assert home.readers("d/file") == {ALICE, BOB} and home.file.read_bytes() == DATA


@pytest.mark.parametrize("name", ["d/file", "d"])
@pytest.mark.parametrize("how", ["missing", "shift"])
def test_an_owner_restores_into_their_own_read_only_folder(home, name, how):
    (home.folder / "sub").mkdir()
    (home.folder / "link").symlink_to("file")
    home.run(ALICE, "protect", "d/file", "-r", "200")
    subprocess.run(["chmod", "-R", "a-w", home.folder], check=True)
    home.run(ALICE, "protect", "d", "-r", "200")
    original = snapshot(home.folder)
    with decay(home.file) as content:
        content[9:9] = b"shift"
    if how == "missing":
        home.file.unlink()
    if name == "d":
        (home.folder / "sub").rmdir()
        (home.folder / "link").unlink()
    home.run(ALICE, "repair", name)
    assert home.file.read_bytes() == DATA and home.folder.stat().st_mode & 0o777 == 0o555
    if name == "d":
        assert snapshot(home.folder) == original
        home.run(ALICE, "undo", name)
        assert not (home.folder / "sub").exists() and home.folder.stat().st_mode & 0o777 == 0o555


def test_root_does_not_restore_a_file_to_those_who_could_not_read_it(home):
    os.chown(home.file, BOB, 6002)
    (home.folder / "open").write_bytes(noise(900 * KIB))
    home.run(ROOT, "protect", "d")
    home.file.unlink()
    assert "is left to root" in home.run(ROOT, "repair", "d")
    assert home.file.read_bytes() == DATA and home.file.stat().st_gid == 6002 and not home.readers("d/file")


def test_the_record_of_an_update_is_as_private_as_the_new_sidecar(home):
    home.file.chmod(0o644)
    home.run(ALICE, "protect", "d")
    home.file.chmod(0o600)
    edit(home.file, DATA[::-1])
    home.run(ALICE, "update", "d")
    [record] = home.root.glob(".eccstream-*")
    assert home.readers(record.name) == {ALICE}
