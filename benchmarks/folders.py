"""How folders scale: python benchmarks/folders.py [GROUP...]"""

import json
import os
import resource
import sys
from functools import partial
from pathlib import Path

from measure import ECCSTREAM, remove, require, run, scratch_folder, take_turns
from table import Row, print_groups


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


if __name__ == "__main__":
    sys.exit(print_groups({"many_files": many_files}, sys.argv[1:]))
