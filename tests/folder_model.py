"""A protected folder, what its user meant it to hold, and all that may happen to it between two verbs."""

import os
import shutil
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from blake3 import blake3
from harm import KIB, decay, noise
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    rule,
)

import eccstream
from eccstream.engine.file.opening import open_protected
from eccstream.engine.file.paths import resolve
from eccstream.engine.pieces.sidecar import open_sidecar
from eccstream.engine.work import Work

SECOND = 10**9
NAMES = st.sampled_from([*"abcdefgh", *(f"sub/{name}" for name in "abcd"), "sub/deep/a", "other/a"])
SIZES = st.sampled_from([0, 300, 300, 5000, 13_000, 13_000, 13_000, 40_000])
PICK = st.integers(0, 999)
ARCHIVE, TICK = 1_600_000_001 * SECOND, 1_650_000_000 * SECOND + 123_456_789
"""Files from one archive share a whole second, and files written together a tick of the clock."""
QUICK = {"threads": 1}
COUNTS = Counter()
VERBS = ("verify", "repair", "update", "undo", "named", "advice")


@dataclass(eq=False)
class File:
    """What all names of one inode share."""

    meant: bytes
    covered: bool = False
    """Whether the sidecar has this content under this mtime, so that damage can be known as such."""
    harm: str | None = None
    shift: int = 0

    @property
    def is_spare(self):
        return bool(self.meant) and not self.covered


def digest(content):
    return blake3(content).digest()


