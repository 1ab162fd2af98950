"""Timing whole processes. Nothing heavy is imported: a child's peak memory starts from its parent's."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.metadata import files
from pathlib import Path
from typing import NamedTuple

from blake3 import blake3

MIB, GIB = 1 << 20, 1 << 30
ECCSTREAM = str(Path(sys.executable).with_name("eccstream"))


def turbo():
    """par2cmdline-turbo's own program, without the Python wrapper."""
    return next(str(file.locate()) for file in files("par2cmdline-turbo") if "binaries" in file.parts)


class Cost(NamedTuple):
    seconds: float
    cpu: float
    peak: float
    """Of the largest process, in MiB."""

    def __str__(self):
        return f"{self.seconds:.2f} s, {self.peak:.0f} MiB"


def run(command, expect=0, **options):
    """The cost and the output of a command, or of a pipeline given as text."""
    words = ["bash", "-o", "pipefail", "-c", command] if isinstance(command, str) else command
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = subprocess.Popen(words, stdout=output, stderr=output, **options)
        _, status, used = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        text = output.read().decode()
    require(process.returncode == expect, f"{command} exited {process.returncode}: {text[-500:]}")
    return Cost(seconds, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024), text


def require(holds, problem):
    if not holds:
        raise SystemExit(f"wrong result: {problem}")


def take_turns(contenders, rounds):
    """Each is a function that returns a Cost. Gives the median times of each, and its highest peak."""
    costs = zip(*([contender() for contender in contenders] for _ in range(rounds)), strict=True)
    columns = [list(zip(*its, strict=True)) for its in costs]
    return [Cost(statistics.median(wall), statistics.median(cpu), max(peak)) for wall, cpu, peak in columns]


def digest(path):
    """Reading the file also puts it in the page cache."""
    hasher = blake3()
    with open(path, "rb") as file:
        while piece := file.read(MIB):
            hasher.update(piece)
    return hasher.hexdigest()


def make_file(path, size):
    with open(path, "wb") as file:
        for at in range(0, size, MIB):
            file.write(blake3(f"{path} {at}".encode()).digest(min(MIB, size - at)))
    return digest(path)


def settle(*paths):
    """Leave the disk idle and these files cached."""
    os.sync()
    for path in paths:
        digest(path)


def evict(paths):
    os.sync()
    for path in paths:
        with open(path, "rb") as opened:
            os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def from_the_disk(command, paths):
    """How many times the command has the disk read these files, from a cold cache, and the mean request."""

    def counts():
        device = os.stat(paths[0]).st_dev
        place = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")
        require(place.exists(), "TMPDIR is not on a plain disk")
        fields = place.read_text().split()
        return int(fields[0]), int(fields[2]) * 512

    evict(paths)
    before = counts()
    run(command)
    requests, read = (after - was for after, was in zip(counts(), before, strict=True))
    return read / sum(map(os.path.getsize, paths)), read / requests


def remove(*patterns):
    for pattern in patterns:
        for path in Path().glob(pattern):
            path.unlink()


@contextlib.contextmanager
def scratch_folder():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield
