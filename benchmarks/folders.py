"""How folders scale: python benchmarks/folders.py [GROUP...]"""

import json
import os
import resource
import shlex
import shutil
import sys
from functools import partial
from pathlib import Path

from measure import ECCSTREAM, remove, require, run, scratch_folder, take_turns
from table import Row, at_most, print_groups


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


def real_folder():
    """This Python's installation, or the folder that REAL_FOLDER names. It is only read."""
    folder = os.environ.get("REAL_FOLDER", sys.base_prefix)
    require(shutil.which("b3sum"), "b3sum is not installed")

    def job(*words):
        cost, report = run([ECCSTREAM, *words, "--json", folder, "--sidecar", "real.ecc"])
        counts.add(json.loads(report)["intact_files"])
        return cost

    def protect():
        remove("real.ecc")
        os.sync()
        return job("protect")

    def b3sum():
        cost, sums = run(f"find {shlex.quote(folder)} -type f -print0 | xargs -0 b3sum")
        counts.add(sums.count("\n"))
        return cost

    with scratch_folder():
        counts = set()
        b3sum()
        protecting, verifying, peer = take_turns([protect, partial(job, "verify", "--cached"), b3sum], 5)
        require(len(counts) == 1, f"the counts of files differ: {counts}")
        yield at_most(f"protect {min(counts):,} real files", protecting, 2, "b3sum", peer)
        yield at_most("verify them", verifying, 1.2, "b3sum", peer)


if __name__ == "__main__":
    sys.exit(print_groups({"real_folder": real_folder, "many_files": many_files}, sys.argv[1:]))