class Folder(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.home = Path(tempfile.mkdtemp())
        self.root, self.files, self.made = self.home / "d", {}, 0
        self.read, self.events = (b"", {}), 0
        self.damaged = set()
        """The digests of all that decay or a crash has ever made of a file."""

    def teardown(self):
        shutil.rmtree(self.home)

    def count(self, what):
        COUNTS[what] += 1
        COUNTS["steps"] += " " not in what
        self.events = 0 if what in VERBS else self.events + (" " not in what)

    def pick(self, number, fits=lambda file: True):
        names = [name for name, file in sorted(self.files.items()) if fits(file)]
        return names[number % len(names)] if names else None

    def place(self, name):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        return self.root / name

    def entries(self):
        stored = (self.home / "d.ecc").read_bytes(), list(self.home.glob(".eccstream-*.pending"))
        if stored != self.read[0]:
            self.read = stored, self.read_entries()
        return self.read[1]

    def read_entries(self):
        """An update that has been killed counts for nothing, however far it came."""
        with open_protected(resolve(self.root, None)) as protected:
            manifest = open_sidecar(protected.catalog, (), Work(1)).manifest
        return {os.fsdecode(entry.path): entry for entry in manifest.entries if entry.kind == 0}

    def fresh(self, size, number):
        """Tables of one size differ only in two fields. No single harm hides which is which."""
        if not (self.tables and size):
            return noise(size, number)
        field, at = noise(4, number).hex().encode(), size * 3 // 4
        rows = noise(size // 2).hex().encode()
        return rows[:at] + field + rows[at + 8 : -8] + field

    def write(self, name, content, mtime=None):
        self.made += 1
        self.place(name).write_bytes(content)
        mtime = mtime or 1_700_000_000 * SECOND + self.made * 7_000_000_013
        os.utime(self.root / name, ns=(mtime, mtime))

    def contents(self):
        return {
            str(path.relative_to(self.root)): path.read_bytes()
            for path in self.root.rglob("*")
            if path.is_file() and not path.name.startswith(".eccstream-")
        }

    def look_again(self, adopt=False):
        """After eccstream has written: take up the files that are back, and the links that are cut."""
        by_inode, entries, files = {}, self.entries().values(), {}
        contents = self.contents()
        for name, content in contents.items():
            about, old = (self.root / name).stat(), self.files.get(name)
            if about.st_ino not in by_inode:
                harmed = old and old.harm and content != old.meant and not adopt
                by_inode[about.st_ino] = (
                    File(old.meant, old.covered, old.harm, old.shift)
                    if harmed
                    else File(content, shift=old.shift if old else 0)
                )
                known = [one.mtime_ns for one in entries if one.digest == digest(content)]
                equal = [(self.root / one).stat().st_ino for one in contents if contents[one] == content]
                # Of more copies than entries, one that decays is a new file, for all anyone knows.
                spare = len(set(equal)) > 1 and len(equal) > len(known)
                by_inode[about.st_ino].covered |= about.st_mtime_ns in known and not spare
            files[name] = by_inode[about.st_ino]
        self.files = files
        if adopt:
            self.damaged = set()

    def adopt_if_astray(self, name):
        """Unless one of its names is that of its entry."""
        file, entries = self.files[name], self.entries()
        if digest(file.meant) not in [entries[one].digest for one in entries if self.files.get(one) is file]:
            file.meant, file.harm, file.covered = (self.root / name).read_bytes(), None, False
            self.damaged.discard(digest(file.meant))

    def is_outnumbered(self, file):
        """Whether it has unprotected copies enough to stand for all the entries of its content."""
        spares = sum(
            one is not file and one.meant == file.meant and one.is_spare for one in self.files.values()
        )
        return spares and spares >= sum(one.digest == digest(file.meant) for one in self.entries().values())

    def keep_apart(self, name):
        """A file with the very mtime of the one whose name it takes is decay, for all anyone knows."""
        for other, file in self.files.items():
            if file.harm == "crash":  # It has a new mtime, so only its name tells what it was.
                self.adopt_if_astray(other)
            elif self.is_outnumbered(file):
                self.adopt_if_astray(other)  # The copy passes for it, and it for a new file.
        entry, file = self.entries().get(name), self.files[name]
        off = entry and ((self.root / name).stat().st_mtime_ns - entry.mtime_ns + 2 * SECOND) % (900 * SECOND)
        known = file.covered and file.meant  # Any empty file may be one that was truncated.
        if entry and off <= 4 * SECOND and not known and digest(file.meant) != entry.digest:
            file.covered = False
            self.write(name, file.meant)

    @initialize(
        sizes=st.lists(SIZES, min_size=3, max_size=12),
        mtime=st.sampled_from([None, ARCHIVE, TICK]),
        layout=PICK,
        tables=st.sampled_from([False, False, True]),
    )
    def protect(self, sizes, mtime, layout, tables):
        self.tables = tables
        for number, size in enumerate(sizes):
            self.write(
                f"{'sub/' * (number % 3 == 2)}{'abcdefghijkl'[number]}", self.fresh(size, number), mtime
            )
        if layout % 5 == 0:
            (self.root / "h").unlink(missing_ok=True)
            (self.root / "h").hardlink_to(self.root / "a")
        self.made += 100
        eccstream.protect(
            self.root, redundancy=[20, 60][layout % 2], span=[None, 48 * KIB][layout // 2 % 2], **QUICK
        )
        self.look_again()

    # What the user does.

    @rule(name=NAMES, size=SIZES, mtime=st.sampled_from([None, ARCHIVE, TICK]))
    def add(self, name, size, mtime):
        self.count("add")
        self.place(name).unlink(missing_ok=True)
        self.files[name] = File(self.fresh(size, self.made + 1))
        self.write(name, self.files[name].meant, mtime)
        self.keep_apart(name)

    @rule(number=PICK, how=st.sampled_from(["anew", "append", "byte"]))
    def edit(self, number, how):
        self.count("edit")
        if name := self.pick(number):
            file = self.files[name]
            more = noise(200, self.made + 1)
            file.meant = {"anew": more * 9, "append": file.meant + more, "byte": more[:4] + file.meant[4:]}[
                how
            ]
            file.covered, file.harm = False, None
            self.write(name, file.meant)

    def rename(self, old, new):
        if self.files.get(new) is not self.files[old]:
            (self.root / old).replace(self.place(new))
            self.files[new] = self.files.pop(old)

    @rule(number=PICK, new=NAMES)
    def move(self, number, new):
        self.count("move")
        if old := self.pick(number, lambda file: file.harm != "crash"):
            self.rename(old, new)
            self.keep_apart(new)

    @rule(first=PICK, second=PICK)
    def swap(self, first, second):
        self.count("swap")
        a, b = (self.pick(number, lambda file: file.harm != "crash") for number in (first, second))
        if a and self.files[a] is not self.files[b]:
            self.rename(a, "aside")
            self.rename(b, a)
            self.rename("aside", b)
            self.keep_apart(a)
            self.keep_apart(b)

    @rule(number=PICK, new=NAMES)
    def link(self, number, new):
        self.count("link")
        if (old := self.pick(number)) and new not in self.files:
            self.place(new).hardlink_to(self.root / old)
            self.files[new] = self.files[old]
            self.keep_apart(new)

    @rule(number=PICK, new=NAMES)
    def copy(self, number, new):
        """With its mtime."""
        self.count("copy")
        if (old := self.pick(number, lambda file: not file.harm)) and new not in self.files:
            shutil.copy2(self.root / old, self.place(new))
            self.files[new] = File(self.files[old].meant, shift=self.files[old].shift)
            self.keep_apart(new)

    @rule(number=PICK)
    def delete(self, number):
        self.count("delete")
        if name := self.pick(
            number, lambda file: file.harm != "crash" or list(self.files.values()).count(file) == 1
        ):
            (self.root / name).unlink()
            del self.files[name]

    # What happens to the folder.

    @rule(
        number=PICK,
        everything=st.booleans(),
        quarters=st.integers(-20, 20),
        step=st.sampled_from([1, SECOND, -2 * SECOND]),
    )
    def shift_the_clock(self, number, everything, quarters, step):
        self.count("clock")
        names = list(self.files) if everything else filter(None, [self.pick(number)])
        for file, name in {self.files[name]: name for name in names}.items():
            now = (self.root / name).stat().st_mtime_ns
            if (
                now < 1_750_000_000 * SECOND
            ):  # One that a killed run has left is known only by its exact value.
                now += (quarters - file.shift) * 900 * SECOND
                file.shift = quarters
                os.utime(self.root / name, ns=(now, now - now % step))

    def harm(self, name, kind):
        self.files[name].harm = kind
        self.note_damage((self.root / name).read_bytes())

    @property
    def ever_protected(self):
        return {entry.digest for entry in self.entries().values()}

    def note_damage(self, content):
        """Unless the user has once taken up just such a file."""
        if digest(content) not in self.ever_protected | {digest(file.meant) for file in self.files.values()}:
            self.damaged.add(digest(content))

    @rule(number=PICK, at=PICK, how=st.sampled_from(["bit", "bit", "burst", "cut", "insert"]))
    def rot(self, number, at, how):
        self.count("decay")
        if name := self.pick(number, lambda file: file.covered and file.meant and not file.harm):
            with decay(self.root / name) as content:
                at, length = at * len(content) // 1000, len(content) // 10
                if how == "bit":
                    content[at] ^= 16
                elif how == "burst":
                    content[at : at + length] = bytes(byte ^ 0xFF for byte in content[at : at + length])
                elif how == "cut":
                    del content[-length:]
                else:
                    content[at:at] = b"junk"
            self.harm(name, "decay")

    @rule(number=PICK, kept=st.sampled_from([0, 0.5]))
    def crash(self, number, kept):
        self.count("crash")
        entries = self.entries()
        name = self.pick(number, lambda file: file.covered and file.meant and not file.harm)
        if name and name in entries and entries[name].digest == digest(meant := self.files[name].meant):
            kept *= len(meant) >= 32  # Fewer than 16 zeros end many a sound file, and pass for an edit.
            left = meant[: int(kept * len(meant))].ljust(len(meant), b"\0")
            if digest(left) not in self.ever_protected:  # Else it is that other file, for all anyone knows.
                self.write(name, left)
                self.harm(name, "crash")

    @rule(at=PICK)
    def rot_the_sidecar(self, at):
        self.count("sidecar")
        with decay(self.home / "d.ecc") as content:
            content[at * len(content) // 1000] ^= 4
