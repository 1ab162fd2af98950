"""PAR2 sets, verified and repaired by eccstream and by par2cmdline-turbo, from the page cache.

`python benchmarks/par2_turbo.py [GROUP...]`. Ratios are turbo's time over ours, or the limit over our memory.
"""

import os
import random
import sys
from pathlib import Path

from measure import (
    ECCSTREAM,
    GIB,
    MIB,
    digest,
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

TURBO = turbo()
MEMORY = 256
ROUNDS = int(os.environ.get("ROUNDS", 3))


def burst(file, size):
    file.seek(size // 3)
    for _ in range(size // 20 // MIB):
        file.write(os.urandom(MIB))


def flips(file, size):
    for bit in random.Random(1).sample(range(8 * size), int(8 * size * 1e-5)):
        os.pwrite(file.fileno(), bytes([os.pread(file.fileno(), 1, bit // 8)[0] ^ 1 << bit % 8]), bit // 8)


def protected(size, *options):
    """Gives a function that times the repair of some damage by some command."""
    original = make_file("data", size)
    run([TURBO, "c", "-q", "-r10", *options, "data.par2", "data"])

    def repair(damage, *command):
        with open("data", "r+b") as file:
            damage(file, size)
        settle("data", *Path().glob("*.par2"))
        cost, _ = run([*command, "data.par2"])
        require(digest("data") == original, f"{command} gave other bytes")
        remove("data.1")
        return cost

    return repair


OURS, THEIRS = (ECCSTREAM, "repair", "--cached"), (TURBO, "r", "-q")


def speed():
    with scratch_folder():
        repair = protected(GIB)
        settle("data", *Path().glob("*.par2"))
        commands = [ECCSTREAM, "verify", "--cached", "data.par2"], [TURBO, "v", "-q", "data.par2"]
        verify, peer = take_turns([lambda command=command: run(command)[0] for command in commands], 5)
        yield Row("verify 1 GiB", str(verify), str(peer), peer.seconds / verify.seconds, 2)
        repairs = [(burst, *OURS), (burst, *THEIRS), (flips, *OURS)]
        ours, peer, scattered = take_turns([lambda words=words: repair(*words) for words in repairs], ROUNDS)
        yield Row("repair a 5% burst in 1 GiB", str(ours), str(peer), peer.seconds / ours.seconds, 1.5)
        work = "repair 1e-5 in 1 GiB; turbo, the burst"
        yield Row(work, str(scattered), str(peer), peer.seconds / scattered.seconds, round(1 / 3, 3))
        peak = max(verify.peak, ours.peak, scattered.peak)
        yield Row("memory", f"{peak:.0f} MiB", f"limit {MEMORY} MiB", MEMORY / peak, 1)


def memory():
    for size, options in [(4 * GIB, ("-b400",)), (GIB, ("-b20",)), (64 * MIB, ("-b32768",))]:
        with scratch_folder():
            repair = protected(size, *options)
            for name, damage in [("a 5% burst", burst), ("1e-5", flips)][: 1 if "-b20" in options else 2]:
                cost = repair(damage, *OURS)
                work = f"repair {name} in {size / GIB:g} GiB {' '.join(options)}"
                yield Row(work, str(cost), f"limit {MEMORY} MiB", MEMORY / cost.peak, 1)


if __name__ == "__main__":
    sys.exit(print_groups({"speed": speed, "memory": memory}, sys.argv[1:]))
