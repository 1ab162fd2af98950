"""Test data, ways to damage it, and the two forms of protection behind one interface."""

import contextlib
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import eccstream
from eccstream.format.header import MAGIC
from eccstream.format.metadata import read_header

KIB, MIB = 1 << 10, 1 << 20
CELL = 4096
ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "eccstream"]
WINDOWS = os.name == "nt"
posix = pytest.mark.skipif(WINDOWS, reason="needs what Windows or Wine lacks")


def noise(size, seed=0):
    return np.random.default_rng([size, seed]).bytes(size)


def run(*words, powerless=False, **options):
    """The command line, as a process. If `powerless`, even root has to obey permissions."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "timeout": 120, **options}
    if powerless and WINDOWS:
        pytest.skip("needs the permissions of POSIX")
    drop = powerless and os.geteuid() == 0
    prefix = [needs("setpriv"), "--bounding-set=-dac_override,-dac_read_search"] if drop else []
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    return subprocess.run([*prefix, *COMMAND, *words], check=False, **options)


_MEASURE = """
import resource, subprocess, sys
code = subprocess.run(sys.argv[1], shell=True, stdout=subprocess.DEVNULL).returncode
unit = 1 if sys.platform == "darwin" else 1024
print(code, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit)
"""


def measured(script, **options):
    """The exit code of a shell script, and the peak memory of its largest process."""
    return map(int, subprocess.check_output([sys.executable, "-c", _MEASURE, script], **options).split())


@contextlib.contextmanager
def decay(path):
    """Change a file's bytes, and not its mtime."""
    before, content = path.stat(), bytearray(path.read_bytes())
    yield content
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def edit(path, content):
    """Change a file on purpose."""
    before = path.stat()
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns + 5_000_000_123))


def flip(content, rate, seed=0):
    rng = np.random.default_rng(seed)
    at = rng.integers(0, max(8 * len(content), 1), rng.binomial(8 * len(content), rate))
    np.bitwise_xor.at(np.frombuffer(content, np.uint8), at >> 3, (1 << (at & 7)).astype(np.uint8))


def burst(content, start, length, seed=1):
    """`start` and `length` are bytes, or as floats shares of the whole."""
    start, length = (int(x * len(content)) if isinstance(x, float) else x for x in (start, length))
    length = max(min(length, len(content) - start), 0)
    content[start : start + length] = noise(length, seed)


def wipe(content, start, length):
    content[start : start + length] = bytes(len(content[start : start + length]))


def headers(content):
    """(offset, stripe, slot) of each metadata cell of an intact stored file."""
    places = (at for at in range(0, len(content), CELL) if content[at : at + len(MAGIC)] == MAGIC)
    return [(at, *read_header(bytes(content[at : at + CELL]))) for at in places]


def is_record(path):
    return path.name.startswith(".eccstream-") and path.suffix == ".undo"


def contents(folder):
    """What a run has left in a folder, besides its undo record."""
    return sorted(path for path in folder.iterdir() if not is_record(path))


def snapshot(root):
    """All below a folder but working files: content or target, mode, and the mtime of all but folders."""
    found = {}
    for path in sorted(path for path in root.rglob("*") if not path.name.startswith(".eccstream-")):
        about = path.lstat()
        content = os.readlink(path) if path.is_symlink() else path.read_bytes() if path.is_file() else None
        found[path.relative_to(root).as_posix()] = (
            content,
            about.st_mode,
            content is not None and about.st_mtime_ns,
        )
    return found


class Pipe(io.RawIOBase):
    """Bytes that cannot seek, and come in short reads."""

    def __init__(self, content):
        self._content = io.BytesIO(content)

    def readable(self):
        return True

    def readinto(self, out):
        return self._content.readinto(memoryview(out)[:70_001])


class _Protected:
    """`main` is the file that holds the data; `stored` the one that holds the parity."""

    def _remember(self, data):
        self.data = data
        self.files = list(dict.fromkeys([self.main, self.stored]))
        self.originals = [path.read_bytes() for path in self.files]

    def is_original(self):
        return [path.read_bytes() for path in self.files] == self.originals

    def harm_all(self, damage):
        for seed, path in enumerate(self.files):
            with decay(path) as content:
                damage(content, seed)

    def assert_recovers(self, **options):
        """Every way of getting it back works, and the repair restores every stored byte."""
        assert not self.is_original()
        if not options:
            assert eccstream.verify(self.main).status == "repairable"
        assert self.extract(**options) == self.data
        assert eccstream.repair(self.main, **options).status == "repaired"
        assert self.is_original()
        assert eccstream.verify(self.main).status == "intact"

    def assert_refused(self):
        before = [path.read_bytes() for path in self.files]
        assert eccstream.verify(self.main).exit_code == eccstream.repair(self.main).exit_code == 3
        assert [path.read_bytes() for path in self.files] == before


class Sidecar(_Protected):
    def __init__(self, folder, data, **options):
        self.main, self.stored = folder / "data", folder / "data.ecc"
        self.main.write_bytes(data)
        eccstream.protect(self.main, **options)
        self._remember(data)

    def salvage(self, output, **options):
        return eccstream.repair(self.main, output=output, **options)

    def extract(self, **options):
        output = io.BytesIO()
        assert self.salvage(output, **options).ok
        return output.getvalue()


class Container(_Protected):
    def __init__(self, folder, data, **options):
        self.main = self.stored = folder / "data.ecs"
        (folder / "source").write_bytes(data)
        eccstream.encode(folder / "source", self.main, **options)
        (folder / "source").unlink()
        self._remember(data)

    def salvage(self, output, **options):
        return eccstream.decode(self.main, output, **options)

    def extract(self, **options):
        output = io.BytesIO()
        assert eccstream.decode(Pipe(self.main.read_bytes()), output, **options).ok
        return output.getvalue()


def needs(tool):
    """The path of a system tool. Without it a test is skipped, or in CI fails."""
    if WINDOWS:
        pytest.skip(f"needs {tool}")
    path = shutil.which(tool)
    if not path:
        (pytest.fail if os.environ.get("ECCSTREAM_REQUIRE_TOOLS") else pytest.skip)(f"needs {tool}")
    return path


def rot(path, at=100):
    with decay(path) as content:
        content[at] ^= 0xFF


def retime(path, mtime_ns):
    os.utime(path, ns=(mtime_ns, mtime_ns))
