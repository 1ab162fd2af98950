"""Whole commands, beside par2cmdline-turbo: python benchmarks/processes.py [GROUP...]

Contenders take turns within one run, the median counts, and every result is checked. Files are in the
page cache unless a row says otherwise, and our times include syncing what we write.
"""

import importlib.metadata
import json
import os
import sys
from functools import partial
from pathlib import Path

from measure import (
    ECCSTREAM,
    GIB,
    MIB,
    digest,
    evict,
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
from table import Row, at_most, print_groups

ROUNDS = int(os.environ.get("ROUNDS", 5))
PAR2, PEER = turbo(), f"turbo {importlib.metadata.version('par2cmdline-turbo')}"
OURS = (
    [ECCSTREAM, "protect", "big"],
    [ECCSTREAM, "verify", "--cached", "big"],
    [ECCSTREAM, "repair", "--cached", "big"],
)
THEIRS = (
    [PAR2, "c", "-q", "-r10", "-n1", "big.par2", "big"],
    [PAR2, "v", "-q", "big.par2"],
    [PAR2, "r", "-q", "big.par2"],
)


def protecting(command, made):
    remove(made)
    settle("big")
    return run(command)[0]


def verifying(command, parity):
    settle("big", *Path().glob(parity))
    return run(command)[0]


def repairing(command, parity, damage, original):
    run([ECCSTREAM, "damage", "big", "--in-place", "--seed", "1", *damage])
    settle(*Path().glob(parity))
    require(digest("big") != original, "the file is not damaged")
    before = os.stat("big")
    cost = run(command)[0]
    require(digest("big") == original, f"{command} did not restore the file")
    remove("big.1")
    os.utime("big", ns=(before.st_atime_ns, before.st_mtime_ns))
    return cost


def piping(verb, source, original):
    settle(source)
    middle = f"'{ECCSTREAM}' {verb} --json" if verb else "cat"
    cost, report = run(f"cat {source} | {middle} | cat >/dev/null")
    require(not verb or json.loads(report)["digest"] == original, f"{verb} saw other data")
    return cost


def beside_turbo():
    with scratch_folder():
        original = make_file("big", GIB)
        run(f"cat big | '{ECCSTREAM}' encode | tee big.ecs | '{ECCSTREAM}' decode | cmp - big")
        bch, protect, create, cat, encode, decode = take_turns(
            [
                partial(protecting, [*OURS[0], "-c", "bch"], "big.ecc"),
                partial(protecting, OURS[0], "big.ecc"),
                partial(protecting, THEIRS[0], "big*.par2"),
                partial(piping, None, "big", original),
                partial(piping, "encode", "big", original),
                partial(piping, "decode", "big.ecs", original),
            ],
            ROUNDS,
        )
        yield Row("protect 1 GiB", str(protect), f"{PEER} {create}", create.seconds / protect.seconds, 6)
        yield at_most("protect -c bch", bch, 2, "rs", protect)
        allowed = 2 * protect.seconds + cat.seconds
        for verb, cost in (("encode", encode), ("decode", decode)):
            yield Row(
                f"{verb} 1 GiB through pipes",
                str(cost),
                f"2 protects + cat {allowed:.2f} s",
                allowed / cost.seconds,
                1,
            )
        remove("big.ecs")

        ours, theirs = take_turns(
            [partial(verifying, OURS[1], "big.ecc"), partial(verifying, THEIRS[1], "*.par2")], 2 * ROUNDS - 1
        )
        yield Row("verify 1 GiB", str(ours), f"{PEER} {theirs}", theirs.seconds / ours.seconds, 5)
        burst, theirs, noise = take_turns(
            [
                partial(repairing, OURS[2], "big.ecc", ["--burst", "5%@47%"], original),
                partial(repairing, THEIRS[2], "*.par2", ["--burst", "5%@47%"], original),
                partial(repairing, OURS[2], "big.ecc", ["--bit-rate", "1e-4"], original),
            ],
            ROUNDS,
        )
        yield Row("repair 1 GiB, 5% burst", str(burst), f"{PEER} {theirs}", theirs.seconds / burst.seconds, 8)
        yield at_most("repair 1 GiB, bit error rate 1e-4", noise, 2, "our burst repair", burst)
        costs = {"protect": protect, "verify": ours, "repair, burst": burst, "repair, 1e-4": noise}
        yield from (serial_share(work, cost) for work, cost in costs.items())
        peak = max(cost.peak for cost in (*costs.values(), bch, encode, decode))
        yield Row("the highest peak of all these", f"{peak:.0f} MiB", "limit 100 MiB", 100 / peak, 1)


def serial_share(work, cost):
    """On c cores a run takes serial + parallel / c; its CPU time is their sum. Waiting counts as serial."""
    cores = len(os.sched_getaffinity(0))
    serial = (cores * cost.seconds - cost.cpu) / max(cores - 1, 1)
    parallel = max(cost.cpu - serial, 0)
    eight = f"{serial + parallel / 8:.2f} s on 8 cores"
    return Row(
        f"{work}: serial share", f"{serial:.2f} s, {serial / (serial + parallel):.0%}", eight, None, None
    )


def larger_file():
    """One thread against two; and `verify` from the medium against a bare read of it."""

    def uncached(command):
        evict(["big", "big.ecc"])
        return run(command)[0]

    with scratch_folder():
        make_file("big", 4 * GIB)
        jobs = (protecting, OURS[0]), (verifying, OURS[1])
        for job, command in jobs:
            one, two = take_turns([partial(job, [*command, f"-j{n}"], "big.ecc") for n in (1, 2)], ROUNDS)
            speedup = one.seconds / two.seconds
            yield Row(f"{command[1]} 4 GiB, two threads", str(two), f"one {one}", speedup, 1.8)
        bare = "for name in big big.ecc; do dd if=$name of=/dev/null bs=16M iflag=direct; done"
        ours, dd = take_turns(
            [partial(uncached, one) for one in ([ECCSTREAM, "verify", "big"], bare)], ROUNDS
        )
        yield at_most("verify 4 GiB from the medium", ours, 1.15, "dd", dd)


def start_up():
    with scratch_folder():
        make_file("small", 1024)
        run([ECCSTREAM, "protect", "small"])
        commands = [sys.executable, "-c", "pass"], [ECCSTREAM, "--help"], [ECCSTREAM, "verify", "small"]
        bare, *costs = take_turns([lambda command=command: run(command)[0] for command in commands], 31)
        for work, cost, most in zip(("--help", "verify 1 KiB"), costs, (5, 15), strict=True):
            limit = most * bare.seconds
            yield Row(
                work,
                f"{cost.seconds * 1e3:.0f} ms",
                f"{most} x python {limit * 1e3:.0f} ms",
                limit / cost.seconds,
                1,
            )


def scaling():
    def whole_job(name, original):
        remove(f"{name}.ecc")
        settle(name)
        return {
            "protect": run([ECCSTREAM, "protect", name])[0],
            "verify": run([ECCSTREAM, "verify", "--cached", name])[0],
            "repair": repair(name, original),
            "encode | decode": run(
                f"cat {name} | '{ECCSTREAM}' encode | '{ECCSTREAM}' decode | cmp - {name}"
            )[0],
        }

    def repair(name, original):
        before = os.stat(name)
        with open(name, "r+b") as file:
            file.seek(before.st_size // 2)
            for _ in range(50):
                file.write(bytes(MIB))
        os.utime(name, ns=(before.st_atime_ns, before.st_mtime_ns))
        cost = run([ECCSTREAM, "repair", "--cached", name])[0]
        require(digest(name) == original, "the repair did not restore the file")
        return cost

    with scratch_folder():
        originals = {name: make_file(name, size) for name, size in (("one", GIB), ("ten", 10 * GIB))}
        rounds = [[whole_job(*file) for file in originals.items()] for _ in range(3)]
        for work in rounds[0][0]:
            one, ten = take_turns(
                [iter([jobs[size][work] for jobs in rounds]).__next__ for size in (0, 1)], 3
            )
            yield Row(
                f"{work} 10 GiB, CPU time",
                f"{ten.cpu:.1f} s",
                f"11 x 1 GiB {11 * one.cpu:.1f} s",
                11 * one.cpu / ten.cpu,
                1,
            )
            peaks = f"{one.peak:.0f} and {ten.peak:.0f} MiB"
            yield Row(
                f"{work} 1 and 10 GiB, memory", peaks, "limit 256 MiB", 256 / max(one.peak, ten.peak), 1
            )


def cold_cache():
    """What the disk sees: each byte should be read once, in long requests."""

    with scratch_folder():
        make_file("big", GIB)
        run([ECCSTREAM, "encode", "big"])
        for verb, name, files in (
            ("protect", "big", ["big"]),
            ("verify", "big", ["big", "big.ecc"]),
            ("verify", "big.ecs", ["big.ecs"]),
        ):
            times, request = from_the_disk([ECCSTREAM, verb, name], files)
            yield Row(
                f"{verb} {name}, cold cache",
                f"read {times:.2f} times",
                f"{request / 1024:.0f} KiB a request",
                None,
                None,
            )


if __name__ == "__main__":
    sys.exit(
        print_groups(
            {group.__name__: group for group in (beside_turbo, larger_file, start_up, scaling, cold_cache)},
            sys.argv[1:],
        )
    )
