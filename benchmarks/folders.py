"""How folders scale: python benchmarks/folders.py [GROUP...]"""

import json
import os
import resource
import sys
from functools import partial
from pathlib import Path

from measure import ECCSTREAM, GIB, make_file, remove, require, run, scratch_folder, take_turns
from table import Row, print_groups

COUNTING = """
import sys
from eccstream.cli.main import main
from eccstream.storage.folder import FolderSource
counts, real = [], FolderSource._read_file
FolderSource._read_file = lambda *args: counts.append(len(args[-1])) or real(*args)
code = main(sys.argv[1:])
print(sum(counts))
sys.exit(code)
"""


def few_descriptors():
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))


def many_files():
    def job(verb, count):
        if verb == "protect":
            remove(f"{count}.ecc")
        words = [verb, "--cached"] if verb == "verify" else [verb]
        cost, report = run([ECCSTREAM, *words, "--json", str(count)], preexec_fn=few_descriptors)
        require(json.loads(report)["intact_files"] == count, "files are missing from the report")
        return cost

    with scratch_folder():
        for count in (20_000, 200_000):
            for number in range(count):
                path = Path(f"{count}/{number // 500}/file-{number}.txt")
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(os.urandom(100 + number % 900))
        os.sync()
        for verb in ("protect", "verify"):
            few, many = take_turns([partial(job, verb, count) for count in (20_000, 200_000)], 3)
            limit = 12 * few.seconds
            yield Row(
                f"{verb} 200,000 files",
                f"{many.seconds:.1f} s",
                f"12 x 20,000 files {limit:.1f} s",
                limit / many.seconds,
                1,
            )
            yield Row(
                f"{verb} 200,000 files, memory", f"{many.peak:.0f} MiB", "limit 512 MiB", 512 / many.peak, 1
            )


def small_update():
    with scratch_folder():
        os.mkdir("tree")
        make_file("tree/0", GIB)
        for number in range(1, 10):
            os.link("tree/0", f"tree/{number}")
        run([ECCSTREAM, "protect", "tree"])
        Path("tree/new").write_bytes(b"one small file")
        cost, count = run([sys.executable, "-c", COUNTING, "update", "-q", "tree"])
        run([ECCSTREAM, "verify", "tree"])
        # Both passes, the hash and the encoding, read the same one stripe.
        stripes = round(int(count) / GIB, 2)
        yield Row(
            "update 10 GiB for one new file", str(cost), f"reads {stripes:g} of 2 stripes", 2 / stripes, 1
        )


if __name__ == "__main__":
    sys.exit(print_groups({group.__name__: group for group in (many_files, small_update)}, sys.argv[1:]))
