"""Parity over a whole set, beside par2cmdline-turbo: python benchmarks/whole_set.py [GROUP...]

Each case runs once, at 10% of parity. SET_GIB is the size of a set, and ALONE=1 leaves turbo out.
"""

import json
import os
import random
import shutil
import sys
from functools import partial
from pathlib import Path

from measure import (
    ECCSTREAM,
    GIB,
    MIB,
    digest,
    from_the_disk,
    make_file,
    remove,
    require,
    run,
    scratch_folder,
    settle,
    take_turns,
    turbo,
)
from table import Row, print_groups

SIZE = int(float(os.environ.get("SET_GIB", 8)) * GIB)
ALONE = bool(os.environ.get("ALONE"))
MEMORY, STORED, TRAFFIC = 256, 10.5, 128
COUNTING = """
import sys
from eccstream.cli.main import main
code = main(sys.argv[1:])
print(open("/proc/self/io").read())
sys.exit(code)
"""


def protect(name, size):
    """Both programs do, and turbo with its default number of slices, or one more for each file."""
    cost = run([ECCSTREAM, "protect", "-f", name])[0]
    files = sum(len(names) for _, _, names in os.walk(name))
    theirs = (
        None if ALONE else run([turbo(), "c", "-q", "-r10", f"-b{2000 + files}", "-R", "set.par2", name])[0]
    )
    yield beside(f"protect {name}", cost, theirs)
    share = 100 * os.path.getsize(f"{name}.ecc") / size
    yield Row("  stored", f"{share:.2f}%", f"limit {STORED}%", STORED / share, 1)


def beside(work, ours, theirs):
    """The ratio is that of the memory limit to our peak."""
    return Row(work, str(ours), f"turbo {theirs}" if theirs else "", MEMORY / ours.peak, 1)


def restore(work, name, damage, originals):
    """`damage` returns the paths that it has harmed."""

    def attempt(command):
        times = {path: os.stat(path) for path in originals}
        harmed = damage()
        cost = run(command)[0]
        require(all(digest(path) == originals[path] for path in harmed), f"{command} did not restore it")
        remove("*.1", f"{name}/*.1")
        for path in harmed:
            os.utime(path, ns=(times[path].st_atime_ns, times[path].st_mtime_ns))
        return cost

    ours = attempt([ECCSTREAM, "repair", "--cached", name])
    return beside(f"  {work}", ours, None if ALONE else attempt([turbo(), "r", "-q", "set.par2"]))


def harm(path, *how):
    run([ECCSTREAM, "damage", path, "--in-place", "--seed", "1", *how])
    return [path]


def delete(paths):
    for path in paths:
        os.unlink(path)
    return paths


def make_folder(name, sizes):
    os.mkdir(name)
    return {(path := f"{name}/{at:05}"): make_file(path, size) for at, size in enumerate(sizes)}


def one_file():
    def cut():
        before = os.stat("file")
        os.truncate("file", SIZE * 91 // 100)
        os.utime("file", ns=(before.st_atime_ns, before.st_mtime_ns))
        return ["file"]

    with scratch_folder():
        originals = {"file": make_file("file", SIZE)}
        yield from protect("file", SIZE)
        yield restore("a burst of 9%", "file", partial(harm, "file", "--burst", "9%@31%"), originals)
        yield restore("its last 9% lost", "file", cut, originals)


def cost_of_weaving():
    def protecting(*options):
        remove("file.ecc*")
        settle("file")
        return run([ECCSTREAM, "protect", "file", *options])[0]

    with scratch_folder():
        make_file("file", SIZE)
        plain, woven = take_turns([partial(protecting, "--span", "1G"), protecting], 3)
        limit = 1.3 * plain.seconds
        yield Row("protect", str(woven), f"1.3 x --span 1G {limit:.1f} s", limit / woven.seconds, 1)
        for words, files, most in ((["verify"], ["file", "file.ecc"], 1), (["protect", "-f"], ["file"], 2)):
            times, request = from_the_disk([ECCSTREAM, *words, "file"], files)
            yield Row(
                f"{words[0]}, cold cache",
                f"read {times:.2f} times",
                f"limit {most}",
                most / round(times, 1),
                1,
            )
            yield Row("  a request", f"{request / MIB:.1f} MiB", "at least 2 MiB", request / (2 * MIB), 1)


def lost_files():
    chance = random.Random(1)
    weights = [2 ** chance.uniform(0, 14) for _ in range(4000)]
    mixed = [int(weight * SIZE / sum(weights)) for weight in weights]
    for name, sizes, share in (
        ("12-files", [SIZE // 12] * 12, 0.08),
        ("100-files", [SIZE // 100] * 100, 0.0699),
        ("4000-mixed-files", mixed, 0.04),
    ):
        with scratch_folder():
            originals, lost = make_folder(name, sizes), []
            yield from protect(name, sum(sizes))
            for path in chance.sample(sorted(originals), len(originals)):
                if sum(map(os.path.getsize, lost)) < share * SIZE:
                    lost.append(path)
            work = f"{len(lost)} lost, {sum(map(os.path.getsize, lost)) / SIZE:.1%}"
            yield restore(work, name, partial(delete, lost), originals)


def edit_beside_decay():
    """par2 has no such case: it would take the edit back."""
    with scratch_folder():
        originals = make_folder("set", [SIZE // 20] * 20)
        run([ECCSTREAM, "protect", "set"])
        edited = make_file("new", SIZE // 20)
        os.replace("new", "set/00007")
        for path in set(originals) - {"set/00007"}:
            harm(path, "--burst", "64K")
        cost = run([ECCSTREAM, "repair", "--cached", "set"], expect=5)[0]
        wanted = originals | {"set/00007": edited}
        require(all(digest(path) == wanted[path] for path in wanted), "the files are not as they should be")
        yield beside("1 of 20 files rewritten, the others decayed", cost, None)


def small_updates():
    """Of sparse files, each of which begins with 1 MiB of data."""

    def update(work):
        cost, text = run([sys.executable, "-c", COUNTING, "update", "-q", "set"])
        counts = dict(line.split(": ") for line in text.splitlines() if "char: " in line)
        read, written = (int(counts[key]) / MIB for key in ("rchar", "wchar"))
        traffic = f"read {read:.0f}, wrote {written:.0f} MiB"
        return Row(work, str(cost), traffic, TRAFFIC / max(read, written), 1)

    for size in (4 * GIB, 40 * GIB):
        with scratch_folder():
            for path in make_folder("set", [MIB] * 20):
                os.truncate(path, size // 20)
            make_file("set/note", 10 << 10)
            run([ECCSTREAM, "protect", "set"])
            Path("set/note").write_bytes(os.urandom(10 << 10))
            yield update(f"update {size // GIB} GiB, 10 KiB edited")
            make_file("set/other", 10 << 10)
            yield update("  10 KiB added")
            original = {"set/new": make_file("set/new", size // 200)}
            run([ECCSTREAM, "update", "set"])
            os.unlink("set/new")
            cost = run([ECCSTREAM, "repair", "--cached", "set"])[0]
            require(digest("set/new") == original["set/new"], "the new file did not come back")
            yield beside("  a new file of 0.5%, lost and restored", cost, None)


def proportion():
    """Sizes of sidecars, against a fresh one of the same data."""

    def stored(*options):
        run([ECCSTREAM, "protect", "-f", "set", "--sidecar", "fresh", *options])
        return os.path.getsize("fresh")

    with scratch_folder():
        make_folder("set", [200_000] * 7)
        run([ECCSTREAM, "protect", "set", "--span", "128K"])
        largest = 0
        for number in range(200):
            os.unlink(f"set/{number:05}")
            make_file(f"set/{number + 7:05}", 200_000)
            run([ECCSTREAM, "update", "--prune", "set"])
            largest = max(largest, os.path.getsize("set.ecc"))
        limit = 2 * stored("--span", "128K")
        yield Row(
            "200 rounds of backups", f"{largest:,} bytes", f"twice a fresh one {limit:,}", limit / largest, 1
        )
        shutil.rmtree("set")
        os.mkdir("set")
        make_folder("set/0", [330_000] * 30)
        single = stored()
        for number in range(1, 10):
            shutil.copytree("set/0", f"set/{number}", copy_function=os.link)
        linked = stored()
        report = json.loads(run([ECCSTREAM, "verify", "--json", "set", "--sidecar", "fresh"])[1])
        require(report["intact_files"] == 300, "names are missing from the report")
        yield Row("ten hard-linked snapshots", f"{linked:,} bytes", f"one {single:,}", single / linked, None)


if __name__ == "__main__":
    groups = (one_file, cost_of_weaving, lost_files, edit_beside_decay, small_updates, proportion)
    sys.exit(print_groups({group.__name__: group for group in groups}, sys.argv[1:]))
