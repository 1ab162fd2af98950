"""A folder's life, at random, held against a model of what its user meant.

ECCSTREAM_STEPS sets the least number of steps, and ECCSTREAM_SEED the seed; run with -s to see the counts.
"""

import hashlib
import os
import tempfile

import pytest
from advice import HABITS, follow_advice
from faults import interrupted
from folder_model import ARCHIVE, COUNTS, PICK, QUICK, TICK, Folder, digest
from harm import KIB, snapshot
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import precondition, rule, run_state_machine_as_test

import eccstream


def after(events):
    """The faults lie where several things have happened since the last verb."""
    return precondition(lambda self: self.events >= events)


class Life(Folder):
    """The verbs, and what must hold of them."""

    def assert_nothing_meant_is_overwritten(self, before):
        now = self.contents()
        for name, file in self.files.items():
            if not file.meant and (entry := self.entries().get(name)) and entry.digest == digest(now[name]):
                continue  # Empty under that name's mtime, it has been truncated, for all anyone knows.
            assert now[name] == file.meant or (file.harm and (now[name] == before[name] or self.killed)), name

    def assert_no_damage_is_protected(self):
        assert not [name for name, entry in self.entries().items() if entry.digest in self.damaged]

    def assert_intact(self):
        assert {name: digest(content) for name, content in self.contents().items()} == {
            name: entry.digest for name, entry in self.entries().items()
        }
        assert not [name for name, content in self.contents().items() if digest(content) in self.damaged]

    def run(self, verb, undo=False, name="", **options):
        self.killed, before, whole = False, self.contents(), snapshot(self.home)
        report = getattr(eccstream, verb)(self.root / name, **options, **QUICK)
        COUNTS[f"{verb} exits {report.exit_code}"] += 1
        assert report.exit_code != 4, report
        self.assert_nothing_meant_is_overwritten(before)
        self.assert_no_damage_is_protected()
        if undo and not self.unsettled and snapshot(self.home) != whole:
            self.count("undo at once")
            assert eccstream.undo(self.root).ok and snapshot(self.home) == whole
            self.look_again()
            return None
        if verb != "verify":
            self.unsettled &= verb != "repair" or self.contents() == before
            self.look_again()
        return report

    unsettled = False
    """Whether a repair has been killed, which the next one that mends a file carries on."""

    @after(3)
    @rule()
    def verify(self):
        self.count("verify")
        before = snapshot(self.home)
        if self.run("verify", cached=True).ok:
            self.assert_intact()
        assert snapshot(self.home) == before

    @after(1)
    @rule(undo=st.booleans())
    def repair(self, undo):
        self.count("repair")
        promised = eccstream.verify(self.root, cached=True, **QUICK)
        if report := self.run("repair", undo, cached=True):
            mended = {file.path for file in report.files if file.status == "repaired"}
            assert {file.path for file in promised.files if file.status == "repairable"} <= mended
            assert promised.status != "repairable" or report.status != "unrecoverable"
            if report.ok:
                self.assert_intact()

    @after(2)
    @rule(number=PICK, undo=st.booleans())
    def name_one_file(self, number, undo):
        """It fares as it does in the whole folder, but for the doubts that rest on files which go unread."""
        self.count("named")
        if not (name := self.pick(number)):
            return
        whole = eccstream.verify(self.root, cached=True, **QUICK)
        names = {one for one, file in self.files.items() if file is self.files[name]}
        found = {
            file.path: file.status
            for file in whole.files
            if (file.renamed_to or file.path) in names
            and file.status != "changed"
            and file.doubt not in ("most_changed", "copied", "clock")
        }
        if not (found or name in self.entries()):
            return
        part = self.run("verify", name=name, cached=True)
        assert part.ok or not whole.ok
        if part.ok:  # Whatever is said of its new names.
            assert self.entries()[name].digest == digest(self.contents()[name])
            return
        said = {(file.path, file.status) for file in part.files}
        assert all(said & {(path, status), (path, "doubtful")} for path, status in found.items())
        if report := self.run("repair", undo, name, cached=True):
            mended = {file.path for file in report.files if file.status == "repaired"}
            assert {path for path, status in said if status == "repairable"} <= mended

    @after(1)
    @rule(
        prune=st.booleans(),
        undo=st.sampled_from([False, False, True]),
        repack=st.sampled_from([False] * 7 + [True]),
    )
    def update(self, prune, undo, repack):
        self.count("update")
        self.run("update", undo, prune=prune, repack=repack)

    @after(2)
    @rule(verb=st.sampled_from(["repair", "update", "undo"]), nth=st.integers(1, 30))
    def kill(self, verb, nth):
        self.count("kill")
        before, self.killed = self.contents(), True
        options = {} if verb == "undo" else QUICK
        if verb == "undo" and not self.can_undo():
            return
        killed = interrupted(lambda: getattr(eccstream, verb)([self.root], **options), "kill", nth)
        self.count(f"{verb} {'killed' if killed else 'not killed'}")
        self.unsettled = True
        if verb == "undo":
            eccstream.undo([self.root])
            self.after_undo(before)
            return
        self.assert_nothing_meant_is_overwritten(before)
        self.assert_no_damage_is_protected()
        for name, content in self.contents().items():
            if name in self.files and content != self.files[name].meant:
                self.note_damage(content)
        self.look_again()

    def can_undo(self):
        return bool(list(self.home.glob(".eccstream-*.undo")))

    def after_undo(self, before):
        """Damage is back, or an older sidecar, of which the model knows nothing. The user sorts it out."""
        now = self.contents()
        for name, file in self.files.items():
            assert (
                now.get(name) == before[name] or file.covered or digest(before[name]) in self.ever_protected
            ), name
        self.follow(sum(map(len, now.values())) + len(now))

    @after(2)
    @precondition(lambda self: self.can_undo())
    @rule()
    def undo_later(self):
        self.count("undo")
        before, whole = self.contents(), snapshot(self.home)
        [report] = eccstream.undo([self.root])
        COUNTS[f"undo exits {report.exit_code}"] += 1
        if report.ok:
            self.after_undo(before)
        else:
            assert self.unsettled or snapshot(self.home) == whole
            assert "nothing to undo" in str(report.error) or "has changed since" in str(report.error), report

    def follow(self, choices):
        turns = iter(hashlib.shake_128(str(choices).encode()).digest(100))
        users = [*HABITS.values(), *[lambda commands: commands[next(turns) % len(commands)]] * 3]
        ran = follow_advice(self.root, users[choices % len(users)], "--cached", "-j1")
        COUNTS["commands followed"] += len(ran)
        self.look_again(adopt=True)
        self.assert_intact()

    @after(5)
    @rule(choices=PICK)
    def follow_the_advice(self, choices):
        self.count("advice")
        self.follow(choices)


@pytest.fixture
def life(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return Life()


def test_a_stripe_that_borrows_cells_from_a_file_that_is_mended_before_it(life):
    life.protect([*[13_000] * 4, 40_000, 5000, *[13_000] * 3], mtime=None, layout=522, tables=True)
    life.rot(481, at=791, how="insert")
    life.link(412, "sub/d")
    life.add("sub/c", 300, ARCHIVE)
    life.rot(277, at=454, how="cut")
    life.swap(459, 581)
    life.rot(929, at=122, how="insert")
    life.move(140, "h")
    life.repair(undo=False)
    assert not [name for name, file in life.files.items() if file.harm]


def test_a_shifted_file_that_is_moved_over_a_link_to_its_sibling(life):
    life.protect([13_000] * 6, mtime=None, layout=275, tables=True)
    life.move(817, "h")
    life.rot(next(at for at in range(6) if life.pick(at) == "h"), at=925, how="insert")
    assert eccstream.update(life.root).exit_code == 1


def test_a_lost_file_is_not_pruned_while_its_lookalike_has_the_name_of_another(life):
    life.protect([13_000, 5000, 300], mtime=ARCHIVE, layout=1, tables=True)
    life.link(1, "c")
    life.rot(665, at=123, how="insert"), life.rot(41, at=243, how="insert")
    life.move(115, "h"), life.move(390, "sub/b")
    life.repair(undo=True)
    life.swap(0, 406), life.swap(1, 628)
    life.update(prune=True, undo=False, repack=False)
    assert "sub/c" in life.entries()


def test_a_named_file_is_not_beyond_repair_where_the_whole_folder_is_not(life, small_stripes):
    small_stripes(8 * 4 * KIB, rows=4)
    life.protect([13_000, 5000, 13_000, 0, 0, 13_000, 300], mtime=None, layout=277, tables=True)
    life.crash(13, kept=0), life.add("c", 13_000, ARCHIVE), life.delete(1)
    life.rot(312, at=168, how="insert"), life.delete(6)
    life.follow_the_advice(514)
    assert eccstream.verify(life.root).ok


def test_a_stripe_that_borrows_cells_from_a_file_in_an_earlier_stripe(life):
    sizes = [13_000, 300, 0, 13_000, 0, 5000, 40_000, 13_000, 300, 40_000, 40_000, 13_000]
    life.protect(sizes, mtime=ARCHIVE, layout=159, tables=True)
    protected = life.contents()
    life.swap(158, 391), life.delete(784), life.swap(289, 0), life.add("other/a", 13_000, ARCHIVE)
    life.edit(749, "anew"), life.add("e", 13_000, ARCHIVE), life.rot(308, at=255, how="burst")
    life.rot(192, at=115, how="insert"), life.rot(806, at=512, how="insert")
    eccstream.repair(life.root, force=True)
    assert protected.items() <= life.contents().items()


def test_a_file_that_has_lost_only_zeros_in_a_stripe_that_is_beyond_repair(life):
    sizes = [300, 40_000, 0, 13_000, 300, 0, *[13_000] * 5, 0]
    life.protect(sizes, mtime=ARCHIVE, layout=836, tables=False)
    life.add("sub/b", 13_000, TICK), life.delete(999), life.crash(277, kept=0.5)
    life.add("sub/d", 13_000, TICK), life.link(369, "other/a"), life.kill("repair", 22)
    life.update(prune=False, undo=False, repack=False), life.edit(34, "append"), life.undo_later()
    life.rot(200, at=954, how="cut"), life.add("g", 5000, ARCHIVE), life.move(384, "f")
    life.delete(259), life.add("h", 5000, TICK)
    life.repair(undo=False)
    assert not life.files["other/a"].harm


def test_a_copy_stands_for_only_one_of_the_names_of_a_decayed_file(life):
    life.protect([13_000, 300, 5000], mtime=None, layout=365, tables=False)
    original = life.contents()["a"]
    life.delete(2), life.copy(0, "f"), life.rot(0, at=283, how="insert"), life.swap(0, 2)
    life.repair(undo=False)
    assert life.contents()["f"] == life.contents()["a"] == original


@pytest.mark.slow
@pytest.mark.parametrize("woven", [False, True], ids=["format 1", "woven"])
def test_a_folders_life(woven, monkeypatch, tmp_path, small_stripes):
    steps = int(os.environ.get("ECCSTREAM_STEPS", "2600"))
    if woven:
        small_stripes(8 * 4 * KIB, rows=4)
    monkeypatch.setattr(os, "fsync", lambda fd: None)  # A kill loses nothing that the system has been given.
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    COUNTS.clear()
    phases = [Phase.generate, *[Phase.shrink] * bool(os.environ.get("ECCSTREAM_SHRINK"))]
    options = settings(
        max_examples=5, stateful_step_count=50, phases=phases, suppress_health_check=list(HealthCheck)
    )
    number = int(os.environ.get("ECCSTREAM_SEED", "1200"))
    while COUNTS["steps"] < steps:
        number += 1
        run_state_machine_as_test(seed(number)(lambda: Life()), settings=options)
    print(dict(sorted(COUNTS.items())))
    assert COUNTS["repair"] and COUNTS["update"]
